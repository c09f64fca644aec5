//! The response to loss, and its undoing (sections 5.5.10 and 5.5.11).

use std::time::Duration;

use crate::controller::Packet;

use super::signals::{FullBw, inflight_at_loss, is_inflight_too_high};
use super::state::State;
use super::variables::{Bbr3, Undo};
use crate::controllers::tcp::recovery::Timeout;

/// `BBR.Beta`.
const BETA: f64 = 0.7;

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
            self.start_probe_bw_down(now, "loss");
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
                    self.enter(State::Startup, "spurious_loss");
                }
            }
            Some(State::ProbeBwUp) if !matches!(self.state, State::ProbeBwUp | State::ProbeRtt) => {
                self.start_probe_bw_refill("spurious_loss");
            }
            _ => {}
        }
    }
}
