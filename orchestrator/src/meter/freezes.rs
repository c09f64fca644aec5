//! The freezes of a call's video, as `freezeCount` of the W3C's WebRTC statistics defines them.

use std::collections::VecDeque;
use std::time::Duration;

use agents::workloads::pauses::Pauses;

/// The mean interval is that of this many frames.
const RECENT_FRAMES: usize = 30;
/// An interval is a freeze if it is at least three times the mean, and at least this much longer than the mean.
const LEAST_EXCESS: Duration = Duration::from_millis(150);

/// A frame that was shown.
#[derive(Clone, Copy)]
pub struct Shown {
    pub captured: Duration,
    pub at: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Freeze {
    pub end: Duration,
    /// Without any time for which the call was paused.
    pub length: Duration,
}

pub struct Freezes {
    start: Duration,
    pauses: Pauses,
    counted_from: Duration,
    frame_period: Duration,
    /// The one-way delay of the idle path.
    base_delay: Duration,
    last: Option<Shown>,
    intervals: VecDeque<Duration>,
    pub count: u64,
    frozen: Duration,
}

impl Freezes {
    /// For a call that begins at `start`. The time before `counted_from` is left out of the totals.
    pub fn new(start: Duration, pauses: Pauses, fps: f64, counted_from: Duration, base_delay: Duration) -> Self {
        Self {
            start,
            pauses,
            counted_from,
            frame_period: Duration::from_secs_f64(1.0 / fps),
            base_delay,
            last: None,
            intervals: VecDeque::new(),
            count: 0,
            frozen: Duration::ZERO,
        }
    }

    /// The time between `from` and `to` in which the call was paused.
    fn time_off(&self, from: Duration, to: Duration) -> Duration {
        to.saturating_sub(from).saturating_sub(self.time_on(from, to))
    }

    /// The time between `from` and `to` in which the call was not paused.
    fn time_on(&self, from: Duration, to: Duration) -> Duration {
        let until = |time: Duration| self.pauses.time_on(time.saturating_sub(self.start));
        until(to).saturating_sub(until(from))
    }

    /// Takes the next frame, and returns the freeze that it ends, if any.
    pub fn on_shown(&mut self, frame: Shown) -> Option<Freeze> {
        let Some(last) = self.last.replace(frame) else {
            // A picture that comes late, or never, has stood still since the measurement began.
            return self.judge(frame.at, self.time_on(self.counted_from, frame.at.saturating_sub(self.base_delay)));
        };
        // The second term is for a frame that was captured before a pause, and is shown after it.
        let if_on_time = last.captured + frame.at.saturating_sub(last.at);
        let paused = self.time_off(last.captured, frame.captured).max(self.time_off(last.captured, if_on_time));
        let interval = frame.at.saturating_sub(last.at).saturating_sub(paused);
        let freeze = self.judge(frame.at, interval);
        self.intervals.push_front(interval);
        self.intervals.truncate(RECENT_FRAMES);
        freeze
    }

    /// The call has ended. Returns the freeze that was then under way, if any.
    pub fn on_end(&mut self, end: Duration) -> Option<Freeze> {
        let delay = self.last.map_or(Duration::ZERO, |last| last.at.saturating_sub(last.captured));
        self.on_shown(Shown { captured: end.saturating_sub(delay), at: end })
    }

    fn judge(&mut self, end: Duration, length: Duration) -> Option<Freeze> {
        let total: Duration = self.intervals.iter().sum();
        let mean = total.checked_div(self.intervals.len() as u32).unwrap_or(self.frame_period);
        if length < (3 * mean).max(mean + LEAST_EXCESS) {
            return None;
        }
        if end > self.counted_from {
            self.count += 1;
            self.frozen += length.min(end - self.counted_from);
        }
        Some(Freeze { end, length })
    }

    /// The share of the measured time in which the video was frozen. `None` if no time was measured.
    pub fn frozen_share(&self, end: Duration) -> Option<f64> {
        let measured = self.time_on(self.counted_from, end);
        (!measured.is_zero()).then(|| self.frozen.div_duration_f64(measured).min(1.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ms(count: u64) -> Duration {
        Duration::from_millis(count)
    }

    /// The freezes of a call that has shown 30 frames at this interval, the last at 10 s.
    fn after_steady(interval: u64) -> Freezes {
        let mut freezes = Freezes::new(Duration::ZERO, Pauses::NONE, 30.0, ms(1000), ms(20));
        for frame in (0..=30).rev() {
            let at = ms(10_000 - frame * interval);
            freezes.on_shown(Shown { captured: at, at });
        }
        freezes
    }

    #[test]
    fn a_freeze_is_at_least_150_ms_over_the_mean_interval_and_three_times_it() {
        let is_freeze = |interval, gap: u64| after_steady(interval).on_end(ms(10_000 + gap)).is_some();
        assert_eq!([is_freeze(30, 179), is_freeze(30, 180)], [false, true]);
        assert_eq!([is_freeze(100, 299), is_freeze(100, 300)], [false, true]);
    }

    #[test]
    fn a_picture_is_frozen_until_its_first_frame_is_shown_however_early_that_was_captured() {
        let mut freezes = Freezes::new(Duration::ZERO, Pauses::NONE, 30.0, ms(1000), ms(20));
        let freeze = freezes.on_shown(Shown { captured: ms(0), at: ms(4020) });
        assert_eq!(freeze, Some(Freeze { end: ms(4020), length: ms(3000) }));
        assert_eq!((freezes.count, freezes.frozen_share(ms(5000))), (1, Some(0.75)));
    }
}
