//! The two kinds of congestion control that a QUIC sender can have.

use super::noq::NoqAlgorithm;
use crate::controller::{Codepoint, Controller, Growth, Loss, Sent, SpuriousLoss};

/// The congestion control of one connection.
#[non_exhaustive]
pub enum Control {
    /// A built-in controller or a user's, which the sender paces.
    Controller(Box<dyn Controller>),
    /// One of noq's own algorithms, which noq paces.
    Noq(Box<NoqAlgorithm>),
}

impl Control {
    /// The most bytes that may be in flight.
    pub fn window(&self) -> u64 {
        match self {
            Self::Controller(controller) => controller.window(),
            Self::Noq(algorithm) => algorithm.window(),
        }
    }

    /// The codepoint of the packets that leave next, in a flow that uses ECN.
    pub fn ecn(&self) -> Codepoint {
        match self {
            Self::Controller(controller) => controller.ecn(),
            Self::Noq(_) => Codepoint::Ect0,
        }
    }

    pub(crate) fn controller(&self) -> Option<&dyn Controller> {
        match self {
            Self::Controller(controller) => Some(&**controller),
            Self::Noq(_) => None,
        }
    }

    pub(crate) fn controller_mut(&mut self) -> Option<&mut dyn Controller> {
        match self {
            Self::Controller(controller) => Some(&mut **controller),
            Self::Noq(_) => None,
        }
    }

    pub(crate) fn is_noq(&self) -> bool {
        matches!(self, Self::Noq(_))
    }

    pub(crate) fn on_sent(&mut self, sent: &Sent) {
        match self {
            Self::Controller(controller) => controller.on_sent(sent),
            Self::Noq(algorithm) => algorithm.on_sent(sent),
        }
    }

    pub(crate) fn on_blocked(&mut self) {
        match self {
            Self::Controller(controller) => controller.on_blocked(),
            Self::Noq(algorithm) => algorithm.on_blocked(),
        }
    }

    pub(crate) fn on_loss(&mut self, loss: &Loss) {
        match self {
            Self::Controller(controller) => controller.on_loss(loss),
            Self::Noq(algorithm) => algorithm.on_loss(loss),
        }
    }

    pub(crate) fn on_spurious_loss(&mut self, spurious: &SpuriousLoss) {
        match self {
            Self::Controller(controller) => controller.on_spurious_loss(spurious),
            Self::Noq(algorithm) => algorithm.on_spurious_loss(spurious),
        }
    }

    pub(crate) fn state(&self) -> Option<&'static str> {
        match self {
            Self::Controller(controller) => controller.state(),
            Self::Noq(algorithm) => algorithm.state(),
        }
    }

    pub(crate) fn cause(&self) -> Option<&'static str> {
        self.controller()?.cause()
    }

    pub(crate) fn values(&self) -> Vec<(&'static str, f64)> {
        match self {
            Self::Controller(controller) => controller.values(),
            Self::Noq(algorithm) => algorithm.values(),
        }
    }

    pub(crate) fn growth(&self) -> Option<Growth> {
        match self {
            Self::Controller(controller) => controller.growth(),
            Self::Noq(algorithm) => algorithm.growth(),
        }
    }
}
