//! The delays and losses of a media flow's frames.

use std::time::Duration;

use agents::measuring::sample::FrameDelivery;
use reports::analysis::stats::milliseconds;
use reports::store::rows::{FrameSample, MediaRow};
use topologies::plan::Flow;

use super::tally::Tally;

struct TrackTotals<'a> {
    name: &'a str,
    lost: u64,
    /// From when each frame was made until it arrived.
    delay: Tally,
    /// From when each frame was due until it arrived.
    lag: Tally,
}

pub struct MediaMeter<'a> {
    flow: &'a str,
    /// Frames that are due before this time are sampled, but left out of the totals.
    counted_from: Duration,
    /// Empty unless the flow carries media.
    tracks: Vec<TrackTotals<'a>>,
}

impl<'a> MediaMeter<'a> {
    pub fn new(flow: &'a Flow, warmup: Duration) -> Self {
        let mut meter = Self { flow: &flow.name, counted_from: warmup, tracks: Vec::new() };
        if let Some(tracks) = flow.tracks() {
            meter.counted_from = warmup.max(flow.start + tracks.measure_from);
            for name in tracks.names {
                meter.tracks.push(TrackTotals { name, lost: 0, delay: Tally::default(), lag: Tally::default() });
            }
        }
        meter
    }

    /// Counts a frame, which has no `delivery` if it was lost, and returns its sample.
    pub fn note(&mut self, track: usize, due: Duration, delivery: Option<FrameDelivery>) -> Option<FrameSample> {
        let totals = self.tracks.get_mut(track)?;
        let mut sample = FrameSample {
            time_s: due.as_secs_f64(),
            flow: self.flow.to_owned(),
            track: totals.name.to_owned(),
            delay_ms: None,
            lag_ms: None,
        };
        let counts = due >= self.counted_from;
        if let Some(frame) = delivery {
            let delay = frame.arrived.saturating_sub(frame.made);
            let lag = frame.arrived.saturating_sub(due);
            sample.delay_ms = Some(milliseconds(delay));
            sample.lag_ms = Some(milliseconds(lag));
            if counts {
                totals.delay.add(delay);
                totals.lag.add(lag);
            }
        } else if counts {
            totals.lost += 1;
        }
        Some(sample)
    }

    /// One row for each track.
    pub fn rows(&self) -> impl Iterator<Item = MediaRow> {
        self.tracks.iter().map(|totals| MediaRow {
            flow: self.flow.to_owned(),
            track: totals.name.to_owned(),
            frames: totals.lag.count + totals.lost,
            frames_lost: totals.lost,
            delay_mean_ms: totals.delay.mean_ms(),
            delay_max_ms: totals.delay.max_ms(),
            lag_mean_ms: totals.lag.mean_ms(),
            lag_max_ms: totals.lag.max_ms(),
        })
    }
}
