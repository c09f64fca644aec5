//! The sizes of short downloads.

use netem_profiles::reader::{Node, Result, Table, Value, choose};
use netem_profiles::units::Bytes;
use rand::RngExt;
use rand_distr::{Exp1, StandardNormal};
use rand_pcg::Pcg64Mcg;
use serde::{Deserialize, Serialize};

use crate::workloads::requests::ENDLESS;

/// A distribution of sizes in bytes.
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
    /// A flow's `size`: one size, a list of them, or a distribution.
    pub(super) fn read(flow: &Table<'_>) -> Result<Self> {
        let missing = || {
            flow.node.error(
                "short flows need a size: \"100kB\", a list of sizes, or { distribution = \"pareto\", mean = \"100kB\" }",
            )
        };
        let node = flow.raw("size").ok_or_else(missing)?;
        let sizes: Vec<Bytes> = match node.value {
            Value::List(_) => flow.require("size")?,
            Value::Table(_) => return Self::read_distribution(node)?.ok_or_else(missing),
            _ => vec![flow.require("size")?],
        };
        if sizes.is_empty() || sizes.len() > 1000 || sizes.contains(&Bytes(0)) {
            return Err(flow.error("size", "needs from 1 to 1000 sizes, each above zero"));
        }
        Ok(Self::OneOf(sizes.iter().map(|size| size.0).collect()))
    }

    /// The sizes that a table describes. `None` if it lacks its `distribution` or its `mean`.
    fn read_distribution(node: &Node) -> Result<Option<Self>> {
        let Some(name) = node.get("distribution") else { return Ok(None) };
        let parameter = choose(name, &[("exponential", "mean"), ("pareto", "shape"), ("lognormal", "sigma")])?;
        let table = Table::open(node, "this distribution", &["distribution", "mean", parameter])?;
        let Some(Bytes(mean)) = table.within("mean", Bytes(1)..=Bytes(1_000_000_000_000))? else { return Ok(None) };
        let mean = mean as f64;
        Ok(Some(match parameter {
            "shape" => Self::Pareto { mean, shape: table.within("shape", 1.01..=100.0)?.unwrap_or(1.5) },
            "sigma" => Self::LogNormal { mean, sigma: table.within("sigma", 0.0..=5.0)?.unwrap_or(1.0) },
            _ => Self::Exponential { mean },
        }))
    }

    pub(super) fn mean(&self) -> f64 {
        match *self {
            Self::OneOf(ref sizes) => sizes.iter().map(|&size| size as f64).sum::<f64>() / sizes.len() as f64,
            Self::Exponential { mean } | Self::Pareto { mean, .. } | Self::LogNormal { mean, .. } => mean,
        }
    }

    pub(super) fn draw(&self, random: &mut Pcg64Mcg) -> u64 {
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
