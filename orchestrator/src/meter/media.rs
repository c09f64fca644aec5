//! The bitrates, delays, losses and freezes of a media flow's tracks.

use std::time::Duration;

use agents::measuring::sample::FrameDelivery;
use agents::workloads::TrackFacts;
use anyhow::Result;
use reports::analysis::stats::{Histogram, milliseconds};
use reports::store::Record;
use reports::store::rows::{FrameSample, FreezeSample, MediaRow};
use topologies::plan::{Flow, Plan};

use super::freezes::{Freeze, Freezes, Shown};
use super::tally::Tally;
use crate::trial::{Sample, Sink};

struct TrackMeter<'a> {
    flow: &'a str,
    facts: TrackFacts<'a>,
    lost: u64,
    bytes: u64,
    /// From when each frame was made until it arrived.
    delay: Tally,
    delays: Histogram,
    /// From when each frame was due until it arrived.
    lag: Tally,
    freezes: Option<Freezes>,
}

impl TrackMeter<'_> {
    fn count(&mut self, due: Duration, delivery: Option<FrameDelivery>) {
        let Some(frame) = delivery else {
            self.lost += 1;
            return;
        };
        let delay = frame.arrived.saturating_sub(frame.made);
        self.bytes += frame.bytes;
        self.delay.add(delay);
        self.delays.record(delay);
        self.lag.add(frame.arrived.saturating_sub(due));
    }

    fn sample(&self, due: Duration, delivery: Option<FrameDelivery>) -> FrameSample {
        FrameSample {
            time_s: due.as_secs_f64(),
            flow: self.flow.to_owned(),
            track: self.facts.name.to_owned(),
            delay_ms: delivery.map(|frame| milliseconds(frame.arrived.saturating_sub(frame.made))),
            lag_ms: delivery.map(|frame| milliseconds(frame.arrived.saturating_sub(due))),
            bytes: delivery.map(|frame| frame.bytes),
        }
    }

    fn record_freeze(&self, freeze: Option<Freeze>, sink: &mut dyn Sink) -> Result<()> {
        let Some(Freeze { end, length }) = freeze else { return Ok(()) };
        let mut sample = FreezeSample::default();
        sample.time_s = end.as_secs_f64();
        sample.flow = self.flow.to_owned();
        sample.frozen_ms = milliseconds(length);
        sink.take(Sample::Freeze(sample))
    }

    /// The row of a flow that ran until `end`.
    fn row(&self, end: Duration) -> MediaRow {
        let frames = self.lag.count + self.lost;
        let frozen_share = self.freezes.as_ref().and_then(|freezes| freezes.frozen_share(end));
        MediaRow {
            flow: self.flow.to_owned(),
            track: self.facts.name.to_owned(),
            frames,
            frames_lost: self.lost,
            delay_mean_ms: self.delay.mean_ms(),
            delay_max_ms: self.delay.max_ms(),
            lag_mean_ms: self.lag.mean_ms(),
            lag_max_ms: self.lag.max_ms(),
            bitrate_mbps: (frames > 0).then(|| self.bytes as f64 * 8e-6 * self.facts.fps / frames as f64),
            delay_p50_ms: self.delays.quantile(0.5),
            delay_p95_ms: self.delays.quantile(0.95),
            freezes: frozen_share.and(self.freezes.as_ref()).map(|freezes| freezes.count),
            frozen_share,
        }
    }
}

pub struct MediaMeter<'a> {
    /// Frames that are due before this time are sampled, but left out of the totals.
    counted_from: Duration,
    /// Empty unless the flow carries media.
    tracks: Vec<TrackMeter<'a>>,
}

impl<'a> MediaMeter<'a> {
    pub fn new(plan: &Plan, flow: &'a Flow) -> Self {
        let Some(tracks) = flow.tracks() else { return Self { counted_from: plan.warmup, tracks: Vec::new() } };
        let base_rtt = plan.base_rtt(flow, flow.start);
        let counted_from = plan.warmup.max(flow.start + tracks.measure_from.max(tracks.setup_round_trips * base_rtt));
        let freezes = |fps| Freezes::new(flow.start, tracks.pauses, fps, counted_from, base_rtt / 2);
        let meter = |&facts: &TrackFacts<'a>| TrackMeter {
            flow: &flow.name,
            facts,
            lost: 0,
            bytes: 0,
            delay: Tally::default(),
            delays: Histogram::default(),
            lag: Tally::default(),
            freezes: facts.can_freeze.then(|| freezes(facts.fps)),
        };
        Self { counted_from, tracks: tracks.all.iter().map(meter).collect() }
    }

    /// Counts and records a frame, which has no `delivery` if it was lost.
    pub fn note(
        &mut self,
        track: usize,
        due: Duration,
        delivery: Option<FrameDelivery>,
        sink: &mut dyn Sink,
    ) -> Result<()> {
        let Some(track) = self.tracks.get_mut(track) else { return Ok(()) };
        if due >= self.counted_from {
            track.count(due, delivery);
        }
        if let (Some(freezes), Some(frame)) = (&mut track.freezes, delivery) {
            let freeze = freezes.on_shown(Shown { captured: due, at: frame.arrived });
            track.record_freeze(freeze, sink)?;
        }
        sink.record(Record::Frame(track.sample(due, delivery)))
    }

    /// The flow has ended, and all its frames have been noted.
    pub fn end(&mut self, end: Duration, sink: &mut dyn Sink) -> Result<()> {
        for track in &mut self.tracks {
            let freeze = track.freezes.as_mut().and_then(|freezes| freezes.on_end(end));
            track.record_freeze(freeze, sink)?;
        }
        Ok(())
    }

    /// One row for each track, of a flow that ran until `end`.
    pub fn rows(&self, end: Duration) -> impl Iterator<Item = MediaRow> {
        self.tracks.iter().map(move |track| track.row(end))
    }
}
