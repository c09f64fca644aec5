//! Startup and Drain (sections 5.3.1 and 5.3.2).

use crate::controller::{Ack, RateSample};

use super::signals::is_inflight_too_high;
use super::state::State;
use super::variables::Bbr3;
use crate::controllers::tcp::recovery::Phase;

/// `BBRStartupFullLossCnt`.
const STARTUP_FULL_LOSS_COUNT: u32 = 6;

impl Bbr3 {
    /// `CheckFullBWReached`. Google's code looks for growth in every sample, and the draft in a round's first.
    pub(super) fn check_full_bw_reached(&mut self, sample: &RateSample) {
        if self.full_bw.is_on_plateau() || sample.is_app_limited {
            return;
        }
        self.full_bw.update(sample, self.round.started);
        self.full_bw_reached |= self.full_bw.is_on_plateau();
    }

    /// `CheckStartupHighLoss` (section 5.3.1.3). Google's code counts the ACKs that show a loss, and the
    /// draft the ranges that are lost.
    pub(super) fn check_startup_high_loss(&mut self, sample: &RateSample) {
        if self.full_bw_reached {
            return;
        }
        if sample.newly_lost > 0 {
            self.loss_round.loss_events += 1;
        }
        if !self.loss_round.started {
            return;
        }
        let has_many_losses = std::mem::take(&mut self.loss_round.loss_events) >= STARTUP_FULL_LOSS_COUNT;
        let in_recovery = self.recovery.phase() == Phase::Recovery;
        if has_many_losses && in_recovery && is_inflight_too_high(sample.lost, sample.tx_in_flight) {
            self.undo.state = Some(State::Startup);
            self.full_bw_reached = true;
            self.inflight_longterm = self.inflight(self.max_bw.get()).max(self.loss_round.inflight_latest);
        }
    }

    /// `CheckStartupDone`. Google's code also forgets Startup's losses here.
    pub(super) fn check_startup_done(&mut self) {
        if self.state == State::Startup && self.full_bw_reached {
            let cause = if self.full_bw.is_on_plateau() { "no_growth" } else { "loss" };
            self.enter(State::Drain, cause);
            self.loss_round.reset_congestion_signals();
        }
    }

    /// `CheckDrainDone`. Google's code goes by `max_bw`, where the draft has `bw` and a limit of three rounds.
    pub(super) fn check_drain_done(&mut self, ack: &Ack) {
        if self.state == State::Drain && ack.rate_sample.inflight as f64 <= self.inflight(self.max_bw.get()) {
            self.start_probe_bw_down(ack.now, "drained");
        }
    }
}
