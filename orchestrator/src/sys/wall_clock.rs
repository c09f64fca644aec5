//! Turning the kernel's timestamps, which are by the wall clock, into times of the trial.

use std::time::{Duration, Instant, SystemTime};

use agents::drivers::Clock;

/// The wall clock's time at the start of the trial.
#[derive(Clone, Copy, Debug)]
pub struct Origin(Duration);

impl Origin {
    /// Reads both clocks at one moment, and tries again a few times if preempted in between.
    pub fn read(clock: Clock) -> Self {
        let mut retries_left = 4;
        loop {
            let before = Instant::now();
            let wall_time = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
            let after = Instant::now();
            if after - before < Duration::from_micros(10) || retries_left == 0 {
                let trial_time = after.saturating_duration_since(clock.0);
                return Self(wall_time.saturating_sub(trial_time));
            }
            retries_left -= 1;
        }
    }

    pub(super) fn trial_time(self, stamp: Duration) -> Duration {
        stamp.saturating_sub(self.0)
    }
}

/// Keeps the [`Origin`] of a trial true.
pub struct WallClock {
    clock: Clock,
    origin: Origin,
    may_be_stepped: bool,
}

impl WallClock {
    /// A host's wall clock `may_be_stepped` at any time. Nothing steps a guest's.
    pub fn new(clock: Clock, may_be_stepped: bool) -> Self {
        Self { clock, origin: Origin::read(clock), may_be_stepped }
    }

    /// The origin as of now.
    pub fn origin(&mut self) -> Origin {
        if self.may_be_stepped {
            self.origin = Origin::read(self.clock);
        }
        self.origin
    }
}
