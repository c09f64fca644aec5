//! Traffic.
//!
//! A flow owns both of its ends. QUIC and UDP flows are [`DatagramFlow`]s: state machines without
//! I/O, which take the time since the start of the trial as an argument. [`live`] puts them on
//! real sockets, beside kernel TCP and outside commands. Every flow reports its [`Measurements`].

mod conformance;
pub mod controller;
mod course;
pub mod live;
mod measurements;
mod output;
pub mod quic;
pub mod udp;
pub mod workload;

use std::time::Duration;

use anyhow::Result;
use bytes::BytesMut;

pub use c4;
pub use course::Course;
/// Its other name.
pub use measurements::Measurements as Gauge;
pub use measurements::{C4Point, Event, Measurements};
pub use output::SharedBuffer;

/// The end of a flow that sends the data, or the end that asks for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Sender = 0,
    Receiver = 1,
}

impl Side {
    pub const BOTH: [Self; 2] = [Self::Sender, Self::Receiver];
}

/// The two ECN bits of an IP header.
pub mod ecn {
    pub const NOT_ECT: u8 = 0;
    pub const ECT1: u8 = 1;
    pub const ECT0: u8 = 2;
    pub const CE: u8 = 3;
}

/// Describes the datagrams that [`DatagramFlow::poll_transmit`] wrote.
#[derive(Clone, Copy, Debug)]
pub struct Transmit {
    pub ecn: u8,
    /// The size of each datagram but the last, which may be shorter.
    pub segment: usize,
}

/// Both ends of a flow over UDP.
pub trait DatagramFlow: Send {
    /// Takes in a datagram. After one with CE, call [`Self::poll_transmit`] before giving the
    /// next, so that each mark is acknowledged on its own.
    fn receive(&mut self, now: Duration, side: Side, ecn: u8, datagram: BytesMut) -> Result<()>;

    /// Writes up to `max_segments` datagrams to the empty `buffer`. Call it until it gives `None`,
    /// after receiving and when the deadline has come.
    fn poll_transmit(
        &mut self,
        now: Duration,
        side: Side,
        max_segments: usize,
        buffer: &mut Vec<u8>,
    ) -> Result<Option<Transmit>>;

    /// When `side` next has something to do; [`Duration::MAX`] for never.
    fn deadline(&self, side: Side) -> Duration;

    /// Whether there is nothing left to deliver.
    fn is_finished(&self) -> bool;

    /// The measurements so far.
    fn gauge(&mut self) -> &mut Measurements;

    /// Ends the flow, and accounts for what was still under way.
    fn stop(&mut self, now: Duration);
}
