//! Some of a suite's scenarios, with the metrics that a tuning needs.

use netem_profiles::reader::{Error, Node, Result, Value, suggest};

use super::case::{Case, DraftCase};
use super::tuning::Term;
use crate::overrides;

/// Which scenarios an evaluation runs, and which metrics it adds to their own. The default changes nothing.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    /// The names of the scenarios to keep, unless all are kept.
    pub only: Option<Vec<String>>,
    /// Each term's metric is added to every scenario that the term is meant for, and that can have the metric.
    pub terms: Vec<Term>,
}

/// Applies a selection to one scenario after another.
pub(super) struct Selector<'a> {
    selection: &'a Selection,
    /// For each term, whether some scenario has its metric, or else why the first that it was meant for has not.
    outcomes: Vec<Option<Result<()>>>,
    /// The names of the scenarios so far.
    names: Vec<String>,
}

impl<'a> Selector<'a> {
    pub fn new(selection: &'a Selection) -> Self {
        Self { selection, outcomes: vec![None; selection.terms.len()], names: Vec::new() }
    }

    pub fn keeps(&self, scenario: &DraftCase) -> bool {
        self.selection.only.as_ref().is_none_or(|names| names.contains(&scenario.name()))
    }

    /// Adds the metrics of the terms to a scenario. `read` validates a scenario.
    pub fn add_metrics(
        &mut self,
        scenario: &mut DraftCase,
        mut read: impl FnMut(&DraftCase) -> Result<Case>,
    ) -> Result<()> {
        let name = scenario.name();
        let mut changed = Vec::new();
        for (term, outcome) in self.selection.terms.iter().zip(&mut self.outcomes) {
            if !term.is_meant_for(&name) {
                continue;
            }
            if read(scenario)?.measures.iter().any(|measure| measure.name == term.metric) {
                *outcome = Some(Ok(()));
                continue;
            }
            let mut extended = scenario.clone();
            let keys = add_metric(&mut extended.document, term)?;
            match read(&extended) {
                Ok(_) => {
                    *scenario = extended;
                    *outcome = Some(Ok(()));
                    changed.extend(keys);
                }
                Err(error) => {
                    outcome.get_or_insert(Err(error));
                }
            }
        }
        // The command that repeats this scenario must add the same.
        for key in ["metrics", "harm"] {
            if changed.contains(&key)
                && let Some(node) = scenario.document.get(key)
            {
                scenario.overrides.push(format!("{key}={}", node.label()));
            }
        }
        self.names.push(name);
        Ok(())
    }

    /// Refuses a term that no scenario of the whole suite has.
    pub fn finish(self) -> Result<()> {
        if self.selection.only.is_some() {
            return Ok(());
        }
        for (term, outcome) in self.selection.terms.iter().zip(self.outcomes) {
            let is_unmatched = |pattern: &&String| {
                let alone = Term { scenarios: vec![(*pattern).clone()], ..term.clone() };
                !self.names.iter().any(|name| alone.is_meant_for(name))
            };
            if let Some(pattern) = term.scenarios.iter().find(is_unmatched) {
                let hint = suggest(pattern, &self.names);
                return Err(term.place.error(format!("scenarios: no scenario's name matches \"{pattern}\"; {hint}")));
            }
            if let Some(Err(Error { message, .. })) = outcome {
                return Err(term.place.error(format!("no scenario has the metric {}: {message}", term.metric)));
            }
        }
        Ok(())
    }
}

/// Adds a term's metric to a document. Returns the keys that this sets.
fn add_metric(document: &mut Node, term: &Term) -> Result<Vec<&'static str>> {
    let node = |value| Node { value, place: term.place.clone() };
    let mut metrics = match document.get("metrics") {
        Some(Node { value: Value::List(items), .. }) => items.clone(),
        _ => Vec::new(),
    };
    metrics.push(node(Value::Text(term.metric.clone())));
    overrides::set(document, "metrics", &node(Value::List(metrics)))?;
    if !term.metric.ends_with(".harm") {
        return Ok(vec!["metrics"]);
    }
    overrides::set(document, "harm", &node(Value::Bool(true)))?;
    Ok(vec!["metrics", "harm"])
}
