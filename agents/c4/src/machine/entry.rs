//! Starting an era, an attempt or a recovery, which every state can do.

use super::era::{Attempt, Era};
use super::state::State;
use super::variables::C4;

pub(super) const RECOVERY_ALPHA: f64 = 15.0 / 16.0;

impl C4 {
    /// Starts an era in `state`.
    pub(super) fn begin(&mut self, state: State, alpha: f64) {
        self.era = Era::new(self.next_number, self.alpha_current);
        self.state = state;
        self.alpha_current = alpha;
        self.update_ecn_alpha();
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
    pub(super) fn enter_recovery(&mut self) {
        if self.state == State::Pushing {
            self.pushed = self.era.sequence..self.next_number;
        }
        self.note_blocking();
        self.recovery_from = self.state;
        self.congested = false;
        self.begin(State::Recovery, RECOVERY_ALPHA);
    }
}
