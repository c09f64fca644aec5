//! The end of a call that makes the frames.

use std::time::Duration;

use anyhow::{Context, Result};
use bytes::{BufMut, Bytes};
use noq_proto::{Event, StreamEvent, StreamId, WriteError};

use super::tracks::{Batch, Media};
use crate::measuring::Measurements;
use crate::transports::quic::application::{Application, Progress, Quic};
use crate::transports::quic::streams::{read_request, requested};
use crate::workloads::supply::ZEROS;

struct Serving {
    batch: Batch,
    stream: StreamId,
    /// When the request arrived.
    began: Duration,
    made: u32,
    written: u64,
}

pub struct Sender {
    media: Media,
    serving: Vec<Serving>,
}

impl Sender {
    pub fn new(media: Media) -> Self {
        Self { media, serving: Vec::new() }
    }
}

impl Serving {
    fn next_frame(&self) -> Duration {
        if self.made < self.batch.frames { self.began + self.batch.spec.time_of(self.made) } else { Duration::MAX }
    }

    /// Sends the frames that are due, and says whether the batch is done with.
    fn send(&mut self, now: Duration, quic: &mut Quic) -> Result<bool> {
        let began = (self.began.as_nanos() as u64).to_be_bytes();
        while self.next_frame() <= now {
            if self.batch.spec.groups.is_none() {
                let mut datagram = [&[self.batch.track as u8][..], &self.made.to_be_bytes(), &began].concat();
                datagram.put_bytes(0, self.batch.spec.frame as usize - datagram.len());
                quic.datagrams().send(datagram.into(), true).context("sending a QUIC datagram")?;
            }
            self.made += 1;
        }
        while self.written < self.batch.bytes(self.made) {
            let piece = match began.get(self.written as usize..) {
                Some(rest @ [_, ..]) => Bytes::copy_from_slice(rest),
                _ => ZEROS.slice(..ZEROS.len().min((self.batch.bytes(self.made) - self.written) as usize)),
            };
            match quic.send_stream(self.stream).write_chunks(&mut &mut [piece][..]) {
                Ok(bytes) => self.written += bytes as u64,
                Err(WriteError::Blocked) => return Ok(false),
                Err(WriteError::Stopped(_) | WriteError::ClosedStream) => return Ok(true),
            }
        }
        let done = self.made == self.batch.frames;
        if done {
            // This fails only if the receiver has just stopped the stream, which ends it too.
            let _ = quic.send_stream(self.stream).finish();
        }
        Ok(done)
    }
}

impl Application for Sender {
    fn on_event(&mut self, now: Duration, event: Event, quic: &mut Quic, _: &mut Measurements) -> Result<()> {
        if let Event::Stream(StreamEvent::Stopped { id, error_code }) = event {
            // The reset discards what is still queued, which is the point of stopping.
            let _ = quic.send_stream(id).reset(error_code);
            self.serving.retain(|serving| serving.stream != id);
        }
        for stream in requested(&event, quic) {
            let Some(batch) = read_request(quic, stream).and_then(|request| self.media.requested(request)) else {
                continue;
            };
            quic.set_send_window(u64::MAX);
            let priority = -i32::from(batch.spec.groups.map_or(0, |groups| groups.priority));
            // A request can be so late that the receiver has stopped its stream already.
            if quic.send_stream(stream).set_priority(priority).is_err() {
                continue;
            }
            // Within a track the older group goes first.
            quic.send_stream(stream).set_incremental(false)?;
            self.serving.push(Serving { batch, stream, began: now, made: 0, written: 0 });
        }
        Ok(())
    }

    fn poll(&mut self, now: Duration, quic: &mut Quic, _: Progress, _: &mut Measurements) -> Result<Duration> {
        for index in (0..self.serving.len()).rev() {
            if self.serving[index].send(now, quic)? {
                self.serving.remove(index);
            }
        }
        Ok(self.serving.iter().map(Serving::next_frame).min().unwrap_or(Duration::MAX))
    }

    fn is_waiting_to_write(&self) -> bool {
        self.serving.iter().any(|serving| serving.written < serving.batch.bytes(serving.made))
    }
}
