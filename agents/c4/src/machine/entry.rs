//! Starting an era, an attempt or a recovery, which every state can do.

use super::era::{Attempt, Era};
use super::state::State;
use super::variables::C4;
use crate::cause::Cause;

impl C4 {
    /// Starts an era in the present state.
    pub(super) fn begin_era(&mut self) {
        self.era = Era::new(self.next_number, self.alpha_current);
        self.update_ecn_alpha();
    }

    /// Starts the first era of `state`.
    pub(super) fn enter(&mut self, state: State, alpha: f64, cause: Cause) {
        self.begin_era();
        self.state = state;
        self.alpha_current = alpha;
        self.cause = cause;
    }

    pub(super) fn begin_attempt(&mut self, alpha: Option<f64>) {
        self.attempt = Attempt { rate_before: self.nominal_rate, alpha, ..Attempt::default() };
    }

    /// Unless deliveries tell, an attempt is network limited if its last era was ever held back.
    pub(super) fn note_blocking(&mut self) {
        if self.limiting_delivery().is_none() {
            self.attempt.network_limited = self.era.blocked;
        }
    }

    /// Starts a recovery that is not congested. A caller that reacts to a signal sets `congested` afterwards.
    pub(super) fn enter_recovery(&mut self, cause: Cause) {
        if self.state == State::Pushing {
            self.pushed = self.era.sequence..self.next_number;
        }
        self.note_blocking();
        self.recovery_from = self.state;
        self.congested = false;
        self.enter(State::Recovery, self.constants.recovery_gain, cause);
    }
}
