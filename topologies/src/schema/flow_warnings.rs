//! Warnings for flows that can give no figure.

use std::time::Duration;

use netem_profiles::link::{Direction, Loss};
use netem_profiles::units::Time;

use crate::plan::Plan;
use crate::plan::flow::Flow;
use crate::plan::ids::DirectionId;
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
