//! Entering each state.

use super::arithmetic::{ONE, SECOND, scaled, volume};
use super::state::State;
use super::variables::{C4, LOW_LATENCY, Start};
use crate::cause::Cause;

/// What Cruising adds to its alpha on a path of low latency, to make up for timers that fire late.
const LOW_LATENCY_BOOST: u64 = 48;
/// The gain that Resuming's growth test assumes. The outputs in that state are the remembered ones.
const RESUMING_ALPHA: u64 = 3 * ONE;
/// An hour is no path's RTT. The bound only keeps sums of times in range.
const LONGEST_RTT: u64 = 3600 * SECOND;

impl C4 {
    fn enter(&mut self, state: State, cause: Cause) {
        self.state = state;
        self.cause = cause;
    }

    pub(super) fn enter_initial(&mut self, cause: Cause) {
        self.enter(State::Initial, cause);
        self.max_rtt = self.stack.smoothed_rtt;
        let window = if self.rate > 0 { volume(self.rate, self.max_rtt) } else { self.outputs.window };
        self.start = Start { window, count: 0, flat_eras: 0 };
        self.settled_time = None;
        self.level = 1;
        self.alpha = self.constants.initial_gain;
        self.begin_era();
        self.signals.ecn_alpha = 0;
        self.begin_growth_test();
    }

    /// Takes half the start window for the path's BDP, and the other half for a queue.
    pub(super) fn leave_initial(&mut self, cause: Cause) {
        if self.rate == 0 {
            return;
        }
        let max_rtt = scaled(self.start.window / 2, SECOND, self.rate);
        let is_low_latency = max_rtt < LOW_LATENCY || self.stack.smoothed_rtt < LOW_LATENCY;
        self.max_rtt = max_rtt.clamp(LOW_LATENCY, LONGEST_RTT);
        self.backlog = if is_low_latency { 0 } else { ONE };
        self.refresh_delay_threshold();
        self.start.flat_eras = 0;
        self.level = 1;
        self.begin_growth_test();
        self.enter_recovery(cause);
    }

    /// Chooses the mildest gain that drains the backlog in one era, or else the strongest.
    pub(super) fn enter_recovery(&mut self, cause: Cause) {
        self.enter(State::Recovery, cause);
        let constants = &self.constants;
        self.alpha = if self.backlog <= ONE - constants.recovery_gain || self.max_rtt <= LOW_LATENCY {
            constants.recovery_gain
        } else if self.backlog <= ONE - constants.deep_recovery_gain {
            constants.deep_recovery_gain
        } else {
            constants.drain_gain
        };
        self.marked = false;
        self.begin_era();
    }

    pub(super) fn enter_cruising(&mut self) {
        self.enter(State::Cruising, Cause::EraEnd);
        // The era begins before alpha changes, since its samples come from packets that Recovery sent.
        self.begin_era();
        if self.countdown == 0 {
            self.countdown = if self.level == 0 { 1 } else { self.constants.cruising_eras };
        }
        self.alpha = self.constants.cruising_gain;
        if self.stack.smoothed_rtt < LOW_LATENCY {
            self.alpha += LOW_LATENCY_BOOST;
        }
    }

    /// The growth test goes on from the end of the last Recovery.
    pub(super) fn enter_probing(&mut self) {
        self.enter(State::Probing, Cause::EraEnd);
        self.alpha = if self.level == 0 { self.constants.low_probe_gain } else { self.constants.probe_gain };
        self.test.alpha = self.alpha;
        self.begin_era();
    }

    pub(super) fn enter_pushing(&mut self, cause: Cause) {
        self.enter(State::Pushing, cause);
        self.alpha = self.constants.push_gain;
        self.begin_growth_test();
        self.begin_era();
    }

    pub(super) fn enter_resuming(&mut self) {
        self.enter(State::Resuming, Cause::Remembered);
        self.alpha = RESUMING_ALPHA;
        self.resume.eras = 0;
        self.begin_growth_test();
        self.begin_era();
    }
}
