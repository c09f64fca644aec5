//! The folder of a search: what it has tried, to resume from and to read.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::results::read_json;
use crate::table::Cell;
use crate::{Folder, plot};

const FILE: &str = "search.json";

/// A search so far.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Exploration {
    /// All that its values depend on. Only a search with the same may use them.
    pub identity: String,
    /// What it looks for, in words.
    pub goal: String,
    /// The title of its values' axis.
    pub unit: String,
    /// The most trials that it may run.
    pub budget: u64,
    /// The points that are spread evenly before any is aimed. A greater budget keeps it, and so the points after them.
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
    /// That of a range's numbers.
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
    /// The optimizer chose it.
    Aimed,
    /// It is among the best, and has a fresh seed.
    Confirm,
    /// It is a plainer form of the best.
    Simplify,
    /// It is the outcome, on a seed that had no part in choosing it.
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
    /// The same as numbers, or as places in a list.
    pub numbers: Vec<f64>,
    /// The trial's seed.
    pub seed: u64,
    /// The metric, if it had a value.
    pub value: Option<f64>,
    /// Whether that rests on a time which never came, and counts as the time that there was for it.
    pub unfinished: bool,
    /// Why it had none.
    pub problem: Option<String>,
}

impl Exploration {
    /// The one that `folder` holds, if any.
    pub fn open(folder: &Folder) -> Result<Option<Self>> {
        read_json(folder, FILE)
    }

    /// Writes what a later run resumes from.
    pub fn save(&self, folder: &Folder) -> Result<()> {
        folder.write(FILE, &serde_json::to_vec(self)?)
    }

    /// Writes the table and the plot, in which the point `found` stands out.
    pub fn publish(&self, folder: &Folder, found: &[String]) -> Result<()> {
        let mut table = csv::Writer::from_writer(Vec::new());
        let keys = self.keys.iter().map(|key| key.name.as_str());
        table.write_record(
            ["stage", "seed"]
                .into_iter()
                .chain(keys)
                .chain(["value", "unfinished", "problem"])
                .map(|name| Cell::Text(name).to_string()),
        )?;
        for probe in &self.probes {
            let stage = format!("{:?}", probe.stage).to_lowercase();
            let unfinished = Cell::Text(if probe.unfinished { "true" } else { "false" });
            let outcome = [
                probe.value.map_or(Cell::Empty, Cell::Real),
                unfinished,
                probe.problem.as_deref().map_or(Cell::Empty, Cell::Text),
            ];
            let cells = [Cell::Text(&stage), Cell::Integer(probe.seed)]
                .into_iter()
                .chain(probe.point.iter().map(|value| Cell::Text(value)));
            table.write_record(cells.chain(outcome).map(|cell| cell.to_string()))?;
        }
        folder.write("explored.csv", &table.into_inner()?)?;
        plot::save(folder, "explored", &plot::explored::figure(self, found)).map(drop)
    }
}
