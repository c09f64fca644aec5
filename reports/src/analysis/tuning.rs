//! Whether an evaluation confirms that a tuned controller is better than the untuned one.

use anyhow::Result;

use super::scenario::Scenario;
use super::score::{Outcome, Score};
use super::side::Side;
use super::stats::Spread;
use crate::store::Results;

/// Every scenario of a judgement has at least this many trials. The objective is taken from these alone, since the
/// number of further trials depends on the results.
pub const JUDGING_SEEDS: u32 = 16;

/// What is asked of one metric, in some scenarios.
pub struct Requirement {
    pub metric: String,
    pub kind: Kind,
    /// The names of the tuned controller's cases in which it is asked.
    pub cases: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// The metric is part of the objective.
    Improve,
    NoWorse,
    Below(f64),
    Above(f64),
}

/// How one scenario meets a requirement.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    /// For the objective: the outcome of the scorecard's comparison.
    Compared(Outcome),
    /// The trials show that the constraint is kept.
    Kept,
    /// The mean keeps the constraint, but its interval does not.
    KeptByMean,
    Broken,
}

/// The standing of each scenario that has a requirement's metric, by the scenario's name.
pub type Standings = Vec<(String, Standing)>;

pub struct Judgement {
    /// For each requirement, in their order.
    pub standings: Vec<Standings>,
    /// Over the seeds, the logarithm of the factor by which the objective has improved.
    pub gain: Option<Spread>,
}

impl Judgement {
    /// Judges an evaluation whose candidate is the tuned controller, and whose one baseline is the untuned one.
    pub fn of(results: &Results, requirements: &[Requirement]) -> Result<Self> {
        let mut standings = vec![Standings::new(); requirements.len()];
        let mut gains_by_seed = vec![Vec::new(); JUDGING_SEEDS as usize];
        for groups in results.manifest.scenarios() {
            let scenario = Scenario::read(results, &groups)?;
            for (requirement, standings) in requirements.iter().zip(&mut standings) {
                let Some(score) = score_for(requirement, &scenario) else { continue };
                standings.push((score.row.case.clone(), standing(requirement.kind, score, &scenario)));
                if requirement.kind == Kind::Improve {
                    for (number, gains) in (1..).zip(&mut gains_by_seed) {
                        gains.extend(gain_in_trial(score, &scenario, number));
                    }
                }
            }
        }
        let means = gains_by_seed.into_iter().filter_map(|gains| Some(Spread::of(gains)?.mean));
        Ok(Self { standings, gain: Spread::of(means.collect()) })
    }

    /// How many scenarios have this standing, for all the requirements together.
    pub fn count(&self, wanted: Standing) -> usize {
        self.standings.iter().flatten().filter(|(_, standing)| *standing == wanted).count()
    }

    /// Why the tuned controller is not confirmed to be better, if it is not.
    pub fn objection(&self) -> Option<&'static str> {
        let has_improved = self.gain.is_some_and(|gain| gain.margin95().is_some_and(|margin| gain.mean > margin));
        let better = self.count(Standing::Compared(Outcome::Better));
        if self.count(Standing::Broken) > 0 {
            Some("it does not keep a constraint")
        } else if self.standings.iter().any(Vec::is_empty) {
            Some("one of the metrics has no value")
        } else if !has_improved {
            Some("the objective has not clearly improved")
        } else if better == 0 {
            Some("no comparison of the objective is better by a difference that matters")
        } else if better <= self.count(Standing::Compared(Outcome::Worse)) {
            Some("the objective is worse in at least as many comparisons as it is better")
        } else {
            None
        }
    }
}

/// The comparison that a requirement is about, if the scenario has it and either side has a true value.
fn score_for<'s>(requirement: &Requirement, scenario: &'s Scenario<'_>) -> Option<&'s Score> {
    if !requirement.cases.contains(&scenario.candidate.case.name) {
        return None;
    }
    let score = scenario.scores.iter().find(|score| score.measure.name == requirement.metric)?;
    let has_value = |side: &Side<'_>| side.values(&score.measure).len() > side.unfinished(&score.measure);
    let has_bound = matches!(requirement.kind, Kind::Below(_) | Kind::Above(_)) && score.unfinished.candidate;
    (has_bound || has_value(&scenario.candidate) || scenario.baselines.iter().any(has_value)).then_some(score)
}

fn gain_in_trial(score: &Score, scenario: &Scenario<'_>, number: u32) -> Option<f64> {
    let measure = &score.measure;
    let tuned = scenario.candidate.reading(measure, number)?;
    let untuned = scenario.baselines.first()?.reading(measure, number)?;
    let gain = measure.merit(tuned.value - tuned.origin) - measure.merit(untuned.value - untuned.origin);
    // A time that never came is only a lower bound, and cannot show a gain.
    Some(if tuned.unfinished { gain.min(0.0) } else { gain })
}

fn standing(kind: Kind, score: &Score, scenario: &Scenario<'_>) -> Standing {
    let values = || Spread::of(scenario.candidate.values(&score.measure));
    let standing = match kind {
        Kind::Improve => return Standing::Compared(score.outcome),
        Kind::NoWorse => no_worse(score, scenario),
        Kind::Below(_) if score.unfinished.candidate => None,
        Kind::Below(bound) => values().and_then(|values| Some(by_room(bound - values.mean, values.margin95()?))),
        Kind::Above(bound) => values().and_then(|values| Some(by_room(values.mean - bound, values.margin95()?))),
    };
    standing.unwrap_or(Standing::Broken)
}

/// `None` if the trials lack the values to tell.
fn no_worse(score: &Score, scenario: &Scenario<'_>) -> Option<Standing> {
    let row = &score.row;
    match score.outcome {
        Outcome::Same | Outcome::Better => return Some(Standing::Kept),
        Outcome::Worse => return Some(Standing::Broken),
        Outcome::Undecided => {}
    }
    // A time that never came counts as the end of the trial, and the true time may be far worse.
    if scenario.candidate.unfinished(&score.measure) > scenario.baselines.first()?.unfinished(&score.measure) {
        return None;
    }
    let worsening = if score.measure.prefers_higher() { -row.difference? } else { row.difference? };
    let is_sure = !score.unfinished.candidate && row.pairs == score.trials as u64;
    let margin = if is_sure { (row.ci_high? - row.ci_low?) / 2.0 } else { f64::INFINITY };
    Some(by_room(row.least_difference? - worsening, margin))
}

/// The standing of a mean that has this much `room` to its limit, and an interval of this `margin`.
fn by_room(room: f64, margin: f64) -> Standing {
    if room <= 0.0 {
        Standing::Broken
    } else if room > margin {
        Standing::Kept
    } else {
        Standing::KeptByMean
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn objection(gains: &[f64], standings: &[Standing]) -> Option<&'static str> {
        let standings = standings.iter().map(|&standing| vec![(String::new(), standing)]).collect();
        Judgement { standings, gain: Spread::of(gains.to_vec()) }.objection()
    }

    #[test]
    fn a_gain_must_be_clear_must_matter_and_must_break_no_constraint() {
        let [better, same, worse] = [Outcome::Better, Outcome::Same, Outcome::Worse].map(Standing::Compared);
        let clear = [0.2, 0.21, 0.19];
        assert_eq!(objection(&clear, &[better, same, Standing::Kept, Standing::KeptByMean]), None);
        assert!(objection(&clear, &[better, Standing::Broken]).unwrap().contains("constraint"));
        assert!(objection(&[0.9, -0.5, 0.2], &[better]).unwrap().contains("not clearly improved"));
        assert!(objection(&clear, &[same]).unwrap().contains("that matters"));
        assert!(objection(&clear, &[better, worse]).unwrap().contains("as many"));
    }
}
