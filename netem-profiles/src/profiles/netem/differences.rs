//! Warnings for where a link differs from the netem whose line it was given.

use super::line::{DEFAULT_LIMIT, Line};
use crate::link::direction::Direction;
use crate::units::Rate;

/// The share of netem's limit that delayed packets may take before the shorter queue is worth a warning.
const NOTABLE_SHARE: f64 = 0.1;

/// What it means for `line` to be on the loopback interface.
pub(super) fn of_loopback(line: &Line) -> String {
    let mut warning = "both directions cross lo, so the line is applied to both".to_owned();
    if line.rate.is_some() {
        warning += "; on lo they would share its rate, and here each has all of it";
    }
    warning
}

/// How `direction`, which was made from `line`, differs from netem. The other direction has `opposite_rate`.
pub(super) fn of_direction(line: &Line, direction: &Direction, opposite_rate: Rate) -> Vec<String> {
    let mut warnings = Vec::new();
    let own_rate = direction.peak_rate();
    if line.duplicate.is_some_and(|share| share > 0.0) && own_rate != Rate::UNLIMITED {
        warnings.push(
            "here a duplicate takes no capacity; in netem it does, because netem duplicates packets before its queue"
                .into(),
        );
    }
    // An unshaped direction mostly carries the answers to what the other one lets through.
    let rate = if own_rate == Rate::UNLIMITED { opposite_rate } else { own_rate };
    warnings.extend(of_limit(line, rate, direction.full_packet()));
    warnings
}

/// netem's limit counts the packets that are being delayed, and a link's buffer does not.
fn of_limit(line: &Line, rate: Rate, packet: u32) -> Option<String> {
    let limit = f64::from(line.limit.unwrap_or(DEFAULT_LIMIT));
    let delay = line.delay.unwrap_or(0.0) / 1e9 * (1.0 - line.reorder.unwrap_or(0.0));
    let packet_bits = f64::from(packet) * 8.0;
    let delayed = rate.0 as f64 * delay / packet_bits;
    let holds = format!("netem holds at most {limit} packets, including those being delayed");
    if delayed > limit {
        let most = Rate((limit * packet_bits / delay / 1e3).round() as u64 * 1000);
        return Some(format!(
            "{holds}, so with this line it carries at most {most}. This link carries more, since delayed packets \
             do not count here. Set the rate to netem's figure to get its result, or raise \"limit\""
        ));
    }
    if line.rate.is_some() && delayed > NOTABLE_SHARE * limit {
        return Some(format!(
            "{holds}, which leaves it a queue of {:.0}. Here delayed packets do not count, so the queue can be longer",
            limit - delayed
        ));
    }
    if line.rate.is_none() && line.limit.is_some() {
        return Some(format!(
            "\"limit {limit}\" has no effect without a rate in the line, since no packet is dropped for being delayed"
        ));
    }
    None
}
