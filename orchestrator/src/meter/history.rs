//! Every flow's count of bytes over time, in bounded memory, and how each flow turned out.

use std::time::Duration;

use agents::measuring::FlowTimeline;
use topologies::plan::Plan;

/// When this many snapshots are not pinned, half of them are dropped.
const MOST_LOOSE: usize = 256;

/// How a flow turned out.
pub struct Outcome {
    /// When it started, or when its outside stack began to download.
    pub start: Duration,
    pub end: Duration,
    pub bytes: u64,
    pub course: Option<FlowTimeline>,
}

impl Outcome {
    /// Whether its bytes are only the payload of its packets, and so cannot be compared with those of others.
    pub fn counts_payload(&self) -> bool {
        self.course.as_ref().is_some_and(|course| course.counts_payload)
    }
}

pub struct Snapshot {
    pub at: Duration,
    pub counts: Vec<u64>,
    /// Whether it is next to a start or an end, and so is never dropped.
    is_pinned: bool,
}

pub struct History {
    flows: usize,
    snapshots: Vec<Snapshot>,
    /// When flows start and the warm-up ends, as far as that is still to come. The next is last.
    starts: Vec<Duration>,
    /// When an outside stack began and ended is known only after the trial, so then nothing is dropped.
    keeps_all: bool,
}

impl History {
    pub fn new(plan: &Plan) -> Self {
        let mut starts: Vec<Duration> = plan.flows.iter().map(|flow| flow.start).chain([plan.warmup]).collect();
        starts.sort_by(|a, b| b.cmp(a));
        Self { flows: plan.flows.len(), snapshots: Vec::new(), starts, keeps_all: plan.has_stacks() }
    }

    /// When the counts are next needed.
    pub fn next_due(&self) -> Duration {
        self.starts.last().copied().unwrap_or(Duration::MAX)
    }

    pub fn snapshots(&self) -> &[Snapshot] {
        &self.snapshots
    }

    /// Notes each flow's count of `bytes`.
    pub fn observe(&mut self, now: Duration, bytes: impl FnMut(usize) -> u64) {
        let is_pinned = self.snapshots.pop_if(|last| last.at == now).is_some_and(|last| last.is_pinned);
        self.snapshots.push(Snapshot { at: now, counts: (0..self.flows).map(bytes).collect(), is_pinned });
        while let Some(start) = self.starts.pop_if(|start| *start <= now) {
            self.pin(start);
        }
        if !self.keeps_all && self.snapshots.iter().filter(|snapshot| !snapshot.is_pinned).count() >= MOST_LOOSE {
            self.thin_out(now);
        }
    }

    fn thin_out(&mut self, now: Duration) {
        let mut loose = 0;
        self.snapshots.retain(|snapshot| {
            if snapshot.is_pinned || snapshot.at == now {
                return true;
            }
            loose += 1;
            loose % 2 == 0
        });
    }

    /// Keeps the snapshots from which the counts at `time` follow.
    pub fn pin(&mut self, time: Duration) {
        let next = self.snapshots.partition_point(|snapshot| snapshot.at < time);
        let is_exact = self.snapshots.get(next).is_some_and(|snapshot| snapshot.at == time);
        let first = if is_exact { next } else { next.saturating_sub(1) };
        for snapshot in self.snapshots.iter_mut().take(next + 1).skip(first) {
            snapshot.is_pinned = true;
        }
    }

    /// Each flow's bytes at `time`, now that their `outcomes` are known.
    pub fn counts_at(&self, time: Duration, outcomes: &[Outcome]) -> Vec<f64> {
        let (earlier, later) = self.snapshots.split_at(self.snapshots.partition_point(|snapshot| snapshot.at <= time));
        let mut counts = Vec::new();
        for (flow, outcome) in outcomes.iter().enumerate() {
            if let Some(course) = &outcome.course {
                counts.push(course.bytes_at(time) as f64);
                continue;
            }
            // A flow's own start and end tell more than a snapshot beyond them.
            let before = earlier.last().filter(|snapshot| snapshot.at > outcome.start);
            let after = later.first().filter(|snapshot| snapshot.at < outcome.end);
            let (from, low) = before.map_or((outcome.start, 0), |snapshot| (snapshot.at, snapshot.counts[flow]));
            let (to, high) =
                after.map_or((outcome.end, outcome.bytes), |snapshot| (snapshot.at, snapshot.counts[flow]));
            counts.push(if time >= to {
                high as f64
            } else if time <= from {
                low as f64
            } else {
                low as f64 + high.saturating_sub(low) as f64 * (time - from).div_duration_f64(to - from)
            });
        }
        counts
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_history_stays_small_and_keeps_its_counts_at_each_start() {
        let flows = "[[flow]]\ncc = 'c4'\n[[flow]]\ncc = 'c4'\nstart = '7s'";
        let plan = topologies::cases::plan_of(&format!("[bottleneck]\nrate = '1Mbit'\nrtt = '9ms'\n{flows}")).unwrap();
        let mut history = History::new(&plan);
        for second in 0..10_000 {
            history.observe(Duration::from_secs(second), |flow| if flow == 0 { second * second } else { 0 });
        }
        assert!(history.snapshots().len() <= MOST_LOOSE + 2);
        let outcome =
            |flow: usize| Outcome { start: plan.flows[flow].start, end: Duration::MAX, bytes: 0, course: None };
        assert_eq!(history.counts_at(Duration::from_secs(7), &[outcome(0), outcome(1)]), [49.0, 0.0]);
    }
}
