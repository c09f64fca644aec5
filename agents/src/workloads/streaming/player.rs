//! A video player that chooses its bitrate from its buffer alone.
//!
//! The rule is BBA-0 of Huang, Johari, McKeown, Trunnell and Watson, "A Buffer-Based Approach to Rate Adaptation",
//! SIGCOMM 2014, section 4.

use std::time::Duration;

use netem_profiles::units::Rate;

use crate::measuring::measurements::Measurements;
use crate::measuring::sample::{Sample, Segment};
use crate::workloads::client::Client;

/// Below this share of the buffer, the lowest bitrate is chosen. The paper has 90 s of 240.
const RESERVOIR: f64 = 0.375;
/// From this share of the buffer on, the highest bitrate is chosen. The paper has 216 s of 240.
const CUSHION_END: f64 = 0.9;

pub struct Player {
    segment: Duration,
    ladder: Vec<Rate>,
    /// The fullest that the buffer can be while it still has room for a segment.
    full: Duration,
    /// The place in the ladder of the latest request.
    rung: usize,
    next_due: Duration,
    /// When the request that is under way was made.
    requested: Option<Duration>,
    /// When the buffer runs dry unless a segment comes. `None` until playback has begun.
    dry_at: Option<Duration>,
}

impl Player {
    pub fn new(segment: Duration, ladder: Vec<Rate>, buffer: Duration, start: Duration) -> Self {
        Self { segment, ladder, full: buffer - segment, rung: 0, next_due: start, requested: None, dry_at: None }
    }

    fn buffered(&self, now: Duration) -> Duration {
        self.dry_at.map_or(Duration::ZERO, |dry_at| dry_at.saturating_sub(now))
    }

    /// The rung for the next segment. It stays as it is until the paper's rate map reaches a neighbouring one.
    fn choose(&self, buffered: Duration) -> usize {
        let top = self.ladder.len() - 1;
        let in_cushion = (buffered.div_duration_f64(self.full) - RESERVOIR) / (CUSHION_END - RESERVOIR);
        if in_cushion <= 0.0 {
            return 0;
        }
        if in_cushion >= 1.0 {
            return top;
        }
        let bitrate = |rung: usize| self.ladder[rung].0 as f64;
        let mapped = bitrate(0) + in_cushion * (bitrate(top) - bitrate(0));
        if mapped >= bitrate(top.min(self.rung + 1)) {
            return (0..=top).rfind(|&rung| bitrate(rung) < mapped).unwrap_or(0);
        }
        if mapped <= bitrate(self.rung.saturating_sub(1)) {
            return (0..=top).find(|&rung| bitrate(rung) > mapped).unwrap_or(top);
        }
        self.rung
    }

    /// Reports the request that was under way until `now`, when its segment came or the flow ended.
    fn settle(&mut self, now: Duration, has_arrived: bool, measured: &mut Measurements) {
        let Some(requested) = self.requested.take() else { return };
        let stalled = self.dry_at.map_or(Duration::ZERO, |dry_at| now.saturating_sub(dry_at));
        if has_arrived {
            self.dry_at = Some(now + self.buffered(now) + self.segment);
        }
        measured.samples.push(Sample::Segment(Segment {
            requested,
            arrived: has_arrived.then_some(now),
            bitrate: self.ladder[self.rung],
            buffered: self.buffered(now),
            stalled,
        }));
    }
}

impl Client for Player {
    fn next_due(&self) -> Duration {
        self.next_due
    }

    fn request(&mut self, now: Duration) -> u64 {
        self.rung = self.choose(self.buffered(now));
        self.requested = Some(now);
        self.next_due = Duration::MAX;
        self.ladder[self.rung].bytes_in(self.segment)
    }

    fn on_response(&mut self, now: Duration, measured: &mut Measurements) {
        self.settle(now, true, measured);
        self.next_due = now + self.buffered(now).saturating_sub(self.full);
    }

    fn stop(&mut self, now: Duration, measured: &mut Measurements) {
        self.settle(now, false, measured);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bitrate_moves_only_once_the_rate_map_has_passed_a_neighbouring_rung() {
        let ladder = [1, 2, 3, 5].map(|mbps| Rate(mbps * 1_000_000)).to_vec();
        let mut player = Player::new(Duration::from_secs(4), ladder, Duration::from_secs(244), Duration::ZERO);
        // The map rises by 1 Mbit/s for each 31.5 s from 90 s on.
        let mut rungs = Vec::new();
        for seconds in [0, 90, 121, 122, 100, 154, 215, 216, 154, 152, 122, 121, 91, 90] {
            player.rung = player.choose(Duration::from_secs(seconds));
            rungs.push(player.rung);
        }
        assert_eq!(rungs, [0, 0, 0, 1, 1, 2, 2, 3, 3, 2, 2, 1, 1, 0]);
    }
}
