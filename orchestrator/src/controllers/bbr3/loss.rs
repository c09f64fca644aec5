//! The response to loss, and its undoing (sections 5.5.10 and 5.5.11).

use std::time::Duration;

use agents::controller::{Packet, RateSample};

use super::startup::FullBw;
use super::{Bbr3, State};
use crate::controllers::tcp::recovery::Timeout;

/// `BBR.LossThresh`.
const LOSS_THRESH: f64 = 0.02;
/// `BBR.Beta`.
const BETA: f64 = 0.7;

/// `IsInflightTooHigh` (section 5.5.10.2).
pub fn is_inflight_too_high(lost: u64, tx_in_flight: u64) -> bool {
    lost as f64 > tx_in_flight as f64 * LOSS_THRESH
}

/// `InflightAtLoss` (section 5.5.10.2): the flight at which the losses crossed the threshold.
fn inflight_at_loss(packet: &Packet) -> f64 {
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
    is_loss_in_round: bool,
    /// In Startup, the round's acknowledgements that have shown a loss.
    pub loss_events: u32,
    bw_latest: f64,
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
    fn note_loss(&mut self, delivered: u64) {
        if !self.is_loss_in_round {
            self.loss_round_delivered = delivered + 1;
        }
        self.is_loss_in_round = true;
    }
}

/// What to go back to if a loss recovery proves spurious (section 2.15).
#[derive(Default)]
pub struct Undo {
    /// The state that the losses ended, if it was probing.
    pub state: Option<State>,
    bw_shortterm: f64,
    inflight_shortterm: f64,
    inflight_longterm: f64,
}

impl Bbr3 {
    /// `HandleLostPacket` (section 5.5.10.2).
    pub(super) fn handle_lost_packet(&mut self, now: Duration, packet: &Packet) {
        self.loss_round.note_loss(self.delivered);
        if self.probe.is_bw_probe_sample && is_inflight_too_high(packet.lost, packet.tx_in_flight) {
            let tx_in_flight = self.whole_segments_up(inflight_at_loss(packet));
            self.handle_inflight_too_high(now, tx_in_flight, packet.app_limited);
        }
    }

    /// `HandleInflightTooHigh` (section 5.5.10.2).
    pub(super) fn handle_inflight_too_high(&mut self, now: Duration, tx_in_flight: f64, is_app_limited: bool) {
        self.probe.prev_probe_too_high = true;
        self.probe.is_bw_probe_sample = false;
        if !is_app_limited {
            self.inflight_longterm = tx_in_flight.max(self.whole_segments_down(self.target_inflight() * BETA));
        }
        if self.state == State::ProbeBwUp {
            self.undo.state = Some(State::ProbeBwUp);
            self.start_probe_bw_down(now);
        }
    }

    /// `UpdateCongestionSignals`, with `AdaptLowerBoundsFromCongestion` (section 5.5.10.3).
    pub(super) fn update_congestion_signals(&mut self) {
        if !self.loss_round.started {
            return;
        }
        if self.loss_round.is_loss_in_round && !self.state.is_probing_bw() {
            self.init_lower_bounds();
            self.loss_lower_bounds();
        }
        self.loss_round.is_loss_in_round = false;
    }

    /// `InitLowerBounds`.
    fn init_lower_bounds(&mut self) {
        if self.bw_shortterm.is_infinite() {
            self.bw_shortterm = self.max_bw.get();
        }
        if self.inflight_shortterm.is_infinite() {
            self.inflight_shortterm = self.cwnd;
        }
    }

    /// `LossLowerBounds`.
    fn loss_lower_bounds(&mut self) {
        self.bw_shortterm = self.loss_round.bw_latest.max(BETA * self.bw_shortterm);
        self.inflight_shortterm = self.loss_round.inflight_latest.max(BETA * self.inflight_shortterm);
    }

    /// `ResetShortTermModel`.
    pub(super) fn reset_short_term_model(&mut self) {
        self.bw_shortterm = f64::INFINITY;
        self.inflight_shortterm = f64::INFINITY;
    }

    /// `OnEnterFastRecovery` (section 5.6.4.4), if there is a loss that no recovery covers.
    pub(super) fn check_recovery_start(&mut self) {
        if self.recovery.start_recovery() {
            self.save_state_upon_loss();
        }
    }

    /// `OnEnterRTO` (section 5.6.4.4). Google's code also starts its search for a plateau again, and
    /// starts the short-term bound at the window from before the timeout.
    pub(super) fn on_enter_rto(&mut self, timeout: Timeout) {
        if timeout.is_new_congestion {
            self.save_state_upon_loss();
        }
        self.cwnd = self.smss;
        self.full_bw = FullBw::default();
        if !self.state.is_probing_bw() && self.inflight_shortterm.is_infinite() {
            self.inflight_shortterm = self.prior_cwnd;
        }
    }

    /// `SaveStateUponLoss` (section 5.5.11.1). Google's code saves once in a recovery, and the draft also at
    /// the first loss of each round.
    fn save_state_upon_loss(&mut self) {
        self.save_cwnd();
        self.undo = Undo {
            state: None,
            bw_shortterm: self.bw_shortterm,
            inflight_shortterm: self.inflight_shortterm,
            inflight_longterm: self.inflight_longterm,
        };
    }

    /// `HandleSpuriousLossDetection` (section 5.5.11.2). Going back to probing is the draft's alone. It is
    /// kept because QUIC, unlike Linux, does not learn to wait longer for packets that are out of order.
    pub(super) fn handle_spurious_loss_detection(&mut self) {
        self.restore_cwnd();
        self.loss_round.is_loss_in_round = false;
        // Otherwise no plateau could be found on a path that reorders.
        if !self.recovery.has_learned_reordering() {
            self.full_bw = FullBw::default();
        }
        self.bw_shortterm = self.bw_shortterm.max(self.undo.bw_shortterm);
        self.inflight_shortterm = self.inflight_shortterm.max(self.undo.inflight_shortterm);
        self.inflight_longterm = self.inflight_longterm.max(self.undo.inflight_longterm);

        match self.undo.state.take() {
            Some(State::Startup) => {
                self.full_bw_reached = self.full_bw.is_on_plateau();
                if self.state != State::ProbeRtt {
                    self.state = State::Startup;
                }
            }
            Some(State::ProbeBwUp) if !matches!(self.state, State::ProbeBwUp | State::ProbeRtt) => {
                self.start_probe_bw_refill();
            }
            _ => {}
        }
    }
}
