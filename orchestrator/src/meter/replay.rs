//! Fairness once more, after a trial in which some flows' true bytes were known only at its end.

use std::time::Duration;

use agents::Course;
use topologies::Plan;

use super::fairness::Fairness;

/// How a flow turned out.
pub struct Outcome {
    pub end: Duration,
    pub bytes: u64,
    pub began: Option<Duration>,
    pub course: Option<Course>,
}

/// Every flow's count of bytes, at each moment when fairness looked.
pub struct Replay {
    flows: usize,
    counts: Vec<(Duration, Vec<u64>)>,
}

impl Replay {
    pub fn new(plan: &Plan) -> Self {
        Self { flows: plan.flows.len(), counts: Vec::new() }
    }

    pub fn observe(&mut self, now: Duration, bytes: impl FnMut(usize) -> u64) {
        self.counts.push((now, (0..self.flows).map(bytes).collect()));
    }

    /// Flows compete from when the last has really begun, and until the first has ended.
    pub fn fairness<'a>(&self, plan: &'a Plan, outcomes: &[Outcome]) -> Fairness<'a> {
        let mut fairness = Fairness::with_starts(plan, |flow| outcomes[flow].began.unwrap_or(plan.flows[flow].start));
        let mut ends: Vec<usize> = (0..self.flows).collect();
        ends.sort_by_key(|&flow| std::cmp::Reverse(outcomes[flow].end));
        for (now, counts) in &self.counts {
            fairness.observe(*now, |flow| {
                outcomes[flow].course.as_ref().map_or(counts[flow], |course| course.bytes_at(*now))
            });
            while let Some(flow) = ends.pop_if(|flow| outcomes[*flow].end <= *now) {
                fairness.on_end(flow, outcomes[flow].end, outcomes[flow].bytes);
            }
        }
        let unknown = |flow: &usize| outcomes[*flow].course.as_ref().is_some_and(|course| course.counts_payload);
        (0..self.flows).filter(unknown).for_each(|flow| fairness.disqualify(flow));
        fairness
    }
}
