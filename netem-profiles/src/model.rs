//! The link model. A packet meets, in order: bleaching, queue, rate, propagation delay with jitter,
//! loss, aggregation, and then duplication, corruption and reordering.

mod aftermath;
mod bucket;
mod link;
mod network;
pub mod queue;
mod shaper;
mod wire;

use std::time::Duration;

pub use link::{Counters, Link, Observer};
pub use network::{Delivery, Network, Route};

type Random = rand_pcg::Pcg64Mcg;

/// The ECN field of an IP header (RFC 3168, section 5).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Ecn {
    NotEct = 0,
    Ect1 = 1,
    Ect0 = 2,
    Ce = 3,
}

impl Ecn {
    /// From the two low bits of a traffic class.
    pub fn from_bits(bits: u8) -> Self {
        [Self::NotEct, Self::Ect1, Self::Ect0, Self::Ce][usize::from(bits & 3)]
    }

    /// Whether this codepoint belongs in an L4S queue (RFC 9331, section 5.1).
    pub fn is_l4s(self) -> bool {
        matches!(self, Self::Ect1 | Self::Ce)
    }
}

/// What the model needs to know about a packet, with whatever its owner wants carried along.
#[derive(Clone, Debug)]
pub struct Packet<T> {
    /// IP bytes.
    pub length: u32,
    pub ecn: Ecn,
    /// The same for all packets with the same addresses, protocol and ports.
    pub flow: u64,
    pub payload: T,
}

/// A packet in a queue.
#[derive(Debug)]
pub struct Waiting<T> {
    pub packet: Packet<T>,
    /// Its length with the link's overhead.
    pub bytes: u32,
    pub since: Duration,
    /// Whether it arrived with an L4S codepoint.
    pub l4s: bool,
}
