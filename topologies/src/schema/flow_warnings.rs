//! Warnings for flows that can give no figure, or that meet a queue which was hardly meant for them.

use std::collections::HashSet;
use std::time::Duration;

use netem_profiles::link::{Direction, Loss, QueueSpec};
use netem_profiles::reader::Node;
use netem_profiles::units::{Rate, Time};

use crate::plan::Plan;
use crate::plan::flow::Flow;
use crate::plan::ids::DirectionId;
use crate::plan::quic_cc::QuicCc;
use crate::plan::traffic::Traffic;

/// A warning for each group of flows that can give no figure, by their times and their paths.
pub fn without_results(plan: &Plan) -> Vec<String> {
    let mut warnings = Vec::new();
    for group in plan.flows.chunk_by(|a, b| a.group == b.group) {
        for flow in group {
            if let Some(cause) = why_no_results(plan, flow) {
                warnings.push(format!("flow {}: {cause}", flow.name));
                break;
            }
        }
    }
    warnings
}

/// A warning for each queue that does not mark for a flow that uses ECN, and each that is sized for far too short an RTT.
///
/// `written` are the file's `[[flow]]` tables.
pub fn about_queues(plan: &Plan, written: &[Node]) -> Vec<String> {
    let expecting_marks = groups_that_expect_marks(plan, written);
    let mut warnings = Vec::new();
    for hop in plan.direction_ids() {
        let link = &plan.links[hop.link()].name;
        let flows = || plan.flows.iter().filter(|flow| flow.path.contains(&hop.index()));
        if could_mark_but_drops(&plan[hop].queue)
            && let Some(flow) = flows().find(|flow| expecting_marks.contains(flow.group.as_str()))
        {
            let queue = plan[hop].queue.name();
            warnings.push(format!(
                "link {link}: flow {} uses ECN, but {queue} drops and never marks unless its ecn is on, as in Linux; \
                 for marks write queue = {{ kind = \"{queue}\", ecn = true }}",
                flow.name
            ));
        }
        let longest = flows().filter(|flow| flow.is_greedy()).max_by_key(|flow| flow.extra_rtt);
        if let Some(cause) = longest.and_then(|flow| why_too_shallow(plan, hop, flow)) {
            warnings.push(format!("link {link}: {cause}"));
        }
    }
    warnings
}

/// The groups of flows that use ECN by choice. C4 and SCReAM use it unless told otherwise, so their
/// file must have asked for it.
fn groups_that_expect_marks<'a>(plan: &'a Plan, written: &[Node]) -> HashSet<&'a str> {
    let mut groups = HashSet::new();
    let is_left_out = |table: &Node| table.get("count").is_some_and(|count| count.label() == "0");
    let running = written.iter().filter(|table| !is_left_out(table));
    for (group, table) in plan.groups().into_iter().zip(running) {
        let flow = &plan.flows[group.start];
        let is_optional = flow.transport() == "rtp" || flow.cc().is_some_and(|cc| QuicCc::C4_NAMES.contains(&cc));
        let is_default = is_optional && table.get("ecn").is_none();
        if uses_ecn(flow) && !is_default {
            groups.insert(flow.group.as_str());
        }
    }
    groups
}

fn uses_ecn(flow: &Flow) -> bool {
    match flow.traffic {
        Traffic::Tcp { ecn, .. } | Traffic::Quic { ecn, .. } | Traffic::Command { ecn, .. } => ecn,
        Traffic::Udp { codepoint, .. } => codepoint != 0,
    }
}

fn could_mark_but_drops(queue: &QueueSpec) -> bool {
    match queue {
        QueueSpec::Codel(codel) | QueueSpec::FqCodel { codel, .. } => !codel.ecn && codel.ce_threshold.is_none(),
        QueueSpec::Pie(pie) => !pie.ecn,
        QueueSpec::FqPie(spec) => !spec.pie.ecn,
        QueueSpec::Red(red) => !red.ecn,
        _ => false,
    }
}

/// Says so if a buffer is of the order of its link's own BDP, and so a sliver of the BDP that `flow` has with its
/// `extra_rtt`.
fn why_too_shallow(plan: &Plan, hop: DirectionId, flow: &Flow) -> Option<String> {
    let direction = &plan[hop];
    let phase = &direction.phases[0];
    let is_bottleneck = direction.peak_rate() == plan.path_rate(flow) && direction.peak_rate() != Rate::UNLIMITED;
    if !is_bottleneck || direction.is_policed() || phase.rate == Rate::ZERO {
        return None;
    }
    let own_rtt = phase.delay + plan[hop.opposite()].phases[0].delay;
    let flow_rtt = plan.base_rtt(flow, Duration::ZERO);
    let buffer = phase.buffer.bytes(direction.full_packet());
    // The BDP is rounded to a byte, and a buffer is never less than a packet.
    let own_bdp = (phase.rate.bytes_in(own_rtt) + 1).max(direction.full_packet().into());
    let is_one_bdp = buffer.abs_diff(own_bdp) <= 1;
    let is_sliver = buffer <= 4 * own_bdp && buffer * 10 < phase.rate.bytes_in(flow_rtt);
    if flow.extra_rtt <= own_rtt || !(is_one_bdp || is_sliver) {
        return None;
    }
    Some(format!(
        "its buffer of {} suits the link's own RTT of {}, but with its extra_rtt flow {} has {}, and may not fill \
         the link; a BDP leaves extra_rtt out, so give the buffer as a time, such as buffer = \"{}ms\"",
        phase.buffer,
        Time(own_rtt),
        flow.name,
        Time(flow_rtt),
        flow_rtt.as_millis().max(1)
    ))
}

fn why_no_results(plan: &Plan, flow: &Flow) -> Option<String> {
    let end = plan.end_of(flow);
    if end <= plan.warmup {
        return Some("it stops within the warm-up, so it will have no goodput, delay or share".to_owned());
    }
    let hop = first_dead_direction(plan, flow)?;
    let link = &plan.links[hop.link()].name;
    let mut cause = format!("link {link} carries nothing {} from {} to {}", hop.name(), Time(flow.start), Time(end));
    if let Some(trace) = &plan[hop].trace {
        let resumes = trace.time_of(trace.first_from(flow.start));
        if resumes >= end {
            cause += &format!("; its trace offers nothing until {}", Time(resumes));
        }
    }
    Some(cause)
}

/// The first direction that `flow` needs and that carries nothing while the flow runs.
fn first_dead_direction(plan: &Plan, flow: &Flow) -> Option<DirectionId> {
    let is_dead = |hop: DirectionId| carries_nothing(&plan[hop], flow.start, plan.end_of(flow));
    let needs_answers = !matches!(flow.traffic, Traffic::Udp { echo: false, .. });
    for hop in flow.hops() {
        if is_dead(hop) {
            return Some(hop);
        }
        if needs_answers && is_dead(hop.opposite()) {
            return Some(hop.opposite());
        }
    }
    None
}

fn carries_nothing(link: &Direction, from: Duration, to: Duration) -> bool {
    if (link.trace.is_some() || link.varying.rate.is_some()) && link.capacity(from, to) == Some(0.0) {
        return true;
    }
    // One round of a repeating schedule says all.
    let to = link.period.map_or(to, |period| to.min(from + period));
    let mut time = from;
    while time < to {
        let (phase, end) = link.phase_at(time);
        if phase.rate.0 > 0 && phase.loss != Loss::Random(1.0) {
            return false;
        }
        time = end;
    }
    true
}
