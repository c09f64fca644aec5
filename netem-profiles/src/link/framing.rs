//! What a packet costs on a link beyond its IP length and the link's `overhead`.

use serde::{Deserialize, Serialize};

use crate::reader::choice::choose;
use crate::reader::error::Result;
use crate::reader::table::Table;

/// An ATM cell has this many bytes, and carries [`CELL_PAYLOAD`] of them for the packet (RFC 2684).
const CELL: u32 = 53;
const CELL_PAYLOAD: u32 = 48;

/// The default adds nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Framing {
    /// The least that a packet counts as, with its overhead.
    pub mpu: u32,
    /// Whether a packet takes a whole number of ATM cells.
    pub atm: bool,
}

impl Framing {
    /// Reads `mpu` and `framing`, each from its own table.
    pub(crate) fn read(with_mpu: &Table<'_>, with_framing: &Table<'_>) -> Result<Self> {
        let kinds = [("atm", true), ("none", false), ("noatm", false)];
        Ok(Self {
            mpu: with_mpu.within::<i64>("mpu", 0..=1000)?.unwrap_or(0) as u32,
            atm: with_framing.raw("framing").map(|node| choose(node, &kinds)).transpose()?.unwrap_or(false),
        })
    }

    /// What a packet counts as, if it has this many `bytes` with its overhead.
    pub fn charge(self, bytes: u32) -> u32 {
        let padded = bytes.max(self.mpu);
        if self.atm { padded.div_ceil(CELL_PAYLOAD) * CELL } else { padded }
    }
}
