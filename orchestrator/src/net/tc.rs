//! Traffic control over netlink. Each qdisc's file gives its options, laid out as in
//! `include/uapi/linux/pkt_sched.h`. Whatever is set is read back from the kernel and compared.

pub mod filter;
pub mod leaf;
pub mod netem;
mod options;
pub mod shaper;
mod sizes;
mod slot;
mod status;

pub use options::Options;
pub use sizes::Sizes;
pub use slot::{Slot, handle};
