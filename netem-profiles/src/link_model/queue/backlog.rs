//! Counting what waits in a queue.

use crate::link::limit::Limit;

/// How much is waiting.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Backlog {
    pub packets: u64,
    pub bytes: u64,
}

impl Backlog {
    /// Whether a packet of `bytes` fits under `limit` as well.
    pub(super) fn admits(self, bytes: u32, limit: Limit) -> bool {
        match limit {
            Limit::Bytes(limit) => self.bytes + u64::from(bytes) <= limit,
            Limit::Packets(limit) => self.packets < limit,
        }
    }

    pub(super) fn exceeds(self, limit: Limit) -> bool {
        match limit {
            Limit::Bytes(limit) => self.bytes > limit,
            Limit::Packets(limit) => self.packets > limit,
        }
    }

    pub(super) fn plus(self, other: Self) -> Self {
        Self { packets: self.packets + other.packets, bytes: self.bytes + other.bytes }
    }

    pub(super) fn minus(self, other: Self) -> Self {
        Self { packets: self.packets - other.packets, bytes: self.bytes - other.bytes }
    }

    pub(super) fn add(&mut self, bytes: u32) {
        self.packets += 1;
        self.bytes += u64::from(bytes);
    }

    pub(super) fn remove(&mut self, bytes: u32) {
        self.packets -= 1;
        self.bytes -= u64::from(bytes);
    }
}
