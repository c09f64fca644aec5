//! C4 and noq's algorithms as boxed [`Controller`]s, for the callers that [`Algorithm::controller`] has.
//!
//! The testbed itself runs noq's algorithms as [`Control::Noq`], and has no use for this.

use std::any::Any;

use anyhow::Result;
use c4::C4;

use crate::controller::{Ack, Codepoint, Controller, Growth, Loss, Opening, Sent, SpuriousLoss};
use crate::controllers::c4::adapter::from_c4;
use crate::controllers::control::Control;
use crate::controllers::increase::Increase;
use crate::controllers::noq::{AckDetails, NoqAlgorithm};

/// C4, or one of noq's own algorithms.
#[derive(Clone, Copy, Debug)]
pub enum Algorithm {
    C4(c4::Config),
    Cubic(Increase),
    NewReno(Increase),
    Bbr3,
}

impl Algorithm {
    /// The controller of a connection that is opening. C4 goes by its `Config` alone.
    pub fn controller(self, opening: &Opening) -> Result<Box<dyn Controller>> {
        let algorithm = match self {
            Self::C4(config) => return Ok(from_c4(C4::with_rules(config, config.variant.into()))),
            Self::Cubic(increase) => NoqAlgorithm::cubic(opening, increase),
            Self::NewReno(increase) => NoqAlgorithm::new_reno(opening, increase),
            Self::Bbr3 => NoqAlgorithm::bbr(opening)?,
        };
        Ok(Box::new(BoxedNoq(algorithm)))
    }
}

/// Takes one of noq's algorithms out of the box that [`Algorithm::controller`] has put it in.
pub(super) fn control_of(controller: Box<dyn Controller>) -> Control {
    if !(&*controller as &dyn Any).is::<BoxedNoq>() {
        return Control::Controller(controller);
    }
    let boxed = (controller as Box<dyn Any>).downcast::<BoxedNoq>().expect("its type has just been checked");
    Control::Noq(Box::new(boxed.0))
}

struct BoxedNoq(NoqAlgorithm);

impl Controller for BoxedNoq {
    fn on_sent(&mut self, sent: &Sent) {
        self.0.on_sent(sent);
    }

    fn on_blocked(&mut self) {
        self.0.on_blocked();
    }

    fn on_ack(&mut self, ack: &Ack) {
        self.0.on_ack(ack, AckDetails::kept());
    }

    fn on_loss(&mut self, loss: &Loss) {
        self.0.on_loss(loss);
    }

    fn on_spurious_loss(&mut self, spurious: &SpuriousLoss) {
        self.0.on_spurious_loss(spurious);
    }

    fn window(&self) -> u64 {
        self.0.window()
    }

    fn pacing_rate(&self) -> Option<f64> {
        self.0.pacing_rate()
    }

    fn quantum(&self) -> Option<u64> {
        self.0.quantum()
    }

    fn ecn(&self) -> Codepoint {
        Codepoint::Ect0
    }

    fn state(&self) -> Option<&'static str> {
        self.0.state()
    }

    fn values(&self) -> Vec<(&'static str, f64)> {
        self.0.values()
    }

    fn growth(&self) -> Option<Growth> {
        self.0.growth()
    }
}
