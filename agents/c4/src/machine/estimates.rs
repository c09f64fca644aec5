//! The nominal rate, the nominal max RTT and the running min RTT (sections 3.1 and 3.2).

use super::era::Era;
use super::state::State;
use super::variables::C4;
use crate::controls::bytes_in;
use crate::rules::Rule;
use crate::sampler::{Ack, Delivery};

impl C4 {
    /// Raises the nominal rate to an acknowledgement's estimate, unless the flow is congested (section 3.1).
    pub(super) fn update_rate(&mut self, ack: &Ack) {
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
            if rises || delivery.bytes_acknowledged > product {
                self.attempt.network_limited = true;
            }
        }
    }

    /// The latest delivery, if that is what tells whether the application limits the flow.
    pub(super) fn limiting_delivery(&self) -> Option<Delivery> {
        if self.follows(Rule::LimitedByDelivery) { self.delivery } else { None }
    }

    /// Updates both RTTs at the end of an era (section 3.2). Its samples come from packets sent in the era before.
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
        // Initial sets the nominal max RTT only as it ends (section 4.2).
        if self.state == State::Initial {
            return;
        }
        let max_rtt = max_rtt.min(self.running_min_rtt + self.constants.limits.max_jitter);
        self.set_nominal_max_rtt(if max_rtt > self.nominal_max_rtt {
            max_rtt
        } else {
            (7 * self.nominal_max_rtt + max_rtt) / 8
        });
    }
}
