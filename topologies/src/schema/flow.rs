//! `[[flow]]`: its name, its place in the network and its times.

use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use netem_profiles::profiles::MAX_RTT;
use netem_profiles::reader::{FromNode, Node, Place, Result, Table, Value, choose, read_name, suggest};
use netem_profiles::units::{Rate, Time};

use super::files::Files;
use super::hosts::SharedHosts;
use super::{dscp, same_cc, settings, stack, traffic};
use crate::catalog::Catalog;
use crate::plan::flow::{Flow, LossThresholds, SenderQdisc};
use crate::plan::traffic::Traffic;
use crate::plan::{Plan, limits};
use crate::routes;

const KEYS: &[&str] = &[
    "name",
    "count",
    same_cc::KEY,
    "from",
    "to",
    "start",
    "stop",
    "extra_rtt",
    "initial_window",
    "sysctl",
    "sender_qdisc",
    "dscp",
    "sender_host",
    "receiver_host",
];

/// Where the flows' algorithms come from, which the plan does not say.
pub struct Origins {
    /// Where each flow names its algorithm.
    pub places: Vec<Place>,
    /// Where each flow has its options.
    pub option_places: Vec<Place>,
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
) -> Result<Origins> {
    let defaults = traffic::Defaults::read(root, plan, prefer_quic, catalog)?;
    let keys = [KEYS, &traffic::keys()].concat();
    let mut places = Vec::new();
    let mut option_places = Vec::new();
    let mut replaced_bbr = Vec::new();
    let mut names = Names::default();
    let mut hosts = SharedHosts::default();
    let all = root.list("flow")?;
    for (index, written) in all.iter().enumerate() {
        let mut node = same_cc::resolved(written, all)?;
        files.fill_in_sizes(&mut node)?;
        let node = &node;
        let table = Table::open(node, "[[flow]]", &keys)?;
        let count = table.within("count", 0..=limits::FLOWS as i64)?.unwrap_or(1) as usize;
        if plan.flows.len() + count > limits::FLOWS {
            return Err(table.error("count", format!("this is over the limit of {} flows in a trial", limits::FLOWS)));
        }
        let name = read_name(&table, "name")?.unwrap_or_else(|| format!("flow{}", index + 1));
        names.claim(&name, &table)?;
        if let Some(cause) = traffic::overruled_variant(&table)? {
            warnings.push(format!("flow {name}: {cause}"));
        }
        if count > 0 && traffic::replaces_kernel_bbr(&table, &defaults)? {
            replaced_bbr.push(name.clone());
        }
        let group = Group { table, name, count, path: read_path(&table, plan)? };
        // A flow that a sweep leaves out is still checked.
        for member in 0..count.max(1) {
            if count > 1 {
                names.claim(&group.member_name(member), &table)?;
            }
            let flow = group.read_member(member, plan, files, &defaults)?;
            if count > 0 {
                places.push(table.raw("stack").or(table.raw("cc")).unwrap_or(node).place.clone());
                option_places.push(table.raw("options").unwrap_or(node).place.clone());
                check_module_options(&table, &flow, plan)?;
                plan.flows.push(flow);
                hosts.add_last(plan, &table)?;
            }
        }
    }
    if plan.flows.is_empty() {
        return Err(root
            .node
            .error("the experiment needs at least one [[flow]]; `testbed show competition` prints an example"));
    }
    Ok(Origins { places, option_places, replaced_bbr })
}

/// The names that flows and groups have taken, each with the place where it was written.
#[derive(Default)]
struct Names(HashMap<String, Place>);

impl Names {
    /// Takes `name` for the `[[flow]]` in `table`, unless another has it.
    fn claim(&mut self, name: &str, table: &Table<'_>) -> Result<()> {
        let place = table.raw("name").unwrap_or(table.node).place.clone();
        let Some(first) = self.0.insert(name.to_owned(), place) else { return Ok(()) };
        let line = first.line.unwrap_or(1);
        Err(table.error(
            "name",
            format!("two flows are named \"{name}\" (the first on line {line}); give each its own name, or use count"),
        ))
    }
}

/// One `[[flow]]`, which stands for `count` flows.
struct Group<'a> {
    table: Table<'a>,
    name: String,
    count: usize,
    path: Path,
}

/// A flow's way through the network.
struct Path {
    /// The sender's node.
    from: usize,
    /// The receiver's node.
    to: usize,
    /// The directions that the data crosses.
    hops: Vec<usize>,
}

/// The times that may differ between the flows of a group.
struct Times {
    start: Duration,
    start_spread: Duration,
    stop: Option<Duration>,
    extra_rtt: Duration,
}

impl Group<'_> {
    /// The name of the flow at index `member` of the group.
    fn member_name(&self, member: usize) -> String {
        if self.count == 1 { self.name.clone() } else { format!("{}-{}", self.name, member + 1) }
    }

    /// The times of the flow at index `member`, in a trial of `duration`.
    fn read_times(&self, member: usize, duration: Duration) -> Result<Times> {
        let table = &self.table;
        let (start, latest_start) = self.read_start(member)?;
        let stop = time_of(table, "stop", member, self.count)?;
        let extra_rtt = time_of(table, "extra_rtt", member, self.count)?.unwrap_or_default();
        if latest_start >= duration {
            return Err(
                table.error("start", format!("the trial is over by then, at {}; raise duration", Time(duration)))
            );
        }
        if stop.is_some_and(|stop| stop <= latest_start) {
            return Err(table.error("stop", format!("must be after the flow's start, {}", Time(latest_start))));
        }
        if extra_rtt > MAX_RTT {
            return Err(table.error("extra_rtt", format!("is over the limit of {}", Time(MAX_RTT))));
        }
        Ok(Times { start, start_spread: latest_start - start, stop, extra_rtt })
    }

    /// The earliest and the latest start of the flow at index `member`.
    fn read_start(&self, member: usize) -> Result<(Duration, Duration)> {
        let Some(node @ Node { value: Value::Table(_), .. }) = self.table.raw("start") else {
            let start = time_of(&self.table, "start", member, self.count)?.unwrap_or_default();
            return Ok((start, start));
        };
        let range = Table::open(node, "a range of starts", &["from", "to"])?;
        let from = range.get("from")?.unwrap_or_default();
        let to = range.require("to")?;
        if to < from {
            return Err(range.error("to", format!("is before \"from\", which is {}", Time(from))));
        }
        Ok((from, to))
    }

    /// The flow at index `member` of the group.
    fn read_member(
        &self,
        member: usize,
        plan: &Plan,
        files: &mut Files,
        defaults: &traffic::Defaults<'_>,
    ) -> Result<Flow> {
        let table = &self.table;
        let Times { start, start_spread, stop, extra_rtt } = self.read_times(member, plan.duration)?;
        let lifetime = stop.unwrap_or(plan.duration).min(plan.duration) - start;
        let (traffic, workload, stack) = match stack::read(table, files)? {
            Some((traffic, stack)) => (traffic, None, Some(stack)),
            None => {
                let (traffic, workload) = traffic::read(table, defaults, lifetime)?;
                (traffic, workload, None)
            }
        };
        let mut flow = Flow {
            name: self.member_name(member),
            group: self.name.clone(),
            from: self.path.from,
            to: self.path.to,
            path: self.path.hops.clone(),
            extra_rtt,
            start,
            stop,
            traffic,
            workload,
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
            start_spread,
            dscp: dscp::read(table)?,
            sender_host: read_name(table, "sender_host")?,
            receiver_host: read_name(table, "receiver_host")?,
        };
        flow.sysctl = settings::sysctl(table, flow.transport())?;
        flow.sender_qdisc = sender_qdisc(table, flow.transport())?;
        check(table, &flow, plan)?;
        Ok(flow)
    }
}

/// Refuses a first window that would have no effect, and an outside stack's transfer that would have no size.
fn check(table: &Table<'_>, flow: &Flow, plan: &Plan) -> Result<()> {
    if flow.transport() == "udp" {
        table.forbid(&["initial_window"], "UDP has no window")?;
    } else if flow.transport() == "rtp" {
        table.forbid(&["initial_window"], "does not apply to a call over RTP")?;
    } else if flow.transport() == "quic" && flow.stack.is_some() {
        table.forbid(&["initial_window"], "an outside QUIC stack has its own; set it in a copy of its recipe")?;
    }
    let endless = flow.stack.as_ref().is_some_and(|stack| stack.size.is_none() && stack.recipe.takes_size());
    if endless && plan.path_rate(flow) == Rate::UNLIMITED {
        return Err(table.error("stack", "this flow's path has no rate, so it needs a size"));
    }
    Ok(())
}

/// A module has one value of each parameter, so flows with one of the kernel's algorithms must have the same options.
fn check_module_options(table: &Table<'_>, flow: &Flow, plan: &Plan) -> Result<()> {
    let Traffic::Tcp { cc, .. } = &flow.traffic else { return Ok(()) };
    let lines = |flow: &Flow| flow.options.lines().filter(|line| !line.is_empty()).map(str::to_owned).collect();
    let ours: BTreeSet<String> = lines(flow);
    let has_same_algorithm = |other: &&Flow| matches!(&other.traffic, Traffic::Tcp { cc: theirs, .. } if theirs == cc);
    match plan.flows.iter().find(has_same_algorithm) {
        Some(other) if lines(other) != ours => Err(table.error(
            "options",
            format!(
                "flows {} and {} have different options for the kernel's {cc}, and a module has one value of each \
                 parameter; give both the same options, or load a copy of the module under another name",
                other.name, flow.name
            ),
        )),
        _ => Ok(()),
    }
}

fn sender_qdisc(table: &Table<'_>, transport: &str) -> Result<Option<SenderQdisc>> {
    let Some(node) = table.raw("sender_qdisc") else { return Ok(None) };
    let qdisc = choose(node, &[("fq", Some(SenderQdisc::Fq)), ("none", None)])?;
    match transport {
        "quic" if qdisc.is_some() => Err(table.error(
            "sender_qdisc",
            "applies to the kernel's TCP, on the live or guest engine; \
             over QUIC, cubic and reno get the same pacing from options = { pacing = true }",
        )),
        "udp" | "rtp" if qdisc.is_some() => {
            let cause = format!("applies to the kernel's TCP, and not to {}", transport.to_uppercase());
            Err(table.error("sender_qdisc", cause))
        }
        _ => Ok(qdisc),
    }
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

/// The index of the node that `key` names.
fn read_node(table: &Table<'_>, key: &str, plan: &Plan) -> Result<Option<usize>> {
    let Some(name) = read_name(table, key)? else { return Ok(None) };
    match plan.nodes.iter().position(|node| *node == name) {
        Some(index) => Ok(Some(index)),
        None => Err(table.error(key, format!("no link mentions a node \"{name}\"; {}", suggest(&name, &plan.nodes)))),
    }
}

fn read_path(table: &Table<'_>, plan: &Plan) -> Result<Path> {
    let has_two_nodes = plan.nodes.len() == 2;
    let (from, to) = match (read_node(table, "from", plan)?, read_node(table, "to", plan)?) {
        (Some(from), Some(to)) => (from, to),
        (Some(from), None) if has_two_nodes => (from, 1 - from),
        (None, Some(to)) if has_two_nodes => (1 - to, to),
        (None, None) if has_two_nodes => (0, 1),
        _ => {
            return Err(table
                .node
                .error(format!("this flow needs \"from\" and \"to\", among the nodes {}", plan.nodes.join(", "))));
        }
    };
    if from == to {
        return Err(table.error("to", "is the same node as \"from\", so the flow would cross no link"));
    }
    let Some(hops) = routes::shortest(&plan.links, plan.nodes.len(), from, to) else {
        return Err(
            table.error("to", format!("no chain of links leads from {} to {}", plan.nodes[from], plan.nodes[to]))
        );
    };
    Ok(Path { from, to, hops })
}
