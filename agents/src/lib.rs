//! Traffic.
//!
//! A flow owns both of its ends. QUIC and UDP flows are [`DatagramFlow`]s: state machines without
//! I/O, which take the time since the start of the trial as an argument. [`live`] puts them on
//! real sockets, beside kernel TCP and outside commands. Every flow reports its [`Measurements`].

mod conformance;
pub mod controller;
#[doc(hidden)]
pub mod controllers;
mod course;
mod datagram_flow;
pub mod ecn;
mod event;
pub mod live;
mod measurements;
mod output;
pub mod quic;
#[doc(hidden)]
pub mod sample;
mod side;
pub mod udp;
#[doc(hidden)]
pub mod warning;
pub mod workload;

pub use c4;
pub use course::Course;
pub use datagram_flow::{DatagramFlow, Transmit};
pub use event::{C4Point, Event};
/// Another name of [`Measurements`].
pub use measurements::Measurements as Gauge;
pub use measurements::Measurements;
pub use output::SharedBuffer;
pub use side::Side;
