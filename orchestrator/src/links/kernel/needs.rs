//! Which qdiscs a plan asks of the kernel.

use netem_profiles::link::{Direction, Jitter, Loss, Phase, QueueSpec};
use netem_profiles::units::Rate;
use topologies::plan::Plan;

use crate::net::hosts::is_marked_by_filter;

/// Every qdisc that a link or a sender may need, and last the two actions.
pub const QDISCS: [&str; 13] =
    ["htb", "tbf", "netem", "codel", "fq_codel", "pie", "fq_pie", "cake", "dualpi2", "red", "fq", "police", "pedit"];

/// Whether the direction has an HTB, which also holds the filter that bleaches.
pub fn is_shaped(link: &Direction) -> bool {
    link.mishaps.bleach || link.phases.iter().any(|phase| phase.rate != Rate::UNLIMITED)
}

pub fn has_policer(link: &Direction) -> bool {
    link.is_policed() && link.phases[0].rate != Rate::UNLIMITED
}

pub fn is_cake(link: &Direction) -> bool {
    matches!(link.queue, QueueSpec::Cake(_))
}

pub fn has_outage(link: &Direction) -> bool {
    link.phases.iter().any(|phase| phase.rate == Rate::ZERO)
}

/// Whether the direction needs a netem for delay, jitter, loss or aggregation.
pub fn is_impaired(link: &Direction) -> bool {
    let impairs = |phase: &Phase| !phase.delay.is_zero() || phase.loss != Loss::NONE || phase.jitter != Jitter::None;
    link.aggregation.is_some() || link.phases.iter().any(impairs)
}

/// The members of [`QDISCS`] that `plan`'s links need.
pub fn needed(plan: &Plan) -> Vec<&'static str> {
    QDISCS.into_iter().filter(|qdisc| needs(plan, qdisc)).collect()
}

fn needs(plan: &Plan, qdisc: &str) -> bool {
    match qdisc {
        "htb" => plan.directions().any(is_shaped) || plan.flows.iter().any(is_marked_by_filter),
        "tbf" => plan.directions().any(has_outage),
        "police" => plan.directions().any(has_policer),
        "pedit" => plan.directions().any(|link| link.mishaps.bleach) || plan.flows.iter().any(is_marked_by_filter),
        "netem" => {
            plan.directions().any(|link| is_impaired(link) || link.mishaps.follow_the_wire())
                || plan.flows.iter().any(|flow| !flow.extra_rtt.is_zero())
        }
        queue => plan.directions().any(|link| link.queue.name() == queue),
    }
}
