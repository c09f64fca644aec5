//! A study in words, for `check` and for the result folder.

use netem_profiles::units::Time;
use topologies::plan::{Flow, Plan};

/// A number with its noun, as in "1 trial" or "2 trials".
pub fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// A plan's links, flows and expectations, a line each. Each link direction shows up to `most_phases` of its changes.
pub fn describe(plan: &Plan, most_phases: usize) -> Vec<String> {
    let mut lines = Vec::new();
    if !plan.warmup.is_zero() {
        lines.push(format!("warm-up of {}", Time(plan.warmup)));
    }
    for (name, value) in &plan.module_parameters {
        lines.push(format!("module parameter {name} = {value}"));
    }
    for (direction, link) in plan.describe_links().into_iter().enumerate() {
        lines.push(format!("link {link}"));
        for trace in plan.describe_traces(direction) {
            lines.push(format!("  {trace}"));
        }
        for phase in plan.describe_phases(direction).take(most_phases) {
            lines.push(format!("  {phase}"));
        }
        let changes = plan.direction(direction).phases.len() - 1;
        if changes > most_phases {
            lines.push(format!("  and {} more", changes - most_phases));
        }
    }
    for flows in plan.flows.chunk_by(are_alike) {
        let first = plan.describe_flow(&flows[0]);
        lines.push(match flows.len() - 1 {
            0 => format!("flow {first}"),
            more => format!("flow {first}; and {more} more like it"),
        });
    }
    for expectation in &plan.expectations {
        lines.push(format!("expect {expectation}"));
    }
    lines
}

/// Whether one line can describe both flows.
fn are_alike(a: &Flow, b: &Flow) -> bool {
    a.group == b.group && a.start == b.start && a.stop == b.stop && a.extra_rtt == b.extra_rtt
}
