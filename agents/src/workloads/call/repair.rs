//! The sender's part in repairing losses: it keeps the video that it has sent, and sends it again when asked.

use std::collections::VecDeque;
use std::time::Duration;

use crate::transports::rtp::packet::{Piece, unwrap_sequence};

/// A packet is kept for this long, which allows for the receiver's patience and a long round trip.
const HISTORY: Duration = Duration::from_secs(10);
/// The rate of retransmissions is measured over this time.
const RATE_WINDOW: Duration = Duration::from_secs(1);

struct Kept {
    piece: Piece,
    sent_at: Duration,
    /// When it was last sent again. It is [`Duration::MAX`] while it waits for that.
    resent_at: Option<Duration>,
}

#[derive(Default)]
pub struct Repairs {
    /// In the order of their indices, without gaps.
    kept: VecDeque<Kept>,
    waiting: VecDeque<Piece>,
    /// When each recent retransmission left, and its size.
    recent: VecDeque<(Duration, u64)>,
    /// The payload in `waiting`.
    pub waiting_bytes: u64,
}

impl Repairs {
    pub fn keep(&mut self, now: Duration, piece: Piece) {
        while self.kept.pop_front_if(|kept| kept.sent_at + HISTORY < now).is_some() {}
        self.kept.push_back(Kept { piece, sent_at: now, resent_at: None });
    }

    fn find(&mut self, index: u64) -> Option<&mut Kept> {
        let offset = index.checked_sub(self.kept.front()?.piece.index.into())?;
        self.kept.get_mut(offset as usize)
    }

    /// Queues a packet again, unless its last retransmission may still be on its way.
    pub fn request(&mut self, now: Duration, sequence: u16, rtt: Duration) {
        let index = self.kept.back().and_then(|latest| unwrap_sequence(sequence, latest.piece.index.into()));
        let Some(kept) = index.and_then(|index| self.find(index)) else { return };
        if kept.resent_at.is_some_and(|resent_at| now < resent_at.saturating_add(rtt)) {
            return;
        }
        kept.resent_at = Some(Duration::MAX);
        let piece = kept.piece;
        self.waiting.push_back(piece);
        self.waiting_bytes += u64::from(piece.bytes);
    }

    /// Takes the next packet to send again.
    pub fn pop(&mut self, now: Duration) -> Option<Piece> {
        let piece = self.waiting.pop_front()?;
        self.waiting_bytes -= u64::from(piece.bytes);
        self.recent.push_back((now, piece.bytes.into()));
        if let Some(kept) = self.find(piece.index.into()) {
            kept.resent_at = Some(now);
        }
        Some(piece)
    }

    /// The payload that has been sent again of late, in bytes a second.
    pub fn rate(&mut self, now: Duration) -> f64 {
        while self.recent.pop_front_if(|(at, _)| *at + RATE_WINDOW < now).is_some() {}
        self.recent.iter().map(|&(_, bytes)| bytes).sum::<u64>() as f64 / RATE_WINDOW.as_secs_f64()
    }

    /// Forgets all packets, since a key frame is to replace them.
    pub fn clear(&mut self) {
        self.kept.clear();
        self.waiting.clear();
        self.waiting_bytes = 0;
    }
}
