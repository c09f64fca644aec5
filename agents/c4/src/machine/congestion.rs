//! Applying congestion signals (section 5.5).

use super::state::State;
use super::variables::C4;
use crate::cause::Signal;
use crate::rules::Rule;

/// The floor on the nominal rate. It is not in the draft, which lets repeated cuts approach zero: below one packet a
/// second a flow could not measure its way back.
const LEAST_PACKETS_A_SECOND: f64 = 1.0;

impl C4 {
    /// Reacts to a signal tied to packet `number`.
    pub(super) fn on_signal(&mut self, signal: Signal, beta: f64, number: u64) {
        self.blame_attempt(signal);
        match self.state {
            State::Initial => self.on_signal_in_initial(signal),
            State::Recovery => self.on_signal_in_recovery(),
            State::Pushing => self.enter_congested_recovery(signal),
            State::Cruising => {
                // Section 4.5: what a push caused says nothing against the nominal rate.
                if !self.pushed.contains(&number) || self.follows(Rule::PushedPacketsCut) {
                    self.reduce(signal, self.rounded(beta));
                }
                self.enter_congested_recovery(signal);
            }
        }
        self.update_controls();
    }

    fn enter_congested_recovery(&mut self, signal: Signal) {
        self.enter_recovery(signal.cause());
        self.congested = true;
    }

    /// Counts a signal against the latest attempt (section 4.3).
    ///
    /// A push lasts one round trip, so its own marks arrive in the recovery after it.
    fn blame_attempt(&mut self, signal: Signal) {
        match signal {
            Signal::Delay | Signal::Loss => self.attempt.delay_or_loss = true,
            Signal::Ecn => {
                if self.state != State::Recovery || self.follows(Rule::LateMarksCount) {
                    self.attempt.excess_marks = true;
                }
            }
        }
    }

    /// Sections 3.1 and 4.3: the signal repeats an earlier one, and only stops the rate rising.
    fn on_signal_in_recovery(&mut self) {
        self.congested = true;
        if self.follows(Rule::DeeperRecovery) && self.alpha_current > self.constants.deep_recovery_gain {
            self.alpha_current = self.constants.deep_recovery_gain;
            self.era.sequence = self.next_number;
            self.era.answered = false;
        }
    }

    /// Cuts the nominal rate by `beta` (section 5.5.1).
    fn reduce(&mut self, signal: Signal, beta: f64) {
        let least = (LEAST_PACKETS_A_SECOND * self.config.mtu as f64).min(self.nominal_rate);
        self.nominal_rate = ((1.0 - beta) * self.nominal_rate).max(least);
        if signal == Signal::Loss && self.follows(Rule::LossShrinksRtt) {
            self.set_nominal_max_rtt(self.nominal_max_rtt.mul_f64(1.0 - beta));
        }
    }
}
