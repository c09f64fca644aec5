//! The pauses of a call, from its flow's `on` and `off`.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// A call runs for `on`, pauses for `off`, and repeats that `count` times. Then it runs without a pause.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pauses {
    pub(super) on: Duration,
    pub(super) off: Duration,
    pub(super) count: u32,
}

impl Pauses {
    pub const NONE: Self = Self { on: Duration::from_secs(1), off: Duration::ZERO, count: 0 };

    /// For how long the call has run, leaving out its pauses, when `elapsed` has passed since its start.
    pub fn time_on(&self, elapsed: Duration) -> Duration {
        let cycle = self.on.saturating_add(self.off);
        let cycles = (elapsed.as_nanos() / cycle.as_nanos()).min(self.count.into()) as u32;
        let rest = elapsed - cycle * cycles;
        self.on * cycles + if cycles < self.count { rest.min(self.on) } else { rest }
    }

    /// The time since the call's start at which it has run for `time_on`.
    pub fn elapsed(&self, time_on: Duration) -> Duration {
        let pauses = (time_on.as_nanos() / self.on.as_nanos()).min(self.count.into()) as u32;
        time_on.saturating_add(self.off.saturating_mul(pauses))
    }

    pub fn is_paused(&self, elapsed: Duration) -> bool {
        self.elapsed(self.time_on(elapsed)) > elapsed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_call_runs_on_after_its_last_pause() {
        let pauses = Pauses { on: Duration::from_secs(40), off: Duration::from_secs(20), count: 1 };
        let times = [39, 40, 59, 60, 110].map(Duration::from_secs);
        assert_eq!(times.map(|time| pauses.time_on(time).as_secs()), [39, 40, 40, 40, 90]);
        assert_eq!(times.map(|time| pauses.is_paused(time)), [false, true, true, false, false]);
        assert_eq!(pauses.elapsed(Duration::from_secs(90)).as_secs(), 110);
    }
}
