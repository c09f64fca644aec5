//! One key of a `[search]` table, and the values that it may take.

use netem_profiles::reader::{Error, Node, Place, Result, Value};

use super::range::Range;
use crate::overrides;

/// One key of a `[search]` table. Each of its values is known by its text, as `--set` would take it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Axis {
    /// The dotted key.
    pub key: String,
    place: Place,
    values: Values,
}

#[derive(Clone, Debug)]
enum Values {
    List(Vec<String>),
    Range(Range),
}

impl Axis {
    /// The keys of a `[search]` table. A value from the command line pins a key, as it does in a sweep.
    pub(super) fn read_unpinned(table: &Node, pinned: &[String]) -> Result<Vec<Self>> {
        let mut axes = Self::read_all("", table)?;
        axes.retain(|axis| !pinned.iter().any(|set| overrides::key_of(set) == axis.key));
        Ok(axes)
    }

    /// An axis for every key under `node`, whether its dotted name is quoted or not.
    fn read_all(prefix: &str, node: &Node) -> Result<Vec<Self>> {
        let values = match &node.value {
            Value::List(items) if !items.is_empty() && !prefix.is_empty() => {
                Values::List(items.iter().map(Node::label).collect())
            }
            Value::Table(_) if !prefix.is_empty() && Range::is_written_in(node) => Values::Range(Range::read(node)?),
            Value::Table(entries) if !entries.is_empty() => {
                let mut axes = Vec::new();
                for (key, child) in entries {
                    axes.extend(Self::read_all(&overrides::join_keys(prefix, key), child)?);
                }
                return Ok(axes);
            }
            _ => {
                return Err(node.error(
                    "a search gives each key a list, \
                     or a range as in \"bottleneck.rate\" = { from = \"1Mbit\", to = \"100Mbit\" }",
                ));
            }
        };
        if ["seed", "repeat"].contains(&prefix) {
            return Err(node.error(format!("a search chooses the {prefix} itself")));
        }
        Ok(vec![Self { key: prefix.to_owned(), place: node.place.clone(), values }])
    }

    /// What `read` makes of a point with each end of each range, and with each item of each list.
    /// A value may go with only some of the other axes' values, so it has three tries.
    pub fn try_each<T, E>(
        axes: &[Self],
        mut read: impl FnMut(Vec<String>) -> std::result::Result<T, E>,
    ) -> std::result::Result<Vec<T>, E> {
        let mut all = Vec::new();
        for (index, axis) in axes.iter().enumerate() {
            let ends =
                if axis.choices().is_empty() { vec![axis.at(0.0), axis.at(1.0)] } else { axis.choices().to_vec() };
            for value in ends {
                let mut with = |share: f64| {
                    let mut point: Vec<String> = axes.iter().map(|other| other.at(share)).collect();
                    point[index] = value.clone();
                    read(point)
                };
                // If all three tries fail, the error is that of the first.
                let outcome = with(0.5).or_else(|error| with(0.0).or_else(|_| with(1.0)).or(Err(error)));
                all.push(outcome?);
            }
        }
        Ok(all)
    }

    /// A copy of `document` with the values of `point`.
    pub(super) fn apply(axes: &[Self], point: &[String], document: &Node) -> Result<Node> {
        let mut document = document.clone();
        for (axis, value) in axes.iter().zip(point) {
            overrides::set(&mut document, &axis.key, &Node::from_argument(value, &axis.place))?;
        }
        Ok(document)
    }

    /// An error at the place where the key is written.
    pub(super) fn error(&self, message: impl Into<String>) -> Error {
        self.place.error(message)
    }

    /// The items of a list. A range has none.
    pub fn choices(&self) -> &[String] {
        if let Values::List(items) = &self.values { items } else { &[] }
    }

    /// The unit of a range's numbers, and whether it is searched by ratios.
    pub fn scale(&self) -> Option<(&str, bool)> {
        if let Values::Range(range) = &self.values { Some((&range.unit, range.logarithmic)) } else { None }
    }

    /// The value at a `share` of the way along, from 0 to 1.
    pub fn at(&self, share: f64) -> String {
        match &self.values {
            Values::List(items) => items[((share * items.len() as f64) as usize).min(items.len() - 1)].clone(),
            Values::Range(range) => range.at(share),
        }
    }

    /// How far along a value lies, from 0 to 1. `None` if it is outside the range or the list.
    pub fn share_of(&self, value: &str) -> Option<f64> {
        let number = self.number(value)?;
        Some(match &self.values {
            Values::List(items) => (number + 0.5) / items.len() as f64,
            Values::Range(range) => range.share_of(number),
        })
    }

    /// A value's number in the range's unit, or its place in the list.
    pub fn number(&self, value: &str) -> Option<f64> {
        match &self.values {
            Values::List(items) => items.iter().position(|item| item == value).map(|at| at as f64),
            Values::Range(range) => range.number(value),
        }
    }

    /// Values that would be plainer than `value`, the plainest first. `own` is the value that the key has without a search.
    pub(super) fn plainer(&self, value: &str, own: Option<String>) -> Vec<String> {
        let mut all = Vec::new();
        if let Some(own) = own
            && self.number(&own).is_some()
        {
            all.push(own);
        }
        if let Values::Range(range) = &self.values
            && let Some(number) = self.number(value)
        {
            all.extend([1, 2].into_iter().filter_map(|digits| range.rounded(number, digits)));
        }
        all.dedup();
        all.into_iter().take_while(|other| self.number(other) != self.number(value)).collect()
    }
}
