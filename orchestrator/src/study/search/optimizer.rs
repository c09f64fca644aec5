//! Choosing points of a unit cube: some spread evenly, and the rest aimed.
//!
//! A Parzen estimator follows broad trends, but passes over a narrow peak that few points have touched. So other
//! points are steps from the best ones, and once neither kind gains any more, the even spread goes on.

use anyhow::{Result, anyhow};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use tpe::TpeOptimizer;

/// Points are chosen this many at a time, however many jobs run them, so that a seed repeats a search.
const BATCH: usize = 8;
/// The search is stuck when so many points have not added this share to the best one's lead over the median.
const PATIENCE: (usize, f64) = (3 * BATCH, 0.02);
/// A point leads if no better one is this near on every axis. Steps are taken from so many of those.
const LEADERS: (f64, usize) = (0.15, 3);
/// The shortest and the longest step along an axis.
const STEPS: (f64, f64) = (0.002, 0.2);

#[derive(Clone, Copy, PartialEq)]
pub enum Way {
    Spread,
    Estimated,
    /// A step from the best point, or from another that leads.
    FromBest,
    FromOther,
}

pub struct Optimizer {
    /// The last point of the even spread, and the step to the next.
    spread: Vec<(f64, f64)>,
    /// For each axis, its estimator and its number of choices, which is zero for a range.
    axes: Vec<(TpeOptimizer, usize)>,
    /// The points that have a score, the best first.
    ranked: Vec<(f64, Vec<f64>)>,
    /// How many points it has been told of, and how many it is to choose.
    told: usize,
    points: usize,
    /// The first of those when it last gained, and the score then.
    gain: Option<(usize, f64)>,
    random: Pcg64Mcg,
}

impl Optimizer {
    /// `choices` has the length of each axis's list, or zero for a range.
    pub fn new(choices: &[usize], points: usize, seed: u64) -> Result<Self> {
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        // Steps of the square roots of primes (Richtmyer's sequence) leave no wide gap along any axis.
        let primes = (2u32..).filter(|&number| (2..number).all(|divisor| number % divisor != 0));
        let spread =
            primes.take(choices.len()).map(|prime| (random.random(), f64::from(prime).sqrt().fract())).collect();
        let axis = |&count: &usize| match count {
            0 => Ok((TpeOptimizer::new(tpe::parzen_estimator(), tpe::range(0.0, 1.0)?), 0)),
            _ => Ok((TpeOptimizer::new(tpe::histogram_estimator(), tpe::categorical_range(count)?), count)),
        };
        let axes = choices.iter().map(axis).collect::<Result<_>>()?;
        Ok(Self { spread, axes, ranked: Vec::new(), told: 0, points, gain: None, random })
    }

    /// The next points, of which it must then be told. There are none at the end.
    pub fn batch(&mut self) -> Result<Vec<(Way, Vec<f64>)>> {
        use Way::*;
        let opening = self.points.div_ceil(3);
        let ways = match self.gain.filter(|_| self.told >= opening) {
            None => [Spread; BATCH],
            Some((gained, _)) if self.told < (gained + PATIENCE.0).max(opening + 2 * BATCH) => {
                [FromBest, Estimated, FromBest, FromOther, FromBest, Estimated, FromBest, FromBest]
            }
            _ => [FromBest, FromOther, Spread, Spread, Spread, Spread, Spread, Spread],
        };
        ways.into_iter().take(self.points - self.told).map(|way| Ok((way, self.choose(way)?))).collect()
    }

    fn choose(&mut self, way: Way) -> Result<Vec<f64>> {
        match way {
            Way::Spread => {
                self.spread.iter_mut().for_each(|(share, step)| *share = (*share + *step).fract());
                Ok(self.spread.iter().map(|(share, _)| *share).collect())
            }
            Way::Estimated => {
                let ask = |(estimator, count): &mut (TpeOptimizer, usize)| {
                    let value =
                        estimator.ask(&mut self.random).map_err(|error| anyhow!("choosing a point: {error}"))?;
                    Ok(if *count == 0 { value } else { (value + 0.5) / *count as f64 })
                };
                self.axes.iter_mut().map(ask).collect()
            }
            Way::FromBest => Ok(self.step_from(0)),
            Way::FromOther => {
                let leaders = self.leaders();
                let which = self.random.random_range(1..LEADERS.1).min(leaders.len() - 1);
                Ok(self.step_from(leaders[which]))
            }
        }
    }

    /// Their ranks.
    fn leaders(&self) -> Vec<usize> {
        let near = |a: usize, b: usize| {
            let each = self.ranked[a].1.iter().zip(&self.ranked[b].1).zip(&self.axes);
            each.into_iter().all(|((a, b), (_, count))| match *count as f64 {
                0.0 => (a - b).abs() < LEADERS.0,
                count => (a * count).floor() == (b * count).floor(),
            })
        };
        (0..self.ranked.len()).filter(|&rank| !(0..rank).any(|better| near(rank, better))).take(LEADERS.1).collect()
    }

    /// A fault may be narrow on one axis and wide on another, so a step is along one, and sometimes more.
    /// Some draw the axis's value anew.
    fn step_from(&mut self, rank: usize) -> Vec<f64> {
        let (mut point, random) = (self.ranked[rank].1.clone(), &mut self.random);
        loop {
            let axis = random.random_range(0..point.len());
            let step = STEPS.0 * (STEPS.1 / STEPS.0).powf(random.random()) * if random.random() { 1.0 } else { -1.0 };
            let moved =
                if self.axes[axis].1 == 0 && random.random_ratio(2, 3) { point[axis] + step } else { random.random() };
            let inside = moved.clamp(0.0, 1.0_f64.next_down());
            // From an end there is only one way.
            point[axis] = if inside == point[axis] { inside - step } else { inside };
            if random.random_ratio(3, 4) {
                return point;
            }
        }
    }

    /// More is better. A point without a score counts as the least.
    pub fn tell(&mut self, shares: &[f64], score: Option<f64>) -> Result<()> {
        for ((estimator, count), share) in self.axes.iter_mut().zip(shares) {
            let value = if *count == 0 { *share } else { (share * *count as f64).floor() };
            estimator.tell(value, score.map_or(f64::MAX, |score| -score))?;
        }
        self.told += 1;
        let Some(score) = score else { return Ok(()) };
        let at = self.ranked.partition_point(|(other, _)| *other >= score);
        let median = self.ranked.get(self.ranked.len() / 2).map_or(score, |(score, _)| *score);
        if self.gain.is_none_or(|(_, before)| score - before > PATIENCE.1 * (before - median)) {
            self.gain = Some((self.told.next_multiple_of(BATCH), score));
        }
        self.ranked.insert(at, (score, shares.to_vec()));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// In how many of 200 seeds 160 points of a search get higher than 200 random ones. The rest of such a budget
    /// goes to confirming.
    fn wins(axes: usize, height: impl Fn(&[f64]) -> f64) -> usize {
        let mut random = Pcg64Mcg::seed_from_u64(1);
        let wins = |&seed: &u64| {
            let mut optimizer = Optimizer::new(&vec![0; axes], 160, seed).unwrap();
            while let batch @ [_, ..] = &optimizer.batch().unwrap()[..] {
                batch.iter().for_each(|(_, point)| optimizer.tell(point, Some(height(point))).unwrap());
            }
            let sampled = (0..200).map(|_| height(&(0..axes).map(|_| random.random()).collect::<Vec<_>>()));
            optimizer.ranked[0].0 > sampled.fold(f64::MIN, f64::max)
        };
        (0..200).filter(wins).count()
    }

    #[test]
    fn it_beats_random_points_on_a_slope_and_on_a_narrow_ridge_beside_one() {
        let ridge = |point: &[f64], at: f64, width: f64| (1.0 - (point[0] - at).abs() / (width / 2.0)).max(0.0);
        let slope = wins(4, |point| point.iter().sum());
        let wide = wins(3, |point| point[0] / 4.0 + 5.0 * ridge(point, 0.3, 0.05) * point[1]);
        let narrow = wins(2, |point| point[0] / 4.0 + 5.0 * ridge(point, 0.6, 0.02) * point[1].powi(2));
        assert!(slope >= 190 && wide >= 180 && narrow >= 160, "{slope}, {wide} and {narrow}");
    }
}
