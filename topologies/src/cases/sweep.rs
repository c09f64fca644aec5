//! An experiment's `[sweep]`: one case for each combination of its values.

use netem_profiles::reader::{Node, Place, Result, Value};

use super::case::DraftCase;
use crate::overrides::{self, flatten};
use crate::plan::limits;
use crate::schema::paths::anchor_paths;
use crate::source::Source;

/// An experiment, and the values that it sweeps.
pub(super) struct Sweep {
    /// The experiment without any swept value.
    base: DraftCase,
    /// Each swept key with its values. The last key changes fastest.
    axes: Vec<(String, Vec<Node>)>,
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
                if wanted(&key) {
                    axes.push(read_axis(key, node)?);
                }
            }
        }
        let count: f64 = axes.iter().map(|(_, values)| values.len() as f64).product();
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
        for (key, values) in &self.axes {
            stride /= values.len();
            let value = &values[index / stride % values.len()];
            overrides::set(&mut draft.document, key, value)?;
            let mut anchored = value.clone();
            anchor_paths(key.rsplit('.').next().unwrap_or(key), &mut anchored);
            draft.overrides.push(format!("{key}={}", anchored.label()));
            draft.swept.push((key.clone(), value.label().replace(char::is_control, " ")));
        }
        Ok(draft)
    }
}

fn read_axis(key: String, node: Node) -> Result<(String, Vec<Node>)> {
    match node.value {
        Value::List(values) if !values.is_empty() && !key.is_empty() => Ok((key, values)),
        _ => {
            Err(node
                .error("a sweep gives each key a list of values, as in \"bottleneck.rate\" = [\"5Mbit\", \"20Mbit\"]"))
        }
    }
}
