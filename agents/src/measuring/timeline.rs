//! The timeline of a flow that can be measured only once it is over.

use std::time::Duration;

/// What a sender held at one moment. `None` is what its log does not say.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Reading {
    pub at: Duration,
    /// The smoothed RTT, if an ACK has arrived since the reading before.
    pub rtt: Option<Duration>,
    pub rtt_min: Option<Duration>,
    pub cwnd: Option<u64>,
    pub flight: Option<u64>,
    pub pacing_rate: Option<f64>,
    pub state: Option<&'static str>,
    pub lost_packets: u64,
    pub spurious_losses: u64,
    pub ce_marks: Option<u64>,
}

/// All that a flow did, in the order of time.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct FlowTimeline {
    /// When the last byte arrived, if all did.
    pub completed: Option<Duration>,
    /// When its record breaks off, if that is before the flow ended.
    pub known_until: Option<Duration>,
    /// Whether its bytes are only the payload that arrived, with headers and duplicates.
    pub counts_payload: bool,
    /// The application bytes that had arrived, each time that they had grown.
    pub(crate) delivered: Vec<(Duration, u64)>,
    pub(crate) readings: Vec<Reading>,
    /// Whether the readings' losses are all that there were.
    pub(crate) knows_losses: bool,
    /// Whether the readings' spurious losses are all that there were.
    pub(crate) knows_spurious_losses: bool,
    /// The application bytes that were ever sent.
    pub(crate) offered: u64,
    /// When the last of the download arrived, leaving out streams that only steer it.
    pub(crate) last_data: Option<Duration>,
    pub(crate) last_event: Duration,
}

/// What a count was at `time`, given each of its `changes` in the order of time.
pub(crate) fn count_at(changes: &[(Duration, u64)], time: Duration) -> u64 {
    let known = changes.partition_point(|&(at, _)| at <= time);
    changes[..known].last().map_or(0, |&(_, count)| count)
}

impl FlowTimeline {
    /// The application bytes that had arrived by `time`.
    pub fn bytes_at(&self, time: Duration) -> u64 {
        count_at(&self.delivered, time)
    }

    /// The readings after `since`, up to and including `now`.
    pub(crate) fn readings_between(&self, since: Option<Duration>, now: Duration) -> &[Reading] {
        let up_to = |time| self.readings.partition_point(|reading| reading.at <= time);
        self.readings.get(since.map_or(0, up_to)..up_to(now)).unwrap_or_default()
    }

    /// All `size` bytes had arrived by `end`, though the log does not show the last of them.
    pub(crate) fn complete(&mut self, end: Duration, size: u64) {
        self.delivered.retain(|&(at, _)| at < end);
        let (from, known) = self.delivered.last().copied().unwrap_or_default();
        // Spread evenly, so that no sample shows a rate that the path never had.
        let steps = ((end - from).as_millis() / 10).max(1) as u64;
        let rest = size.saturating_sub(known) as f64;
        for step in 1..steps {
            let share = step as f64 / steps as f64;
            self.delivered.push((from + (end - from).mul_f64(share), known + (rest * share) as u64));
        }
        self.delivered.push((end, size));
        self.completed = Some(end);
    }

    /// Takes the losses from the packets that the path `lost`, for a flow that has no log.
    pub(crate) fn follow_losses(&mut self, lost: &[(Duration, u64)]) {
        self.knows_losses = true;
        self.readings = vec![Reading::default()];
        for &(at, lost_packets) in lost {
            self.readings.push(Reading { at, lost_packets, ..Reading::default() });
        }
    }

    /// Takes the bytes from the payload that `arrived`: scaled to a download that is known to be
    /// `whole`, with its size and its end, and otherwise as it is.
    pub(crate) fn follow_path(&mut self, arrived: &[(Duration, u64)], whole: Option<(u64, Duration)>) {
        self.delivered = arrived.to_vec();
        match whole {
            Some((size, end)) => {
                let scale = size as f64 / self.bytes_at(Duration::MAX).max(size) as f64;
                for (_, bytes) in &mut self.delivered {
                    *bytes = (*bytes as f64 * scale) as u64;
                }
                self.complete(end, size);
            }
            None => self.counts_payload = !arrived.is_empty(),
        }
    }
}
