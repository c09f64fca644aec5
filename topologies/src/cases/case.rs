//! Cases, and the study that holds them.

use netem_profiles::reader::{Node, Place};

use crate::plan::Plan;
use crate::schema::inputs::Portable;
use crate::schema::measure::Measure;

/// One combination of one experiment's swept values.
#[derive(Clone, Debug)]
pub struct Case {
    pub name: String,
    pub experiment: String,
    /// Each swept key with its value here.
    pub swept: Vec<(String, String)>,
    /// The experiment as TOML, with the overrides and the swept values filled in.
    pub toml: String,
    /// The same experiment, with copies of the files that it names.
    pub portable: Portable,
    pub plan: Plan,
    /// Where each of the plan's flows names its algorithm, for errors that depend on the host.
    pub flow_places: Vec<Place>,
    /// Where each of the plan's flows has its options, for errors that depend on a kernel module.
    pub option_places: Vec<Place>,
    /// The name of the case whose harm this one measures, by running one of its flows alone.
    pub baseline_for: Option<String>,
    /// The file or the built-in that the case comes from, as a command line would name it.
    pub source: String,
    /// Each `key=value` that picks this case out of its source, after those from the command line.
    pub overrides: Vec<String>,
    /// The question that the experiment asks.
    pub question: Option<String>,
    /// The metrics that answer the experiment's question.
    pub measures: Vec<Measure>,
    /// Whether the experiment has `harm = true`.
    pub measures_harm: bool,
}

/// All that one command line asks for.
#[derive(Clone, Debug, Default)]
pub struct Study {
    pub cases: Vec<Case>,
    /// Choices that were made for the user.
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

/// A case that has not been validated yet.
#[derive(Clone)]
pub(super) struct DraftCase {
    pub experiment: String,
    /// The experiment, with the overrides and the swept values filled in.
    pub document: Node,
    /// Each swept key with its value here.
    pub swept: Vec<(String, String)>,
    /// Each `key=value` that picks this case out of its source, after those from the command line.
    pub overrides: Vec<String>,
}

impl DraftCase {
    /// The experiment's name, followed by each swept value.
    pub fn name(&self) -> String {
        let mut name = self.experiment.clone();
        for (_, value) in &self.swept {
            name.push('_');
            name.push_str(&name_of(value));
        }
        name
    }
}

/// A swept value as part of a case's name. A table loses its punctuation, so `{ a = 1, b = 2 }` becomes `a=1+b=2`.
fn name_of(value: &str) -> String {
    if !value.starts_with('{') {
        return value.to_owned();
    }
    let entries = value.replace("kind = ", "").replace(", ", "+");
    let name = entries.replace(['{', '}', '[', ']', '"', '\'', ' '], "");
    if name.is_empty() { "default".to_owned() } else { name }
}

/// The case in which the flow at index `flow` of `case` runs alone.
pub(super) fn baseline(case: &Case, flow: usize) -> Case {
    let alone = case.plan.flows[flow].clone();
    let comment = format!("# Only the flow {:?} of this experiment runs here.\n", alone.name);
    Case {
        name: format!("{}_alone_{}", case.name, alone.name),
        experiment: case.experiment.clone(),
        swept: case.swept.clone(),
        toml: format!("{comment}{}", case.toml),
        portable: Portable { toml: format!("{comment}{}", case.portable.toml), ..case.portable.clone() },
        plan: Plan { flows: vec![alone], expectations: Vec::new(), ..case.plan.clone() },
        flow_places: vec![case.flow_places[flow].clone()],
        option_places: vec![case.option_places[flow].clone()],
        baseline_for: Some(case.name.clone()),
        source: case.source.clone(),
        overrides: case.overrides.clone(),
        question: None,
        measures: Vec::new(),
        measures_harm: false,
    }
}

/// The seed that a document gives, before it has been validated.
pub(super) fn seed_of(document: &Node) -> u64 {
    document.get("seed").and_then(|seed| seed.label().parse().ok()).unwrap_or(1)
}
