//! Choosing points of a unit cube: some spread evenly, and the rest guided by the scores so far.
//!
//! A Parzen estimator follows broad trends, but passes over a narrow peak that few points have touched. So other
//! points are random steps from the best ones. If the guided points stop finding better scores, the search goes back
//! to the even spread. It also varies one axis at a time through the best point, since what makes a metric bad there
//! often makes a narrow fault show too.

use std::collections::{HashMap, HashSet};
use std::hash::Hash;

use anyhow::{Result, anyhow};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use reports::analysis::stats::Spread;
use tpe::TpeOptimizer;

/// Points are chosen this many at a time, however many jobs run them, so that a seed repeats a search.
const BATCH: usize = 8;
/// The search is stuck when this many points have brought no gain.
const PATIENCE: usize = 2 * BATCH;
/// A score is a gain if it adds this share to the lead that the previous gain has over the median.
const LEAST_GAIN: f64 = 0.02;
/// A point is a local best if no better point is this near on every axis.
const NEIGHBOURHOOD: f64 = 0.15;
/// Steps are taken from this many local bests.
const LOCAL_BESTS: usize = 3;
/// A point counts as on a scan's line if it is this near on every other axis.
const ON_LINE: f64 = 0.3;
/// Once every point of a space has been tried, this many of the best are tried again.
const REPEATED_BESTS: usize = 4;
const SHORTEST_STEP: f64 = 0.002;
const LONGEST_STEP: f64 = 0.2;

/// How a point is chosen.
#[derive(Clone, Copy, PartialEq)]
pub enum Strategy {
    /// The next point of the even spread.
    Spread,
    /// What the Parzen estimators suggest.
    Estimated,
    /// A step from the best point.
    FromBest,
    /// A step from another local best.
    FromOther,
    /// The best point, with one value moved to where none has been tried.
    Scan,
}

/// A point to try.
pub struct Proposal {
    pub strategy: Strategy,
    /// For each axis, how far along it the point lies, from 0 to 1.
    pub shares: Vec<f64>,
}

/// One axis of the cube.
struct Dimension {
    /// The length of the axis's list, or zero for a range.
    choices: usize,
    estimator: TpeOptimizer,
    /// The share of the even spread's latest point.
    spread_share: f64,
    /// What each point of the even spread adds to that share, modulo 1.
    spread_step: f64,
}

impl Dimension {
    fn new(choices: usize, spread_share: f64, spread_step: f64) -> Result<Self> {
        let estimator = match choices {
            0 => TpeOptimizer::new(tpe::parzen_estimator(), tpe::range(0.0, 1.0)?),
            _ => TpeOptimizer::new(tpe::histogram_estimator(), tpe::categorical_range(choices)?),
        };
        Ok(Self { choices, estimator, spread_share, spread_step })
    }

    fn is_range(&self) -> bool {
        self.choices == 0
    }

    /// For a list, the index of the item at `share`.
    fn index_at(&self, share: f64) -> f64 {
        (share * self.choices as f64).floor()
    }

    /// Whether two shares are `distance` or more apart in a range, or are different items of a list.
    fn separates(&self, a: f64, b: f64, distance: f64) -> bool {
        if self.is_range() { (a - b).abs() >= distance } else { self.index_at(a) != self.index_at(b) }
    }

    fn next_spread_share(&mut self) -> f64 {
        self.spread_share = (self.spread_share + self.spread_step).fract();
        self.spread_share
    }

    /// The share that the estimator suggests.
    fn ask(&mut self, random: &mut Pcg64Mcg) -> Result<f64> {
        let value = self.estimator.ask(random).map_err(|error| anyhow!("choosing a point: {error}"))?;
        Ok(if self.is_range() { value } else { (value + 0.5) / self.choices as f64 })
    }

    fn tell(&mut self, share: f64, score: Option<f64>) -> Result<()> {
        let value = if self.is_range() { share } else { self.index_at(share) };
        // The estimator looks for the least cost.
        let cost = score.map_or(f64::MAX, |score| -score);
        Ok(self.estimator.tell(value, cost)?)
    }
}

struct ScoredPoint {
    score: f64,
    shares: Vec<f64>,
}

/// A score that was clearly better than those before it.
#[derive(Clone, Copy)]
struct Gain {
    score: f64,
    /// How many points had been chosen by then.
    chosen: usize,
}

/// A stretch of one axis in which no point has been tried.
struct Gap {
    axis: usize,
    width: f64,
    middle: f64,
}

pub struct Optimizer {
    axes: Vec<Dimension>,
    /// The points that have a score, the best first.
    ranked: Vec<ScoredPoint>,
    /// Every point chosen so far.
    chosen: Vec<Vec<f64>>,
    /// How many points to choose in all.
    points: usize,
    /// How many points to spread evenly before any is guided.
    opening: usize,
    last_gain: Option<Gain>,
    random: Pcg64Mcg,
}

/// Each point once, in the order of the median of its `scores`, the best first.
pub fn by_median<P: Clone + Eq + Hash>(scores: impl Iterator<Item = (P, f64)>) -> Vec<P> {
    let mut points = Vec::new();
    let mut by_point: HashMap<P, Vec<f64>> = HashMap::new();
    for (point, score) in scores {
        let own = by_point.entry(point.clone()).or_default();
        if own.is_empty() {
            points.push(point);
        }
        own.push(score);
    }
    let median_of = |point: P| Some((Spread::of(by_point.remove(&point)?)?.median, point));
    let mut medians: Vec<(f64, P)> = points.into_iter().filter_map(median_of).collect();
    medians.sort_by(|(a, _), (b, _)| b.total_cmp(a));
    medians.into_iter().map(|(_, point)| point).collect()
}

/// How many of `points` points to spread evenly at first.
pub fn opening_of(points: usize) -> usize {
    points.div_ceil(4)
}

impl Optimizer {
    /// `choices` has the length of each axis's list, or zero for a range.
    pub fn new(choices: &[usize], points: usize, opening: usize, seed: u64) -> Result<Self> {
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        // Steps of the square roots of primes (Richtmyer's sequence) leave no wide gap along any axis.
        let primes = (2u32..).filter(|&number| (2..number).all(|divisor| number % divisor != 0));
        let mut axes = Vec::new();
        for (&count, prime) in choices.iter().zip(primes) {
            axes.push(Dimension::new(count, random.random(), f64::from(prime).sqrt().fract())?);
        }
        Ok(Self { axes, ranked: Vec::new(), chosen: Vec::new(), points, opening, last_gain: None, random })
    }

    /// The next points to try, or none at the end. Give each one's score to [`Self::tell`] before asking for more.
    pub fn batch(&mut self) -> Result<Vec<Proposal>> {
        let points_left = self.points - self.chosen.len();
        let mut batch = Vec::new();
        for strategy in self.strategies().into_iter().take(points_left) {
            let mut shares = self.choose(strategy)?;
            if self.axes.iter().all(|axis| !axis.is_range()) {
                shares = self.avoid_repeat(shares);
            }
            self.chosen.push(shares.clone());
            batch.push(Proposal { strategy, shares });
        }
        Ok(batch)
    }

    /// How each point of the next batch is chosen.
    fn strategies(&self) -> [Strategy; BATCH] {
        use Strategy::{Estimated, FromBest, FromOther, Scan, Spread};
        let done = self.chosen.len();
        if done < self.opening {
            return [Spread; BATCH];
        }
        let Some(gain) = self.last_gain else { return [Spread; BATCH] };
        let is_stuck = done >= gain.chosen.max(self.opening) + PATIENCE;
        if is_stuck {
            [FromBest, FromBest, Spread, Spread, Spread, Scan, Scan, Scan]
        } else {
            [FromBest, Estimated, FromBest, FromOther, FromBest, Estimated, FromBest, FromBest]
        }
    }

    fn choose(&mut self, strategy: Strategy) -> Result<Vec<f64>> {
        match strategy {
            Strategy::Spread => Ok(self.axes.iter_mut().map(Dimension::next_spread_share).collect()),
            Strategy::Estimated => self.axes.iter_mut().map(|axis| axis.ask(&mut self.random)).collect(),
            Strategy::FromBest => Ok(self.step_from(0)),
            Strategy::FromOther => {
                let ranks = self.local_best_ranks();
                let which = self.random.random_range(1..LOCAL_BESTS).min(ranks.len() - 1);
                Ok(self.step_from(ranks[which]))
            }
            Strategy::Scan => match self.scan() {
                Some(shares) => Ok(shares),
                None => self.choose(Strategy::Spread),
            },
        }
    }

    /// In a space of lists alone, the point to try in place of `shares`. No point is tried twice until all have been
    /// tried. After that the best few take turns, since one seed may have flattered any of them.
    fn avoid_repeat(&mut self, mut shares: Vec<f64>) -> Vec<f64> {
        let tried: HashSet<Vec<usize>> = self.chosen.iter().map(|point| self.items_of(point)).collect();
        let all: f64 = self.axes.iter().map(|axis| axis.choices as f64).product();
        if tried.len() as f64 >= all {
            let best = self.best_by_median();
            return best.get(self.chosen.len() % REPEATED_BESTS.min(best.len()).max(1)).cloned().unwrap_or(shares);
        }
        while tried.contains(&self.items_of(&shares)) {
            let axis = self.random.random_range(0..shares.len());
            shares[axis] = self.random.random();
        }
        shares
    }

    /// For each list, the index of the point's item.
    fn items_of(&self, point: &[f64]) -> Vec<usize> {
        self.axes.iter().zip(point).map(|(axis, &share)| axis.index_at(share) as usize).collect()
    }

    /// The different points of a space of lists, in the order of their median scores.
    fn best_by_median(&self) -> Vec<Vec<f64>> {
        let scores = self.ranked.iter().map(|point| (self.items_of(&point.shares), point.score));
        let middle_of = |(&item, axis): (&usize, &Dimension)| (item as f64 + 0.5) / axis.choices as f64;
        by_median(scores).iter().map(|items| items.iter().zip(&self.axes).map(middle_of).collect()).collect()
    }

    /// The axes on which two points are `distance` or more apart, or have different items of a list.
    fn axes_apart(&self, a: &[f64], b: &[f64], distance: f64) -> impl Iterator<Item = usize> {
        (0..a.len()).filter(move |&axis| self.axes[axis].separates(a[axis], b[axis], distance))
    }

    /// The middle of the widest gap on any line through the best point. There is none if every axis is a list.
    fn scan(&self) -> Option<Vec<f64>> {
        let mut point = self.ranked[0].shares.clone();
        let mut gaps = Vec::new();
        for axis in 0..point.len() {
            if self.axes[axis].is_range() {
                gaps.extend(self.gaps_along(axis, &point));
            }
        }
        let widest = gaps.into_iter().max_by(|a, b| a.width.total_cmp(&b.width))?;
        point[widest.axis] = widest.middle;
        Some(point)
    }

    /// The gaps between the chosen points on the line that runs along `axis` and passes `through` a point.
    fn gaps_along(&self, axis: usize, through: &[f64]) -> Vec<Gap> {
        let mut tried = vec![0.0, 1.0];
        for point in &self.chosen {
            if self.axes_apart(point, through, ON_LINE).all(|other| other == axis) {
                tried.push(point[axis]);
            }
        }
        tried.sort_by(f64::total_cmp);
        tried.windows(2).map(|ends| Gap { axis, width: ends[1] - ends[0], middle: ends[0].midpoint(ends[1]) }).collect()
    }

    /// The ranks of the first few points that have no better point near them.
    fn local_best_ranks(&self) -> Vec<usize> {
        (0..self.ranked.len()).filter(|&rank| !self.has_better_neighbour(rank)).take(LOCAL_BESTS).collect()
    }

    fn has_better_neighbour(&self, rank: usize) -> bool {
        let point = &self.ranked[rank].shares;
        self.ranked[..rank].iter().any(|better| self.axes_apart(point, &better.shares, NEIGHBOURHOOD).next().is_none())
    }

    /// A random step from the point of this rank. A fault may be narrow on one axis and wide on another, so most
    /// steps change only one axis.
    fn step_from(&mut self, rank: usize) -> Vec<f64> {
        let mut point = self.ranked[rank].shares.clone();
        loop {
            let axis = self.random.random_range(0..point.len());
            point[axis] = self.step_along(axis, point[axis]);
            if self.random.random_ratio(3, 4) {
                return point;
            }
        }
    }

    /// Moves `share` by a step of log-uniform length. For a list, and one time in three for a range, it is drawn anew.
    fn step_along(&mut self, axis: usize, share: f64) -> f64 {
        let length = SHORTEST_STEP * (LONGEST_STEP / SHORTEST_STEP).powf(self.random.random());
        let step = if self.random.random() { length } else { -length };
        let stays_near = self.axes[axis].is_range() && self.random.random_ratio(2, 3);
        let moved = if stays_near { share + step } else { self.random.random() };
        let inside = moved.clamp(0.0, 1.0_f64.next_down());
        // A step that leads out from an end of the axis goes the other way instead.
        if inside == share { inside - step } else { inside }
    }

    /// Learns a point's score, of which more is better. A point without a score counts as the worst.
    pub fn tell(&mut self, shares: &[f64], score: Option<f64>) -> Result<()> {
        for (axis, &share) in self.axes.iter_mut().zip(shares) {
            axis.tell(share, score)?;
        }
        let Some(score) = score else { return Ok(()) };
        let median = self.ranked.get(self.ranked.len() / 2).map_or(score, |point| point.score);
        if self.last_gain.is_none_or(|gain| score - gain.score > LEAST_GAIN * (gain.score - median)) {
            self.last_gain = Some(Gain { score, chosen: self.chosen.len() });
        }
        let rank = self.ranked.partition_point(|point| point.score >= score);
        self.ranked.insert(rank, ScoredPoint { score, shares: shares.to_vec() });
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
        let mut wins = 0;
        for seed in 0..200 {
            let mut best_sampled = f64::MIN;
            for _ in 0..200 {
                let point: Vec<f64> = (0..axes).map(|_| random.random()).collect();
                best_sampled = best_sampled.max(height(&point));
            }
            if best_found(axes, seed, &height) > best_sampled {
                wins += 1;
            }
        }
        wins
    }

    fn best_found(axes: usize, seed: u64, height: impl Fn(&[f64]) -> f64) -> f64 {
        let mut optimizer = Optimizer::new(&vec![0; axes], 160, opening_of(160), seed).unwrap();
        loop {
            let batch = optimizer.batch().unwrap();
            if batch.is_empty() {
                return optimizer.ranked[0].score;
            }
            for Proposal { shares, .. } in batch {
                optimizer.tell(&shares, Some(height(&shares))).unwrap();
            }
        }
    }

    #[test]
    fn every_point_of_a_space_of_lists_is_tried_before_the_best_are_tried_again() {
        let mut optimizer = Optimizer::new(&[2, 2, 4], 24, 8, 1).unwrap();
        let mut scores = Vec::new();
        for _ in 0..3 {
            for Proposal { shares, .. } in optimizer.batch().unwrap() {
                let items = optimizer.items_of(&shares);
                let score = 8 * items[0] + 4 * items[1] + items[2];
                optimizer.tell(&shares, Some(score as f64)).unwrap();
                scores.push(score);
            }
        }
        scores[..16].sort_unstable();
        assert_eq!(scores[..16], Vec::from_iter(0..16));
        assert_eq!(scores[16..], [15, 14, 13, 12, 15, 14, 13, 12]);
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
