//! The size table of a root qdisc, which has its whole tree count a packet as the link does.

use netem_profiles::link::{Direction, Framing};

use super::options::attribute;

/// What the kernel counts of each frame beyond its IP packet.
pub const ETHERNET_HEADER: i32 = 14;

const TCA_STAB_BASE: u16 = 1;
const TCA_STAB_DATA: u16 = 2;

#[derive(Clone, Copy, Debug)]
pub struct Sizes {
    /// The bytes added to each IP packet's length.
    overhead: i32,
    framing: Framing,
    mtu: u32,
}

impl Sizes {
    pub fn of(link: &Direction) -> Self {
        Self { overhead: link.overhead, framing: link.framing, mtu: link.mtu }
    }

    /// The content of `TCA_STAB`. Without framing the overhead says all, and there is no table.
    pub(super) fn attributes(self) -> Vec<u8> {
        let mut table = Vec::new();
        if self.framing != Framing::default() {
            for bytes in 0..=self.mtu.saturating_add_signed(self.overhead) {
                table.extend((self.framing.charge(bytes) as u16).to_ne_bytes());
            }
        }
        // `struct tc_sizespec`, with one entry for each length.
        let spec = [0, self.overhead - ETHERNET_HEADER, 0, 0, 0, table.len() as i32 / 2].map(i32::to_ne_bytes).concat();
        let mut attributes = attribute(TCA_STAB_BASE, &spec);
        if !table.is_empty() {
            attributes.extend(attribute(TCA_STAB_DATA, &table));
        }
        attributes
    }
}
