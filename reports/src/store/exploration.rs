//! The folder of a search: what it has tried, to resume from and to read.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::folder::Folder;

const FILE: &str = "search.json";

/// A search so far.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Exploration {
    /// All that the search's values depend on. Only a search with the same identity may use them.
    pub identity: String,
    /// What it looks for, in words.
    pub goal: String,
    /// The title of its values' axis.
    pub unit: String,
    /// The most trials that it may run.
    pub budget: u64,
    /// How many points are spread evenly before the optimizer chooses any. A search that is resumed with a greater
    /// budget keeps this number, and so also keeps the points that came after them.
    pub opening: usize,
    /// Where its trials ran.
    pub engine: String,
    /// What it varies.
    pub keys: Vec<Key>,
    /// In the order tried.
    pub probes: Vec<Probe>,
}

/// One key of `[search]`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Key {
    /// The dotted key.
    pub name: String,
    /// The unit of a range's numbers.
    pub unit: String,
    /// Whether a range is searched by ratios.
    pub logarithmic: bool,
    /// The items of a list.
    pub choices: Vec<String>,
}

/// Why a point was tried.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Stage {
    /// To cover the space evenly.
    #[default]
    Spread,
    /// The optimizer chose the point.
    Aimed,
    /// The point is among the best, and has a fresh seed.
    Confirm,
    /// The point is a plainer form of the best point.
    Simplify,
    /// The point is the search's outcome, on a seed that had no part in choosing it.
    Final,
}

/// One point on one seed.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Probe {
    /// Why it was tried.
    pub stage: Stage,
    /// The value of each key.
    pub point: Vec<String>,
    /// The value of each key as a number, or as its index in the key's list.
    pub numbers: Vec<f64>,
    /// The trial's seed.
    pub seed: u64,
    /// The metric, if it had a value.
    pub value: Option<f64>,
    /// Whether the value rests on a time which never came, and which counts as the time that there was for it.
    pub unfinished: bool,
    /// Why the metric had no value.
    pub problem: Option<String>,
}

impl Exploration {
    /// The search that `folder` holds, if any.
    pub fn open(folder: &Folder) -> Result<Option<Self>> {
        folder.read_json(FILE)
    }

    /// Writes what a later run resumes from.
    pub fn save(&self, folder: &Folder) -> Result<()> {
        folder.write(FILE, &serde_json::to_vec(self)?)
    }
}
