//! Fairness once more, after a trial in which some flows' true bytes were known only at its end.

use std::time::Duration;

use agents::measuring::FlowTimeline;
use topologies::plan::Plan;

use super::fairness::Fairness;

/// How a flow turned out.
pub struct Outcome {
    pub end: Duration,
    pub bytes: u64,
    pub began: Option<Duration>,
    pub course: Option<FlowTimeline>,
}

impl Outcome {
    /// The flow's bytes at `now`: from its course if it has one, and otherwise as they were `counted` then.
    fn bytes_at(&self, now: Duration, counted: u64) -> u64 {
        match &self.course {
            Some(course) => course.bytes_at(now),
            None => counted,
        }
    }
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

    /// Measures fairness again. Flows compete from when the last has really begun, and until the first has ended.
    pub fn fairness<'a>(&self, plan: &'a Plan, outcomes: &[Outcome]) -> Fairness<'a> {
        let mut fairness = Fairness::with_starts(plan, |flow| outcomes[flow].began.unwrap_or(plan.flows[flow].start));
        let mut ends: Vec<usize> = (0..self.flows).collect();
        ends.sort_by_key(|&flow| std::cmp::Reverse(outcomes[flow].end));
        for (now, counts) in &self.counts {
            fairness.observe(*now, |flow| outcomes[flow].bytes_at(*now, counts[flow]));
            while let Some(flow) = ends.pop_if(|flow| outcomes[*flow].end <= *now) {
                fairness.on_end(flow, outcomes[flow].end, outcomes[flow].bytes);
            }
        }
        for (flow, outcome) in outcomes.iter().enumerate() {
            if outcome.course.as_ref().is_some_and(|course| course.counts_payload) {
                fairness.disqualify(flow);
            }
        }
        fairness
    }
}
