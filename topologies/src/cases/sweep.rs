//! An experiment's `[sweep]`: one case for each combination of its values.

use std::collections::HashSet;

use netem_profiles::reader::{Node, Place, Result, Value};

use super::case::DraftCase;
use crate::overrides::{self, flatten};
use crate::plan::limits;
use crate::schema::paths::name_from_current_folder;
use crate::source::Source;

/// One key of the table `[sweep]`, which names one key of the experiment, or several that step together.
struct SweptAxis {
    keys: Vec<String>,
    /// Each step has a value for each key.
    steps: Vec<Vec<Node>>,
}

/// An experiment, and the values that it sweeps.
pub(super) struct Sweep {
    /// The experiment without any swept value.
    base: DraftCase,
    /// The last axis changes fastest.
    axes: Vec<SweptAxis>,
    /// The number of combinations.
    pub count: usize,
    /// Where the sweep was written, or the whole file if it has none.
    pub place: Place,
}

impl Sweep {
    /// Reads the swept keys that are `wanted`. The run has `earlier_cases` already.
    pub fn read(source: Source, wanted: impl Fn(&str) -> bool, earlier_cases: usize) -> Result<Self> {
        let Source { name, mut document, overrides } = source;
        let mut place = document.place.clone();
        let mut axes = Vec::new();
        if let Some(table) = document.remove("sweep") {
            place = table.place.clone();
            for (key, node) in flatten("", table) {
                let mut axis = SweptAxis::read(key, node)?;
                let is_joint = axis.keys.len() > 1;
                axis.keep_keys(|key| wanted(key) && !(is_joint && is_pinned(key, &overrides)));
                if !axis.keys.is_empty() {
                    axes.push(axis);
                }
            }
            let keys: Vec<&String> = axes.iter().flat_map(|axis| &axis.keys).collect();
            if let Some(index) = (0..keys.len()).find(|&index| keys[..index].contains(&keys[index])) {
                return Err(place.error(format!("{} is swept twice", keys[index])));
            }
        }
        let count: f64 = axes.iter().map(|axis| axis.steps.len() as f64).product();
        if count + earlier_cases as f64 > limits::CASES as f64 {
            return Err(place.error(format!(
                "this sweep has {count} cases, which takes the run over the limit of {}",
                limits::CASES
            )));
        }
        let base = DraftCase { experiment: name, document, swept: Vec::new(), overrides };
        Ok(Self { base, axes, count: count as usize, place })
    }

    /// The combination at `index`, which is below [`Self::count`].
    pub fn combination(&self, index: usize) -> Result<DraftCase> {
        let mut draft = self.base.clone();
        let mut stride = self.count;
        for SweptAxis { keys, steps } in &self.axes {
            stride /= steps.len();
            for (key, value) in keys.iter().zip(&steps[index / stride % steps.len()]) {
                overrides::set(&mut draft.document, key, value)?;
                let mut assigned = value.clone();
                name_from_current_folder(key.rsplit('.').next().unwrap_or(key), &mut assigned);
                draft.overrides.push(format!("{key}={}", assigned.label()));
                draft.swept.push((key.clone(), value.label().replace(char::is_control, " ")));
            }
        }
        Ok(draft)
    }
}

/// Whether the command line has given `key` a value, or a sweep of its own.
fn is_pinned(key: &str, assignments: &[String]) -> bool {
    assignments.iter().any(|assignment| overrides::key_of(assignment).trim_start_matches("sweep.") == key)
}

impl SweptAxis {
    fn read(key: String, node: Node) -> Result<Self> {
        let values = match node.value {
            Value::List(values) if !values.is_empty() && !key.is_empty() => values,
            _ => {
                let cause =
                    "a sweep gives each key a list of values, as in \"bottleneck.rate\" = [\"5Mbit\", \"20Mbit\"]";
                return Err(node.error(cause));
            }
        };
        // A flow's name may have a comma too.
        if !key.contains(',') || !values.iter().any(|value| matches!(value.value, Value::List(_))) {
            return Ok(Self { keys: vec![key], steps: values.into_iter().map(|value| vec![value]).collect() });
        }
        let keys: Vec<String> = key.split(',').map(|key| key.trim().to_owned()).collect();
        let mut steps = Vec::new();
        for step in values {
            match step.value {
                Value::List(values) if values.len() == keys.len() => steps.push(values),
                _ => {
                    return Err(step.error(format!(
                        "these {0} keys step together, so each step is a list of {0} values",
                        keys.len()
                    )));
                }
            }
        }
        Ok(Self { keys, steps })
    }

    /// Leaves out the keys that are not `wanted`, and the steps that only they told apart.
    fn keep_keys(&mut self, wanted: impl Fn(&str) -> bool) {
        for index in (0..self.keys.len()).rev() {
            if wanted(&self.keys[index]) {
                continue;
            }
            self.keys.remove(index);
            let mut seen = HashSet::new();
            self.steps.retain_mut(|step| {
                step.remove(index);
                seen.insert(step.iter().map(Node::label).collect::<Vec<_>>())
            });
        }
    }
}
