//! A download over one stream. The request is the size, in eight bytes.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Context, Result};
use noq_proto::{Dir, Event, StreamEvent, StreamId, WriteError};

use super::connection::{Application, Quic};
use crate::Measurements;
use crate::workload::{Request, Supply, ZEROS};

/// Opens a stream that carries `request` and nothing more. `None` if the peer allows none yet.
pub fn ask(quic: &mut Quic, request: u64) -> Result<Option<StreamId>> {
    let Some(id) = quic.streams().open(Dir::Bi) else { return Ok(None) };
    quic.send_stream(id).write(&request.to_be_bytes())?;
    quic.send_stream(id).finish()?;
    Ok(Some(id))
}

/// Hands each piece that has arrived on a stream to `each`, with its offset, in any order.
///
/// noq closes a connection whose ordered reader has over 1,024 gaps to wait for, which a long fat
/// path reaches at the end of slow start.
pub fn read(quic: &mut Quic, id: StreamId, mut each: impl FnMut(u64, &[u8])) {
    let mut stream = quic.recv_stream(id);
    let Ok(mut chunks) = stream.read(false) else { return };
    while let Ok(Some(chunk)) = chunks.next(usize::MAX) {
        each(chunk.offset, &chunk.bytes);
    }
    // The caller polls for packets next in any case.
    let _ = chunks.finalize();
}

/// The request on a stream, if it has come. It is small enough always to come in one piece.
pub fn read_request(quic: &mut Quic, id: StreamId) -> Option<u64> {
    let mut request = None;
    read(quic, id, |_, bytes| request = bytes.try_into().ok().map(u64::from_be_bytes));
    request
}

/// The streams that an event may have brought a request on.
pub fn requested(event: &Event, quic: &mut Quic) -> Vec<StreamId> {
    match *event {
        Event::Stream(StreamEvent::Opened { dir }) => std::iter::from_fn(|| quic.streams().accept(dir)).collect(),
        Event::Stream(StreamEvent::Readable { id }) => vec![id],
        _ => Vec::new(),
    }
}

/// How much of a stream has arrived without a gap, which is what an application could use.
#[derive(Default)]
pub struct InOrder {
    pub length: u64,
    /// The start and end of each piece beyond a gap.
    ahead: BTreeMap<u64, u64>,
}

impl InOrder {
    /// Pieces do not overlap.
    pub fn add(&mut self, offset: u64, length: usize) {
        let end = offset + length as u64;
        if offset > self.length {
            match self.ahead.last_entry() {
                Some(mut last) if *last.get() == offset => *last.get_mut() = end,
                _ => drop(self.ahead.insert(offset, end)),
            }
            return;
        }
        self.length = self.length.max(end);
        while let Some(next) = self.ahead.first_entry().filter(|next| *next.key() <= self.length) {
            self.length = self.length.max(next.remove());
        }
    }
}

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
            Event::Connected => drop(ask(quic, self.request.size)?.context("the sender allows no stream")?),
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

pub struct Sender {
    supply: Supply,
    /// The stream, the size asked for, and when it was.
    serving: Option<(StreamId, u64, Duration)>,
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
        for id in requested(&event, quic) {
            self.serving = self.serving.or(read_request(quic, id).map(|size| (id, size, now)));
        }
        Ok(())
    }

    fn poll(
        &mut self,
        now: Duration,
        quic: &mut Quic,
        (flight, sent): (u64, u64),
        _: &mut Measurements,
    ) -> Result<Duration> {
        let Some((id, size, began)) = self.serving.filter(|&(_, size, _)| self.written < size) else {
            return Ok(Duration::MAX);
        };
        let (offered, again) = self.supply.offer(now - began, self.written);
        let mut offered = offered.min(size - self.written);
        if offered > 0 && (sent >= self.refill_at || flight == 0) {
            quic.set_send_window(flight + self.lead());
            let before = self.written;
            while offered > 0 {
                let piece = ZEROS.slice(..offered.min(ZEROS.len() as u64) as usize);
                match quic.send_stream(id).write_chunks(&mut &mut [piece][..]) {
                    Ok(bytes) => (self.written, offered) = (self.written + bytes as u64, offered - bytes as u64),
                    Err(WriteError::Blocked) => break,
                    Err(error) => return Err(error).context("writing to a QUIC stream"),
                }
            }
            let waiting = if self.free { self.lead() } else { self.written - before };
            self.refill_at = if offered > 0 { sent + waiting / 2 } else { 0 };
            if self.written == size {
                quic.send_stream(id).finish()?;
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
