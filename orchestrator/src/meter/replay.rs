//! Fairness once more, after a trial in which some flows' true bytes were known only at its end.

use topologies::plan::Plan;

use super::fairness::Fairness;
use super::history::{History, Outcome, Snapshot};

/// Measures fairness again. Flows compete from when the last has really begun, and until the first has ended.
pub fn fairness<'a>(plan: &'a Plan, history: &History, outcomes: &[Outcome]) -> Fairness<'a> {
    let mut fairness = Fairness::with_starts(plan, |flow| outcomes[flow].start);
    let mut ends: Vec<usize> = (0..outcomes.len()).collect();
    ends.sort_by_key(|&flow| std::cmp::Reverse(outcomes[flow].end));
    for Snapshot { at: now, counts, .. } in history.snapshots() {
        fairness.observe(*now, |flow| match &outcomes[flow].course {
            Some(course) => course.bytes_at(*now),
            None => counts[flow],
        });
        while let Some(flow) = ends.pop_if(|flow| outcomes[*flow].end <= *now) {
            fairness.on_end(flow, outcomes[flow].end, outcomes[flow].bytes);
        }
    }
    for (flow, outcome) in outcomes.iter().enumerate() {
        if outcome.counts_payload() {
            fairness.disqualify(flow);
        }
    }
    fairness
}
