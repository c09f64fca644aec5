//! The entries into ProbeBW's phases that several rules share (section 5.3.3.9).

use std::time::Duration;

use rand::RngExt;

use super::state::State;
use super::variables::Bbr3;

/// The wait between probes is drawn from this range, in seconds (section 5.3.3.8.3).
const PROBE_WAIT: std::ops::Range<f64> = 2.0..3.0;

impl Bbr3 {
    pub(super) fn enter(&mut self, state: State, cause: &'static str) {
        self.state = state;
        self.cause = cause;
    }

    /// `StartProbeBW_DOWN`, with `PickProbeWait`.
    pub(super) fn start_probe_bw_down(&mut self, now: Duration, cause: &'static str) {
        self.loss_round.reset_congestion_signals();
        self.probe.rounds_since_probe_up = self.random.random_range(0..=1);
        self.probe.bw_probe_wait = Duration::from_secs_f64(self.random.random_range(PROBE_WAIT));
        self.probe.cycle_stamp = now;
        self.probe.is_stopping = true;
        self.round.restart(self.delivered);
        self.enter(State::ProbeBwDown, cause);
    }

    /// `StartProbeBW_CRUISE`. Google's code also holds the short-term bound to the long-term one.
    pub(super) fn start_probe_bw_cruise(&mut self, cause: &'static str) {
        if self.inflight_shortterm.is_finite() {
            self.inflight_shortterm = self.inflight_shortterm.min(self.inflight_longterm);
        }
        self.enter(State::ProbeBwCruise, cause);
    }

    /// `StartProbeBW_REFILL`.
    pub(super) fn start_probe_bw_refill(&mut self, cause: &'static str) {
        self.reset_short_term_model();
        self.probe.bw_probe_up_rounds = 0;
        self.probe.bw_probe_up_acked = 0.0;
        self.probe.prev_probe_precautionary = false;
        self.probe.is_stopping = false;
        self.round.restart(self.delivered);
        self.enter(State::ProbeBwRefill, cause);
    }

    /// `ResetShortTermModel`.
    pub(super) fn reset_short_term_model(&mut self) {
        self.bw_shortterm = f64::INFINITY;
        self.inflight_shortterm = f64::INFINITY;
    }
}
