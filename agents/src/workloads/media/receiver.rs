//! The end of a call that asks for the frames, and times them.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::Result;
use bytes::Buf;
use noq_proto::{Event, StreamEvent, StreamId};

use super::tracks::{Batch, Media};
use crate::measuring::measurements::Measurements;
use crate::measuring::sample::{FrameDelivery, Sample};
use crate::transports::quic::application::{Application, Progress, Quic};
use crate::transports::quic::streams::{InOrder, ask, read};

/// A datagram that is this late is lost, and so is any frame this late when the flow ends.
const PATIENCE: Duration = Duration::from_secs(1);

/// A batch that has been asked for.
struct Awaited {
    batch: Batch,
    stream: Option<StreamId>,
    due: Duration,
    /// When the request reached the sender, as it tells.
    began: [u8; 8],
    received: InOrder,
    /// Frames before this one have arrived, or are in `missing`.
    next: u32,
    missing: BTreeSet<u32>,
}

impl Awaited {
    fn new(batch: Batch, stream: Option<StreamId>, start: Duration) -> Self {
        let due = start + batch.offset();
        Self { batch, stream, due, began: [0; 8], received: InOrder::default(), next: 0, missing: BTreeSet::new() }
    }

    fn due(&self, frame: u32) -> Duration {
        self.due + self.batch.spec.time_of(frame)
    }

    fn report(&self, frame: u32, arrived: Option<Duration>, measured: &mut Measurements) {
        let made = Duration::from_nanos(u64::from_be_bytes(self.began)) + self.batch.spec.time_of(frame);
        let bytes = self.batch.spec.size_of(frame);
        measured.samples.push(Sample::Frame {
            track: self.batch.track,
            due: self.due(frame),
            delivery: arrived.map(|arrived| FrameDelivery { made, arrived, bytes }),
        });
    }

    fn is_whole(&self) -> bool {
        self.next == self.batch.frames && self.missing.is_empty()
    }

    /// When to give up on the rest.
    fn expiry(&self) -> Duration {
        match (self.batch.spec.groups, self.stream) {
            (_, None) => Duration::ZERO,
            (Some(groups), _) => groups.cancel_after.map_or(Duration::MAX, |limit| self.due(self.next) + limit),
            (None, _) => self.due(self.batch.frames) + PATIENCE,
        }
    }

    /// Counts as lost the frames that have not come, of those due before `cutoff`.
    fn write_off(&self, cutoff: Duration, measured: &mut Measurements) {
        let absent = self.missing.iter().copied().chain(self.next..self.batch.frames);
        for frame in absent.take_while(|&frame| self.due(frame) < cutoff) {
            self.report(frame, None, measured);
        }
    }

    fn read_stream(&mut self, now: Duration, stream: StreamId, quic: &mut Quic, measured: &mut Measurements) {
        let before = self.received.length;
        read(quic, stream, |offset, bytes| {
            for (slot, byte) in self.began.iter_mut().skip(offset as usize).zip(bytes) {
                *slot = *byte;
            }
            self.received.add(offset, bytes.len());
        });
        measured.bytes += self.received.length - before;
        while self.batch.spec.groups.is_some()
            && self.next < self.batch.frames
            && self.received.length >= self.batch.bytes(self.next + 1)
        {
            self.report(self.next, Some(now), measured);
            self.next += 1;
        }
    }

    fn on_datagram(&mut self, now: Duration, frame: u32, began: u64, measured: &mut Measurements) {
        self.missing.extend(self.next..frame);
        self.missing.remove(&frame);
        self.next = self.next.max(frame + 1);
        self.began = began.to_be_bytes();
        measured.bytes += self.batch.spec.frame;
        self.report(frame, Some(now), measured);
    }
}

pub struct Receiver {
    media: Media,
    /// When it began to connect.
    dialled: Duration,
    /// When the connection came up, which is when the media starts.
    start: Option<Duration>,
    /// Each track's next batch.
    upcoming: Vec<Batch>,
    awaited: Vec<Awaited>,
    last_arrival: Duration,
}

impl Receiver {
    pub fn new(media: Media, dialled: Duration) -> Self {
        let upcoming = (0..media.tracks.len()).filter_map(|track| media.batch(track, 0)).collect();
        Self { media, dialled, start: None, upcoming, awaited: Vec::new(), last_arrival: Duration::ZERO }
    }
}

impl Application for Receiver {
    fn on_event(&mut self, now: Duration, event: Event, quic: &mut Quic, measured: &mut Measurements) -> Result<()> {
        let before = measured.bytes;
        match event {
            Event::Connected => self.start = Some(now),
            Event::Stream(StreamEvent::Readable { id }) => {
                match self.awaited.iter_mut().find(|awaited| awaited.stream == Some(id)) {
                    Some(awaited) => awaited.read_stream(now, id, quic, measured),
                    // Reading to its end frees the stream.
                    None => read(quic, id, |_, _| {}),
                }
            }
            Event::DatagramReceived => {
                while let Some(mut datagram) = quic.datagrams().recv() {
                    let track = datagram.try_get_u8()?;
                    let frame = datagram.try_get_u32()?;
                    let began = datagram.try_get_u64()?;
                    if let Some(awaited) =
                        self.awaited.iter_mut().find(|awaited| awaited.batch.track == usize::from(track))
                    {
                        awaited.on_datagram(now, frame, began, measured);
                    }
                }
            }
            _ => {}
        }
        if measured.bytes > before {
            self.last_arrival = now;
        }
        Ok(())
    }

    fn poll(&mut self, now: Duration, quic: &mut Quic, _: Progress, measured: &mut Measurements) -> Result<Duration> {
        let Some(start) = self.start else { return Ok(Duration::MAX) };
        while let Some(index) = self.upcoming.iter().position(|batch| start + batch.offset() <= now) {
            let batch = self.upcoming.remove(index);
            self.upcoming.extend(self.media.batch(batch.track, batch.number + 1));
            let stream = ask(quic, batch.request())?;
            self.awaited.push(Awaited::new(batch, stream, start));
        }
        for over in self
            .awaited
            .extract_if(.., |awaited| awaited.is_whole() || awaited.expiry() <= now)
            .filter(|awaited| !awaited.is_whole())
        {
            over.write_off(Duration::MAX, measured);
            if let Some(stream) = over.stream {
                // This fails only if the stream has ended already.
                let _ = quic.recv_stream(stream).stop(0u8.into());
            }
        }
        if self.upcoming.is_empty() && self.awaited.is_empty() {
            measured.completed = Some(self.last_arrival.max(start));
        }
        let requests = self.upcoming.iter().map(|batch| start + batch.offset());
        Ok(requests.chain(self.awaited.iter().map(Awaited::expiry)).min().unwrap_or(Duration::MAX))
    }

    fn abandon(&mut self, now: Duration, measured: &mut Measurements) {
        let cutoff = now.saturating_sub(PATIENCE);
        // A call that never connected has lost all that it should have had by now.
        while self.start.is_none()
            && let Some(batch) = self.upcoming.pop()
        {
            if self.dialled + batch.offset() < now {
                self.upcoming.extend(self.media.batch(batch.track, batch.number + 1));
                Awaited::new(batch, None, self.dialled).write_off(cutoff, measured);
            }
        }
        for awaited in &self.awaited {
            awaited.write_off(cutoff, measured);
        }
    }
}
