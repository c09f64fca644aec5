//! Thin wrappers of the operating system. All of this crate's `unsafe` is here.

pub mod bbr;
mod child;
pub mod entropy;
pub mod host;
pub mod interrupt;
pub mod kernel_log;
mod memory;
pub mod offloads;
pub mod packet_ring;
pub mod packet_socket;
pub mod priority;
pub mod sandbox;
mod thread;
pub mod user;
pub mod wall_clock;

pub use child::{die_with_parent, hand_down, keep_to_core, without_terminal_or_new_privileges};
pub use memory::{memory_file, prepare_heap};
pub use thread::join;
