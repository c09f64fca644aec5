//! Warnings for a link that may not be what its keys suggest.

use std::time::Duration;

use crate::link::direction::Direction;
use crate::link::jitter::Jitter;
use crate::reader::node::{Node, Value};
use crate::reader::table::Table;
use crate::units::{Rate, Time};

/// The warnings that take both directions of `link` into account.
pub(super) fn about_link(link: &Table<'_>, forward: &Direction, reverse: &Direction) -> Vec<String> {
    let mut warnings = Vec::new();
    let reverse_key = |key| link.raw("reverse").and_then(|reverse| reverse.get(key));

    if any_step_sets(link.raw("schedule"), "rtt") && delays(forward) != delays(reverse) {
        let warning = "a step's \"rtt\" sets only the forward delay, to half that RTT, because the reverse \
                       direction has a delay of its own";
        warnings.push(warning.to_owned());
    }

    if link.raw("netem").is_some() && link.raw("schedule").is_some() && reverse_key("schedule").is_none() {
        let warning = "the netem line applies to one direction, but the schedule applies to both; to schedule only \
                       the forward direction, write reverse = { schedule = [] }";
        warnings.push(warning.to_owned());
    }

    let has_jitter = forward.phases.iter().chain(&reverse.phases).any(|phase| phase.jitter != Jitter::None);
    if forward.reorder && !has_jitter {
        let warning = "reorder = true only lets jitter reorder packets, and this link has no jitter, so none will be; \
                       try reorder = { share = \"2%\", delay = \"5ms\" }";
        warnings.push(warning.to_owned());
    }

    if link.raw("rtt").is_some() && forward.phases[0].delay != reverse.phases[0].delay {
        let rtt = Time(forward.phases[0].delay + reverse.phases[0].delay);
        warnings.push(format!(
            "one direction has a delay of its own and the other has half of \"rtt\", so the RTT is {rtt}"
        ));
    }

    let forward_has_buffer = link.raw("buffer").is_some() || any_step_sets(link.raw("schedule"), "buffer");
    let reverse_has_buffer = reverse_key("buffer").is_some() || any_step_sets(reverse_key("schedule"), "buffer");
    if (forward.is_policed() && forward_has_buffer) || (reverse.is_policed() && reverse_has_buffer) {
        warnings.push("a policer has no buffer, so that key is ignored".to_owned());
    }

    if forward.bucket().is_some() && forward.phases.iter().all(|phase| phase.rate == Rate::UNLIMITED) {
        warnings.push("its rate is unlimited, so its token bucket never runs out".to_owned());
    }
    warnings
}

fn any_step_sets(schedule: Option<&Node>, key: &str) -> bool {
    let Some(Node { value: Value::List(steps), .. }) = schedule else { return false };
    steps.iter().any(|step| step.get(key).is_some())
}

/// Each phase's start and delay.
fn delays(direction: &Direction) -> Vec<(Duration, Duration)> {
    direction.phases.iter().map(|phase| (phase.at, phase.delay)).collect()
}
