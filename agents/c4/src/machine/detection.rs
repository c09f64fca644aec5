//! From samples to congestion signals (sections 5.1 to 5.4). The formulas are in [`crate::signals`].

use super::congestion::Signal;
use super::{C4, LossCause, State};
use crate::Rule;
use crate::signals::{self, Sensitivity};

/// After so many packets, nothing measurable is left of the loss rate.
const MEMORY: u64 = 1000;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Averages {
    pub smoothed_loss_rate: f64,
    last_lost: Option<u64>,
    pub ecn_alpha: f64,
    /// The rises of the CE and ECT(1) counts that `ecn_alpha` has yet to take in.
    deltas: (u64, u64),
    /// Whether `ecn_alpha` has yet to be compared with its threshold.
    unjudged: bool,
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
        if self.averages.smoothed_loss_rate > sensitivity.loss_threshold() {
            let shrinks = self.follows(Rule::LossShrinksRtt);
            self.on_signal(Signal::Loss, if shrinks { (1.0 + sensitivity.0) / 8.0 } else { signals::MAX_BETA }, number);
        }
    }

    /// The acknowledgement of packet `number` raised the ECN counts by so much (section 5.4).
    pub fn on_ecn(&mut self, number: u64, delta_ce: u64, delta_ect1: u64) {
        let (ce, ect1) = self.averages.deltas;
        self.averages.deltas = (ce.saturating_add(delta_ce), ect1.saturating_add(delta_ect1));
        if delta_ce == 0 && self.follows(Rule::MarksInBatches) {
            return;
        }
        self.averages.unjudged = true;
        if self.follows(Rule::SignalsBeforeEraEnd) {
            self.detect_marks(number);
        }
    }

    /// A fraction, as exactly as this variant keeps it.
    pub(super) fn rounded(&self, fraction: f64) -> f64 {
        // Without the nudge, a whole number that floating point has missed would lose one.
        if self.follows(Rule::Whole1024ths) { (fraction * 1024.0 + 1e-9).floor() / 1024.0 } else { fraction }
    }

    /// Section 5.1.
    fn sensitivity(&self) -> Sensitivity {
        let knee = if self.follows(Rule::HigherKnee) { 963.0 / 1024.0 } else { Sensitivity::KNEE };
        Sensitivity(self.rounded(Sensitivity::at(self.nominal_rate, knee).0))
    }

    /// Section 5.2: the beta of the latest RTT sample, if that is excessive.
    pub(super) fn delay_beta(&self) -> Option<f64> {
        if self.rtt_sample <= self.nominal_max_rtt {
            return None;
        }
        signals::delay_beta(self.rounded(self.sensitivity().delay_fraction()), self.rtt_sample, self.nominal_max_rtt)
    }

    pub(super) fn detect_delay(&mut self, number: u64) {
        let probing = match self.state {
            State::Initial | State::Pushing => true,
            State::Recovery => self.recovery_from != State::Cruising,
            State::Cruising => false,
        };
        if let Some(beta) = self.delay_beta().filter(|_| probing || !self.follows(Rule::DelayOnlyWhenProbing)) {
            self.on_signal(Signal::Delay, beta, number);
        }
    }

    /// Section 5.3, for packets that have been acknowledged.
    pub(super) fn count_received(&mut self, packets: u64) {
        if !self.follows(Rule::LossDecaysByGap) {
            self.decay_loss_rate(packets);
        }
    }

    fn count_lost(&mut self, number: u64) {
        if self.follows(Rule::LossDecaysByGap) {
            let last = self.averages.last_lost;
            if last.is_some_and(|last| number <= last) {
                return;
            }
            self.averages.last_lost = Some(number);
            self.decay_loss_rate(number - last.unwrap_or(0));
        }
        self.averages.smoothed_loss_rate = signals::next_loss_rate(self.averages.smoothed_loss_rate, true);
    }

    fn decay_loss_rate(&mut self, packets: u64) {
        let rate = &mut self.averages.smoothed_loss_rate;
        *rate = (0..packets.min(MEMORY)).fold(*rate, |rate, _| signals::next_loss_rate(rate, false));
    }

    /// Section 5.4.
    pub(super) fn update_ecn_alpha(&mut self) {
        let (delta_ce, delta_ect1) = std::mem::take(&mut self.averages.deltas);
        let Some(frac) = signals::marked_share(delta_ce, delta_ect1) else { return };
        let before = self.averages.ecn_alpha;
        self.averages.ecn_alpha = self.rounded(if frac <= before && self.follows(Rule::MarksOnlyJumpUp) {
            signals::smoothed(before, frac)
        } else {
            signals::next_ecn_alpha(before, delta_ce, delta_ect1)
        });
    }

    pub(super) fn detect_marks(&mut self, number: u64) {
        if !std::mem::take(&mut self.averages.unjudged) {
            return;
        }
        self.update_ecn_alpha();
        if self.averages.ecn_alpha == 0.0 {
            return;
        }
        // What the sensitivity takes off the highest threshold is the part that is rounded.
        let highest = Sensitivity(0.0).ecn_threshold();
        let threshold = highest - self.rounded(highest - self.sensitivity().ecn_threshold());
        if let Some(beta) = signals::beta(self.averages.ecn_alpha, threshold) {
            self.on_signal(Signal::Ecn, beta, number);
        }
    }
}
