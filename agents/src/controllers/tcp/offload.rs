//! The bursts in which a paced Linux sender sends, because of segmentation offload.

use std::time::Duration;

/// The bytes of the largest burst.
const LARGEST_BURST: u64 = 64 << 10;
/// A connection's first segments are not paced.
const UNPACED_SEGMENTS: u64 = 10;
/// The usual `net.ipv4.tcp_min_tso_segs`.
pub const LEAST_SEGMENTS: u64 = 2;

pub struct Offload {
    smss: u64,
    segments_sent: u64,
}

impl Offload {
    pub fn new(smss: u64) -> Self {
        Self { smss, segments_sent: 0 }
    }

    pub fn on_sent(&mut self) {
        self.segments_sent += 1;
    }

    /// The bytes of a burst: 1/1024 s at `pacing_rate`, in whole segments.
    ///
    /// A short path gets more. That allowance starts at the largest burst, and halves with each 512 µs of
    /// `min_rtt`.
    pub fn burst(&self, pacing_rate: f64, min_rtt: Duration, least_segments: u64) -> u64 {
        let halvings = u32::try_from(min_rtt.as_micros() / 512).unwrap_or(u32::MAX);
        let allowance = LARGEST_BURST.checked_shr(halvings).unwrap_or(0);
        let bytes = ((pacing_rate / 1024.0) as u64).saturating_add(allowance).min(LARGEST_BURST);
        (bytes / self.smss).max(least_segments) * self.smss
    }

    /// The bytes that may leave together now.
    pub fn quantum(&self, burst: u64) -> u64 {
        burst.max(UNPACED_SEGMENTS.saturating_sub(self.segments_sent) * self.smss)
    }
}
