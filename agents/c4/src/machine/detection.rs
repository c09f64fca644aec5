//! From samples to congestion signals (sections 5.1 to 5.4). The formulas are in [`crate::signals`].

use super::state::State;
use super::variables::C4;
use crate::cause::Signal;
use crate::rules::Rule;
use crate::signals::Sensitivity;

/// How the stack decided that a packet was lost (section 5.3.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LossCause {
    /// Later packets were acknowledged.
    Gap,
    ProbeTimeout,
}

impl C4 {
    /// A packet was declared lost (section 5.3).
    pub fn on_lost(&mut self, number: u64, cause: LossCause) {
        let before_recovery = self.state == State::Recovery && number < self.era.sequence;
        if cause == LossCause::ProbeTimeout || (before_recovery && self.follows(Rule::ForgetLosses)) {
            return;
        }
        self.count_lost(number);
        let sensitivity = self.sensitivity();
        let limits = self.constants.limits;
        if self.averages.smoothed_loss_rate > limits.loss_threshold_at(sensitivity) {
            let share = if self.follows(Rule::LossShrinksRtt) { (1.0 + sensitivity.0) / 2.0 } else { 1.0 };
            let beta = share * limits.loss_beta;
            self.on_signal(Signal::Loss, beta, number);
        }
    }

    /// The acknowledgement of packet `number` raised the ECN counts by so much (section 5.4).
    pub fn on_ecn(&mut self, number: u64, delta_ce: u64, delta_ect1: u64) {
        self.averages.delta_ce = self.averages.delta_ce.saturating_add(delta_ce);
        self.averages.delta_ect1 = self.averages.delta_ect1.saturating_add(delta_ect1);
        if delta_ce == 0 && self.follows(Rule::MarksInBatches) {
            return;
        }
        self.averages.unjudged = true;
        if self.follows(Rule::SignalsBeforeEraEnd) {
            self.detect_marks(number);
        }
    }

    pub(super) fn detect_delay(&mut self, number: u64) {
        let probing = match self.state {
            State::Initial | State::Pushing => true,
            State::Recovery => self.recovery_from != State::Cruising,
            State::Cruising => false,
        };
        if !probing && self.follows(Rule::DelayOnlyWhenProbing) {
            return;
        }
        if let Some(beta) = self.delay_beta() {
            self.on_signal(Signal::Delay, beta, number);
        }
    }

    pub(super) fn detect_marks(&mut self, number: u64) {
        if !self.averages.unjudged {
            return;
        }
        self.averages.unjudged = false;
        self.update_ecn_alpha();
        if self.averages.ecn_alpha == 0.0 {
            return;
        }
        // What the sensitivity takes off the highest threshold is the part that is rounded.
        let limits = self.constants.limits;
        let highest = limits.ecn_threshold_at(Sensitivity(0.0));
        let threshold = highest - self.rounded(highest - limits.ecn_threshold_at(self.sensitivity()));
        if let Some(beta) = limits.beta(self.averages.ecn_alpha, threshold) {
            self.on_signal(Signal::Ecn, beta, number);
        }
    }
}
