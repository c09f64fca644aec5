//! One scenario of an evaluation: its comparisons, and the further trials that they call for.

use std::ops::Range;

use anyhow::Result;

use super::difference::Sides;
use super::score::Score;
use super::side::Side;
use crate::store::{Evaluation, Results};

/// A case may have this many trials however many bytes they carry. A measure that is mostly zero takes so many.
const TRIALS_AT_ANY_COST: u32 = 32;

pub(super) struct Scenario<'a> {
    pub candidate: Side<'a>,
    pub baselines: Vec<Side<'a>>,
    /// Each measure against each baseline.
    pub scores: Vec<Score>,
}

/// The cases of an evaluation that are due more trials, each with the number that it should then have. Only the
/// scenarios with a case whose index `is_asked_for` are read.
///
/// A baseline's trials double while more may decide one of its comparisons, and the candidate keeps up. That depends
/// on nothing but the scenario's own trials, so shards and resumed runs come to the same end.
pub fn more_trials(results: &Results, is_asked_for: impl Fn(usize) -> bool) -> Result<Vec<(usize, u32)>> {
    let mut wanted = Vec::new();
    let Some(evaluation) = &results.manifest.evaluation else { return Ok(wanted) };
    if evaluation.max_repeat.is_none() {
        return Ok(wanted);
    }
    for groups in results.manifest.own_scenarios() {
        if groups.iter().cloned().flatten().any(&is_asked_for) {
            wanted.extend(Scenario::read(results, &groups)?.more_trials(evaluation));
        }
    }
    Ok(wanted)
}

impl<'a> Scenario<'a> {
    /// Reads and scores the `groups` of cases. The first group is the candidate's.
    pub fn read(results: &'a Results, groups: &[Range<usize>]) -> Result<Self> {
        let candidate = Side::read(results, groups[0].clone())?;
        let baselines: Vec<Side<'_>> =
            groups[1..].iter().map(|cases| Side::read(results, cases.clone())).collect::<Result<_>>()?;
        let mut scores = Vec::new();
        for measure in candidate.measures() {
            for baseline in &baselines {
                let Some(label) = baseline.case.controller() else { continue };
                let sides = Sides { candidate: &candidate, baseline };
                scores.push(Score::new(&measure, sides, &sides.pairs_by_number(), label));
            }
        }
        Ok(Self { candidate, baselines, scores })
    }

    /// Each case that is due more trials, by its index, with the number that it should then have.
    pub fn more_trials(&self, evaluation: &Evaluation) -> Vec<(usize, u32)> {
        if !self.candidate.is_complete || self.baselines.iter().any(|side| !side.is_complete) {
            return Vec::new();
        }
        let mut repeats: Vec<(&Side<'_>, u32)> =
            self.baselines.iter().map(|side| (side, self.trials_due(side, evaluation))).collect();
        let most = repeats.iter().map(|&(_, repeat)| repeat).max().unwrap_or(0);
        repeats.insert(0, (&self.candidate, most));
        let mut wanted = Vec::new();
        for (side, repeat) in repeats {
            if repeat > side.case.repeat {
                wanted.extend(side.cases.clone().map(|case| (case, repeat)));
            }
        }
        wanted
    }

    /// The number of trials that a baseline should have after the next round.
    fn trials_due(&self, baseline: &Side<'_>, evaluation: &Evaluation) -> u32 {
        let repeat = baseline.case.repeat;
        let is_open = self.scores.iter().any(|score| score.cases.baseline == baseline.cases.start && score.is_open());
        let bytes = self.candidate.bytes_up_to(repeat).max(baseline.bytes_up_to(repeat));
        let is_too_costly = repeat >= TRIALS_AT_ANY_COST && evaluation.max_bytes.is_some_and(|most| bytes >= most);
        if !is_open || is_too_costly {
            return repeat;
        }
        repeat.saturating_mul(2).min(evaluation.most_trials(baseline.case))
    }
}
