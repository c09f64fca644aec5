//! The Initial state (section 4.2), with careful resume.

use std::time::Duration;

use super::state::State;
use super::variables::{C4, Initial, LOW_LATENCY};
use crate::cause::{Cause, Signal};
use crate::controls::bytes_in;
use crate::rate_limited::Growth;
use crate::rules::Rule;
use crate::sampler::Ack;

impl C4 {
    pub(super) fn on_first_rtt(&mut self, rtt: Duration) {
        self.running_min_rtt = rtt;
        self.set_nominal_max_rtt(rtt);
        // What was remembered is of another path unless the RTTs agree to within a quarter.
        if let Some(remembered) = self.config.remembered
            && rtt.abs_diff(remembered.rtt) > remembered.rtt / 4
        {
            self.config.remembered = None;
        }
    }

    /// Section 4.2: the window grows by the bytes acknowledged.
    pub(super) fn grow_initial(&mut self, ack: &Ack) {
        let received = if self.follows(Rule::InitialCountsAcks) { 1 } else { ack.packets };
        let damping = if self.follows(Rule::DampedGrowth) { 3 * self.initial.eras_without_increase } else { 0 };
        self.initial.received = self.initial.received.saturating_add(received);
        self.initial.peak_rate = ack.peak_rate;
        self.initial.max_flight.on_flight_size(ack.flight_size);
        self.raise_window(self.initial.cwnd.saturating_add(ack.bytes >> damping));
    }

    fn raise_window(&mut self, to: u64) {
        let Initial { cwnd, max_flight, .. } = &mut self.initial;
        let to = to.max(*cwnd);
        *cwnd = if self.config.rate_limited_increase { max_flight.cap(*cwnd, to, Growth::SlowStart) } else { to };
    }

    /// Keeps the window at or above that of section 4.1, and applies the faster start.
    pub(super) fn revise_initial(&mut self) {
        let pacing_rate = self.constants.initial_gain * self.nominal_rate;
        let peak_rate = self.initial.peak_rate;
        self.raise_window(bytes_in(pacing_rate, self.nominal_max_rtt));
        self.initial.least_pacing_rate = 0.0;
        if self.follows(Rule::FasterStart) && peak_rate > pacing_rate {
            self.initial.least_pacing_rate = pacing_rate.midpoint(peak_rate);
            self.raise_window(bytes_in(peak_rate / 2.0, self.smoothed_rtt));
        }
    }

    /// Moves the window halfway to the remembered one, and paces fast enough to fill that.
    pub(super) fn resume_carefully(&mut self) {
        let Some(remembered) = self.config.remembered else { return };
        let remembered_rate = remembered.cwnd as f64 / self.smoothed_rtt.max(LOW_LATENCY).as_secs_f64();
        if self.nominal_rate >= remembered_rate {
            self.config.remembered = None;
        } else if self.initial.cwnd < remembered.cwnd || !self.follows(Rule::ResumeTwice) {
            let initial = &mut self.initial;
            initial.cwnd = initial.cwnd.max(initial.cwnd.midpoint(remembered.cwnd));
            initial.least_pacing_rate = initial.least_pacing_rate.max(remembered_rate);
        }
    }

    pub(super) fn end_initial_era(&mut self) {
        self.note_blocking();
        if self.nominal_rate > self.constants.initial_growth * self.attempt.rate_before {
            self.initial.eras_without_increase = 0;
            self.initial.eras_since_increase = 0;
        } else {
            self.initial.eras_without_increase += u32::from(self.attempt.network_limited);
            self.initial.eras_since_increase = self.initial.eras_since_increase.saturating_add(1);
        }
        if self.initial.eras_without_increase >= self.constants.initial_eras {
            self.exit_initial(Cause::NoGrowth);
        } else {
            self.begin_attempt(Some(self.constants.initial_gain));
            self.begin_era();
        }
    }

    pub(super) fn on_signal_in_initial(&mut self, signal: Signal) {
        let Initial { eras_without_increase, eras_since_increase, .. } = self.initial;
        let eras = if self.follows(Rule::SignalsSkipLimitedEras) { eras_without_increase } else { eras_since_increase };
        // The era under way is one of "the last 2" too.
        let stalled = eras >= self.constants.initial_signal_eras && self.nominal_rate <= self.attempt.rate_before;
        let exit = match signal {
            Signal::Delay => stalled,
            Signal::Ecn => stalled && (!self.follows(Rule::MarksNeedDelay) || self.delay_beta().is_some()),
            Signal::Loss => self.initial.received > self.constants.initial_loss_count.into(),
        };
        if exit {
            self.exit_initial(signal.cause());
            self.congested = !self.follows(Rule::UncongestedAfterInitial);
        }
    }

    fn exit_initial(&mut self, cause: Cause) {
        if let Ok(rtt) = Duration::try_from_secs_f64(self.initial.cwnd as f64 / 2.0 / self.nominal_rate) {
            // An hour is no path's RTT; the bound only keeps later arithmetic in range.
            self.set_nominal_max_rtt(rtt.min(Duration::from_secs(3600)));
        }
        self.begin_attempt(Some(self.constants.initial_gain));
        self.enter_recovery(cause);
    }

    /// Starts Initial again, from the rate and the RTT that are known (section 4.2.1).
    pub(super) fn reenter_initial(&mut self, cause: Cause) {
        let product = bytes_in(self.nominal_rate, self.nominal_max_rtt).max(2 * self.config.mtu);
        self.initial = Initial::new(if self.follows(Rule::ReenterWithWindow) { self.cwnd() } else { product });
        self.probe_level = 1;
        self.begin_attempt(Some(self.constants.initial_gain));
        self.enter(State::Initial, self.constants.initial_gain, cause);
        self.averages.ecn_alpha = 0.0;
    }
}
