//! Comparing each figure of a qlog with what the path saw of the flow.

use std::time::Duration;

use super::dialects::{QlogUnits, RateUnit, RttUnit};
use crate::measuring::sample::RTT_INTERVAL;
use crate::measuring::timeline::{FlowTimeline, Reading, count_at};
use crate::measuring::warning::Warning;

/// Counts of packets are far apart if they differ by more than this, and by more than a quarter.
const PACKET_SLACK: u64 = 10;
/// Rates are compared over spans of four base RTTs, and at least this long.
const SHORTEST_SPAN: Duration = Duration::from_millis(200);
/// Less payload than this could have left in a sender's first, unpaced bursts.
const LEAST_COMPARED: u64 = 50_000;
/// A path that carries this many times what a logged figure allows contradicts the figure.
const OUTRUN: f64 = 2.0;
/// A download uses more than this share of its pacing rate.
const LEAST_PACE_USED: f64 = 1.0 / 6.0;

/// What the path saw of the sender's packets.
#[derive(Clone, Debug, Default)]
pub struct Seen {
    /// The payload that had arrived, each time that it had grown.
    pub arrived: Vec<(Duration, u64)>,
    /// The packets that later ones had overtaken, each time that their count had changed.
    pub lost: Vec<(Duration, u64)>,
    /// The packets that had arrived with a CE mark, each time that their count had grown.
    pub marked: Vec<(Duration, u64)>,
    /// The packets that never arrived, with those that were still on their way at the end.
    pub missing: u64,
    /// The mean of the one-way delays.
    pub mean_delay: Duration,
}

/// The units that a log was read in.
#[derive(Clone, Copy, Debug)]
pub struct Units {
    pub rtt: RttUnit,
    pub pacing_rate: RateUnit,
    /// Those of them that the recipe states. The path may overrule only the others.
    pub stated: QlogUnits,
}

pub struct Comparison<'a> {
    pub seen: &'a Seen,
    pub base_rtt: Duration,
    /// The shortest that the round trip ever is.
    pub least_rtt: Duration,
    pub units: Units,
}

impl Comparison<'_> {
    /// Corrects a unit that the path shows to be another, removes a figure that cannot be true, and returns a warning
    /// for each disagreement.
    pub fn apply(&self, timeline: &mut FlowTimeline) -> Vec<Warning> {
        let warnings = [
            self.check_rtts(&mut timeline.readings),
            self.check_pacing_rate(&mut timeline.readings),
            self.check_window(&timeline.readings, "congestion_window", |reading| reading.cwnd),
            self.check_window(&timeline.readings, "bytes_in_flight", |reading| reading.flight),
            self.check_bytes(timeline),
            self.check_losses(timeline),
            self.check_marks(timeline),
        ];
        warnings.into_iter().flatten().collect()
    }

    fn check_rtts(&self, readings: &mut [Reading]) -> Option<Warning> {
        let all = || readings.iter().flat_map(|reading| [reading.rtt, reading.rtt_min]).flatten();
        let least = all().min()?;
        let greatest = all().max()?;
        if self.allows_rtts(least, greatest) {
            return self.check_least_rtt(least);
        }
        let factor = |unit: RttUnit| unit.milliseconds() / self.units.rtt.milliseconds();
        // A round trip that was measured has fitted in the flow. This refuses a log that mixes its units.
        let end = readings.last()?.at;
        let fits = |unit| {
            let greatest = greatest.mul_f64(factor(unit));
            greatest <= end && self.allows_rtts(least.mul_f64(factor(unit)), greatest)
        };
        let fitting = RttUnit::ALL.into_iter().find(|&(_, unit)| fits(unit));
        if self.units.stated.rtt.is_none()
            && let Some((word, unit)) = fitting
        {
            for reading in readings {
                reading.rtt = reading.rtt.map(|rtt| rtt.mul_f64(factor(unit)));
                reading.rtt_min = reading.rtt_min.map(|rtt| rtt.mul_f64(factor(unit)));
            }
            let inferred = Warning::QlogUnitInferred { key: "rtt", unit: word };
            return self.check_least_rtt(least.mul_f64(factor(unit))).or(Some(inferred));
        }
        for reading in readings {
            reading.rtt = None;
            reading.rtt_min = None;
        }
        Some(Warning::QlogRttInOtherUnit { least, base: self.base_rtt })
    }

    /// Whether a log's RTTs are of the right order for the path.
    fn allows_rtts(&self, least: Duration, greatest: Duration) -> bool {
        let too_short = least + rounding(least) < self.least_rtt / 2 || greatest < self.seen.mean_delay / 50;
        !too_short && least <= 200 * self.base_rtt.max(RTT_INTERVAL)
    }

    fn check_least_rtt(&self, least: Duration) -> Option<Warning> {
        (least + rounding(least) < self.least_rtt).then_some(Warning::QlogRttBelowPath { least, path: self.least_rtt })
    }

    fn check_pacing_rate(&self, readings: &mut [Reading]) -> Option<Warning> {
        let used = self.share_used(readings, |reading| reading.pacing_rate)?;
        let may_be_bytes = self.units.pacing_rate == RateUnit::Bits && self.units.stated.pacing_rate.is_none();
        if used > OUTRUN && used <= 8.0 * OUTRUN && may_be_bytes {
            for reading in readings {
                reading.pacing_rate = reading.pacing_rate.map(|rate| 8.0 * rate);
            }
            return Some(Warning::QlogUnitInferred { key: "pacing_rate", unit: "bytes/s" });
        }
        let may_be_bits = self.units.pacing_rate == RateUnit::Bytes;
        let disagrees = used > OUTRUN || (used < LEAST_PACE_USED && may_be_bits);
        disagrees.then_some(Warning::QlogRateDisagrees { field: "pacing_rate", used })
    }

    /// A sender delivers at most one window, or one flight, in each round trip.
    fn check_window(
        &self,
        readings: &[Reading],
        field: &'static str,
        bytes: impl Fn(&Reading) -> Option<u64>,
    ) -> Option<Warning> {
        // On a shorter path, a whole flight can come and go between two readings.
        if self.least_rtt < RTT_INTERVAL {
            return None;
        }
        let used = self.share_used(readings, |reading| Some(bytes(reading)? as f64 / self.least_rtt.as_secs_f64()))?;
        (used > OUTRUN).then_some(Warning::QlogRateDisagrees { field, used })
    }

    /// The path's rate over the greatest that the readings `allow`, in bytes a second, in the span of the median byte.
    fn share_used(&self, readings: &[Reading], allow: impl Fn(&Reading) -> Option<f64>) -> Option<f64> {
        let length = SHORTEST_SPAN.max(4 * self.base_rtt).as_nanos();
        let mut spans = Vec::new();
        for span in readings.chunk_by(|a, b| a.at.as_nanos() / length == b.at.as_nanos() / length) {
            let from = span.first()?.at;
            let to = span.last()?.at;
            let bytes = count_at(&self.seen.arrived, to) - count_at(&self.seen.arrived, from);
            let allowed = span.iter().filter_map(&allow).fold(0.0, f64::max) * (to - from).as_secs_f64();
            if allowed > 0.0 {
                spans.push((bytes as f64 / allowed, bytes));
            }
        }
        let total: u64 = spans.iter().map(|(_, bytes)| bytes).sum();
        if total < LEAST_COMPARED {
            return None;
        }
        spans.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut counted = 0;
        for (share, bytes) in spans {
            counted += bytes;
            if counted > total / 2 {
                return Some(share);
            }
        }
        None
    }

    fn check_bytes(&self, timeline: &FlowTimeline) -> Option<Warning> {
        let logged = timeline.bytes_at(Duration::MAX);
        let arrived = count_at(&self.seen.arrived, Duration::MAX);
        (logged > arrived).then_some(Warning::QlogCountDisagrees { what: "delivered bytes", logged, seen: arrived })
    }

    fn check_losses(&self, timeline: &FlowTimeline) -> Option<Warning> {
        let last = timeline.readings.last()?;
        if !timeline.knows_losses {
            return None;
        }
        let logged = last.lost_packets.saturating_sub(last.spurious_losses);
        let least = count_at(&self.seen.lost, self.known_to_sender(timeline));
        compare_counts("lost packets", logged, least, self.seen.missing)
    }

    fn check_marks(&self, timeline: &FlowTimeline) -> Option<Warning> {
        let logged = timeline.readings.last()?.ce_marks?;
        let least = count_at(&self.seen.marked, self.known_to_sender(timeline));
        compare_counts("CE marks", logged, least, count_at(&self.seen.marked, Duration::MAX))
    }

    /// The sender has had the time to log whatever reached the receiver until then.
    fn known_to_sender(&self, timeline: &FlowTimeline) -> Duration {
        timeline.last_event.saturating_sub(2 * (self.base_rtt + self.seen.mean_delay))
    }
}

/// How far a logged RTT may be below the true one. Some stacks round down to whole milliseconds.
fn rounding(rtt: Duration) -> Duration {
    if rtt.subsec_nanos().is_multiple_of(1_000_000) { Duration::from_millis(1) } else { rtt / 1000 }
}

/// A warning if a `logged` count is far outside what the path allows, which is from `least` to `most`.
fn compare_counts(what: &'static str, logged: u64, least: u64, most: u64) -> Option<Warning> {
    let seen = logged.min(most).max(least);
    let far_apart = logged.abs_diff(seen) > PACKET_SLACK.max(logged.max(seen) / 4);
    far_apart.then_some(Warning::QlogCountDisagrees { what, logged, seen })
}
