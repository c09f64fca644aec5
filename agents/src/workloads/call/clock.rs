//! When the frames of a track are captured. Both ends of a call know this from its seed.

use std::time::Duration;

use netem_profiles::seeds::stream;
use rand::RngExt;

use super::settings::{AUDIO_FPS, Call};
use crate::measuring::measurements::Measurements;
use crate::measuring::sample::{FrameDelivery, Sample};
use crate::workloads::pauses::Pauses;

#[derive(Clone, Copy)]
pub struct Clock {
    /// The track's index in the flow's samples.
    track: usize,
    start: Duration,
    fps: f64,
    /// The part of a frame period before the first frame, so that calls which start together are not in step.
    phase: f64,
    pauses: Pauses,
    /// RTP timestamps count this many ticks in a second.
    ticks_per_second: u128,
}

impl Clock {
    pub fn camera(call: &Call, start: Duration, seed: u64) -> Self {
        let phase = stream(seed, "camera").random();
        Self { track: 0, start, fps: call.fps, phase, pauses: call.pauses, ticks_per_second: 90_000 }
    }

    pub fn microphone(call: &Call, start: Duration, seed: u64) -> Self {
        let phase = stream(seed, "microphone").random();
        Self { track: 1, start, fps: AUDIO_FPS, phase, pauses: call.pauses, ticks_per_second: 48_000 }
    }

    /// When this frame is captured. Frames are numbered from 0, and the numbers go on after a pause.
    pub fn time_of(&self, frame: u32) -> Duration {
        let time_on = Duration::from_secs_f64((f64::from(frame) + self.phase) / self.fps);
        self.start.saturating_add(self.pauses.elapsed(time_on))
    }

    pub fn is_paused(&self, now: Duration) -> bool {
        self.pauses.is_paused(now.saturating_sub(self.start))
    }

    /// Whether this is the first frame after a pause.
    pub fn resumes_with(&self, frame: u32) -> bool {
        let paused_before = |frame| {
            let elapsed = self.time_of(frame) - self.start;
            elapsed - self.pauses.time_on(elapsed)
        };
        frame > 0 && paused_before(frame) > paused_before(frame - 1)
    }

    /// The frame's RTP timestamp.
    pub fn timestamp_of(&self, frame: u32) -> u32 {
        (self.time_of(frame).as_nanos() * self.ticks_per_second / 1_000_000_000) as u32
    }

    /// Reports that a frame of this size can be played `now`.
    pub fn report_played(&self, now: Duration, frame: u32, bytes: u64, measured: &mut Measurements) {
        let captured = self.time_of(frame);
        let delivery = FrameDelivery { made: captured, arrived: now, bytes };
        measured.bytes += bytes;
        measured.samples.push(Sample::Frame { track: self.track, due: captured, delivery: Some(delivery) });
    }

    pub fn report_lost(&self, frame: u32, measured: &mut Measurements) {
        measured.samples.push(Sample::Frame { track: self.track, due: self.time_of(frame), delivery: None });
    }

    /// Reports as lost the frames from `first` on that were captured before `cutoff`.
    pub fn report_lost_before(&self, first: u32, cutoff: Duration, measured: &mut Measurements) {
        for frame in (first..).take_while(|&frame| self.time_of(frame) < cutoff) {
            self.report_lost(frame, measured);
        }
    }
}
