//! Jitter as a file describes it.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::bounds::MAX_JITTER;
use crate::reader::choice::choose;
use crate::reader::error::Result;
use crate::reader::from_node::FromNode;
use crate::reader::node::{Node, Value};
use crate::reader::table::Table;
use crate::units::Time;

/// What is added to each packet's propagation delay. A delay never falls below zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Jitter {
    None,
    /// Evenly between minus and plus this.
    Uniform(Duration),
    /// Normal with this standard deviation, cut off at four of them as netem's table is.
    Normal(Duration),
    /// The collisions and retransmissions of draft-huitema-ccwg-c4-test-02, with this mean.
    Wifi(Duration),
}

impl Jitter {
    /// Uniform jitter with a spread of so many `seconds`, or none if that is zero.
    pub(crate) fn uniform(seconds: f64) -> Self {
        let spread = Duration::from_secs_f64(seconds);
        if spread.is_zero() { Self::None } else { Self::Uniform(spread) }
    }

    /// The most by which a packet can be early.
    pub fn largest_advance(self) -> Duration {
        match self {
            Self::None | Self::Wifi(_) => Duration::ZERO,
            Self::Uniform(spread) => spread,
            Self::Normal(deviation) => deviation * 4,
        }
    }

    /// The typical size of the jitter.
    pub fn scale(self) -> Duration {
        match self {
            Self::None => Duration::ZERO,
            Self::Uniform(time) | Self::Normal(time) | Self::Wifi(time) => time,
        }
    }
}

/// A model of jitter that a file can name.
#[derive(Clone, Copy)]
struct JitterModel {
    /// The key that gives the size of the jitter.
    key: &'static str,
    make: fn(Duration) -> Jitter,
}

const JITTER_MODELS: [(&str, JitterModel); 3] = [
    ("uniform", JitterModel { key: "spread", make: Jitter::Uniform }),
    ("normal", JitterModel { key: "stddev", make: Jitter::Normal }),
    ("wifi", JitterModel { key: "mean", make: Jitter::Wifi }),
];

impl FromNode for Jitter {
    fn from_node(node: &Node) -> Result<Self> {
        let jitter = if matches!(node.value, Value::Table(_)) {
            let name =
                node.get("model").ok_or_else(|| node.error("needs a model: \"uniform\", \"normal\" or \"wifi\""))?;
            let model = choose(name, &JITTER_MODELS)?;
            let table = Table::open(node, "this jitter model", &["model", model.key])?;
            (model.make)(table.require(model.key)?)
        } else {
            Self::Uniform(Duration::from_node(node)?)
        };
        if jitter.scale() > MAX_JITTER {
            return Err(node.error("is over the limit of 500 ms"));
        }
        Ok(if jitter.scale().is_zero() { Self::None } else { jitter })
    }
}

impl fmt::Display for Jitter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::None => f.write_str("no jitter"),
            Self::Uniform(spread) => write!(f, "uniform jitter of ±{}", Time(spread)),
            Self::Normal(deviation) => write!(f, "normal jitter, deviation {}", Time(deviation)),
            Self::Wifi(mean) => write!(f, "Wi-Fi jitter, mean {}", Time(mean)),
        }
    }
}
