//! The options of a queue, in the words of an experiment file.

use netem_profiles::link::{CakeSpec, CodelSpec, Direction, DualPi2Spec, PieSpec, QueueSpec, RedSpec};
use netem_profiles::units::{Bytes, Fraction, Time};

/// Every option of the direction's queue, with the defaults filled in. `None` for a queue that has none to show.
pub(super) fn options(direction: &Direction) -> Option<String> {
    let options = match direction.queue {
        QueueSpec::Codel(spec) => codel(spec),
        QueueSpec::FqCodel { codel: spec, flows, quantum } => {
            let selector = direction.ce_selector.map_or(String::new(), |selector| format!(" for {selector}"));
            format!("{}{selector}, {}", codel(spec), scheduler(direction, flows, quantum))
        }
        QueueSpec::FqPie(spec) => format!("{}, {}", pie(spec.pie), scheduler(direction, spec.flows, spec.quantum)),
        QueueSpec::Pie(spec) => pie(spec),
        QueueSpec::Cake(spec) => cake(spec),
        QueueSpec::DualPi2(spec) => dualpi2(spec),
        QueueSpec::Red(spec) => red(spec),
        _ => return None,
    };
    Some(format!("{} options ({options})", direction.queue.name()))
}

fn scheduler(direction: &Direction, flows: u32, quantum: Option<u32>) -> String {
    format!("flows {flows}, quantum {}", quantum.unwrap_or(direction.full_packet()))
}

fn codel(spec: CodelSpec) -> String {
    let CodelSpec { target, interval, ecn, ce_threshold, default_target: _ } = spec;
    let ce_threshold = ce_threshold.map_or("none".to_owned(), |time| Time(time).to_string());
    format!("target {}, interval {}, ecn {ecn}, ce_threshold {ce_threshold}", Time(target), Time(interval))
}

fn pie(spec: PieSpec) -> String {
    let PieSpec { target, tupdate, alpha, beta, ecn, bytemode } = spec;
    format!(
        "target {}, tupdate {}, alpha {alpha}, beta {beta}, ecn {ecn}, bytemode {bytemode}",
        Time(target),
        Time(tupdate)
    )
}

fn cake(spec: CakeSpec) -> String {
    format!(
        "rtt {}, flow_mode {}, diffserv {}, ack_filter {}",
        Time(spec.rtt),
        spec.flow_mode_name(),
        spec.diffserv_name(),
        spec.ack_filter
    )
}

fn dualpi2(spec: DualPi2Spec) -> String {
    let DualPi2Spec { alpha, beta, coupling, min_qlen_step, classic_protection, drop_on_overload, .. } = spec;
    format!(
        "target {}, tupdate {}, alpha {alpha}, beta {beta}, coupling {coupling}, step_threshold {}, ramp {}, \
         min_qlen_step {min_qlen_step}, classic_protection {classic_protection}%, drop_on_overload {drop_on_overload}",
        Time(spec.target),
        Time(spec.tupdate),
        Time(spec.step_threshold),
        Time(spec.ramp)
    )
}

fn red(spec: RedSpec) -> String {
    format!(
        "min {}, max {}, probability {}, weight 1/{}, ecn {}",
        Bytes(spec.min),
        Bytes(spec.max),
        Fraction(spec.probability),
        1u32 << spec.weight_log,
        spec.ecn
    )
}
