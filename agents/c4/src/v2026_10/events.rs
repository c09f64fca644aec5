//! What the stack tells the controller. Only packets with application data count.

use std::time::Duration;

use super::arithmetic::{ONE, SECOND, micros, scaled, volume};
use super::state::State;
use super::variables::{C4, LOW_LATENCY};
use crate::cause::{Cause, Signal};
use crate::config::Remembered;
use crate::sampler::{Ack, Delivery};
use crate::signals::next_loss_rate;

/// A loss lets the loss rate decay for at most this many packets since the loss before.
const MOST_DECAYS: u64 = 32;

impl C4 {
    /// An ack-eliciting packet was sent.
    pub fn on_sent(&mut self, number: u64) {
        // Numbers may skip the one with which the era was to begin.
        if self.era.first == self.stack.next_number {
            self.era.first = self.era.first.max(number);
        }
        self.stack.next_number = self.stack.next_number.max(number.saturating_add(1));
    }

    /// Starts Resuming, if the connection's `first_rtt` is within a quarter of itself from the remembered RTT.
    /// Call it at most once.
    pub fn on_remembered(&mut self, remembered: Remembered, first_rtt: Duration) {
        if first_rtt.abs_diff(remembered.rtt) > first_rtt / 4 {
            return;
        }
        let smoothed_rtt = micros(first_rtt).max(1);
        self.stack.smoothed_rtt = smoothed_rtt;
        if self.state == State::Initial {
            self.resume.window = remembered.cwnd;
            self.resume.rate = scaled(remembered.cwnd, SECOND, smoothed_rtt);
            if self.max_rtt < smoothed_rtt {
                self.max_rtt = smoothed_rtt;
                self.refresh_delay_threshold();
            }
            self.enter_resuming();
        }
        self.set_outputs();
    }

    /// An acknowledgement has raised the peer's counts of CE and of ECT(1) by so much.
    pub fn on_ecn(&mut self, delta_ce: u64, delta_ect1: u64) {
        self.signals.unseen_ce = self.signals.unseen_ce.saturating_add(delta_ce);
        self.signals.unseen_ect1 = self.signals.unseen_ect1.saturating_add(delta_ect1);
        if delta_ce == 0 {
            return;
        }
        self.update_ecn_alpha();
        if self.signals.ecn_alpha <= self.ecn_threshold() {
            return;
        }
        if self.state != State::Initial {
            self.on_signal(Signal::Ecn);
        } else if self.has_initial_stalled() {
            self.leave_initial(Cause::Ecn);
        }
    }

    /// An acknowledgement has given an RTT sample, from which the peer's ACK delay has been taken.
    pub fn on_rtt(&mut self, sample: Duration, smoothed_rtt: Duration) {
        let sample = micros(sample);
        self.stack.rtt_sample = sample;
        self.stack.smoothed_rtt = micros(smoothed_rtt);
        self.era.take_sample(sample);
        self.min_rtt = self.min_rtt.min(sample);
        if self.max_rtt == 0 {
            self.max_rtt = sample.max(LOW_LATENCY);
            self.refresh_delay_threshold();
        }
        self.signals.excess = sample.saturating_sub(self.max_rtt + self.signals.delay_threshold);
        if self.state == State::Initial {
            if self.has_initial_stalled() {
                self.leave_initial(Cause::Delay);
            }
            self.set_outputs();
        } else if self.signals.excess > 0 && self.era.alpha > ONE {
            self.on_signal(Signal::Delay);
        }
    }

    /// A packet was declared lost because later ones were acknowledged. A probe timeout does not count.
    pub fn on_lost(&mut self, number: u64) {
        if self.state == State::Recovery && number < self.era.first {
            return;
        }
        self.count_loss(number);
        if self.signals.loss_rate <= self.loss_threshold() {
            return;
        }
        if self.state != State::Initial {
            return self.on_signal(Signal::Loss);
        }
        self.start.count += 1;
        if self.start.count > self.constants.initial_loss_count.into() {
            self.leave_initial(Cause::Loss);
        }
    }

    /// The last call for an acknowledgement that arrived at `now`. Its RTT sample has come through [`Self::on_rtt`].
    pub fn on_delivery(&mut self, now: Duration, ack: &Ack, delivery: &Delivery) {
        self.stack.smoothed_rtt = micros(ack.smoothed_rtt);
        self.stack.peak_rate = ack.peak_rate as u64;
        if !ack.rtt_sample.is_zero() && delivery.bytes_acknowledged > 0 {
            self.update_rate(ack.rate_estimate as u64, delivery.bytes_acknowledged);
        }
        if self.state == State::Initial {
            self.on_ack_in_initial(ack, delivery);
        } else {
            self.on_ack_after_initial(micros(now), ack, delivery);
        }
        self.set_outputs();
    }

    fn has_initial_stalled(&self) -> bool {
        self.signals.excess > 0
            && self.start.flat_eras >= self.constants.initial_signal_eras
            && self.rate <= self.test.base
    }

    /// The loss rate changes only with a loss. It first decays for the packets since the loss before.
    fn count_loss(&mut self, number: u64) {
        let signals = &mut self.signals;
        if number <= signals.last_lost {
            return;
        }
        for _ in 0..(number - signals.last_lost).min(MOST_DECAYS) {
            signals.loss_rate = next_loss_rate(signals.loss_rate, false);
        }
        signals.loss_rate = next_loss_rate(signals.loss_rate, true);
        signals.last_lost = number;
    }

    /// `delivered` is the bytes that were acknowledged since the newest acknowledged packet left.
    fn update_rate(&mut self, estimate: u64, delivered: u64) {
        self.recent_rate = self.recent_rate.max(estimate);
        let is_held = self.state == State::Recovery && self.test.congested;
        if estimate > self.rate && !is_held {
            self.rate = estimate;
            self.test.network_limited = true;
            self.backlog = 0;
            self.refresh_delay_threshold();
        } else if delivered > volume(self.rate, self.min_rtt) {
            self.test.network_limited = true;
        }
    }
}
