//! Turning what flows and links report into samples and result rows, the same way on every engine.

mod bottlenecks;
mod fairness;
mod flow;
mod link;
mod packets;
mod path;
mod replay;
mod startup;
mod timeline;
mod validity;

use std::time::Duration;

pub use link::{Backlogged, LinkMeter, Waits};
pub use packets::{PacketMeter, SNAP};
pub use timeline::{Flows, Timeline};
pub use validity::{Evidence, FlowOutcome, LinkOutcome};

/// The first multiple of `interval` after `now`.
fn next_multiple(now: Duration, interval: Duration) -> Duration {
    interval * (now.as_nanos() / interval.as_nanos() + 1) as u32
}

fn mbps(bytes: f64, time: Duration) -> f64 {
    bytes * 8.0 / 1e6 / time.as_secs_f64()
}

/// The mean and the greatest of some times, in milliseconds.
#[derive(Clone, Copy, Debug, Default)]
struct Tally {
    sum: Duration,
    count: u64,
    greatest: Duration,
}

impl Tally {
    fn add(&mut self, time: Duration) {
        *self = self.with(Self { sum: time, count: 1, greatest: time });
    }

    fn with(self, other: Self) -> Self {
        Self { sum: self.sum + other.sum, count: self.count + other.count, greatest: self.greatest.max(other.greatest) }
    }

    fn mean(self) -> Option<f64> {
        (self.count > 0).then(|| reports::stats::milliseconds(self.sum) / self.count as f64)
    }

    fn max(self) -> Option<f64> {
        (self.count > 0).then(|| reports::stats::milliseconds(self.greatest))
    }
}
