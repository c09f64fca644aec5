//! A receiver that acknowledges as seldom as picoquic's does in the recordings of `c4/tests/vectors`.

use std::time::Duration;

/// Until so many packets have arrived, ACKs are as frequent as usual.
const EARLY_PACKETS: u64 = 124;
/// After that an ACK waits a quarter of the RTT, within these bounds.
const LEAST_WAIT: Duration = Duration::from_millis(1);
const LONGEST_WAIT: Duration = Duration::from_millis(10);
/// Or until this many packets wait for it. noq's ACK has room for the gaps among no more.
const MOST_WAITING: u64 = 100;

#[derive(Debug, Default)]
pub struct SparseAcks {
    received: u64,
    /// From the handshake's RTT.
    wait: Option<Duration>,
    /// When the ACK that is being held back is due.
    due: Option<Duration>,
    /// The packets that wait for that ACK.
    waiting: u64,
}

impl SparseAcks {
    pub fn on_packet(&mut self, now: Duration, rtt: impl FnOnce() -> Duration) {
        self.received += 1;
        if self.received > EARLY_PACKETS {
            let wait = *self.wait.get_or_insert_with(|| (rtt() / 4).clamp(LEAST_WAIT, LONGEST_WAIT));
            self.due.get_or_insert(now + wait);
            self.waiting += 1;
        }
    }

    /// Until when the receiver is to keep silent, if it is.
    pub fn silent_until(&mut self, now: Duration) -> Option<Duration> {
        if now >= self.due? || self.waiting >= MOST_WAITING {
            self.due = None;
            self.waiting = 0;
        }
        self.due
    }
}
