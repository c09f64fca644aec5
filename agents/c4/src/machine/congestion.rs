//! Applying congestion signals (section 5.5).

use super::transitions::RECOVERY_ALPHA;
use super::{C4, State};
use crate::Rule;

/// Not in the draft, which lets repeated cuts approach zero: below one packet a second a flow
/// could not measure its way back.
const LEAST_PACKETS_A_SECOND: f64 = 1.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Signal {
    Delay,
    Loss,
    Ecn,
}

impl C4 {
    /// Reacts to a signal tied to packet `number`.
    pub(super) fn on_signal(&mut self, signal: Signal, beta: f64, number: u64) {
        self.blame_attempt(signal);
        match self.state {
            State::Initial => self.on_signal_in_initial(signal),
            State::Recovery => self.on_signal_in_recovery(),
            State::Pushing => self.enter_recovery(true),
            State::Cruising => {
                // Section 4.5: what a push caused says nothing against the nominal rate.
                if !self.pushed.contains(&number) || self.follows(Rule::PushedPacketsCut) {
                    self.reduce(signal, self.rounded(beta));
                }
                self.enter_recovery(true);
            }
        }
        self.update_controls();
    }

    /// Section 4.3. A push lasts one round trip, so its own marks arrive in the recovery after it.
    fn blame_attempt(&mut self, signal: Signal) {
        let counts = self.state != State::Recovery || self.follows(Rule::LateMarksCount);
        match signal {
            Signal::Delay | Signal::Loss => self.attempt.delay_or_loss = true,
            Signal::Ecn => self.attempt.excess_marks |= counts,
        }
    }

    /// Sections 3.1 and 4.3: the signal repeats an earlier one, and only stops the rate rising.
    fn on_signal_in_recovery(&mut self) {
        self.congested = true;
        if self.follows(Rule::DeeperRecovery) && self.alpha_current == RECOVERY_ALPHA {
            self.alpha_current = 7.0 / 8.0;
            (self.era.sequence, self.era.answered) = (self.next_number, false);
        }
    }

    /// Section 5.5.1.
    fn reduce(&mut self, signal: Signal, beta: f64) {
        let least = (LEAST_PACKETS_A_SECOND * self.config.mtu as f64).min(self.nominal_rate);
        self.nominal_rate = ((1.0 - beta) * self.nominal_rate).max(least);
        if signal == Signal::Loss && self.follows(Rule::LossShrinksRtt) {
            self.set_nominal_max_rtt(self.nominal_max_rtt.mul_f64(1.0 - beta));
        }
    }
}
