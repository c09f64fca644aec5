//! Keeping the model of the path up to date (sections 5.5.1 to 5.5.9).

use crate::controller::{Ack, RateSample};

use super::variables::Bbr3;
use crate::controllers::bbr::ack_aggregation::ROUNDS_PER_SLOT;

impl Bbr3 {
    /// `BoundBWForModel` (section 5.5.10.3).
    pub(super) fn bw(&self) -> f64 {
        self.max_bw.get().min(self.bw_shortterm)
    }

    /// `UpdateRound` (section 5.5.1).
    pub(super) fn update_round(&mut self, sample: &RateSample) {
        self.round.update(sample);
        if self.round.started {
            self.probe.rounds_since_probe_up += 1;
        }
    }

    /// `UpdateACKAggregation` (section 5.5.9). Startup remembers less, since its samples soon go stale.
    pub(super) fn update_ack_aggregation(&mut self, ack: &Ack) {
        if self.round.started {
            self.aggregation.on_round_start(if self.full_bw_reached { ROUNDS_PER_SLOT } else { 1 });
        }
        if ack.rate_sample.delivery_rate.is_some() {
            self.aggregation.update(ack.now, ack.rate_sample.newly_acked as f64, self.bw(), self.cwnd);
        }
    }
}
