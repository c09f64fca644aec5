//! Round trips, timed by packets (section 5.5.1).

use crate::controller::RateSample;

#[derive(Default)]
pub struct Round {
    next_round_delivered: u64,
    pub count: u64,
    /// Whether the last acknowledgement began a round.
    pub started: bool,
}

impl Round {
    /// `StartRound`: the next round begins when a packet sent from now on is acknowledged.
    pub fn restart(&mut self, delivered: u64) {
        self.next_round_delivered = delivered;
    }

    /// `UpdateRound`. An unreliable sample begins no round.
    pub fn update(&mut self, sample: &RateSample) {
        self.started = sample.delivery_rate.is_some() && sample.prior_delivered >= self.next_round_delivered;
        if self.started {
            self.restart(sample.total_delivered);
            self.count += 1;
        }
    }
}
