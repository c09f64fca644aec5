//! How long the packets of one direction were queued, and what jitter added to their delay.

use std::time::Duration;

use netem_profiles::link_model::Observer;
use reports::analysis::stats::Histogram;

use super::tally::Tally;

/// A packet that waited this long did not find the link idle.
const QUEUED: Duration = Duration::from_micros(100);

/// The queue delays of classic packets, or those of L4S packets.
#[derive(Default)]
pub(super) struct ClassWaits {
    /// The delays since the warm-up.
    pub delays: Histogram,
    /// The delays since the last sample.
    pub recent: Tally,
    /// The packets since the start, warm-up included.
    pub packets: u64,
}

#[derive(Default)]
pub struct Waits {
    pub(super) classic: ClassWaits,
    pub(super) l4s: ClassWaits,
    /// The delays of both classes since the warm-up, for their mean.
    pub(super) total: Tally,
    /// Whether a packet has found the link idle since the last sample.
    pub(super) seen_idle: bool,
    /// The seconds by which jitter has changed the delay, over all packets.
    jitter_seconds: f64,
    jittered_packets: u64,
}

impl Waits {
    /// Forgets the delays so far, which are those of the warm-up.
    pub(super) fn forget_warmup(&mut self) {
        self.classic.delays = Histogram::default();
        self.l4s.delays = Histogram::default();
        self.total = Tally::default();
        self.jitter_seconds = 0.0;
        self.jittered_packets = 0;
    }

    /// The mean time that jitter added to a packet, if it acted on any.
    pub(super) fn jitter_added_ms(&self) -> Option<f64> {
        if self.jittered_packets == 0 {
            return None;
        }
        Some(self.jitter_seconds * 1e3 / self.jittered_packets as f64)
    }
}

impl Observer for Waits {
    fn waited(&mut self, delay: Duration, l4s: bool) {
        let class = if l4s { &mut self.l4s } else { &mut self.classic };
        class.delays.record(delay);
        class.recent.add(delay);
        class.packets += 1;
        self.total.add(delay);
        if delay < QUEUED {
            self.seen_idle = true;
        }
    }

    fn jittered(&mut self, nominal: Duration, actual: Duration) {
        self.jitter_seconds += actual.as_secs_f64();
        self.jitter_seconds -= nominal.as_secs_f64();
        self.jittered_packets += 1;
    }
}
