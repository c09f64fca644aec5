//! The steps that the controller takes for an acknowledgement, in order.

use std::time::Duration;

use super::state::State;
use super::variables::C4;
use crate::rules::Rule;
use crate::sampler::{Ack, Delivery};

impl C4 {
    /// An acknowledgement arrived, for a stack that can say no more than an [`Ack`] does.
    ///
    /// This stands for [`Self::on_rtt`] and [`Self::on_delivery`]. Without a [`Delivery`], an era ends
    /// once its first packet or a later one is acknowledged, the rate is the `Ack`'s estimate, and
    /// [`Self::on_blocked`] says what is application limited.
    pub fn on_ack(&mut self, ack: &Ack) {
        self.on_rtt(ack.number, ack.rtt_sample, Duration::ZERO, ack.smoothed_rtt);
        self.delivery = None;
        self.end_ack(ack);
    }

    /// Packet `number` was acknowledged `rtt` after it left. Of that, the peer took `ack_delay`.
    pub fn on_rtt(&mut self, number: u64, rtt: Duration, ack_delay: Duration, smoothed_rtt: Duration) {
        let plausible = self.follows(Rule::WithoutAckDelay) && ack_delay < rtt;
        let sample = if plausible { rtt - ack_delay } else { rtt };
        self.rtt_sample = sample;
        self.smoothed_rtt = smoothed_rtt;
        if self.nominal_max_rtt.is_zero() {
            self.on_first_rtt(sample);
        }
        self.era.min_rtt = self.era.min_rtt.min(sample);
        self.era.max_rtt = self.era.max_rtt.max(sample);
        if self.follows(Rule::MinRttEverySample) {
            self.running_min_rtt = self.running_min_rtt.min(sample);
        }
        if self.follows(Rule::SignalsBeforeEraEnd) {
            self.detect_delay(number);
        }
        if self.state == State::Initial {
            self.revise_initial();
            if self.follows(Rule::ResumeTwice) {
                self.resume_carefully();
            }
        }
    }

    /// Packet `number` is among those that the next [`Self::on_delivery`] is about.
    pub fn on_acked(&mut self, number: u64) {
        if number == self.era.sequence {
            self.era.answered = true;
        }
    }

    /// The last call for an acknowledgement. Its RTT sample has come through [`Self::on_rtt`].
    pub fn on_delivery(&mut self, ack: &Ack, delivery: &Delivery) {
        self.delivery = Some(*delivery);
        self.end_ack(ack);
    }

    fn end_ack(&mut self, ack: &Ack) {
        self.count_received(ack.packets);
        self.update_rate(ack);
        let was_initial = self.state == State::Initial;
        if was_initial {
            self.grow_initial(ack);
        }
        if self.is_era_over(ack) {
            self.end_era();
        }
        if !self.follows(Rule::SignalsBeforeEraEnd) {
            self.detect_delay(ack.number);
            self.detect_marks(ack.number);
        }
        if self.state == State::Initial && (was_initial || self.follows(Rule::ReenterWithWindow)) {
            self.revise_initial();
            self.resume_carefully();
        }
        self.update_controls();
    }

    /// Whether `ack` ends the era (sections 4 and 4.3).
    ///
    /// The text says only that Recovery and Pushing end when their first packet is acknowledged.
    fn is_era_over(&self, ack: &Ack) -> bool {
        let Some(delivery) = self.delivery else { return ack.number >= self.era.sequence };
        let at_once = matches!(self.state, State::Recovery | State::Pushing) && !self.follows(Rule::EraWaitsForGaps);
        delivery.lowest_outstanding > self.era.sequence || (at_once && self.era.answered)
    }
}
