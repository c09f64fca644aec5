//! Applying a congestion signal, in any state but Initial.

use super::arithmetic::{ONE, in_1024ths, part, scaled};
use super::state::State;
use super::variables::{C4, LOW_LATENCY};
use crate::cause::Signal;

impl C4 {
    pub(super) fn on_signal(&mut self, signal: Signal) {
        self.test.congested = true;
        let beta = self.beta(signal);
        if signal == Signal::Ecn {
            self.backlog = 0;
        }
        if signal != Signal::Delay {
            self.signals.excess = 0;
        }
        match self.state {
            State::Recovery => self.deepen_recovery(),
            State::Cruising | State::Resuming => {
                self.cut(signal, beta);
                self.enter_recovery(signal.cause());
            }
            // A signal that the flow has provoked says nothing against the rate.
            _ => self.enter_recovery(signal.cause()),
        }
        if signal == Signal::Ecn {
            self.marked = true;
        }
        self.set_outputs();
    }

    /// The share of the rate that a signal may cut.
    fn beta(&self, signal: Signal) -> u64 {
        match signal {
            Signal::Loss => {
                let most = in_1024ths(self.constants.limits.loss_beta);
                most.midpoint(part(self.sensitivity(), most))
            }
            Signal::Ecn => {
                let threshold = self.ecn_threshold();
                self.capped_beta(self.signals.ecn_alpha.saturating_sub(threshold), threshold)
            }
            Signal::Delay => self.capped_beta(self.signals.excess, self.signals.delay_threshold),
        }
    }

    /// The delay threshold can still be 0 in Resuming, and any excess then gives the greatest beta.
    fn capped_beta(&self, excess: u64, threshold: u64) -> u64 {
        let most = in_1024ths(self.constants.limits.max_beta);
        if threshold == 0 { most } else { scaled(excess, ONE, threshold).min(most) }
    }

    /// The first signal in a mild Recovery lowers alpha, and makes the era start again from the next packet.
    fn deepen_recovery(&mut self) {
        if self.alpha > self.constants.deep_recovery_gain {
            self.alpha = self.constants.deep_recovery_gain;
            self.era.first = self.stack.next_number;
        }
    }

    fn cut(&mut self, signal: Signal, beta: u64) {
        self.rate -= part(beta, self.rate);
        if signal == Signal::Loss {
            self.max_rtt = (self.max_rtt - part(beta, self.max_rtt)).max(LOW_LATENCY);
            self.refresh_delay_threshold();
        }
    }
}
