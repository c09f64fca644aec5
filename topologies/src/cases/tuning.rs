//! The file that says what `testbed tune` may vary, and what it is to achieve.

use std::path::Path;

use netem_profiles::reader::{Error, FromNode, Node, Place, Result, Table, Value};
use wildmatch::WildMatch;

use super::axis::Axis;
use crate::plan::limits;
use crate::source::read_text;

const MOST_OPTIONS: usize = 64;

/// The options to vary, the objective and the constraints.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Tuning {
    /// The keys of the `[search]` table, each of which is an option of the controller.
    pub axes: Vec<Axis>,
    /// The metrics of the objective, and then those of the constraints.
    pub terms: Vec<Term>,
}

/// What is asked of one metric.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Term {
    /// The metric's name, as in an experiment's `metrics`.
    pub metric: String,
    pub demand: Demand,
    /// The patterns of which a scenario's name must match one. If there are none, every scenario counts.
    pub scenarios: Vec<String>,
    /// Where the metric is named.
    pub place: Place,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Demand {
    Minimize,
    Maximize,
    /// In no scenario may the metric be worse than with the untuned controller.
    NoWorse,
    Below(f64),
    Above(f64),
}

impl Term {
    /// Whether the term is meant for the scenario of this name.
    pub fn is_meant_for(&self, scenario: &str) -> bool {
        self.scenarios.is_empty() || self.scenarios.iter().any(|pattern| WildMatch::new(pattern).matches(scenario))
    }
}

impl Tuning {
    /// Reads the file. An option that one of the `pinned` assignments sets is not varied.
    pub fn load(path: &Path, pinned: &[String]) -> Result<Self> {
        let document = Node::parse(&path.to_string_lossy(), &read_text(path, limits::FILE_BYTES)?)?;
        let root = Table::open(&document, "a tuning", &["search", "objective", "constraint"])?;
        let search = root.raw("search").ok_or_else(|| {
            document
                .error("there is no [search] table; give ranges, as in [search] push_gain = { from = 1.1, to = 1.5 }")
        })?;
        let axes = Axis::read_unpinned(search, pinned)?;
        if !(1..=MOST_OPTIONS).contains(&axes.len()) {
            return Err(
                search.error(format!("a tuning needs from 1 to {MOST_OPTIONS} options that --option has not set"))
            );
        }
        if let Some(axis) = axes.iter().find(|axis| axis.key.contains('.')) {
            return Err(axis.error(format!(
                "{}: a tuning varies only the controller's options; name each alone, as `testbed list` does",
                axis.key
            )));
        }
        let objective = root.raw("objective").ok_or_else(|| {
            document
                .error("there is no [objective] table; write one as [objective] minimize = \"flow.main.delay_p95_ms\"")
        })?;
        let mut terms = read_objective(objective)?;
        for constraint in root.list("constraint")? {
            terms.extend(read_constraint(constraint)?);
        }
        Ok(Self { axes, terms })
    }

    /// Moves an error about the value of an option to the line that gives the option's range.
    pub fn placed(&self, error: Error) -> Error {
        let is_about = |axis: &&Axis| error.place.source.starts_with(&format!("the option {}=", axis.key));
        match self.axes.iter().find(is_about) {
            Some(axis) => axis.error(error.message),
            None => error,
        }
    }
}

fn read_objective(node: &Node) -> Result<Vec<Term>> {
    let table = Table::open(node, "the objective", &["minimize", "maximize", "scenarios"])?;
    let mut terms = read_terms(&table, "minimize", Demand::Minimize)?;
    terms.extend(read_terms(&table, "maximize", Demand::Maximize)?);
    if terms.is_empty() {
        return Err(node.error("the objective needs a metric to \"minimize\" or to \"maximize\""));
    }
    Ok(terms)
}

fn read_constraint(node: &Node) -> Result<Vec<Term>> {
    let table = Table::open(node, "a constraint", &["metric", "no_worse", "below", "above", "scenarios"])?;
    let mut demands = Vec::new();
    if table.get("no_worse")? == Some(true) {
        demands.push(Demand::NoWorse);
    }
    let below: Option<f64> = table.get("below")?;
    let above: Option<f64> = table.get("above")?;
    if below.zip(above).is_some_and(|(below, above)| below <= above) {
        return Err(table.error("below", "must be more than \"above\""));
    }
    demands.extend([below.map(Demand::Below), above.map(Demand::Above)].into_iter().flatten());
    if demands.is_empty() {
        return Err(node.error("a constraint needs no_worse = true, or a bound as \"below\" or \"above\""));
    }
    let mut terms = Vec::new();
    for demand in demands {
        terms.extend(read_terms(&table, "metric", demand)?);
    }
    if terms.is_empty() {
        return Err(node.error("a constraint needs a \"metric\", such as \"flow.main.goodput_mbps\""));
    }
    Ok(terms)
}

/// A term for each metric under `key`.
fn read_terms(table: &Table<'_>, key: &str, demand: Demand) -> Result<Vec<Term>> {
    let mut scenarios = Vec::new();
    for node in one_or_more(table, "scenarios") {
        scenarios.push(String::from_node(node)?.trim().to_owned());
    }
    let mut terms = Vec::new();
    for node in one_or_more(table, key) {
        let metric = String::from_node(node)?.trim().to_owned();
        terms.push(Term { metric, demand, scenarios: scenarios.clone(), place: node.place.clone() });
    }
    Ok(terms)
}

/// The items of a list, or else the one value that stands in its place.
fn one_or_more<'a>(table: &Table<'a>, key: &str) -> &'a [Node] {
    match table.raw(key) {
        Some(Node { value: Value::List(items), .. }) => items,
        Some(node) => std::slice::from_ref(node),
        None => &[],
    }
}
