//! Flows over UDP, as state machines without I/O.

pub(crate) mod datagram_flow;
pub mod ecn;
pub mod quic;
pub mod rtp;
pub(crate) mod side;
pub mod udp;

pub use datagram_flow::{DatagramFlow, Transmit};
pub use side::Side;
