//! What an acknowledgement does in each state, above all if it ends an era.

use super::arithmetic::{MILLISECOND, ONE, SECOND, micros, weighted};
use super::state::State;
use super::steps::Growth;
use super::variables::{C4, LOW_LATENCY};
use crate::cause::Cause;
use crate::sampler::{Ack, Delivery};

/// Jitter restarts Initial only if the max RTT is above this.
const JITTER_RTT: u64 = 50 * MILLISECOND;
/// Jitter restarts Initial only if the rate is below this.
const JITTER_RATE: u64 = 1_000_000;
/// The least probe level at which the flow pushes.
const PUSHING_LEVEL: u8 = 2;

impl C4 {
    /// Whether every packet up to the era's first has been acknowledged or declared lost.
    fn is_era_over(&self, delivery: &Delivery) -> bool {
        delivery.lowest_outstanding > self.era.first
    }

    pub(super) fn on_ack_in_initial(&mut self, ack: &Ack, delivery: &Delivery) {
        self.start.count += 1;
        // Each flat era divides the window's growth by 8.
        let increase = ack.bytes.checked_shr(3 * self.start.flat_eras).unwrap_or(0);
        self.start.window = self.start.window.saturating_add(increase);
        if !self.is_era_over(delivery) {
            return;
        }
        if self.growth() != Growth::None {
            self.start.flat_eras = 0;
        } else if self.test.network_limited && self.rate > 0 {
            self.start.flat_eras += 1;
        }
        self.begin_era();
        if self.start.flat_eras >= self.constants.initial_eras {
            self.leave_initial(Cause::NoGrowth);
        } else {
            self.begin_growth_test();
        }
    }

    pub(super) fn on_ack_after_initial(&mut self, now: u64, ack: &Ack, delivery: &Delivery) {
        // An era of Resuming counts only from when the remembered window is nearly full.
        let in_flight = ack.flight_size.saturating_sub(ack.bytes);
        if self.state == State::Resuming && in_flight.saturating_add(in_flight / 16) < self.resume.window {
            self.era.first = self.stack.next_number;
        }
        if !self.is_era_over(delivery) {
            if self.state == State::Pushing && self.growth() == Growth::Fast {
                self.push_again();
            }
            return;
        }
        self.era.take_sample(self.stack.rtt_sample);
        self.update_rtts();
        if self.has_high_jitter(now) {
            return self.enter_initial(Cause::Jitter);
        }
        match self.state {
            State::Recovery => self.end_recovery(now),
            State::Cruising => self.end_cruising_era(delivery.sender_busy),
            State::Probing => self.enter_recovery(Cause::EraEnd),
            State::Pushing => self.end_pushing_era(),
            State::Resuming => self.end_resuming_era(),
            State::Initial => {}
        }
    }

    /// Only an era that did not begin above the nominal rate says anything of the path's own RTT.
    fn update_rtts(&mut self) {
        let era = self.era;
        if era.alpha <= ONE {
            self.min_rtt =
                if era.min_rtt < self.min_rtt { era.min_rtt } else { weighted(7, self.min_rtt, era.min_rtt) };
            let peak = era.max_rtt.min(self.min_rtt + micros(self.constants.limits.max_jitter));
            self.max_rtt = if peak > self.max_rtt { peak } else { weighted(7, self.max_rtt, peak) };
            self.refresh_delay_threshold();
        }
        if self.max_rtt < LOW_LATENCY {
            self.max_rtt = LOW_LATENCY;
            self.backlog = 0;
            self.refresh_delay_threshold();
        }
    }

    /// Whether jitter may have ended Initial too soon.
    fn has_high_jitter(&self, now: u64) -> bool {
        let has_settled = self.settled_time.is_some_and(|time| now > time + SECOND);
        has_settled
            && self.max_rtt > JITTER_RTT
            && self.rate < JITTER_RATE
            && self.min_rtt.saturating_mul(5) < 2 * self.max_rtt
    }

    fn end_cruising_era(&mut self, sender_busy: bool) {
        self.countdown = self.countdown.saturating_sub(1);
        self.begin_era();
        if self.countdown == 0 && sender_busy {
            self.enter_probing();
        }
    }

    fn push_again(&mut self) {
        self.begin_growth_test();
        self.begin_era();
    }

    fn end_pushing_era(&mut self) {
        if self.growth() == Growth::Fast {
            return self.push_again();
        }
        // What the push sent above the rate is taken to wait in the queue.
        self.backlog += self.alpha - ONE;
        self.enter_recovery(Cause::NoGrowth);
    }

    fn end_resuming_era(&mut self) {
        self.resume.eras += 1;
        if self.resume.eras >= self.constants.resuming_eras {
            self.enter_recovery(Cause::EraEnd);
        } else {
            self.begin_era();
        }
    }

    fn end_recovery(&mut self, now: u64) {
        self.settled_time.get_or_insert(now);
        self.backlog = self.backlog.saturating_sub(ONE - self.alpha);
        let has_grown = self.growth() != Growth::None;
        if has_grown {
            self.after_growth();
        } else {
            self.after_no_growth();
        }
        self.resume.eras = 0;
        self.recent_rate = 0;
        self.signals.excess = 0;
        self.signals.loss_rate = 0.0;
        self.signals.ecn_alpha = 0;
        self.begin_growth_test();
        if u32::from(self.level) >= self.constants.restart_level {
            self.enter_initial(Cause::Growth);
        } else if self.level >= PUSHING_LEVEL {
            self.enter_pushing(if has_grown { Cause::Growth } else { Cause::EraEnd });
        } else {
            self.enter_cruising();
        }
    }

    fn after_growth(&mut self) {
        self.congested_recoveries = 0;
        if !self.marked && self.resume.eras == 0 {
            self.level += 1;
        }
    }

    fn after_no_growth(&mut self) {
        if self.test.network_limited {
            self.level = if self.marked { 0 } else { 1 };
        }
        if self.test.congested {
            self.check_persistent_congestion();
        } else {
            self.congested_recoveries = 0;
            self.trim_rate();
        }
    }

    /// After several congested recoveries in a row, the rate falls to the highest that was measured since the last.
    fn check_persistent_congestion(&mut self) {
        self.congested_recoveries = self.congested_recoveries.saturating_add(1);
        let is_persistent = self.congested_recoveries >= self.constants.congested_recoveries;
        if is_persistent && self.recent_rate > 0 && self.recent_rate < self.rate {
            self.rate = self.recent_rate;
            self.congested_recoveries = 0;
        }
    }

    /// A rate that the path has not delivered lately moves halfway to what it has delivered.
    fn trim_rate(&mut self) {
        if self.rate > self.recent_rate && self.test.network_limited && self.stack.smoothed_rtt > LOW_LATENCY {
            self.rate = self.rate.midpoint(self.recent_rate);
        }
    }
}
