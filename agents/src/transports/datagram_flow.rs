//! What an engine needs of a flow over UDP.

use std::time::Duration;

use anyhow::Result;
use bytes::BytesMut;

use crate::measuring::measurements::Measurements;
use crate::transports::side::Side;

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

    /// The measurements so far, with their samples in [`Measurements::samples`].
    fn measure(&mut self) -> &mut Measurements {
        self.gauge()
    }

    /// The measurements so far, with their samples in [`Measurements::events`] and [`Measurements::points`].
    fn gauge(&mut self) -> &mut Measurements;

    /// Ends the flow, and accounts for what was still under way.
    fn stop(&mut self, now: Duration);
}
