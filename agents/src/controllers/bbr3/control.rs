//! The pacing rate, the send quantum and the window (section 5.6).

use std::time::Duration;

use crate::controller::{Ack, RateSample};

use super::state::State;
use super::variables::Bbr3;
use crate::controllers::tcp::offload::LEAST_SEGMENTS;

/// `BBR.MinPipeCwnd`, in segments.
const MIN_PIPE_SEGMENTS: f64 = 4.0;
/// `BBR.Headroom`.
const HEADROOM: f64 = 0.15;

impl Bbr3 {
    /// `UpdateControlParameters` (section 5.2.3).
    pub(super) fn update_control_parameters(&mut self, ack: &Ack) {
        self.pacing_rate.on_rtt(ack.smoothed_rtt);
        self.pacing_rate.set(self.state.pacing_gain(), self.bw(), self.full_bw_reached);
        self.set_cwnd(&ack.rate_sample);
    }

    /// `SetSendQuantum` (section 5.6.3).
    pub(super) fn send_quantum(&self) -> f64 {
        self.offload.burst(self.pacing_rate.get(), self.min_rtt.get(), LEAST_SEGMENTS) as f64
    }

    /// Google's code counts in segments.
    pub(super) fn whole_segments_up(&self, bytes: f64) -> f64 {
        (bytes / self.smss).ceil() * self.smss
    }

    pub(super) fn whole_segments_down(&self, bytes: f64) -> f64 {
        (bytes / self.smss).floor() * self.smss
    }

    fn min_pipe_cwnd(&self) -> f64 {
        MIN_PIPE_SEGMENTS * self.smss
    }

    /// `BDPMultiple` (section 5.6.4.2).
    fn bdp_multiple(&self, bw: f64, gain: f64) -> f64 {
        if self.min_rtt.get() == Duration::MAX {
            return self.initial_cwnd;
        }
        self.whole_segments_up(gain * bw * self.min_rtt.get().as_secs_f64())
    }

    /// `QuantizationBudget`, with TCP's offload budget (section 5.5.8.1).
    fn quantization_budget(&self, inflight_cap: f64) -> f64 {
        let offload_budget = 3.0 * self.send_quantum();
        let inflight_cap = inflight_cap.max(offload_budget).max(self.min_pipe_cwnd());
        if self.state == State::ProbeBwUp { inflight_cap + 2.0 * self.smss } else { inflight_cap }
    }

    /// `Inflight`, with a gain of 1 (section 5.6.4.2).
    pub(super) fn inflight(&self, bw: f64) -> f64 {
        self.quantization_budget(self.bdp_multiple(bw, 1.0))
    }

    /// `TargetInflight` (section 5.3.3.8.3). Google's code adds the quantization budget to the draft's plain BDP.
    pub(super) fn target_inflight(&self) -> f64 {
        self.inflight(self.bw()).min(self.cwnd)
    }

    /// `InflightWithHeadroom` (section 5.3.3.9).
    pub(super) fn inflight_with_headroom(&self) -> f64 {
        if self.inflight_longterm.is_infinite() {
            return f64::INFINITY;
        }
        let headroom = self.whole_segments_down(HEADROOM * self.inflight_longterm).max(self.smss);
        (self.inflight_longterm - headroom).max(self.min_pipe_cwnd())
    }

    /// `ProbeRTTCwnd` (section 5.6.4.5).
    pub(super) fn probe_rtt_cwnd(&self) -> f64 {
        self.bdp_multiple(self.bw(), State::ProbeRtt.cwnd_gain()).max(self.min_pipe_cwnd())
    }

    /// `SaveCwnd` (section 5.6.4.4).
    pub(super) fn save_cwnd(&mut self) {
        let is_cut = self.was_in_recovery || self.state == State::ProbeRtt;
        self.prior_cwnd = if is_cut { self.prior_cwnd.max(self.cwnd) } else { self.cwnd };
    }

    /// `RestoreCwnd` (section 5.6.4.4).
    pub(super) fn restore_cwnd(&mut self) {
        self.cwnd = self.cwnd.max(self.prior_cwnd);
    }

    /// `SetCwnd` (section 5.6.4.6). Google's code lets Startup reach two first windows in any case.
    fn set_cwnd(&mut self, sample: &RateSample) {
        let bdp_multiple = self.bdp_multiple(self.bw(), self.state.cwnd_gain());
        let max_inflight = self.quantization_budget(bdp_multiple + self.aggregation.extra_acked(self.bw()));
        let raised = self.cwnd + sample.newly_acked as f64;
        if self.full_bw_reached {
            self.cwnd = raised.min(max_inflight);
        } else if self.cwnd < max_inflight || self.cwnd < 2.0 * self.initial_cwnd {
            self.cwnd = raised;
        }
        self.cwnd = self.cwnd.max(self.min_pipe_cwnd());
        if self.state == State::ProbeRtt {
            self.cwnd = self.cwnd.min(self.probe_rtt_cwnd());
        }
        self.bound_cwnd_for_model();
    }

    /// `BoundCwndForModel` (section 5.6.4.7).
    fn bound_cwnd_for_model(&mut self) {
        let long_term_cap = match self.state {
            State::ProbeBwDown | State::ProbeBwRefill | State::ProbeBwUp => self.inflight_longterm,
            State::ProbeBwCruise | State::ProbeRtt => self.inflight_with_headroom(),
            State::Startup | State::Drain => f64::INFINITY,
        };
        let cap = long_term_cap.min(self.inflight_shortterm).max(self.min_pipe_cwnd());
        self.cwnd = self.cwnd.min(cap);
    }
}
