//! What happens when an era ends: Recovery, Cruising and Pushing (sections 4.3 to 4.5).

use std::time::Duration;

use super::era::Attempt;
use super::state::State;
use super::variables::C4;
use crate::cause::Cause;
use crate::rules::Rule;

impl C4 {
    pub(super) fn end_era(&mut self) {
        self.update_rtts();
        if self.state == State::Initial {
            return self.end_initial_era();
        }
        let high_jitter = self.detect_high_jitter();
        match self.state {
            State::Recovery => self.exit_recovery(high_jitter),
            _ if high_jitter => self.reenter_initial(Cause::Jitter),
            State::Cruising => self.end_cruising_era(),
            _ => self.enter_recovery(Cause::EraEnd),
        }
    }

    /// Whether high jitter should restart Initial (section 4.3.1). This is true at most once.
    fn detect_high_jitter(&mut self) -> bool {
        let applies = if self.follows(Rule::JitterRestartWhenSlow) {
            self.nominal_max_rtt > Duration::from_millis(50) && self.nominal_rate < 1e6
        } else {
            self.state == State::Recovery
        };
        let restart = applies && !self.jitter_restart_done && self.running_min_rtt < self.nominal_max_rtt * 2 / 5;
        if restart {
            self.jitter_restart_done = true;
        }
        restart
    }

    /// Judges the attempt that ends with this recovery, and goes on to Cruising or Initial (section 4.3).
    fn exit_recovery(&mut self, high_jitter: bool) {
        if self.recovery_from == State::Pushing || self.follows(Rule::JudgeEveryRecovery) {
            self.probe_level = self.next_probe_level();
        }
        self.congested = false;
        self.averages.ecn_alpha = 0.0;
        if self.follows(Rule::ForgetLosses) {
            self.averages.smoothed_loss_rate = 0.0;
        }
        if u32::from(self.probe_level) >= self.constants.restart_level {
            self.reenter_initial(Cause::Growth);
        } else if high_jitter {
            self.reenter_initial(Cause::Jitter);
        } else {
            self.enter_cruising();
        }
    }

    /// Whether the latest attempt raised the rate enough.
    ///
    /// Marks fail only a small push: the text provides for one that succeeds with excess marks.
    fn was_successful(&self) -> bool {
        let Attempt { rate_before, alpha, delay_or_loss, excess_marks, .. } = self.attempt;
        let increase = self.nominal_rate - rate_before;
        match alpha {
            Some(alpha) if alpha > self.constants.probe_gain => {
                increase >= rate_before * (alpha - 1.0) / 4.0
                    && (!delay_or_loss || self.follows(Rule::LargePushDespiteCongestion))
            }
            _ => increase > 0.0 && !delay_or_loss && !excess_marks,
        }
    }

    fn next_probe_level(&self) -> u8 {
        let Attempt { excess_marks, network_limited, .. } = self.attempt;
        if self.was_successful() {
            return if excess_marks { self.probe_level } else { self.probe_level + 1 };
        }
        if !network_limited && self.follows(Rule::IgnoreLimitedPush) {
            self.probe_level
        } else if excess_marks {
            0
        } else if self.follows(Rule::FailedPushToLevelOne) {
            1
        } else {
            self.probe_level.min(1)
        }
    }

    /// Starts Cruising, and the count of eras until the next push (section 4.4).
    fn enter_cruising(&mut self) {
        if self.eras_until_push == 0 || !self.follows(Rule::CountdownSurvives) {
            self.eras_until_push = if self.probe_level == 1 { self.constants.cruising_eras } else { 1 };
        }
        self.config.remembered = None;
        self.begin_attempt(None);
        self.enter(State::Cruising, self.constants.cruising_gain, Cause::EraEnd);
    }

    /// Starts a push if one is due (section 4.5). A push waits until the flow is not application limited (section 4).
    fn end_cruising_era(&mut self) {
        self.eras_until_push = self.eras_until_push.saturating_sub(1);
        let busy = self.limiting_delivery().map_or(self.era.blocked, |delivery| delivery.sender_busy);
        if self.eras_until_push > 0 || !busy {
            return self.begin_era();
        }
        let alpha = match self.probe_level {
            0 => self.constants.low_probe_gain,
            1 => self.constants.probe_gain,
            _ => self.constants.push_gain,
        };
        self.attempt.alpha = Some(alpha);
        self.enter(State::Pushing, alpha, Cause::EraEnd);
    }
}
