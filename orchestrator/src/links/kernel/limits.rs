//! What qdiscs cannot do, or can only approximate.

use std::mem::discriminant;
use std::time::Duration;

use netem_profiles::link::{Direction, Jitter, Loss, Phase, QueueSpec, Selector};
use netem_profiles::traces::Varying;
use netem_profiles::units::Time;
use reports::lists::distinct;
use topologies::plan::Plan;

use super::needs::{has_policer, is_cake, is_shaped};
use crate::net::tc::leaf::{self, Request};
use crate::sys::host;

/// HTB adds no more tokens than this for one pause.
const LONGEST_FILL: Duration = Duration::from_secs(60);

/// How a kernel that ticks `hz` times a second will differ from what `plan` asks of its qdiscs.
pub fn roundings(plan: &Plan, hz: u32) -> Vec<String> {
    let tick = host::tick_at(hz);
    let mut warnings = Vec::new();
    for direction in plan.direction_ids() {
        let tupdate = match plan[direction].queue {
            QueueSpec::Pie(spec) => spec.tupdate,
            QueueSpec::FqPie(spec) => spec.pie.tupdate,
            _ => continue,
        };
        let actual = on_timer_wheel(leaf::pie_period(tupdate, tick), tick);
        if actual != tupdate {
            warnings.push(format!(
                "link {}: this kernel has HZ={hz} and ticks of {}, so PIE's tupdate is {} and not {}",
                plan.links[direction.link()].name,
                Time(tick),
                Time(actual),
                Time(tupdate)
            ));
        }
    }
    distinct(warnings)
}

/// The period that a timer keeps if it is set again each time that it fires.
///
/// Linux's timer wheel is exact for up to 63 ticks. Each further level reaches eight times as far, in steps that are
/// eight times as long, and rounds up (kernel/time/timer.c).
fn on_timer_wheel(period: Duration, tick: Duration) -> Duration {
    let ticks = period.div_duration_f64(tick).round() as u32;
    let mut step = 1;
    while ticks > 63 * step {
        step *= 8;
    }
    tick * ticks.next_multiple_of(step)
}

/// Something in `plan` that no kernel's qdiscs can do.
pub fn inexpressible(plan: &Plan) -> Option<String> {
    plan.directions().find_map(lacking)
}

/// Something in `plan` that only qdiscs can do.
pub fn kernel_only(plan: &Plan) -> Option<&'static str> {
    if plan.directions().any(is_cake) {
        return Some("CAKE");
    }
    if plan.directions().any(|link| link.ce_selector.is_some_and(Selector::reads_dscp)) {
        return Some("a ce_threshold_selector that reads the DSCP");
    }
    None
}

/// The first thing in a direction that qdiscs cannot do. A new queue is refused until `net/tc/leaf.rs` knows it.
fn lacking(link: &Direction) -> Option<String> {
    let first = &link.phases[0];
    for phase in &link.phases {
        if let Some(feature) = lacking_in_phase(phase, first) {
            return Some(feature.to_owned());
        }
    }
    if let Some(feature) = lacking_in_direction(link) {
        return Some(feature.to_owned());
    }
    if leaf::options(link, first.buffer, first.rate, Request::Create).is_none() {
        return Some(format!("the queue {}", link.queue.name()));
    }
    None
}

/// Every field and every kind is named here, so that a new one does not compile until kernel links have it or refuse it.
fn lacking_in_phase(phase: &Phase, first: &Phase) -> Option<&'static str> {
    let Phase { buffer, jitter, loss, at: _, rate: _, delay: _ } = phase;
    match jitter {
        Jitter::Wifi(_) => return Some("Wi-Fi jitter"),
        Jitter::None | Jitter::Uniform(_) | Jitter::Normal(_) => {}
    }
    if discriminant(buffer) != discriminant(&first.buffer) {
        return Some("a buffer that changes between bytes and packets");
    }
    match loss {
        Loss::Random(_) | Loss::GilbertElliott { .. } => None,
    }
}

/// Every field is named here, so that a new one does not compile until kernel links have it or refuse it.
fn lacking_in_direction(link: &Direction) -> Option<&'static str> {
    let Direction {
        phases,
        trace,
        varying,
        queue,
        mishaps,
        period,
        overhead: _,
        mtu: _,
        reorder: _,
        burst: _,
        aggregation: _,
        framing: _,
        ce_selector: _,
    } = link;
    let first = &phases[0];
    if trace.is_some() || *varying != Varying::default() {
        return Some("a trace");
    }
    if matches!(queue, QueueSpec::DualPi2(spec) if !spec.ramp.is_zero()) {
        return Some("a marking ramp");
    }
    // Each change of netem puts its loss model back in the good state.
    let has_schedule = phases.len() > 1 || period.is_some();
    if has_schedule && phases.iter().any(|phase| matches!(phase.loss, Loss::GilbertElliott { .. })) {
        return Some("burst loss on a link with a schedule");
    }
    if mishaps.loses_before_queue {
        return Some("a netem line's loss, which comes before the queue");
    }
    if !mishaps.drop.is_empty() {
        return Some("the loss of chosen packets");
    }
    if is_shaped(link)
        && let Some(bucket) = link.bucket()
    {
        if phases.iter().any(|phase| phase.rate != first.rate) {
            return Some("a token bucket whose rate changes");
        }
        if first.rate.time_for(bucket.0) > LONGEST_FILL {
            return Some("a bucket that takes over a minute to fill");
        }
    }
    if has_policer(link) && first.rate.0 / 8 > u32::MAX.into() {
        return Some("a policer of over 34 Gbit/s");
    }
    if let QueueSpec::Red(red) = queue {
        // Each change of the kernel's RED empties it.
        if phases.iter().any(|phase| phase.buffer != first.buffer) {
            return Some("RED with a buffer that changes");
        }
        if red.max << red.weight_log >= 1 << 31 {
            return Some("RED with so small a weight for its max");
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_timer_wheel_rounds_up_beyond_63_ticks() {
        let tick = Duration::from_millis(1);
        for (asked, kept) in [(15, 15), (63, 63), (64, 64), (65, 72), (100, 104), (504, 504), (505, 512), (2000, 2048)]
        {
            assert_eq!(on_timer_wheel(tick * asked, tick), tick * kept);
        }
    }
}
