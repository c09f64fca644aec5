//! Choosing points of a unit cube: some spread evenly, and the rest aimed.
//!
//! A Parzen estimator follows broad trends, but passes over a narrow peak that few points have touched. So other
//! points are steps from the best ones. Once neither kind gains any more, the even spread goes on, beside scans of each
//! axis through the best point: what makes a metric bad there often makes a narrow fault show too.

use anyhow::{Result, anyhow};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use tpe::TpeOptimizer;

/// Points are chosen this many at a time, however many jobs run them, so that a seed repeats a search.
const BATCH: usize = 8;
/// The search is stuck when so many points have not added this share to the best one's lead over the median.
const PATIENCE: (usize, f64) = (2 * BATCH, 0.02);
/// A point leads if no better one is this near on every axis. Steps are taken from so many of those.
const LEADERS: (f64, usize) = (0.15, 3);
/// A point counts as on a scan's line if it is this near on every other axis.
const ON_LINE: f64 = 0.3;
/// The shortest and the longest step along an axis.
const STEPS: (f64, f64) = (0.002, 0.2);

#[derive(Clone, Copy, PartialEq)]
pub enum Way {
    Spread,
    Estimated,
    /// A step from the best point, or from another that leads.
    FromBest,
    FromOther,
    /// The best point, with one value moved to where none has been tried.
    Scan,
}

pub struct Optimizer {
    /// The last point of the even spread, and the step to the next.
    spread: Vec<(f64, f64)>,
    /// For each axis, its estimator and its number of choices, which is zero for a range.
    axes: Vec<(TpeOptimizer, usize)>,
    /// The points that have a score, the best first.
    ranked: Vec<(f64, Vec<f64>)>,
    /// The points that it has chosen, how many it is to choose, and how many of those before it aims.
    chosen: Vec<Vec<f64>>,
    points: usize,
    opening: usize,
    /// How many it had chosen when it last gained, and the score then.
    gain: Option<(usize, f64)>,
    random: Pcg64Mcg,
}

/// How many of so many points to spread evenly at first.
pub fn opening_of(points: usize) -> usize {
    points.div_ceil(4)
}

impl Optimizer {
    /// `choices` has the length of each axis's list, or zero for a range.
    pub fn new(choices: &[usize], points: usize, opening: usize, seed: u64) -> Result<Self> {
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
        Ok(Self { spread, axes, ranked: Vec::new(), chosen: Vec::new(), points, opening, gain: None, random })
    }

    /// The next points, of which it must then be told. There are none at the end.
    pub fn batch(&mut self) -> Result<Vec<(Way, Vec<f64>)>> {
        use Way::*;
        let (opening, done) = (self.opening, self.chosen.len());
        let ways = match self.gain.filter(|_| done >= opening) {
            None => [Spread; BATCH],
            Some((gained, _)) if done < gained.max(opening) + PATIENCE.0 => {
                [FromBest, Estimated, FromBest, FromOther, FromBest, Estimated, FromBest, FromBest]
            }
            _ => [FromBest, FromBest, Spread, Spread, Spread, Scan, Scan, Scan],
        };
        let count = self.points - done;
        let choose = |way| {
            let point = self.choose(way)?;
            self.chosen.push(point.clone());
            Ok((way, point))
        };
        ways.into_iter().take(count).map(choose).collect()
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
            Way::Scan => self.scan().map_or_else(|| self.choose(Way::Spread), Ok),
        }
    }

    /// The axes on which two points are `distance` or more apart, or have different choices.
    fn apart(&self, a: &[f64], b: &[f64], distance: f64) -> impl Iterator<Item = usize> {
        (0..a.len()).filter(move |&axis| match self.axes[axis].1 as f64 {
            0.0 => (a[axis] - b[axis]).abs() >= distance,
            count => (a[axis] * count).floor() != (b[axis] * count).floor(),
        })
    }

    /// The middle of the widest gap on any line through the best point. There is none if every axis is a list.
    fn scan(&self) -> Option<Vec<f64>> {
        let mut best = self.ranked[0].1.clone();
        let mut gaps = Vec::new();
        for axis in (0..best.len()).filter(|&axis| self.axes[axis].1 == 0) {
            let on_line = self.chosen.iter().filter(|point| self.apart(point, &best, ON_LINE).all(|on| on == axis));
            let mut tried: Vec<f64> = on_line.map(|point| point[axis]).chain([0.0, 1.0]).collect();
            tried.sort_by(f64::total_cmp);
            gaps.extend(tried.windows(2).map(|ends| (ends[1] - ends[0], axis, ends[0].midpoint(ends[1]))));
        }
        let (_, axis, middle) = gaps.into_iter().max_by(|a, b| a.0.total_cmp(&b.0))?;
        best[axis] = middle;
        Some(best)
    }

    /// Their ranks.
    fn leaders(&self) -> Vec<usize> {
        let near = |a: usize, b: usize| self.apart(&self.ranked[a].1, &self.ranked[b].1, LEADERS.0).next().is_none();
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
        let Some(score) = score else { return Ok(()) };
        let at = self.ranked.partition_point(|(other, _)| *other >= score);
        let median = self.ranked.get(self.ranked.len() / 2).map_or(score, |(score, _)| *score);
        if self.gain.is_none_or(|(_, before)| score - before > PATIENCE.1 * (before - median)) {
            self.gain = Some((self.chosen.len(), score));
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
            let mut optimizer = Optimizer::new(&vec![0; axes], 160, opening_of(160), seed).unwrap();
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
