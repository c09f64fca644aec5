//! The steps that several rules share: thresholds, eras and growth tests.

use super::arithmetic::{ONE, in_1024ths, micros, part, scaled, weighted};
use super::variables::{C4, Era, GrowthTest};
use crate::signals::Sensitivity;

/// The rate below which the sensitivity is 0.
const INSENSITIVE_RATE: u64 = 50_000;
/// The rate at which the sensitivity is the constant `knee`.
const KNEE_RATE: u64 = 1_000_000;
/// The rate above which the sensitivity is 1.
const SENSITIVE_RATE: u64 = 10_000_000;
/// What a sensitivity of 0 adds to the delay threshold, in 1,024ths of the max RTT.
const INSENSITIVE_DELAY: u64 = 196;

/// The outcome of a growth test.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Growth {
    None,
    Slow,
    Fast,
}

impl C4 {
    /// How readily the flow reacts to congestion. Faster flows yield first.
    pub(super) fn sensitivity(&self) -> u64 {
        let knee = self.constants.knee;
        if self.rate < INSENSITIVE_RATE {
            0
        } else if self.rate < KNEE_RATE {
            scaled(self.rate - INSENSITIVE_RATE, knee, KNEE_RATE - INSENSITIVE_RATE)
        } else if self.rate <= SENSITIVE_RATE {
            knee + scaled(self.rate - KNEE_RATE, ONE - knee, SENSITIVE_RATE - KNEE_RATE)
        } else {
            ONE
        }
    }

    pub(super) fn loss_threshold(&self) -> f64 {
        self.constants.limits.loss_threshold_at(Sensitivity(self.sensitivity() as f64 / ONE as f64))
    }

    pub(super) fn ecn_threshold(&self) -> u64 {
        let least = in_1024ths(self.constants.limits.ecn_threshold);
        2 * least - part(self.sensitivity(), least)
    }

    /// The delay threshold is stored, and follows the rate and the max RTT only when a rule calls this.
    pub(super) fn refresh_delay_threshold(&mut self) {
        let limits = &self.constants.limits;
        let share = in_1024ths(limits.delay_threshold) + part(ONE - self.sensitivity(), INSENSITIVE_DELAY);
        self.signals.delay_threshold = part(share, self.max_rtt).min(micros(limits.max_delay_threshold));
    }

    /// Takes in the ECN counts that have come since the last update.
    pub(super) fn update_ecn_alpha(&mut self) {
        let signals = &mut self.signals;
        let ce = std::mem::take(&mut signals.unseen_ce);
        let ect1 = std::mem::take(&mut signals.unseen_ect1);
        if ce == 0 && ect1 == 0 {
            return;
        }
        let fraction = scaled(ce, ONE, ce.saturating_add(ect1));
        if fraction >= ONE / 2 && fraction > signals.ecn_alpha {
            signals.ecn_alpha = fraction;
        } else {
            signals.ecn_alpha = weighted(15, signals.ecn_alpha, fraction);
        }
    }

    pub(super) fn begin_era(&mut self) {
        self.era = Era::new(self.stack.next_number, self.alpha);
        self.update_ecn_alpha();
    }

    pub(super) fn begin_growth_test(&mut self) {
        self.test = GrowthTest { base: self.rate, alpha: self.alpha, congested: false, network_limited: false };
    }

    /// After a probe, any rise without a signal is growth. A larger gain must bring a quarter of what it tried for, and
    /// is fast if it brings three quarters.
    pub(super) fn growth(&self) -> Growth {
        let GrowthTest { base, alpha, congested, .. } = self.test;
        if alpha <= self.constants.probe_gain {
            return if self.rate > base && !congested { Growth::Slow } else { Growth::None };
        }
        let goal = part(alpha, base);
        if self.rate < weighted(3, base, goal) {
            Growth::None
        } else if self.rate > weighted(3, goal, base) {
            Growth::Fast
        } else {
            Growth::Slow
        }
    }
}
