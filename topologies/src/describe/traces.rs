//! What the reader concluded of a direction's traces.

use std::time::Duration;

use netem_profiles::link::Direction;
use netem_profiles::traces::{Series, Trace};
use netem_profiles::units::{Bytes, Fraction, Rate, Time};

/// For each file a line on how it was read, and then a line for each quantity that it gives.
pub(super) fn describe(direction: &Direction) -> Vec<String> {
    let mut lines = Vec::new();
    if let Some(trace) = &direction.trace {
        describe_slots(trace, &mut lines);
    }
    let varying = &direction.varying;
    describe_series(&varying.rate, "rate", |bits| Rate(bits.round() as u64).to_string(), &mut lines);
    describe_series(&varying.delay, "one-way delay", seconds, &mut lines);
    describe_series(&varying.loss, "loss", |share| Fraction((share * 1e6).round() / 1e6).to_string(), &mut lines);
    describe_series(&varying.jitter, "jitter", seconds, &mut lines);
    describe_series(&varying.buffer_bytes, "buffer", |bytes| Bytes(bytes.round() as u64).to_string(), &mut lines);
    describe_series(&varying.buffer_packets, "buffer", |packets| format!("{packets:.0} packets"), &mut lines);
    lines
}

fn seconds(value: f64) -> String {
    Time(Duration::from_micros((value * 1e6).round() as u64)).to_string()
}

fn describe_slots(trace: &Trace, lines: &mut Vec<String>) {
    let name = &trace.name;
    lines.push(format!("{name} lasts {}; each line is a time in ms, as in Mahimahi's format", Time(trace.length())));
    let mut line = format!("rate in {name}: mean {}", trace.mean_rate());
    if let Some((least, greatest)) = trace.range_by_second() {
        line += &format!(", least {least}, greatest {greatest}, by whole seconds");
    }
    lines.push(line);
}

fn describe_series(series: &Option<Series>, what: &str, show: fn(f64) -> String, lines: &mut Vec<String>) {
    let Some(series) = series else { return };
    let name = &series.name;
    let about_file = format!("{name} lasts {}; {}", Time(series.length()), series.reading());
    if !lines.contains(&about_file) {
        lines.push(about_file);
    }
    let (least, greatest) = series.range();
    lines.push(format!(
        "{what} in {name}: mean {}, least {}, greatest {}",
        show(series.mean()),
        show(least),
        show(greatest)
    ));
}
