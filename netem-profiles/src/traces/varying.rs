//! The time series of one direction of a link.

use serde::{Deserialize, Serialize};

use super::quantity::Quantity;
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
    /// The spread of uniform jitter, in seconds.
    #[serde(default)]
    pub jitter: Option<Series>,
    /// The buffer, if it is in bytes.
    #[serde(default)]
    pub buffer_bytes: Option<Series>,
    /// The buffer, if it is in packets.
    #[serde(default)]
    pub buffer_packets: Option<Series>,
}

impl Varying {
    /// Whether a series gives the buffer.
    pub fn has_buffer(&self) -> bool {
        self.buffer_bytes.is_some() || self.buffer_packets.is_some()
    }

    /// The series that a column of values fills.
    pub(super) fn of(&mut self, quantity: Quantity) -> &mut Option<Series> {
        match quantity {
            Quantity::Delay | Quantity::Rtt => &mut self.delay,
            Quantity::Loss => &mut self.loss,
            Quantity::Jitter => &mut self.jitter,
            Quantity::BufferBytes => &mut self.buffer_bytes,
            Quantity::BufferPackets => &mut self.buffer_packets,
            Quantity::Rate | Quantity::Volume | Quantity::Time | Quantity::Duration => &mut self.rate,
        }
    }

    pub(super) fn each(&mut self) -> [&mut Option<Series>; 6] {
        [
            &mut self.rate,
            &mut self.delay,
            &mut self.loss,
            &mut self.jitter,
            &mut self.buffer_bytes,
            &mut self.buffer_packets,
        ]
    }
}
