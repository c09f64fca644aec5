//! What the two threads of a live trial saw of the host.

use std::time::Duration;

use reports::analysis::stats::Histogram;
use reports::store::Trial;
use reports::store::rows::FlowSample;

use super::link::Backlogged;
use crate::trial::stalls::Stalls;

/// What the links' thread saw.
#[derive(Default)]
pub struct LinkOutcome {
    /// A trial that has only the links' rows and warnings.
    pub trial: Trial,
    /// How long after their time packets left the links, if that could be seen.
    pub lateness: Option<Histogram>,
    pub stalls: Stalls,
    /// On kernel links, the share of the packets that a stall held up.
    pub stalled_packets: f64,
    /// For each direction, what it sent while it had a backlog.
    pub backlogged: Vec<Backlogged>,
    /// The longest that reading the counters took, which is how far a reading may be from its time.
    pub reading_time: Duration,
    /// For each host, the packets from it that the links dropped, if that could be seen.
    pub dropped: Option<Vec<u64>>,
    /// Packets dropped outside the configured queues.
    pub stray_drops: u64,
    /// Packets that passed, but that the measurement had no room to note.
    pub unobserved: u64,
    /// How long the thread could hardly keep up.
    pub saturated: Duration,
}

/// What the flows' thread saw.
#[derive(Default)]
pub struct FlowOutcome {
    /// How long after their time the flows' timers fired: starts, pacing, ACKs and sampling.
    pub lateness: Histogram,
    pub stalls: Stalls,
    /// How long the thread could hardly keep up.
    pub saturated: Duration,
    /// For each flow, how long a socket buffer or its peer's window held it back.
    pub buffer_limited: Vec<Duration>,
    /// For each flow, how long its outside programs could hardly keep up, and the time that the busier needed.
    pub programs: Vec<(Duration, Duration)>,
    /// For each UDP flow, its last sample, which waits for the count of what the links dropped.
    pub last_samples: Vec<Option<FlowSample>>,
}
