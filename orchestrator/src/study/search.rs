//! Looking for the point of a space at which a metric is at its worst: explore, confirm, simplify.

pub mod bench;
mod optimizer;

use anyhow::{Result, bail};
use reports::Measure;
use reports::exploration::Stage;
use reports::stats::{Spread, distinct};

use crate::error::bad_input;
use bench::Bench;
use optimizer::{Optimizer, Way};

/// Each of the best points is confirmed on so many seeds, and a plainer form tried on the first few of those.
const CONFIRMING: usize = 3;
const SIMPLIFYING: usize = 2;
/// A plainer point must keep this share of the best one's lead over the typical.
const KEPT: f64 = 0.9;
/// A ratio to a baseline must differ from the typical one by this share to be a finding.
const LEAST_RATIO: f64 = 0.05;
/// The score of a seed without a value.
const NO_SCORE: f64 = -1e300;
/// The seeds of each stage start this far apart.
const SEED_STRIDE: u64 = 1_000_000;

/// How many points each stage may try.
pub struct Budget {
    exploring: usize,
    finalists: usize,
    simplifying: usize,
    pub final_seeds: usize,
}

impl Budget {
    /// Each point takes `cost` trials.
    pub fn new(trials: usize, cost: usize, axes: usize) -> Result<Self> {
        const LEAST: usize = 10;
        let points = trials / cost;
        if points < LEAST {
            return Err(bad_input(format!(
                "--budget must be at least {} here, to explore and then to confirm",
                LEAST * cost
            )));
        }
        let (finalists, final_seeds) = ((points / 60).clamp(1, 5), if points < 60 { 3 } else { 5 });
        let simplifying = (points / 8).min(3 * axes * SIMPLIFYING);
        Ok(Self {
            exploring: points - finalists * CONFIRMING - simplifying - final_seeds,
            finalists,
            simplifying,
            final_seeds,
        })
    }

    /// How many points to spread evenly before any is aimed.
    pub fn opening(&self) -> usize {
        optimizer::opening_of(self.exploring)
    }
}

pub struct Find {
    pub point: Vec<String>,
    /// The first of the seeds that had no part in choosing it, and its values on those.
    pub seed: u64,
    pub values: Option<Spread>,
    /// The median of the points that were spread evenly.
    pub typical: f64,
}

impl Find {
    /// Whether the whole interval on fresh seeds is beyond the typical value, by a difference that matters.
    pub fn is_finding(&self, sign: f64, measure: &Measure, relative: bool) -> bool {
        let least = if relative { LEAST_RATIO * self.typical } else { measure.least_difference(self.typical) };
        let beyond = |values: Spread| {
            let every = sign * (values.min - self.typical) > least && sign * (values.max - self.typical) > least;
            // Five values that are all beyond the median would be so by chance once in 32 times.
            Some(sign * (values.mean - self.typical) - values.margin95()? > least || (every && values.n >= 5))
        };
        self.values.and_then(beyond).unwrap_or(false)
    }
}

pub struct Search<'a, 'b> {
    pub bench: &'a mut Bench<'b>,
    pub seed: u64,
}

impl Search<'_, '_> {
    pub fn run(&mut self, budget: &Budget) -> Result<Find> {
        self.explore(budget.exploring)?;
        let probes = &self.bench.log.probes;
        let spread = probes.iter().filter(|probe| probe.stage == Stage::Spread).filter_map(|probe| probe.value);
        let Some(typical) = Spread::of(spread.collect()).map(|spread| spread.median) else {
            bail!(bad_input(format!(
                "no point gave a value; at the first, {}",
                probes[0].problem.as_deref().unwrap_or_default()
            )));
        };
        let mut ranked: Vec<_> =
            probes.iter().filter_map(|probe| Some((self.bench.rig.sign * probe.value?, probe.point.clone()))).collect();
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut finalists = Vec::new();
        for point in distinct(ranked.into_iter().map(|(_, point)| point)).into_iter().take(budget.finalists) {
            finalists.push((self.scores(Stage::Confirm, &point, CONFIRMING)?, point));
        }
        let median = |scores: &[f64]| Spread::of(scores.to_vec()).map_or(f64::MIN, |spread| spread.median);
        finalists.sort_by(|a, b| median(&b.0).total_cmp(&median(&a.0)));
        let (scores, best) = finalists.swap_remove(0);
        let level = self.bench.rig.sign * typical;
        let scored: Vec<f64> = scores.into_iter().filter(|&score| score > NO_SCORE).take(SIMPLIFYING).collect();
        let allowance = if scored.is_empty() { 0 } else { budget.simplifying };
        let point = self.simplify(best, level + KEPT * (mean(&scored) - level), allowance)?;
        let values = self.values(Stage::Final, &point, budget.final_seeds)?;
        Ok(Find {
            point,
            seed: self.first_seed(Stage::Final),
            values: Spread::of(values.into_iter().flatten().collect()),
            typical,
        })
    }

    fn first_seed(&self, stage: Stage) -> u64 {
        self.seed
            + SEED_STRIDE
                * match stage {
                    Stage::Final => 2,
                    Stage::Confirm | Stage::Simplify => 1,
                    _ => 0,
                }
    }

    /// Each point has a seed of its own, so that no one seed's luck is what is found.
    fn explore(&mut self, points: usize) -> Result<()> {
        let choices: Vec<usize> = self.bench.space.axes.iter().map(|axis| axis.choices().len()).collect();
        let (mut optimizer, mut seeds) =
            (Optimizer::new(&choices, points, self.bench.log.opening, self.seed)?, self.seed..);
        while let batch @ [_, ..] = &optimizer.batch()?[..] {
            let order = |((way, shares), seed): (&(Way, Vec<f64>), u64)| {
                let point = self.bench.space.axes.iter().zip(shares).map(|(axis, &share)| axis.at(share)).collect();
                (if *way == Way::Spread { Stage::Spread } else { Stage::Aimed }, (point, seed))
            };
            let orders: Vec<_> = batch.iter().zip(&mut seeds).map(order).collect();
            for ((_, shares), value) in batch.iter().zip(self.bench.measure(&orders)?) {
                optimizer.tell(shares, value.map(|value| self.bench.rig.sign * value))?;
            }
        }
        Ok(())
    }

    fn values(&mut self, stage: Stage, point: &[String], seeds: usize) -> Result<Vec<Option<f64>>> {
        let orders: Vec<_> =
            (self.first_seed(stage)..).take(seeds).map(|seed| (stage, (point.to_vec(), seed))).collect();
        self.bench.measure(&orders)
    }

    /// More is better, and a seed without a value has far less than any with one.
    fn scores(&mut self, stage: Stage, point: &[String], seeds: usize) -> Result<Vec<f64>> {
        Ok(self
            .values(stage, point, seeds)?
            .iter()
            .map(|value| value.map_or(NO_SCORE, |value| self.bench.rig.sign * value))
            .collect())
    }

    /// Takes the plainest value of each axis in turn that keeps the score at `enough`, trying at most `allowance` points.
    fn simplify(&mut self, mut point: Vec<String>, enough: f64, mut allowance: usize) -> Result<Vec<String>> {
        for axis in 0..point.len() {
            let share = allowance.div_ceil(point.len() - axis).div_ceil(SIMPLIFYING).min(allowance / SIMPLIFYING);
            for value in self.bench.space.plainer(&point, axis).into_iter().take(share) {
                let mut plainer = point.clone();
                (plainer[axis], allowance) = (value, allowance - SIMPLIFYING);
                if mean(&self.scores(Stage::Simplify, &plainer, SIMPLIFYING)?) >= enough {
                    point = plainer;
                    break;
                }
            }
        }
        Ok(point)
    }
}

fn mean(scores: &[f64]) -> f64 {
    scores.iter().sum::<f64>() / scores.len() as f64
}
