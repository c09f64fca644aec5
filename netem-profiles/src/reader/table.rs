//! Typed reading of a document's tables.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::time::Duration;

use super::choice::suggest;
use super::error::{Error, Result};
use super::from_node::FromNode;
use super::node::{Node, Value};
use crate::units;

/// A table whose keys are known to be among those expected.
#[derive(Clone, Copy)]
pub struct Table<'a> {
    pub node: &'a Node,
    what: &'a str,
}

impl<'a> Table<'a> {
    /// Opens `node`, called `what` in messages, and refuses any key outside `keys`.
    pub fn open(node: &'a Node, what: &'a str, keys: &[&str]) -> Result<Self> {
        let Value::Table(entries) = &node.value else {
            return Err(node.error(format!("{what} must be a table, with keys among {}", keys.join(", "))));
        };
        match entries.iter().find(|(key, _)| !keys.contains(&key.as_str())) {
            Some((key, value)) => Err(value.error(format!("unknown key \"{key}\" in {what}; {}", suggest(key, keys)))),
            None => Ok(Self { node, what }),
        }
    }

    pub fn raw(&self, key: &str) -> Option<&'a Node> {
        self.node.get(key)
    }

    pub fn get<T: FromNode>(&self, key: &str) -> Result<Option<T>> {
        let named = |error: Error| error.place.error(format!("{key}: {}", error.message));
        self.raw(key).map(|node| T::from_node(node).map_err(named)).transpose()
    }

    pub fn require<T: FromNode>(&self, key: &str) -> Result<T> {
        self.get(key)?.ok_or_else(|| self.node.error(format!("{} needs the key \"{key}\"", self.what)))
    }

    /// A value that must lie in `range`.
    pub fn within<T: FromNode + PartialOrd + Display>(&self, key: &str, range: RangeInclusive<T>) -> Result<Option<T>> {
        match self.get::<T>(key)? {
            Some(value) if !range.contains(&value) => {
                Err(self.error(key, format!("{value} is outside the limits of {} to {}", range.start(), range.end())))
            }
            value => Ok(value),
        }
    }

    /// A time that must lie in `range`.
    pub fn time(&self, key: &str, range: RangeInclusive<Duration>) -> Result<Option<Duration>> {
        match self.get::<Duration>(key)? {
            Some(value) if value < *range.start() => {
                Err(self.error(key, format!("must be at least {}", units::Time(*range.start()))))
            }
            Some(value) if value > *range.end() => {
                Err(self.error(key, format!("is over the limit of {}", units::Time(*range.end()))))
            }
            value => Ok(value),
        }
    }

    /// The items of a list; none if the key is absent.
    pub fn list(&self, key: &str) -> Result<&'a [Node]> {
        match self.raw(key).map(|node| &node.value) {
            None => Ok(&[]),
            Some(Value::List(items)) => Ok(items),
            Some(Value::Table(_)) => {
                Err(self.error(key, format!("must be a list; write [[{key}]], with two brackets")))
            }
            Some(_) => Err(self.error(key, "must be a list, in square brackets")),
        }
    }

    /// Refuses the first of `keys` that is present, since it would have no effect.
    pub fn forbid(&self, keys: &[&str], why: &str) -> Result<()> {
        match keys.iter().find(|key| self.raw(key).is_some()) {
            Some(key) => Err(self.error(key, why)),
            None => Ok(()),
        }
    }

    /// An error at the place of `key`, or of the table if the key is absent.
    pub fn error(&self, key: &str, message: impl Display) -> Error {
        self.raw(key).unwrap_or(self.node).error(format!("{key}: {message}"))
    }
}
