//! The sending end of a call: its encoders, and the packets that wait for the transport.

use std::collections::VecDeque;
use std::time::Duration;

use super::clock::Clock;
use super::encoder::{Encoded, Encoder, Noise};
use super::repair::Repairs;
use super::settings::{AUDIO_FPS, AUDIO_FRAME, Call};
use crate::rtp_controller::Frame;
use crate::transports::rtp::packet::{HEADER, MOST_PAYLOAD, Packet, Piece, Stream};
use crate::transports::rtp::rtcp::Message;

/// A track skips its new frames while one of its packets has waited longer than this.
const LONGEST_QUEUE: Duration = Duration::from_millis(500);
/// A request for a key frame is ignored until a round trip and this much after the last one has left.
const KEY_FRAME_PAUSE: Duration = Duration::from_millis(100);

/// The frames of one track, from their capture until they leave.
struct Track {
    clock: Clock,
    next_frame: u32,
    /// When the next frame is captured.
    next_capture: Duration,
    /// The packets that wait, each with the time at which it joined.
    queue: VecDeque<(Duration, Piece)>,
    /// The payload in `queue`.
    queued_bytes: u64,
}

impl Track {
    fn new(clock: Clock) -> Self {
        Self { clock, next_frame: 0, next_capture: clock.time_of(0), queue: VecDeque::new(), queued_bytes: 0 }
    }

    /// Moves on by a frame, and returns the number of the one that was due.
    fn capture(&mut self) -> u32 {
        self.next_frame += 1;
        self.next_capture = self.clock.time_of(self.next_frame);
        self.next_frame - 1
    }

    fn queue_delay(&self, now: Duration) -> Duration {
        self.queue.front().map_or(Duration::ZERO, |&(joined, _)| now.saturating_sub(joined))
    }

    /// Queues a frame in packets of equal size, and returns their count.
    fn push(&mut self, now: Duration, frame: u32, Encoded { bytes, is_key }: Encoded) -> u64 {
        let bytes = bytes.min(MOST_PAYLOAD * u64::from(u16::MAX));
        let count = bytes.div_ceil(MOST_PAYLOAD);
        for position in 0..count {
            let size = (bytes + position) / count;
            let piece =
                Piece { frame, index: 0, position: position as u16, count: count as u16, is_key, bytes: size as u16 };
            self.queue.push_back((now, piece));
        }
        self.queued_bytes += bytes;
        count
    }

    fn pop(&mut self) -> Option<Piece> {
        let (_, piece) = self.queue.pop_front()?;
        self.queued_bytes -= u64::from(piece.bytes);
        Some(piece)
    }
}

pub struct Source {
    call: Call,
    /// The bytes that the transport adds to each packet.
    overhead: u64,
    audio: Track,
    video: Track,
    encoder: Encoder,
    /// That of the next video frame.
    noise: Noise,
    repairs: Repairs,
    /// The count of packets sent on each stream.
    sent: [u32; 3],
    /// When the last packet of the last key frame left. It is [`Duration::MAX`] while one is still to leave.
    key_frame_left: Duration,
}

impl Source {
    pub fn new(call: Call, start: Duration, seed: u64, overhead: u64) -> Self {
        let mut encoder = Encoder::new(call, seed);
        Self {
            call,
            overhead,
            audio: Track::new(Clock::microphone(&call, start, seed)),
            video: Track::new(Clock::camera(&call, start, seed)),
            noise: encoder.draw_noise(),
            encoder,
            repairs: Repairs::default(),
            sent: [0; 3],
            key_frame_left: Duration::MAX,
        }
    }

    /// Skips the frames that were captured before the transport was ready.
    pub fn skip_until(&mut self, ready: Duration) {
        while self.audio.next_capture < ready {
            self.audio.capture();
        }
        while self.video.next_capture < ready {
            self.video.capture();
            self.noise = self.encoder.draw_noise();
        }
    }

    fn next_video_due(&self) -> Duration {
        self.video.next_capture.saturating_add(self.noise.delay)
    }

    /// When to call [`Self::make_frames`].
    pub fn next_due(&self) -> Duration {
        self.audio.next_capture.min(self.next_video_due())
    }

    /// Queues the frames that are due, for a call that is to send at the rate `target` in all. It stops at each video
    /// frame and returns it, so call it until it gives `None`.
    pub fn make_frames(&mut self, now: Duration, target: f64) -> Option<Frame> {
        while self.audio.next_capture <= now {
            let frame = self.audio.capture();
            if self.audio.queue_delay(now) <= LONGEST_QUEUE {
                self.audio.push(now, frame, Encoded { bytes: AUDIO_FRAME.into(), is_key: true });
            }
        }
        while self.next_video_due() <= now {
            let frame = self.video.capture();
            let noise = std::mem::replace(&mut self.noise, self.encoder.draw_noise());
            self.encoder.follow(now, self.call.video_rate(target, self.overhead) - self.repairs.rate(now));
            // A packet that was lost just before the pause is then no longer needed.
            if self.video.clock.resumes_with(frame) {
                self.encoder.request_key_frame();
            }
            let queue_delay = self.video.queue_delay(now);
            if queue_delay <= LONGEST_QUEUE {
                let encoded = self.encoder.encode(noise);
                let payload = encoded.bytes;
                let packets = self.video.push(now, frame, encoded);
                return Some(Frame { now, bytes: payload + packets * (HEADER + self.overhead), queue_delay });
            }
        }
        None
    }

    /// The bytes a second that the two encoders aim at.
    pub fn target(&self, now: Duration) -> f64 {
        if self.video.clock.is_paused(now) { 0.0 } else { self.encoder.rate + AUDIO_FPS * f64::from(AUDIO_FRAME) }
    }

    /// The payload that waits to be sent.
    pub fn queued_bytes(&self) -> u64 {
        self.audio.queued_bytes + self.repairs.waiting_bytes + self.video.queued_bytes
    }

    pub fn has_packets(&self) -> bool {
        self.queued_bytes() > 0
    }

    pub fn has_audio(&self) -> bool {
        self.audio.queued_bytes > 0
    }

    /// Takes the next packet to send: audio first, then retransmissions, then new video.
    pub fn next_packet(&mut self, now: Duration) -> Option<Packet> {
        if let Some(mut piece) = self.audio.pop() {
            piece.index = self.sent[Stream::Audio as usize];
            return Some(self.packet(Stream::Audio, self.audio.clock.timestamp_of(piece.frame), Some(piece)));
        }
        if let Some(piece) = self.repairs.pop(now) {
            return Some(self.packet(Stream::Repair, self.video.clock.timestamp_of(piece.frame), Some(piece)));
        }
        let mut piece = self.video.pop()?;
        piece.index = self.sent[Stream::Video as usize];
        self.repairs.keep(now, piece);
        if piece.is_key {
            self.key_frame_left = if piece.is_last() { now } else { Duration::MAX };
        }
        Some(self.packet(Stream::Video, self.video.clock.timestamp_of(piece.frame), Some(piece)))
    }

    pub fn padding(&mut self) -> Packet {
        let timestamp = self.video.clock.timestamp_of(self.video.next_frame.saturating_sub(1));
        self.packet(Stream::Repair, timestamp, None)
    }

    fn packet(&mut self, stream: Stream, timestamp: u32, piece: Option<Piece>) -> Packet {
        let sequence = self.sent[stream as usize] as u16;
        self.sent[stream as usize] += 1;
        Packet { stream, sequence, timestamp, piece }
    }

    /// Acts on the receiver's request for packets or for a key frame.
    pub fn on_request(&mut self, now: Duration, request: &Message, rtt: Duration) {
        match request {
            Message::Nack(sequences) => {
                for &sequence in sequences {
                    self.repairs.request(now, sequence, rtt);
                }
            }
            Message::PictureLoss if now >= self.key_frame_left.saturating_add(rtt + KEY_FRAME_PAUSE) => {
                // The receiver can decode none of this video any more.
                self.repairs.clear();
                while self.video.pop().is_some() {}
                self.encoder.request_key_frame();
                self.key_frame_left = Duration::MAX;
            }
            Message::PictureLoss | Message::Report(_) => {}
        }
    }
}
