//! What the samples show: a plateau in the delivery rate, and too much loss.

use crate::controller::{Packet, RateSample};

/// The bandwidth has reached a plateau when it has not grown by this factor in so many rounds.
const FULL_BW_GROWTH: f64 = 1.25;
const FULL_BW_ROUNDS: u32 = 3;
/// `BBR.LossThresh`.
const LOSS_THRESH: f64 = 0.02;

/// The search for a plateau in the delivery rate, in Startup and in ProbeBW_UP (section 5.3.1.2).
#[derive(Default)]
pub struct FullBw {
    baseline: f64,
    rounds_without_growth: u32,
}

impl FullBw {
    /// `ResetFullBW`, with this sample's rate as the one to beat.
    pub fn starting_at(sample: &RateSample) -> Self {
        Self { baseline: sample.delivery_rate.unwrap_or(0.0), rounds_without_growth: 0 }
    }

    pub fn update(&mut self, sample: &RateSample, round_start: bool) {
        if sample.delivery_rate.is_some_and(|rate| rate >= self.baseline * FULL_BW_GROWTH) {
            *self = Self::starting_at(sample);
        } else if round_start {
            self.rounds_without_growth += 1;
        }
    }

    /// `BBR.full_bw_now`.
    pub fn is_on_plateau(&self) -> bool {
        self.rounds_without_growth >= FULL_BW_ROUNDS
    }
}

/// `IsInflightTooHigh` (section 5.5.10.2).
pub fn is_inflight_too_high(lost: u64, tx_in_flight: u64) -> bool {
    lost as f64 > tx_in_flight as f64 * LOSS_THRESH
}

/// `InflightAtLoss` (section 5.5.10.2): the flight at which the losses crossed the threshold.
pub fn inflight_at_loss(packet: &Packet) -> f64 {
    let inflight_prev = packet.tx_in_flight.saturating_sub(packet.bytes) as f64;
    let lost_prev = packet.lost.saturating_sub(packet.bytes) as f64;
    let lost_prefix = (LOSS_THRESH * inflight_prev - lost_prev) / (1.0 - LOSS_THRESH);
    inflight_prev + lost_prefix.max(0.0)
}

/// What has been delivered and lost in the present round. A first loss begins the round anew (section 5.5.10.3).
#[derive(Default)]
pub struct LossRound {
    loss_round_delivered: u64,
    /// Whether the last acknowledgement began such a round.
    pub started: bool,
    pub is_loss_in_round: bool,
    /// In Startup, the round's acknowledgements that have shown a loss.
    pub loss_events: u32,
    pub bw_latest: f64,
    pub inflight_latest: f64,
}

impl LossRound {
    /// `UpdateLatestDeliverySignals`.
    pub fn update_latest_delivery_signals(&mut self, sample: &RateSample) {
        self.started = false;
        let Some(rate) = sample.delivery_rate else { return };
        self.bw_latest = self.bw_latest.max(rate);
        self.inflight_latest = self.inflight_latest.max(sample.delivered as f64);
        self.is_loss_in_round |= sample.newly_lost > 0;
        if sample.prior_delivered >= self.loss_round_delivered {
            self.loss_round_delivered = sample.total_delivered;
            self.started = true;
        }
    }

    /// `AdvanceLatestDeliverySignals`.
    pub fn advance_latest_delivery_signals(&mut self, sample: &RateSample) {
        if self.started {
            self.bw_latest = sample.delivery_rate.unwrap_or(0.0);
            self.inflight_latest = sample.delivered as f64;
        }
    }

    /// `ResetCongestionSignals`.
    pub fn reset_congestion_signals(&mut self) {
        self.is_loss_in_round = false;
        self.bw_latest = 0.0;
        self.inflight_latest = 0.0;
    }

    /// `NoteLoss`. The round lasts until a packet sent after the next acknowledgement is delivered.
    pub fn note_loss(&mut self, delivered: u64) {
        if !self.is_loss_in_round {
            self.loss_round_delivered = delivered + 1;
        }
        self.is_loss_in_round = true;
    }
}
