//! Warnings for calls that their paths cannot carry, whatever the controller does.

use std::time::Duration;

use agents::workloads::AnyWorkload;
use agents::workloads::call::Call;
use agents::workloads::media::FixedCall;
use netem_profiles::units::{Rate, Time};

use crate::plan::Plan;
use crate::plan::flow::Flow;

/// A controller sends a key frame more slowly than the path could, so only this share of a `cancel_after` is safe.
const SAFE_SHARE: f64 = 0.75;

/// At most one warning for each group of flows.
pub fn all(plan: &Plan) -> Vec<String> {
    let warning = |flow: &Flow| {
        let cause = match flow.workload.as_ref()? {
            AnyWorkload::FixedCall(call) => why_cancelled(plan, flow, call),
            AnyWorkload::Call(call) => why_overloaded(plan, flow, call),
            _ => None,
        };
        Some(format!("flow {}: {}", flow.name, cause?))
    };
    plan.groups().into_iter().filter_map(|group| plan.flows[group].iter().find_map(warning)).collect()
}

/// A frame of `media` is due when the receiver asks for it. So it is late by a round trip, and by the time that the
/// path takes to carry it. A group is cancelled as soon as its first frame is too late.
fn why_cancelled(plan: &Plan, flow: &Flow, call: &FixedCall) -> Option<String> {
    let rtt = plan.least_rtt(flow).max(plan.base_rtt(flow, flow.start));
    let rate = plan.path_rate(flow);
    for (name, track) in call.names.iter().zip(&call.media.tracks) {
        let Some(groups) = track.groups else { continue };
        let Some(limit) = groups.cancel_after else { continue };
        let sending = if rate == Rate::ZERO { Duration::ZERO } else { rate.time_for(groups.key_frame) };
        if rtt + sending >= limit.mul_f64(SAFE_SHARE) {
            return Some(format!(
                "track {name} may lose every frame while the RTT is {}. Its cancel_after of {} counts from the \
                 receiver's request, so it must cover that round trip and a key frame, which takes at least {} at {rate}; \
                 give the track a longer cancel_after, or use call = true",
                Time(rtt),
                Time(limit),
                Time(Duration::from_millis(sending.as_millis() as u64)),
            ));
        }
    }
    None
}

fn why_overloaded(plan: &Plan, flow: &Flow, call: &Call) -> Option<String> {
    let least = Rate((call.least_rate() * 8.0 / 1e3).round() as u64 * 1000);
    let rate = plan.path_rate(flow);
    if least <= rate || rate == Rate::ZERO {
        return None;
    }
    Some(format!("with audio and headers its call sends at least {least}, and its path carries {rate}; lower min_rate"))
}
