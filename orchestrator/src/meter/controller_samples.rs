//! A controller's points as rows of `controller.csv` or of `c4.csv`, and its changes of state as rows of `states.csv`.

use agents::controller::Point;
use agents::measuring::sample::{NOMINAL_MAX_RTT, NOMINAL_RATE, PROBE_LEVEL, StateChange};
use reports::analysis::stats::milliseconds;
use reports::store::rows::{C4Sample, ControllerSample, StateSample};

/// One row for the point's RTT sample, and one for each of its values. The kernel's TCP has no raw RTT samples.
pub fn controller_samples(flow: &str, point: Point) -> impl Iterator<Item = ControllerSample> {
    let rtt = (!point.rtt_sample.is_zero()).then(|| (ControllerSample::RTT, milliseconds(point.rtt_sample)));
    let values = rtt.into_iter().chain(point.values);
    values.map(move |(name, value)| {
        let mut sample = ControllerSample::default();
        sample.time_s = point.at.as_secs_f64();
        sample.flow = flow.to_owned();
        sample.state = point.state.map(str::to_owned);
        sample.name = name.to_owned();
        sample.value = value;
        sample
    })
}

pub fn c4_sample(flow: &str, point: &Point) -> C4Sample {
    let value = |name| point.value(name).unwrap_or_default();
    C4Sample {
        time_s: point.at.as_secs_f64(),
        flow: flow.to_owned(),
        state: point.state.unwrap_or_default().to_owned(),
        probe_level: value(PROBE_LEVEL) as u64,
        nominal_rate_mbps: value(NOMINAL_RATE),
        nominal_max_rtt_ms: value(NOMINAL_MAX_RTT),
        rtt_sample_ms: milliseconds(point.rtt_sample),
    }
}

pub fn state_sample(flow: &str, change: StateChange) -> StateSample {
    let mut sample = StateSample::default();
    sample.time_s = change.at.as_secs_f64();
    sample.flow = flow.to_owned();
    sample.previous = change.previous.map(str::to_owned);
    sample.state = change.state.to_owned();
    sample.cause = change.cause.map(str::to_owned);
    sample
}
