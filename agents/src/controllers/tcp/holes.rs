//! The data that has been lost and not yet repaired, as TCP's scoreboard would show it.
//!
//! QUIC gives a retransmission a new number and does not say which packet it replaces. A sender
//! retransmits before it sends new data, so the next packet after a loss is taken for its repair.

use std::collections::{BTreeMap, BTreeSet};

/// A hole is known by the number of the packet that first carried its data.
#[derive(Default)]
pub struct Holes {
    all: BTreeSet<u64>,
    /// The holes whose repair has not been sent.
    waiting: BTreeSet<u64>,
    /// Each repair in flight, with its hole.
    repairs: BTreeMap<u64, u64>,
}

impl Holes {
    pub fn first(&self) -> Option<u64> {
        self.all.first().copied()
    }

    pub fn all(&self) -> &BTreeSet<u64> {
        &self.all
    }

    pub fn on_sent(&mut self, number: u64) {
        if let Some(hole) = self.waiting.pop_first() {
            self.repairs.insert(number, hole);
        }
    }

    /// A lost repair leaves its hole open, and makes no new one.
    pub fn on_lost(&mut self, number: u64) {
        let hole = match self.repairs.remove(&number) {
            Some(hole) if self.all.contains(&hole) => hole,
            _ => number,
        };
        self.all.insert(hole);
        self.waiting.insert(hole);
    }

    pub fn on_acked(&mut self, number: u64) {
        if let Some(hole) = self.repairs.remove(&number) {
            self.all.remove(&hole);
        }
    }

    /// A packet that was declared lost has arrived after all.
    pub fn on_late(&mut self, number: u64) {
        self.all.remove(&number);
        self.waiting.remove(&number);
    }
}
