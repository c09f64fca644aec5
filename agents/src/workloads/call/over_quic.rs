//! The two ends of a call on a QUIC connection. Each RTP packet and each request is one QUIC datagram.

use std::time::Duration;

use anyhow::{Context, Result};
use noq_proto::{Event, PathId};

use super::playout::Playout;
use super::settings::Call;
use super::source::Source;
use crate::measuring::measurements::Measurements;
use crate::transports::quic::application::{Application, Progress, Quic};
use crate::transports::rtp::packet::Packet;
use crate::transports::rtp::rtcp::Message;
use crate::workloads::workload::Ends;

/// The bytes that QUIC adds to a datagram: a short header, a frame's header and the authentication tag.
const OVERHEAD: u64 = 29;
/// The target leaves room to send what is waiting within this many seconds.
const DRAIN_TIME: f64 = 0.5;

pub struct Sender {
    source: Source,
    /// The space in noq's queue of datagrams when that is empty. `None` until the connection is ready.
    whole_space: Option<usize>,
}

impl Sender {
    pub fn new(call: Call, ends: Ends) -> Self {
        Self { source: Source::new(call, ends.start, ends.seed, OVERHEAD), whole_space: None }
    }
}

impl Application for Sender {
    fn on_event(&mut self, now: Duration, event: Event, quic: &mut Quic, _: &mut Measurements) -> Result<()> {
        if !matches!(event, Event::DatagramReceived) {
            return Ok(());
        }
        while let Some(datagram) = quic.datagrams().recv() {
            if let Some(request) = Message::parse(&datagram) {
                self.source.on_request(now, &request, quic.rtt(PathId::ZERO).unwrap_or_default());
            }
        }
        Ok(())
    }

    fn poll(
        &mut self,
        now: Duration,
        quic: &mut Quic,
        progress: Progress,
        measured: &mut Measurements,
    ) -> Result<Duration> {
        let Some(rate) = progress.media_rate else { return Ok(Duration::MAX) };
        let space = quic.datagrams().send_buffer_space();
        if self.whole_space.is_none() {
            self.whole_space = Some(space);
            self.source.skip_until(now);
        }
        let target = rate - self.source.queued_bytes() as f64 / DRAIN_TIME;
        while self.source.make_frames(now, target).is_some() {}
        measured.media_target = Some(self.source.target(now));
        // noq gets one packet at a time, so that the call's own queue decides what goes next.
        if Some(space) == self.whole_space
            && let Some(packet) = self.source.next_packet(now)
        {
            let mut bytes = Vec::with_capacity(packet.bytes() as usize);
            packet.emit(&mut bytes);
            quic.datagrams().send(bytes.into(), true).context("sending a QUIC datagram")?;
        }
        Ok(self.source.next_due())
    }

    fn follows_rate(&self) -> bool {
        true
    }

    fn is_waiting_to_write(&self) -> bool {
        self.source.has_packets()
    }
}

pub struct Receiver(Playout);

impl Receiver {
    pub fn new(call: &Call, ends: Ends) -> Self {
        Self(Playout::new(call, ends.start, ends.seed))
    }
}

impl Application for Receiver {
    fn on_event(&mut self, now: Duration, event: Event, quic: &mut Quic, measured: &mut Measurements) -> Result<()> {
        if !matches!(event, Event::DatagramReceived) {
            return Ok(());
        }
        while let Some(datagram) = quic.datagrams().recv() {
            if let Some(packet) = Packet::parse(&datagram) {
                self.0.on_packet(now, &packet, measured);
            }
        }
        Ok(())
    }

    fn poll(&mut self, now: Duration, quic: &mut Quic, _: Progress, _: &mut Measurements) -> Result<Duration> {
        while let Some(request) = self.0.poll_request(now) {
            quic.datagrams().send(request.to_bytes().into(), true).context("sending a QUIC datagram")?;
        }
        Ok(self.0.deadline())
    }

    fn abandon(&mut self, now: Duration, measured: &mut Measurements) {
        self.0.stop(now, measured);
    }
}
