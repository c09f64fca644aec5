//! The receiving end of a call. It plays each frame as soon as it can, without a jitter buffer.

use std::collections::BTreeSet;
use std::time::Duration;

use super::clock::Clock;
use super::decoder::{Decoder, PATIENCE};
use super::settings::Call;
use crate::measuring::measurements::Measurements;
use crate::transports::rtp::packet::{Packet, Piece, Stream};
use crate::transports::rtp::rtcp::Message;

/// Each audio frame stands alone, and is never sent again.
struct Audio {
    clock: Clock,
    /// One more than the highest frame that has arrived.
    expected: u32,
    missing: BTreeSet<u32>,
}

impl Audio {
    fn on_piece(&mut self, now: Duration, piece: Piece, measured: &mut Measurements) {
        if piece.frame >= self.expected {
            self.missing.extend(self.expected..piece.frame);
            self.expected = piece.frame + 1;
        } else if !self.missing.remove(&piece.frame) {
            return;
        }
        self.clock.report_played(now, piece.frame, piece.bytes.into(), measured);
        while let Some(&oldest) = self.missing.first()
            && self.clock.time_of(oldest) + PATIENCE < self.clock.time_of(piece.frame)
        {
            self.missing.remove(&oldest);
            self.clock.report_lost(oldest, measured);
        }
    }

    fn stop(&mut self, cutoff: Duration, measured: &mut Measurements) {
        for frame in std::mem::take(&mut self.missing) {
            self.clock.report_lost(frame, measured);
        }
        self.clock.report_lost_before(self.expected, cutoff, measured);
    }
}

pub struct Playout {
    audio: Audio,
    video: Decoder,
}

impl Playout {
    pub fn new(call: &Call, start: Duration, seed: u64) -> Self {
        let audio = Audio { clock: Clock::microphone(call, start, seed), expected: 0, missing: BTreeSet::new() };
        Self { audio, video: Decoder::new(Clock::camera(call, start, seed)) }
    }

    pub fn on_packet(&mut self, now: Duration, packet: &Packet, measured: &mut Measurements) {
        match (packet.stream, packet.piece) {
            (Stream::Audio, Some(piece)) => self.audio.on_piece(now, piece, measured),
            (Stream::Video | Stream::Repair, Some(piece)) => self.video.on_piece(now, piece, measured),
            (_, None) => {}
        }
    }

    /// When [`Self::poll_request`] may next have something.
    pub fn deadline(&self) -> Duration {
        self.video.deadline()
    }

    /// The next request for packets or for a key frame, if one is due.
    pub fn poll_request(&mut self, now: Duration) -> Option<Message> {
        self.video.poll_request(now)
    }

    /// The call has ended. A frame that may still have been on its way counts as neither played nor lost.
    pub fn stop(&mut self, now: Duration, measured: &mut Measurements) {
        let cutoff = now.saturating_sub(PATIENCE);
        self.audio.stop(cutoff, measured);
        self.video.stop(cutoff, measured);
    }
}
