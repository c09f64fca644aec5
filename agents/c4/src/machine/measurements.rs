//! What congestion signals are judged on (sections 5.1 to 5.4). The formulas are in [`crate::signals`].

use super::variables::C4;
use crate::rules::Rule;
use crate::signals::{self, Sensitivity};

/// After so many packets, nothing measurable is left of the loss rate.
const MEMORY: u64 = 1000;

impl C4 {
    /// A fraction, as exactly as this variant keeps it.
    pub(super) fn rounded(&self, fraction: f64) -> f64 {
        // Without the nudge, a whole number that floating point has missed would lose one.
        if self.follows(Rule::Whole1024ths) { (fraction * 1024.0 + 1e-9).floor() / 1024.0 } else { fraction }
    }

    /// The sensitivity at the nominal rate (section 5.1).
    pub(super) fn sensitivity(&self) -> Sensitivity {
        Sensitivity(self.rounded(Sensitivity::at(self.nominal_rate, self.constants.knee).0))
    }

    /// Section 5.2: the beta of the latest RTT sample, if that is excessive.
    pub(super) fn delay_beta(&self) -> Option<f64> {
        if self.rtt_sample <= self.nominal_max_rtt {
            return None;
        }
        let limits = self.constants.limits;
        let fraction = self.rounded(limits.delay_fraction_at(self.sensitivity()));
        limits.delay_beta(fraction, self.rtt_sample, self.nominal_max_rtt)
    }

    /// Lowers the loss rate for packets that have been acknowledged (section 5.3).
    pub(super) fn count_received(&mut self, packets: u64) {
        if !self.follows(Rule::LossDecaysByGap) {
            self.decay_loss_rate(packets);
        }
    }

    /// Raises the loss rate for the loss of packet `number` (section 5.3).
    pub(super) fn count_lost(&mut self, number: u64) {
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
        for _ in 0..packets.min(MEMORY) {
            *rate = signals::next_loss_rate(*rate, false);
        }
    }

    /// Takes the latest ECN counts into `ecn_alpha` (section 5.4).
    pub(super) fn update_ecn_alpha(&mut self) {
        let delta_ce = std::mem::take(&mut self.averages.delta_ce);
        let delta_ect1 = std::mem::take(&mut self.averages.delta_ect1);
        let Some(frac) = signals::marked_share(delta_ce, delta_ect1) else { return };
        let before = self.averages.ecn_alpha;
        let after = if frac <= before && self.follows(Rule::MarksOnlyJumpUp) {
            signals::smoothed(before, frac)
        } else {
            signals::next_ecn_alpha(before, delta_ce, delta_ect1)
        };
        self.averages.ecn_alpha = self.rounded(after);
    }
}
