//! Requests and answers on streams, as every workload has them.

use std::collections::BTreeMap;

use anyhow::Result;
use noq_proto::{Dir, Event, StreamEvent, StreamId};

use super::application::Quic;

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
