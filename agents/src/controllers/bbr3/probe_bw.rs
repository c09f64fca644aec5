//! The cycle of ProbeBW (section 5.3.3.9).

use std::time::Duration;

use crate::controller::{Ack, RateSample};

use super::signals::{FullBw, is_inflight_too_high};
use super::state::State;
use super::variables::Bbr3;

/// A probe comes after this many rounds at the latest, for the sake of Reno and CUBIC.
const MOST_ROUNDS_BETWEEN_PROBES: f64 = 63.0;
/// The growth of `inflight_longterm` in a round doubles no more often than this.
const MOST_DOUBLINGS: i32 = 30;

impl Bbr3 {
    /// `StartProbeBW_UP`.
    fn start_probe_bw_up(&mut self, sample: &RateSample) {
        self.round.restart(self.delivered);
        self.full_bw = FullBw::starting_at(sample);
        self.enter(State::ProbeBwUp, "round_end");
        self.raise_inflight_longterm_slope();
    }

    /// `UpdateProbeBWCyclePhase`.
    pub(super) fn update_probe_bw_cycle_phase(&mut self, ack: &Ack) {
        if !self.full_bw_reached || self.adapt_long_term_model(ack) {
            return;
        }
        // Google's code goes by the flight before this ACK, and the draft by the flight after it.
        let inflight = (ack.flight + ack.rate_sample.newly_lost) as f64;
        match self.state {
            State::ProbeBwDown | State::ProbeBwCruise if self.is_time_to_probe_bw(ack.now) => {
                self.start_probe_bw_refill("timer");
            }
            State::ProbeBwDown if self.is_time_to_cruise(inflight) => self.start_probe_bw_cruise("drained"),
            State::ProbeBwRefill if self.round.started => {
                self.probe.is_bw_probe_sample = true;
                self.start_probe_bw_up(&ack.rate_sample);
            }
            State::ProbeBwUp => self.check_probe_done(ack, inflight),
            _ => {}
        }
    }

    fn check_probe_done(&mut self, ack: &Ack, inflight: f64) {
        if self.is_time_to_go_down(inflight, &ack.rate_sample) {
            self.probe.prev_probe_too_high = false;
            let cause = if self.probe.prev_probe_precautionary { "inflight_bound" } else { "no_growth" };
            self.start_probe_bw_down(ack.now, cause);
        }
    }

    /// `IsTimeToProbeBW`, with `IsRenoCoexistenceProbeTime` (section 5.3.3.8.3).
    fn is_time_to_probe_bw(&self, now: Duration) -> bool {
        let reno_rounds = (self.target_inflight() / self.smss).floor().min(MOST_ROUNDS_BETWEEN_PROBES);
        now > self.probe.cycle_stamp + self.probe.bw_probe_wait
            || self.probe.rounds_since_probe_up as f64 >= reno_rounds
    }

    /// `IsTimeToCruise`.
    fn is_time_to_cruise(&self, inflight: f64) -> bool {
        inflight <= self.inflight_with_headroom() && inflight <= self.inflight(self.max_bw.get())
    }

    /// `IsTimeToGoDown`. Google's code counts the burst that is about to leave as in flight.
    fn is_time_to_go_down(&mut self, inflight: f64, sample: &RateSample) -> bool {
        if self.probe.prev_probe_too_high && inflight + self.send_quantum() >= self.inflight_longterm {
            self.probe.prev_probe_precautionary = true;
            return true;
        }
        if self.is_limited_by_inflight_longterm() {
            self.full_bw = FullBw::starting_at(sample);
            return false;
        }
        self.full_bw.is_on_plateau()
    }

    fn is_limited_by_inflight_longterm(&self) -> bool {
        self.usage.is_cwnd_limited() && self.cwnd >= self.inflight_longterm
    }

    /// `RaiseInflightLongtermSlope`.
    fn raise_inflight_longterm_slope(&mut self) {
        let growth_this_round = 2f64.powi(self.probe.bw_probe_up_rounds);
        self.probe.bw_probe_up_rounds = (self.probe.bw_probe_up_rounds + 1).min(MOST_DOUBLINGS);
        self.probe.probe_up_acked_per_inc = (self.cwnd / growth_this_round).max(self.smss);
    }

    /// `ProbeInflightLongtermUpward`.
    fn probe_inflight_longterm_upward(&mut self, sample: &RateSample) {
        if !self.is_limited_by_inflight_longterm() {
            return;
        }
        self.probe.bw_probe_up_acked += sample.newly_acked as f64;
        let delta = (self.probe.bw_probe_up_acked / self.probe.probe_up_acked_per_inc).floor();
        self.probe.bw_probe_up_acked -= delta * self.probe.probe_up_acked_per_inc;
        self.inflight_longterm += delta * self.smss;
        if self.round.started {
            self.raise_inflight_longterm_slope();
        }
    }

    /// `AdaptLongTermModel`. Says whether it has decided on the next state.
    fn adapt_long_term_model(&mut self, ack: &Ack) -> bool {
        let sample = &ack.rate_sample;
        if self.probe.is_stopping && self.round.started {
            // The last of the probe's packets has been acknowledged.
            self.probe.is_stopping = false;
            self.probe.is_bw_probe_sample = false;
            if self.state.is_probe_bw() && !sample.is_app_limited {
                self.max_bw.advance();
            }
            if self.state.is_probe_bw() && self.probe.prev_probe_precautionary && !self.probe.prev_probe_too_high {
                self.start_probe_bw_refill("no_loss");
                return true;
            }
        }
        if is_inflight_too_high(sample.lost, sample.tx_in_flight) {
            // Google's code responds here too, and the draft only when it declares a packet lost.
            if self.probe.is_bw_probe_sample {
                self.handle_inflight_too_high(ack.now, sample.tx_in_flight as f64, sample.is_app_limited);
            }
        } else if self.inflight_longterm.is_finite() {
            self.inflight_longterm = self.inflight_longterm.max(sample.tx_in_flight as f64);
            if self.state == State::ProbeBwUp {
                self.probe_inflight_longterm_upward(sample);
            }
        }
        false
    }
}
