//! `BBR.extra_acked`: the room that the window needs when ACKs come in batches (section 5.5.9).

use std::time::Duration;

/// Linux's filter is two maxima, each of this many rounds. The draft's is one window of ten.
pub const ROUNDS_PER_SLOT: u32 = 5;
/// Linux adds no more to the window than the path delivers in this time.
const LONGEST_SILENCE: Duration = Duration::from_millis(100);

#[derive(Default)]
pub struct AckAggregation {
    interval_start: Duration,
    delivered: f64,
    previous_max: f64,
    current_max: f64,
    rounds_in_slot: u32,
}

impl AckAggregation {
    pub fn restart_interval(&mut self, now: Duration) {
        self.interval_start = now;
        self.delivered = 0.0;
    }

    pub fn on_round_start(&mut self, rounds_per_slot: u32) {
        self.rounds_in_slot += 1;
        if self.rounds_in_slot >= rounds_per_slot {
            self.rounds_in_slot = 0;
            self.previous_max = std::mem::take(&mut self.current_max);
        }
    }

    /// `UpdateACKAggregation`.
    pub fn update(&mut self, now: Duration, newly_acked: f64, bw: f64, cwnd: f64) {
        let mut expected = bw * now.saturating_sub(self.interval_start).as_secs_f64();
        if self.delivered <= expected {
            self.restart_interval(now);
            expected = 0.0;
        }
        self.delivered += newly_acked;
        let extra = (self.delivered - expected).min(cwnd);
        self.current_max = self.current_max.max(extra);
    }

    pub fn extra_acked(&self, bw: f64) -> f64 {
        self.previous_max.max(self.current_max).min(bw * LONGEST_SILENCE.as_secs_f64())
    }
}
