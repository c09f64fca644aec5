//! A download over one stream. The request is the size, in eight bytes.

use std::time::Duration;

use anyhow::{Context, Result};
use noq_proto::{Event, StreamEvent, StreamId, WriteError};

use super::application::{Application, Progress, Quic};
use super::streams::{InOrder, ask, read, read_request, requested};
use crate::measuring::Measurements;
use crate::workloads::requests::Request;
use crate::workloads::supply::{Supply, ZEROS};

pub struct Receiver {
    request: Request,
    received: InOrder,
    flow_controlled: bool,
}

impl Receiver {
    pub fn new(request: Request, flow_controlled: bool) -> Self {
        Self { request, received: InOrder::default(), flow_controlled }
    }
}

impl Application for Receiver {
    fn on_event(&mut self, now: Duration, event: Event, quic: &mut Quic, measured: &mut Measurements) -> Result<()> {
        match event {
            Event::Connected => {
                ask(quic, self.request.size)?.context("the sender allows no stream")?;
            }
            Event::Stream(StreamEvent::Readable { id }) if !self.is_done() => {
                let before = self.received.length;
                read(quic, id, |offset, bytes| self.received.add(offset, bytes.len()));
                measured.bytes += self.received.length - before;
                if self.is_done() {
                    self.request.settle(Some(now), measured);
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// By this much data the handshake's last frames have long been dealt with.
    fn only_acknowledges(&self) -> bool {
        !self.flow_controlled && self.received.length > 100_000
    }

    fn is_done(&self) -> bool {
        self.received.length == self.request.size
    }

    fn abandon(&mut self, _: Duration, measured: &mut Measurements) {
        self.request.settle(None, measured);
    }
}

/// The download that a sender has been asked for.
#[derive(Clone, Copy)]
struct Serving {
    stream: StreamId,
    size: u64,
    /// When the request arrived.
    began: Duration,
}

pub struct Sender {
    supply: Supply,
    serving: Option<Serving>,
    written: u64,
    /// After filling the stream, the count of bytes sent at which to fill it again.
    refill_at: u64,
    /// Whether data is on offer that the stream has not taken.
    stream_was_full: bool,
    /// Whether only [`Self::lead`] ever stops a write, and neither a pause nor the receiver.
    free: bool,
}

impl Sender {
    pub fn new(supply: Supply, flow_controlled: bool) -> Self {
        let free = !flow_controlled && supply.on_off.is_none();
        Self { supply, serving: None, written: 0, refill_at: 0, stream_was_full: false, free }
    }

    /// How far writing runs ahead of sending: little if the application must be able to pause,
    /// and otherwise enough that noq has few pieces to search.
    fn lead(&self) -> u64 {
        if self.supply.on_off.is_some() { 32 << 10 } else { ZEROS.len() as u64 }
    }
}

impl Application for Sender {
    fn on_event(&mut self, now: Duration, event: Event, quic: &mut Quic, _: &mut Measurements) -> Result<()> {
        for stream in requested(&event, quic) {
            if let Some(size) = read_request(quic, stream) {
                // A receiver asks again only once it has all of the last response.
                self.serving = Some(Serving { stream, size, began: now });
                self.written = 0;
                self.refill_at = 0;
            }
        }
        Ok(())
    }

    fn poll(
        &mut self,
        now: Duration,
        quic: &mut Quic,
        Progress { flight, sent, .. }: Progress,
        _: &mut Measurements,
    ) -> Result<Duration> {
        let Some(Serving { stream, size, began }) = self.serving else { return Ok(Duration::MAX) };
        if self.written >= size {
            return Ok(Duration::MAX);
        }
        let (offered, again) = self.supply.offer(now - began, self.written);
        let mut offered = offered.min(size - self.written);
        if offered > 0 && (sent >= self.refill_at || flight == 0) {
            quic.set_send_window(flight + self.lead());
            let before = self.written;
            while offered > 0 {
                let piece = ZEROS.slice(..offered.min(ZEROS.len() as u64) as usize);
                match quic.send_stream(stream).write_chunks(&mut &mut [piece][..]) {
                    Ok(bytes) => {
                        self.written += bytes as u64;
                        offered -= bytes as u64;
                    }
                    Err(WriteError::Blocked) => break,
                    Err(error) => return Err(error).context("writing to a QUIC stream"),
                }
            }
            let waiting = if self.free { self.lead() } else { self.written - before };
            self.refill_at = if offered > 0 { sent + waiting / 2 } else { 0 };
            if self.written == size {
                quic.send_stream(stream).finish()?;
            }
        }
        self.stream_was_full = offered > 0;
        Ok(began.saturating_add(again))
    }

    fn has_more_than(&self, offset: u64) -> bool {
        self.free && self.written > offset
    }

    fn is_waiting_to_write(&self) -> bool {
        self.stream_was_full
    }
}
