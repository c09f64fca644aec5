//! The time series of one direction of a link.

use serde::{Deserialize, Serialize};

use super::columns::Quantity;
use super::series::Series;

/// The time series that take the place of the phases' values.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Varying {
    /// The rate, in bits a second.
    pub rate: Option<Series>,
    /// The one-way delay, in seconds.
    pub delay: Option<Series>,
    /// The chance that a packet is lost.
    pub loss: Option<Series>,
}

impl Varying {
    pub(super) fn of(&mut self, quantity: Quantity) -> &mut Option<Series> {
        match quantity {
            Quantity::Delay => &mut self.delay,
            Quantity::Loss => &mut self.loss,
            Quantity::Rate | Quantity::Time => &mut self.rate,
        }
    }

    pub(super) fn each(&mut self) -> [&mut Option<Series>; 3] {
        [&mut self.rate, &mut self.delay, &mut self.loss]
    }
}
