//! Reading one value as a Rust type.

use std::time::Duration;

use super::choice::choose;
use super::error::Result;
use super::node::{Node, Value};
use crate::units::{self, Bytes, Fraction, Rate};

/// A type that a document can spell.
pub trait FromNode: Sized {
    fn from_node(node: &Node) -> Result<Self>;
}

impl FromNode for String {
    fn from_node(node: &Node) -> Result<Self> {
        match &node.value {
            Value::Text(text) => Ok(text.clone()),
            Value::Integer(number) => Ok(number.to_string()),
            _ => Err(node.error("expected text in quotes")),
        }
    }
}

impl FromNode for bool {
    fn from_node(node: &Node) -> Result<Self> {
        choose(node, &[("true", true), ("false", false)])
    }
}

impl FromNode for f64 {
    fn from_node(node: &Node) -> Result<Self> {
        let number = node.label().trim().parse::<f64>().ok().filter(|number| number.is_finite());
        number.ok_or_else(|| node.error(format!("expected a plain number, not \"{}\"", node.label())))
    }
}

impl FromNode for i64 {
    fn from_node(node: &Node) -> Result<Self> {
        match node.value {
            Value::Float(number) if number.fract() == 0.0 => Ok(number as i64),
            _ => node
                .label()
                .trim()
                .parse()
                .map_err(|_| node.error(format!("expected a whole number, not \"{}\"", node.label()))),
        }
    }
}

impl<T: FromNode> FromNode for Vec<T> {
    fn from_node(node: &Node) -> Result<Self> {
        match &node.value {
            Value::List(items) => items.iter().map(T::from_node).collect(),
            _ => Err(node.error("must be a list, in square brackets")),
        }
    }
}

macro_rules! quantities {
    ($($type:ty => $parse:path),*) => {$(
        impl FromNode for $type {
            fn from_node(node: &Node) -> Result<Self> {
                $parse(&node.label()).map_err(|message| node.error(message))
            }
        }
    )*};
}

quantities!(
    Rate => units::parse_rate,
    Bytes => units::parse_bytes,
    Duration => units::parse_duration,
    Fraction => units::parse_fraction
);
