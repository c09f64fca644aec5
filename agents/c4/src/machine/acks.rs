//! What an acknowledgement does to the nominal rate and to the RTTs (sections 3.1 and 3.2).

use std::time::Duration;

use super::{C4, Era, State};
use crate::controls::bytes_in;
use crate::{Ack, Delivery, Rule};

/// Section 3.2.
const MAX_JITTER: Duration = Duration::from_millis(250);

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
        (self.rtt_sample, self.smoothed_rtt) = (sample, smoothed_rtt);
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
            self.revise_initial(self.follows(Rule::ResumeTwice));
        }
    }

    /// Packet `number` is among those that the next [`Self::on_delivery`] is about.
    pub fn on_acked(&mut self, number: u64) {
        self.era.answered |= number == self.era.sequence;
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
            self.revise_initial(true);
        }
        self.update_controls();
    }

    /// Section 3.1.
    fn update_rate(&mut self, ack: &Ack) {
        let estimate = match self.delivery {
            Some(delivery) if !self.follows(Rule::AckInterval) => delivery.plain_rate_estimate,
            _ => ack.rate_estimate,
        };
        let rises = !self.congested && estimate > self.nominal_rate;
        if rises {
            self.nominal_rate = estimate;
        }
        if let Some(delivery) = self.limiting_delivery() {
            let product = bytes_in(self.nominal_rate, self.running_min_rtt);
            self.attempt.network_limited |= rises || delivery.bytes_acknowledged > product;
        }
    }

    /// The latest delivery, if that is what tells whether the application limits the flow.
    pub(super) fn limiting_delivery(&self) -> Option<Delivery> {
        self.delivery.filter(|_| self.follows(Rule::LimitedByDelivery))
    }

    /// Sections 4 and 4.3. The text says only that Recovery and Pushing end when their first packet is acknowledged.
    fn is_era_over(&self, ack: &Ack) -> bool {
        let Some(delivery) = self.delivery else { return ack.number >= self.era.sequence };
        let at_once = matches!(self.state, State::Recovery | State::Pushing) && !self.follows(Rule::EraWaitsForGaps);
        delivery.lowest_outstanding > self.era.sequence || (at_once && self.era.answered)
    }

    /// Section 3.2, at the end of an era. Its samples come from packets sent in the one before.
    pub(super) fn update_rtts(&mut self) {
        let Era { min_rtt, max_rtt, alpha_previous, .. } = self.era;
        let kept = match self.state {
            State::Initial => self.follows(Rule::MinRttEverySample),
            State::Pushing => self.follows(Rule::PushKeepsRtts),
            State::Recovery | State::Cruising => false,
        };
        if alpha_previous > 1.0 || kept || min_rtt > max_rtt {
            return;
        }
        self.running_min_rtt =
            if min_rtt < self.running_min_rtt { min_rtt } else { (7 * self.running_min_rtt + min_rtt) / 8 };
        // Section 4.2.
        if self.state == State::Initial {
            return;
        }
        let max_rtt = max_rtt.min(self.running_min_rtt + MAX_JITTER);
        self.set_nominal_max_rtt(if max_rtt > self.nominal_max_rtt {
            max_rtt
        } else {
            (7 * self.nominal_max_rtt + max_rtt) / 8
        });
    }
}
