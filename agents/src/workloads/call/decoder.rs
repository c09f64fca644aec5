//! The receiver's video: it puts frames together, and asks for what is missing.
//!
//! A frame can be decoded once it is whole and, unless it is a key frame, the frame sent before it has been decoded.

use std::collections::BTreeMap;
use std::time::Duration;

use super::clock::Clock;
use crate::measuring::measurements::Measurements;
use crate::transports::rtp::packet::Piece;
use crate::transports::rtp::rtcp::Message;

/// The receiver waits this long for a missing packet, as libwebrtc does for a frame that it can decode.
pub const PATIENCE: Duration = Duration::from_secs(3);
/// A request is repeated this often.
const REPEAT: Duration = Duration::from_millis(100);
/// A request for this many packets fits the least MTU, however they are spread.
const MOST_REQUESTED: usize = 256;

/// A frame of which some pieces have arrived.
struct Partial {
    /// One of its pieces.
    piece: Piece,
    arrived: u16,
    bytes: u64,
}

impl Partial {
    fn first_index(&self) -> u32 {
        self.piece.index - u32::from(self.piece.position)
    }

    fn is_whole(&self) -> bool {
        self.arrived == self.piece.count
    }
}

pub struct Decoder {
    clock: Clock,
    /// The frames that wait to be decoded, by their numbers.
    frames: BTreeMap<u32, Partial>,
    /// One more than the highest index that has arrived.
    expected_index: u32,
    /// When each missing index was found to be missing.
    missing: BTreeMap<u32, Duration>,
    /// The index after the last frame that was decoded.
    decoded_index: u32,
    /// The number after that of the last frame that was decoded.
    decoded_frame: u32,
    needs_key_frame: bool,
    /// The missing packets from this index on are to be asked for at once.
    unasked: Option<u32>,
    /// When to ask again for all that is missing.
    next_repeat: Duration,
}

impl Decoder {
    pub fn new(clock: Clock) -> Self {
        Self {
            clock,
            frames: BTreeMap::new(),
            expected_index: 0,
            missing: BTreeMap::new(),
            decoded_index: 0,
            decoded_frame: 0,
            needs_key_frame: false,
            unasked: None,
            next_repeat: Duration::MAX,
        }
    }

    pub fn on_piece(&mut self, now: Duration, piece: Piece, measured: &mut Measurements) {
        if !self.is_new(now, piece.index) {
            return;
        }
        let frame = self.frames.entry(piece.frame).or_insert(Partial { piece, arrived: 0, bytes: 0 });
        frame.arrived += 1;
        frame.bytes += u64::from(piece.bytes);
        if frame.is_whole() && piece.is_key {
            self.decoded_index = frame.first_index();
            self.frames = self.frames.split_off(&piece.frame);
            self.missing = self.missing.split_off(&self.decoded_index);
            self.needs_key_frame = false;
        }
        self.decode(now, measured);
    }

    /// Notes the arrival of an index, and any gap before it. Says whether it was still awaited.
    fn is_new(&mut self, now: Duration, index: u32) -> bool {
        if index < self.expected_index {
            return self.missing.remove(&index).is_some();
        }
        if index > self.expected_index {
            self.missing.extend((self.expected_index..index).map(|missing| (missing, now)));
            self.unasked.get_or_insert(self.expected_index);
            self.next_repeat = self.next_repeat.min(now + REPEAT);
        }
        self.expected_index = index + 1;
        true
    }

    /// Decodes all that can be. The frames that those pass over were skipped by the sender or have been given up.
    fn decode(&mut self, now: Duration, measured: &mut Measurements) {
        while let Some(next) = self.frames.first_entry()
            && next.get().is_whole()
            && next.get().first_index() == self.decoded_index
        {
            let Partial { piece, bytes, .. } = next.remove();
            for passed in self.decoded_frame..piece.frame {
                self.clock.report_lost(passed, measured);
            }
            self.clock.report_played(now, piece.frame, bytes, measured);
            self.decoded_frame = piece.frame + 1;
            self.decoded_index += u32::from(piece.count);
        }
    }

    /// When [`Self::poll_request`] may next have something.
    pub fn deadline(&self) -> Duration {
        if self.unasked.is_some() { Duration::ZERO } else { self.next_repeat }
    }

    pub fn poll_request(&mut self, now: Duration) -> Option<Message> {
        if now >= self.next_repeat {
            let awaited = self.missing.len();
            self.missing.retain(|_, since| now < *since + PATIENCE);
            self.needs_key_frame |= self.missing.len() < awaited;
            let is_content = self.missing.is_empty() && !self.needs_key_frame;
            self.next_repeat = if is_content { Duration::MAX } else { now + REPEAT };
            self.unasked = Some(0);
            if self.needs_key_frame {
                return Some(Message::PictureLoss);
            }
        }
        let mut indices = self.missing.range(self.unasked.take()?..).map(|(&index, _)| index);
        let sequences: Vec<u16> = indices.by_ref().take(MOST_REQUESTED).map(|index| index as u16).collect();
        self.unasked = indices.next();
        (!sequences.is_empty()).then_some(Message::Nack(sequences))
    }

    /// The call has ended. A frame that is still awaited is lost if it was captured before `cutoff`.
    pub fn stop(&mut self, cutoff: Duration, measured: &mut Measurements) {
        self.clock.report_lost_before(self.decoded_frame, cutoff, measured);
    }
}
