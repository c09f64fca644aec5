//! Counting the packets that a route has lost, wherever on it they were dropped.
//!
//! Each packet holds a [`Ticket`] of its route. A packet that has neither arrived nor still holds its ticket was dropped.

use std::cell::Cell;
use std::rc::Rc;

/// The packets of one route.
#[derive(Default)]
pub struct Census {
    /// The tickets that were ever made. Each ticket that still exists shares this count.
    issued: Rc<Cell<u64>>,
    arrived: u64,
}

pub struct Ticket(Rc<Cell<u64>>);

impl Ticket {
    fn counted_in(issued: &Rc<Cell<u64>>) -> Self {
        issued.set(issued.get() + 1);
        Self(Rc::clone(issued))
    }
}

impl Clone for Ticket {
    /// The duplicate of a packet counts as one more packet.
    fn clone(&self) -> Self {
        Self::counted_in(&self.0)
    }
}

impl Census {
    pub fn issue(&self) -> Ticket {
        Ticket::counted_in(&self.issued)
    }

    /// A packet has crossed its last link.
    pub fn on_arrival(&mut self, _ticket: Ticket) {
        self.arrived += 1;
    }

    pub fn dropped(&self) -> u64 {
        let on_their_way = Rc::strong_count(&self.issued) as u64 - 1;
        self.issued.get() - self.arrived - on_their_way
    }
}
