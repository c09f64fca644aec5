//! Loss as a file describes it.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::reader::choice::choose;
use crate::reader::error::Result;
use crate::reader::from_node::FromNode;
use crate::reader::node::{Node, Value};
use crate::reader::table::Table;
use crate::units::Fraction;

/// Which packets vanish on the wire, after the queue and the shaper.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Loss {
    /// Each packet on its own, with this probability.
    Random(f64),
    /// A chain of a good and a bad state, which takes one step for each packet.
    GilbertElliott {
        /// The chance of going from good to bad.
        p: f64,
        /// The chance of going from bad to good.
        r: f64,
        bad_loss: f64,
        good_loss: f64,
    },
}

impl Loss {
    pub const NONE: Self = Self::Random(0.0);
}

impl FromNode for Loss {
    fn from_node(node: &Node) -> Result<Self> {
        if !matches!(node.value, Value::Table(_)) {
            return Ok(Self::Random(Fraction::from_node(node)?.0));
        }
        let table = Table::open(node, "loss", &["model", "p", "r", "bad_loss", "good_loss"])?;
        if let Some(model) = table.raw("model") {
            choose(model, &[("gilbert-elliott", ()), ("gemodel", ()), ("ge", ())])?;
        }
        Ok(Self::GilbertElliott {
            p: table.require::<Fraction>("p")?.0,
            r: table.require::<Fraction>("r")?.0,
            bad_loss: table.get::<Fraction>("bad_loss")?.map_or(1.0, |loss| loss.0),
            good_loss: table.get::<Fraction>("good_loss")?.map_or(0.0, |loss| loss.0),
        })
    }
}

impl fmt::Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Random(chance) => write!(f, "{} loss", Fraction(chance)),
            Self::GilbertElliott { p, r, bad_loss, good_loss } => {
                let [p, r, bad, good] = [p, r, bad_loss, good_loss].map(Fraction);
                write!(f, "Gilbert-Elliott loss (p {p}, r {r}; {bad} when bad, {good} when good)")
            }
        }
    }
}
