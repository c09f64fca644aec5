//! `[[flow]]`: its name, its place in the network and its times.

use std::collections::HashMap;
use std::time::Duration;

use netem_profiles::document::{FromNode, Node, Place, Result, Table, Value, choose, suggest};
use netem_profiles::profile::MAX_RTT;
use netem_profiles::units::Time;
use netem_profiles::{Direction, Loss, Rate};

use super::files::Files;
use super::{name, settings, stack, traffic};
use crate::{Catalog, Flow, LossThresholds, Plan, SenderQdisc, Traffic, limits, routes};

const KEYS: &[&str] =
    &["name", "count", "from", "to", "start", "stop", "extra_rtt", "initial_window", "sysctl", "sender_qdisc"];

/// What reading the flows has found, beyond the plan.
pub struct Found {
    /// Where each flow names its algorithm.
    pub places: Vec<Place>,
    /// The groups whose `bbr` is our BBRv3 only because the engine has no kernel.
    pub replaced_bbr: Vec<String>,
}

/// Fills in the plan's flows.
pub fn read(
    root: &Table<'_>,
    plan: &mut Plan,
    files: &mut Files,
    prefer_quic: bool,
    catalog: &dyn Catalog,
    warnings: &mut Vec<String>,
) -> Result<Found> {
    let defaults = traffic::Defaults::read(root, plan, prefer_quic, catalog)?;
    let keys = [KEYS, traffic::KEYS].concat();
    let mut places = Vec::new();
    let mut replaced_bbr = Vec::new();
    let mut taken: HashMap<String, Place> = HashMap::new();
    for (index, node) in root.list("flow")?.iter().enumerate() {
        let table = Table::open(node, "[[flow]]", &keys)?;
        let count = table.within("count", 0..=limits::FLOWS as i64)?.unwrap_or(1) as usize;
        if plan.flows.len() + count > limits::FLOWS {
            return Err(table.error("count", format!("this is over the limit of {} flows in a trial", limits::FLOWS)));
        }
        let group = name(&table, "name")?.unwrap_or_else(|| format!("flow{}", index + 1));
        let mut claim =
            |name: &str| match taken.insert(name.to_owned(), table.raw("name").unwrap_or(node).place.clone()) {
                Some(first) => Err(table.error(
                    "name",
                    format!(
                        "two flows are named \"{name}\" (the first on line {}); give each its own name, or use count",
                        first.line.unwrap_or(1)
                    ),
                )),
                None => Ok(()),
            };
        claim(&group)?;
        warnings.extend(traffic::overruled_variant(&table)?.map(|cause| format!("flow {group}: {cause}")));
        if count > 0 && traffic::replaces_kernel_bbr(&table, &defaults)? {
            replaced_bbr.push(group.clone());
        }
        let (from, to, path) = read_path(&table, plan)?;
        // A flow that a sweep leaves out is still checked.
        for member in 0..count.max(1) {
            let name = if count == 1 { group.clone() } else { format!("{group}-{}", member + 1) };
            if count > 1 {
                claim(&name)?;
            }
            let start = time_of(&table, "start", member, count)?.unwrap_or_default();
            let stop = time_of(&table, "stop", member, count)?;
            let extra_rtt = time_of(&table, "extra_rtt", member, count)?.unwrap_or_default();
            if start >= plan.duration {
                return Err(table
                    .error("start", format!("the trial is over by then, at {}; raise duration", Time(plan.duration))));
            }
            if stop.is_some_and(|stop| stop <= start) {
                return Err(table.error("stop", format!("must be after the flow's start, {}", Time(start))));
            }
            if extra_rtt > MAX_RTT {
                return Err(table.error("extra_rtt", format!("is over the limit of {}", Time(MAX_RTT))));
            }
            let lifetime = stop.unwrap_or(plan.duration).min(plan.duration) - start;
            let (traffic, stack) = match stack::read(&table, files)? {
                Some((traffic, stack)) => (traffic, Some(stack)),
                None => (traffic::read(&table, &defaults, lifetime)?, None),
            };
            let mut flow = Flow {
                name,
                group: group.clone(),
                from,
                to,
                path: path.clone(),
                extra_rtt,
                start,
                stop,
                traffic,
                loss_thresholds: LossThresholds {
                    packets: table.within::<i64>("packet_threshold", 1..=1_000_000)?.map(|count| count as u32),
                    time: table.within("time_threshold", 1.0..=100.0)?,
                },
                options: table.raw("options").map(Node::to_toml).unwrap_or_default(),
                ack_frequency: table.within::<i64>("ack_frequency", 1..=1000)?.map(|packets| packets as u32),
                stack,
                initial_window: table.within::<i64>("initial_window", 1..=10_000)?.map(|packets| packets as u32),
                sysctl: Vec::new(),
                sender_qdisc: None,
            };
            flow.sysctl = settings::sysctl(&table, flow.transport())?;
            flow.sender_qdisc = sender_qdisc(&table, flow.transport())?;
            if flow.transport() == "udp" {
                table.forbid(&["initial_window"], "UDP has no window")?;
            } else if flow.transport() == "quic" && flow.stack.is_some() {
                table
                    .forbid(&["initial_window"], "an outside QUIC stack has its own; set it in a copy of its recipe")?;
            }
            let endless = flow.stack.as_ref().is_some_and(|stack| stack.size.is_none() && stack.recipe.takes_size());
            if endless && plan.path_rate(&flow) == Rate::UNLIMITED {
                return Err(table.error("stack", "this flow's path has no rate, so it needs a size"));
            }
            if count > 0 {
                places.push(table.raw("stack").or(table.raw("cc")).unwrap_or(node).place.clone());
                plan.flows.push(flow);
            }
        }
    }
    if plan.flows.is_empty() {
        return Err(root
            .node
            .error("the experiment needs at least one [[flow]]; `testbed show competition` prints an example"));
    }
    Ok(Found { places, replaced_bbr })
}

fn sender_qdisc(table: &Table<'_>, transport: &str) -> Result<Option<SenderQdisc>> {
    let Some(node) = table.raw("sender_qdisc") else { return Ok(None) };
    let qdisc = choose(node, &[("fq", Some(SenderQdisc::Fq)), ("none", None)])?;
    match transport {
        "quic" if qdisc.is_some() => Err(table.error(
            "sender_qdisc",
            "applies to the kernel's TCP, on the live or guest engine; over QUIC, cubic and reno are paced alike by options = { pacing = true }",
        )),
        "udp" if qdisc.is_some() => Err(table.error("sender_qdisc", "applies to the kernel's TCP, and not to UDP")),
        _ => Ok(qdisc),
    }
}

/// A warning for each group of flows that can give no figure, by their times and their paths.
pub fn hopeless(plan: &Plan) -> Vec<String> {
    let why = |flow: &Flow| {
        let end = plan.end_of(flow);
        if end <= plan.warmup {
            return Some("it stops within the warm-up, so it will have no goodput, delay or share".to_owned());
        }
        let answered = !matches!(flow.traffic, Traffic::Udp { echo: false, .. });
        let mut hops = flow.hops().flat_map(|hop| [hop, hop.opposite()].into_iter().take(1 + usize::from(answered)));
        let hop = hops.find(|&hop| carries_nothing(&plan[hop], flow.start, end))?;
        let (link, way) = (&plan.links[hop.link()].name, hop.name());
        let resumes = plan[hop].trace.as_ref().map(|trace| trace.time_of(trace.first_from(flow.start)));
        let hint =
            resumes.filter(|&time| time >= end).map(|time| format!("; its trace offers nothing until {}", Time(time)));
        Some(format!(
            "link {link} carries nothing {way} from {} to {}{}",
            Time(flow.start),
            Time(end),
            hint.unwrap_or_default()
        ))
    };
    let groups = plan.flows.chunk_by(|a, b| a.group == b.group);
    groups
        .filter_map(|flows| flows.iter().find_map(|flow| Some(format!("flow {}: {}", flow.name, why(flow)?))))
        .collect()
}

fn carries_nothing(link: &Direction, from: Duration, to: Duration) -> bool {
    if (link.trace.is_some() || link.varying.rate.is_some()) && link.capacity(from, to) == Some(0.0) {
        return true;
    }
    // One round of a repeating schedule says all.
    let (mut time, to) = (from, link.period.map_or(to, |period| to.min(from + period)));
    while time < to {
        let (phase, end) = link.phase_at(time);
        if phase.rate.0 > 0 && phase.loss != Loss::Random(1.0) {
            return false;
        }
        time = end;
    }
    true
}

/// A time that is either the same for all flows of a `count`, or a list with one for each.
fn time_of(table: &Table<'_>, key: &str, member: usize, count: usize) -> Result<Option<Duration>> {
    match table.raw(key) {
        Some(Node { value: Value::List(items), .. }) if items.len() == count.max(1) => {
            Duration::from_node(&items[member]).map(Some)
        }
        Some(Node { value: Value::List(items), .. }) => {
            Err(table.error(key, format!("has {} values, but count is {count}", items.len())))
        }
        _ => table.get(key),
    }
}

fn read_path(table: &Table<'_>, plan: &Plan) -> Result<(usize, usize, Vec<usize>)> {
    let node = |key| {
        let find = |name: String| {
            let unknown =
                || table.error(key, format!("no link mentions a node \"{name}\"; {}", suggest(&name, &plan.nodes)));
            plan.nodes.iter().position(|node| *node == name).ok_or_else(unknown)
        };
        name(table, key)?.map(find).transpose()
    };
    let (from, to) = match (node("from")?, node("to")?, plan.nodes.len()) {
        (Some(from), Some(to), _) => (from, to),
        (from, None, 2) => (from.unwrap_or(0), 1 - from.unwrap_or(0)),
        (None, Some(to), 2) => (1 - to, to),
        _ => {
            return Err(table
                .node
                .error(format!("this flow needs \"from\" and \"to\", among the nodes {}", plan.nodes.join(", "))));
        }
    };
    if from == to {
        return Err(table.error("to", "is the same node as \"from\", so the flow would cross no link"));
    }
    let path = routes::shortest(&plan.links, plan.nodes.len(), from, to);
    let unreachable =
        || table.error("to", format!("no chain of links leads from {} to {}", plan.nodes[from], plan.nodes[to]));
    Ok((from, to, path.ok_or_else(unreachable)?))
}
