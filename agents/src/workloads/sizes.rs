//! The sizes of short downloads and of responses.

use std::fmt;
use std::sync::Arc;

use netem_profiles::reader::{FromNode, Node, Result, Table, Value, choose};
use netem_profiles::units::Bytes;
use rand::RngExt;
use rand_distr::{Exp1, StandardNormal};
use rand_pcg::Pcg64Mcg;
use serde::{Deserialize, Serialize};

use super::requests::ENDLESS;

/// The most points of a cumulative distribution.
pub const MOST_POINTS: usize = 10_000;
const LARGEST: Bytes = Bytes(1_000_000_000_000);
const FORMS: &str = "\"100kB\", a list of sizes, or { distribution = \"pareto\", mean = \"100kB\" }";

/// Any distribution of sizes in bytes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum SizeDistribution {
    Plain(Sizes),
    BoundedPareto {
        min: f64,
        max: f64,
        shape: f64,
    },
    /// Sizes, each with the share of all that are no larger. Between two of them sizes are spread evenly.
    Cumulative(Arc<[(f64, f64)]>),
}

impl SizeDistribution {
    /// The `size` in `table`: one size, a list of them, or a distribution. `what` names those that need it.
    pub(super) fn read(table: &Table<'_>, what: &str) -> Result<Self> {
        let missing = || table.node.error(format!("{what} need a size: {FORMS}"));
        let node = table.raw("size").ok_or_else(missing)?;
        let sizes: Vec<Bytes> = match node.value {
            Value::List(_) => table.require("size")?,
            Value::Table(_) => return Self::read_distribution(node)?.ok_or_else(missing),
            _ => vec![table.require("size")?],
        };
        if sizes.is_empty() || sizes.len() > 1000 || sizes.contains(&Bytes(0)) {
            return Err(table.error("size", "needs from 1 to 1000 sizes, each above zero"));
        }
        Ok(Self::Plain(Sizes::OneOf(sizes.iter().map(|size| size.0).collect())))
    }

    /// The sizes that a table describes. `None` if it lacks its `distribution` or its `mean`.
    fn read_distribution(node: &Node) -> Result<Option<Self>> {
        if node.get("cdf").is_some() {
            return read_points(&Table::open(node, "this distribution", &["cdf"])?).map(Some);
        }
        let Some(name) = node.get("distribution") else { return Ok(None) };
        let kinds = [("exponential", "mean"), ("pareto", "shape"), ("lognormal", "sigma"), ("bounded-pareto", "max")];
        let parameter = choose(name, &kinds)?;
        if parameter == "max" || (parameter == "shape" && node.get("max").is_some()) {
            return read_bounded_pareto(node).map(Some);
        }
        let table = Table::open(node, "this distribution", &["distribution", "mean", parameter])?;
        let Some(Bytes(mean)) = table.within("mean", Bytes(1)..=LARGEST)? else { return Ok(None) };
        let mean = mean as f64;
        Ok(Some(Self::Plain(match parameter {
            "shape" => Sizes::Pareto { mean, shape: table.within("shape", 1.01..=100.0)?.unwrap_or(1.5) },
            "sigma" => Sizes::LogNormal { mean, sigma: table.within("sigma", 0.0..=5.0)?.unwrap_or(1.0) },
            _ => Sizes::Exponential { mean },
        })))
    }

    pub fn mean(&self) -> f64 {
        match *self {
            Self::Plain(ref sizes) => sizes.mean(),
            Self::BoundedPareto { min, max, shape } => {
                let ratio = min / max;
                let integral = if shape == 1.0 { -ratio.ln() } else { (1.0 - ratio.powf(shape - 1.0)) / (shape - 1.0) };
                min * shape * integral / (1.0 - ratio.powf(shape))
            }
            Self::Cumulative(ref points) => {
                let (least, its_share) = points[0];
                let steps = points.windows(2).map(|pair| pair[0].0.midpoint(pair[1].0) * (pair[1].1 - pair[0].1));
                least * its_share + steps.sum::<f64>()
            }
        }
    }

    pub(super) fn draw(&self, random: &mut Pcg64Mcg) -> u64 {
        let size = match *self {
            Self::Plain(ref sizes) => return sizes.draw(random),
            Self::BoundedPareto { min, max, shape } => {
                let share: f64 = random.random();
                min / (1.0 - share * (1.0 - (min / max).powf(shape))).powf(1.0 / shape)
            }
            Self::Cumulative(ref points) => size_at(points, random.random()),
        };
        (size.round() as u64).max(1)
    }
}

fn read_bounded_pareto(node: &Node) -> Result<SizeDistribution> {
    let table = Table::open(node, "a bounded Pareto distribution", &["distribution", "min", "max", "shape"])?;
    let size = |key| -> Result<f64> {
        table.within(key, Bytes(1)..=LARGEST)?;
        Ok(table.require::<Bytes>(key)?.0 as f64)
    };
    let min = size("min")?;
    let max = size("max")?;
    if max <= min {
        return Err(table.error("max", "must be above \"min\""));
    }
    Ok(SizeDistribution::BoundedPareto { min, max, shape: table.within("shape", 0.01..=100.0)?.unwrap_or(1.5) })
}

/// Reads `cdf`, a list of pairs of a size and the share of all sizes that are no larger.
fn read_points(table: &Table<'_>) -> Result<SizeDistribution> {
    let nodes = table.list("cdf")?;
    if nodes.is_empty() || nodes.len() > MOST_POINTS {
        return Err(table.error("cdf", format!("needs from 1 to {MOST_POINTS} points")));
    }
    let mut points: Vec<(f64, f64)> = Vec::new();
    for node in nodes {
        let pair = if let Value::List(items) = &node.value { &items[..] } else { &[] };
        let [size, share] = pair else {
            return Err(node.error("a point is a size and a share, as in [\"10kB\", 0.15]"));
        };
        let size = Bytes::from_node(size)?.min(LARGEST).0 as f64;
        let share = f64::from_node(share)?;
        let (last_size, last_share) = points.last().copied().unwrap_or_default();
        if size < last_size || !(last_share..=1.0).contains(&share) {
            return Err(node.error(
                "in a cumulative distribution, sizes and shares must never decrease, and no share may be above 1",
            ));
        }
        points.push((size, share));
    }
    let (largest, last_share) = points[points.len() - 1];
    if last_share < 1.0 || largest == 0.0 {
        return Err(nodes[nodes.len() - 1]
            .error("a cumulative distribution must end at a share of 1, or 100%, and at a size above zero"));
    }
    Ok(SizeDistribution::Cumulative(points.into()))
}

/// The size that this `share` of all sizes do not exceed. The share is below 1.
fn size_at(points: &[(f64, f64)], share: f64) -> f64 {
    let next = points.partition_point(|&(_, reached)| reached <= share);
    let (high, high_share) = points[next];
    let Some(&(low, low_share)) = points[..next].last() else { return high };
    low + (high - low) * (share - low_share) / (high_share - low_share)
}

impl fmt::Display for SizeDistribution {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mean = Bytes(self.mean().round() as u64);
        match self {
            Self::Plain(Sizes::OneOf(sizes)) if sizes.len() == 1 => write!(f, "{mean}"),
            _ => write!(f, "{mean} on average"),
        }
    }
}

/// A distribution of sizes in bytes that a few numbers describe.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Sizes {
    /// One of these, each as likely as the next.
    OneOf(Vec<u64>),
    Exponential {
        mean: f64,
    },
    Pareto {
        mean: f64,
        shape: f64,
    },
    LogNormal {
        mean: f64,
        sigma: f64,
    },
}

impl Sizes {
    fn mean(&self) -> f64 {
        match *self {
            Self::OneOf(ref sizes) => sizes.iter().map(|&size| size as f64).sum::<f64>() / sizes.len() as f64,
            Self::Exponential { mean } | Self::Pareto { mean, .. } | Self::LogNormal { mean, .. } => mean,
        }
    }

    fn draw(&self, random: &mut Pcg64Mcg) -> u64 {
        let size = match *self {
            Self::OneOf(ref sizes) => return sizes[random.random_range(0..sizes.len())],
            Self::Exponential { mean } => mean * random.sample::<f64, _>(Exp1),
            Self::Pareto { mean, shape } => {
                mean * (shape - 1.0) / shape * (random.sample::<f64, _>(Exp1) / shape).exp()
            }
            Self::LogNormal { mean, sigma } => {
                mean * (sigma * random.sample::<f64, _>(StandardNormal) - sigma * sigma / 2.0).exp()
            }
        };
        (size.round() as u64).clamp(1, ENDLESS - 1)
    }
}

#[cfg(test)]
mod tests {
    use netem_profiles::seeds::stream;

    use super::*;

    #[test]
    fn draws_stay_within_their_bounds_and_have_the_mean_that_arithmetic_gives() {
        let pareto = |shape| SizeDistribution::BoundedPareto { min: 1e3, max: 1e5, shape };
        let steps = SizeDistribution::Cumulative([(1e3, 0.5), (3e3, 0.5), (5e3, 0.9), (1e5, 1.0)].into());
        // 2000 × 0.99 / 0.9999; 1000 × ln 100 / 0.99; and 500 + 1600 + 5250.
        for (sizes, mean) in [(pareto(2.0), 1980.2), (pareto(1.0), 4651.7), (steps, 7350.0)] {
            assert!((sizes.mean() - mean).abs() < 0.1, "{}", sizes.mean());
            let mut random = stream(1, "sizes");
            let draws: Vec<u64> = (0..200_000).map(|_| sizes.draw(&mut random)).collect();
            assert!(draws.iter().all(|size| (1000..=100_000).contains(size)));
            let drawn = draws.iter().sum::<u64>() as f64 / 2e5;
            assert!((drawn / mean - 1.0).abs() < 0.02, "{drawn} against {mean}");
        }
    }
}
