//! The size of a queue's buffer.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::units::Bytes;

/// How much may wait in a queue. The packet being sent does not count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Limit {
    Bytes(u64),
    Packets(u64),
}

impl Limit {
    /// The most that can wait, when a full packet counts as `packet` bytes.
    pub fn bytes(self, packet: u32) -> u64 {
        match self {
            Self::Bytes(bytes) => bytes,
            Self::Packets(packets) => packets * u64::from(packet),
        }
    }
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Bytes(bytes) => Bytes(bytes).fmt(f),
            Self::Packets(packets) => write!(f, "{packets} packets"),
        }
    }
}
