//! A packet, as the model sees it.

use std::time::Duration;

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
    /// The codepoint in the two low bits of a traffic class.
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
    /// An identifier shared by all packets with the same addresses, protocol and ports.
    pub flow: u64,
    pub payload: T,
}

/// A packet in a queue.
#[derive(Debug)]
pub struct Waiting<T> {
    pub packet: Packet<T>,
    /// The packet's length with the link's overhead.
    pub bytes: u32,
    pub since: Duration,
    /// Whether the packet arrived with an L4S codepoint.
    pub l4s: bool,
}
