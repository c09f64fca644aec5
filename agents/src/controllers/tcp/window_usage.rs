//! How much of its window a sender has used in the last round trip.

use crate::controller::{Ack, Sent};

#[derive(Default)]
pub struct WindowUsage {
    was_full: bool,
    max_flight: u64,
    /// The record stands until the packets before this one have left the flight.
    valid_until: u64,
    lowest_outstanding: u64,
}

impl WindowUsage {
    pub fn on_sent(&mut self, sent: &Sent) {
        let has_expired = self.lowest_outstanding >= self.valid_until;
        let is_higher = sent.window_limited || (!self.was_full && sent.flight > self.max_flight);
        if has_expired || is_higher {
            self.was_full = sent.window_limited;
            self.max_flight = sent.flight;
            self.valid_until = sent.number + 1;
        }
    }

    pub fn on_ack(&mut self, ack: &Ack) {
        self.lowest_outstanding = ack.delivery.lowest_outstanding;
    }

    /// Whether the window has been full: `C.is_cwnd_limited` in the BBR draft.
    pub fn is_cwnd_limited(&self) -> bool {
        self.was_full
    }

    /// The most bytes that have been in flight.
    pub fn max_flight(&self) -> u64 {
        self.max_flight
    }
}
