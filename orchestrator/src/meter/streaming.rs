//! What the viewer of a video saw: its bitrate, the wait for it to begin, and its stalls.

use std::time::Duration;

use agents::measuring::sample::Segment;
use netem_profiles::units::Rate;
use reports::store::rows::{Details, SegmentSample, StreamingRow};
use topologies::plan::Flow;

pub struct StreamingMeter<'a> {
    flow: &'a Flow,
    warmup: Duration,
    first_arrival: Option<Duration>,
    /// That of the last segment that arrived.
    bitrate: Option<Rate>,
    /// The sum of the bitrates of the segments that arrived after the warm-up, and their number.
    mbps_sum: f64,
    segments: u32,
    stalls: u64,
    stalled: Duration,
    switches: u64,
}

impl<'a> StreamingMeter<'a> {
    pub fn new(flow: &'a Flow, warmup: Duration) -> Self {
        Self {
            flow,
            warmup,
            first_arrival: None,
            bitrate: None,
            mbps_sum: 0.0,
            segments: 0,
            stalls: 0,
            stalled: Duration::ZERO,
            switches: 0,
        }
    }

    /// Counts a segment, and returns its sample.
    pub fn note(&mut self, segment: Segment) -> SegmentSample {
        let mbps = segment.bitrate.0 as f64 / 1e6;
        if !segment.stalled.is_zero() {
            self.stalls += 1;
            self.stalled += segment.stalled;
        }
        if let Some(arrived) = segment.arrived {
            self.first_arrival.get_or_insert(arrived);
            if self.bitrate.replace(segment.bitrate).is_some_and(|last| last != segment.bitrate) {
                self.switches += 1;
            }
            if arrived >= self.warmup {
                self.mbps_sum += mbps;
                self.segments += 1;
            }
        }
        let mut sample = SegmentSample::default();
        sample.time_s = segment.requested.as_secs_f64();
        sample.flow = self.flow.name.clone();
        sample.bitrate_mbps = mbps;
        sample.arrived_s = segment.arrived.map(|time| time.as_secs_f64());
        sample.buffer_s = segment.buffered.as_secs_f64();
        sample.stalled_s = segment.stalled.as_secs_f64();
        sample
    }

    /// Adds the player's row, and a note for what it lacks.
    pub fn add_row(&self, details: &mut Details) {
        let name = self.flow.in_words();
        let mut row = StreamingRow::default();
        row.flow = self.flow.name.clone();
        row.switches = self.switches;
        if self.segments > 0 {
            row.bitrate_mbps = Some(self.mbps_sum / f64::from(self.segments));
        } else {
            details
                .note("bitrate_mbps", format!("{name} has no video bitrate: no segment arrived in the time measured"));
        }
        // A video that never began must not count as one that never stalled.
        if let Some(arrival) = self.first_arrival {
            row.startup_s = Some(arrival.saturating_sub(self.flow.start).as_secs_f64());
            row.stalls = Some(self.stalls);
            row.stalled_s = Some(self.stalled.as_secs_f64());
        } else {
            details.note("stalled_s", format!("{name} has no start-up time or stalls: its playback never began"));
        }
        details.streaming.push(row);
    }
}
