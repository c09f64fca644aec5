//! From a setting's values to its score.

use anyhow::Result;
use reports::analysis::stats::Spread;
use reports::store::tuning::{Figures, Pass};
use reports::store::{Measure, Trial};
use topologies::cases::Demand;

use crate::error::bad_input;

/// A constraint counts as broken only if it is missed by this many standard errors. With a few seeds in each of many
/// scenarios, chance alone would otherwise rule out every setting.
const NOISE_ALLOWED: f64 = 2.5;
/// The share of its gain that a setting loses in its score if it only just keeps a constraint. Such a setting would
/// break the constraint on other scenarios about as often as not, so a smaller gain with room to spare is worth more.
const NEARNESS_COST: f64 = 0.75;
/// A setting that breaks a constraint scores less than this, and any other setting more.
const BROKEN_SCORE: f64 = -1.0;

/// One metric of one scenario. A pass has a value for each.
#[derive(Clone)]
pub struct Slot {
    pub scenario: String,
    pub measure: Measure,
    pub role: Role,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Term(Demand),
    /// For the trade-off between goodput and delay.
    Goodput,
    Delay,
}

impl Slot {
    /// The value in a trial. Harm also takes a trial of each of its flows `alone`.
    pub fn read(&self, trial: &Trial, alone: &[Trial]) -> Option<f64> {
        let (value, is_unfinished) = self.measure.value(trial, alone).filter(|(value, _)| value.is_finite())?;
        match self.role {
            // A time that never came is only a lower bound, and cannot show that a constraint is kept.
            Role::Term(Demand::NoWorse) if is_unfinished => None,
            Role::Term(Demand::Below(bound)) if is_unfinished => {
                Some(value.max(bound + self.measure.least_difference(bound)))
            }
            Role::Term(Demand::Below(_) | Demand::Above(_)) => Some(value),
            _ => Some(value - self.measure.origin(trial)),
        }
    }

    fn is_objective(&self) -> bool {
        matches!(self.role, Role::Term(Demand::Minimize | Demand::Maximize))
    }

    fn mean_merit(&self, values: &[f64]) -> f64 {
        values.iter().map(|&value| self.measure.merit(value)).sum::<f64>() / values.len() as f64
    }

    /// By how many least differences `tuned` is beyond the slot's constraint, if the slot has one.
    /// That is negative while it keeps the constraint.
    fn excess(&self, tuned: &Spread, untuned: &Spread) -> Option<f64> {
        let Role::Term(demand) = self.role else { return None };
        let deviation = untuned.stddev.unwrap_or(0.0);
        let own_error = deviation / (tuned.n as f64).sqrt();
        let (excess, error, unit) = match demand {
            Demand::Minimize | Demand::Maximize => return None,
            Demand::Below(bound) => (tuned.mean - bound, own_error, self.measure.least_difference(bound)),
            Demand::Above(bound) => (bound - tuned.mean, own_error, self.measure.least_difference(bound)),
            Demand::NoWorse => {
                let rise = tuned.mean - untuned.mean;
                let worsening = if self.measure.prefers_higher() { -rise } else { rise };
                let least = self.measure.least_difference(untuned.mean);
                (worsening - least, own_error.hypot(deviation / (untuned.n as f64).sqrt()), least)
            }
        };
        Some((excess - NOISE_ALLOWED * error) / unit.max(1e-9))
    }
}

/// What a setting comes to.
#[derive(Clone, Copy)]
pub struct Assessment {
    /// More is better. Well within the constraints, it is the logarithm of the objective's improvement.
    pub score: f64,
    pub figures: Figures,
}

pub struct Scoring {
    slots: Vec<Slot>,
    /// For each slot, the untuned controller's values.
    untuned: Vec<Vec<f64>>,
    untuned_passes: Vec<Pass>,
}

fn values_at(index: usize, passes: &[Pass]) -> Vec<f64> {
    passes.iter().filter_map(|pass| *pass.values.get(index)?).collect()
}

fn mean(values: Vec<f64>) -> Option<f64> {
    Spread::of(values).map(|spread| spread.mean)
}

/// The score of a setting that keeps every constraint. Its gain counts in full if it is a least difference from each.
fn kept_score(gain: f64, excesses: &[f64]) -> f64 {
    let nearness = excesses.iter().map(|excess| 1.0 + excess).fold(0.0, f64::max);
    (gain - NEARNESS_COST * nearness * gain.max(0.0)).max(BROKEN_SCORE)
}

/// The score of a setting that breaks a constraint, which rises as the setting comes nearer to keeping them all.
fn broken_score(excesses: &[f64]) -> f64 {
    BROKEN_SCORE - excesses.iter().map(|excess| excess.max(0.0).ln_1p()).sum::<f64>()
}

impl Scoring {
    /// Scores against the `passes` of the untuned controller.
    pub fn new(slots: Vec<Slot>, passes: &[Pass]) -> Result<Self> {
        let untuned: Vec<Vec<f64>> = (0..slots.len()).map(|index| values_at(index, passes)).collect();
        for slot in slots.iter().filter(|slot| matches!(slot.role, Role::Term(_))) {
            let has_values =
                |(other, values): (&Slot, &Vec<f64>)| other.measure.name == slot.measure.name && !values.is_empty();
            if !slots.iter().zip(&untuned).any(has_values) {
                return Err(bad_input(format!("{} has no value in any scenario that is tuned on", slot.measure.name)));
            }
        }
        Ok(Self { slots, untuned, untuned_passes: passes.to_vec() })
    }

    /// Assesses the passes of one setting, or says why they cannot be.
    pub fn assess(&self, passes: &[Pass]) -> Result<Assessment, String> {
        if let Some(problem) = passes.iter().find_map(|pass| pass.problem.clone()) {
            return Err(problem);
        }
        // A gain is against the same seeds, so that a setting which changes nothing has none.
        let mut paired = self.untuned_passes.clone();
        paired.retain(|untuned| passes.iter().any(|pass| pass.trial == untuned.trial));
        let mut objective = Vec::new();
        let mut goodput = Vec::new();
        let mut delay = Vec::new();
        let mut excesses = Vec::new();
        for (index, (slot, untuned)) in self.slots.iter().zip(&self.untuned).enumerate() {
            let values = values_at(index, passes);
            // A setting must not escape a term by leaving it without a value, as a stalled flow would.
            let is_due = matches!(slot.role, Role::Term(_)) && untuned.len() == self.untuned_passes.len();
            if is_due && values.len() < passes.len() {
                return Err(format!("{}: {} has no value", slot.scenario, slot.measure.name));
            }
            let (Some(ours), Some(theirs)) = (Spread::of(values.clone()), Spread::of(untuned.clone())) else {
                continue;
            };
            let same_seeds = values_at(index, &paired);
            let reference = if same_seeds.is_empty() { untuned } else { &same_seeds };
            let gain = slot.mean_merit(&values) - slot.mean_merit(reference);
            match slot.role {
                Role::Goodput => goodput.push(gain),
                Role::Delay => delay.push(-gain),
                Role::Term(_) if slot.is_objective() => objective.push(gain),
                Role::Term(_) => excesses.extend(slot.excess(&ours, &theirs)),
            }
        }
        let gain = mean(objective).ok_or("the objective has no value")?;
        let keeps_constraints = excesses.iter().all(|&excess| excess <= 0.0);
        let score = if keeps_constraints { kept_score(gain, &excesses) } else { broken_score(&excesses) };
        let figures = Figures {
            improvement: gain.exp(),
            keeps_constraints,
            goodput_ratio: mean(goodput).map(f64::exp),
            delay_ratio: mean(delay).map(f64::exp),
        };
        Ok(Assessment { score, figures })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn slot(column: &str, demand: Demand) -> Slot {
        let mut measure = Measure::default();
        measure.name = column.to_owned();
        measure.column = column.to_owned();
        Slot { scenario: "path".to_owned(), measure, role: Role::Term(demand) }
    }

    fn pass(values: [Option<f64>; 2]) -> Pass {
        let mut pass = Pass::default();
        pass.values = values.to_vec();
        pass
    }

    /// Less delay is sought, with a constraint on the goodput. The untuned controller has 100 ms and these goodputs.
    fn scoring(demand: Demand, goodputs: [f64; 3]) -> Scoring {
        let slots = vec![slot("delay_p95_ms", Demand::Minimize), slot("goodput_mbps", demand)];
        Scoring::new(slots, &goodputs.map(|goodput| pass([Some(100.0), Some(goodput)]))).unwrap()
    }

    #[test]
    fn half_the_delay_is_a_factor_of_two_unless_it_costs_goodput() {
        let scoring = scoring(Demand::NoWorse, [10.0; 3]);
        let [free, near, broken] =
            [10.0, 9.6, 9.4].map(|rate| scoring.assess(&[pass([Some(50.0), Some(rate)])]).unwrap());
        assert!((free.score - 2f64.ln()).abs() < 1e-9 && (broken.figures.improvement - 2.0).abs() < 1e-9);
        assert!(near.figures.keeps_constraints && near.score < free.score);
        assert!(!broken.figures.keeps_constraints && broken.score < BROKEN_SCORE);
    }

    #[test]
    fn one_seed_of_a_noisy_scenario_does_not_rule_a_setting_out() {
        let keeps = |demand, goodputs| {
            scoring(demand, goodputs).assess(&[pass([Some(50.0), Some(8.5)])]).unwrap().figures.keeps_constraints
        };
        for demand in [Demand::NoWorse, Demand::Above(9.0)] {
            assert!(keeps(demand, [9.0, 10.0, 11.0]));
            assert!(!keeps(demand, [10.0; 3]));
        }
    }

    #[test]
    fn a_setting_without_a_value_that_the_untuned_controller_has_gets_no_score() {
        let outcome = scoring(Demand::NoWorse, [10.0; 3]).assess(&[pass([Some(1.0), None])]);
        assert_eq!(outcome.err().unwrap(), "path: goodput_mbps has no value");
    }
}
