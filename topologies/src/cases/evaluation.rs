//! The same scenarios for each of several controllers.

use std::collections::BTreeMap;
use std::path::PathBuf;

use netem_profiles::reader::{Error, Node, Place, Result, Value};

use super::assignments::apply_all;
use super::builder::StudyBuilder;
use super::case::{Case, DraftCase, Study};
use super::entrant::{Entrant, followers, tested, tested_name};
use super::selection::{Selection, Selector};
use crate::catalog::Catalog;
use crate::options::Options;
use crate::overrides;
use crate::plan::Plan;
use crate::schema::Reader;
use crate::schema::same_cc::{self, OWN_KEYS};
use crate::source::find_all;

/// The swept key that tells a scenario's cases apart.
pub const CONTROLLER_KEY: &str = "controller";

/// The least trials of a scenario, unless the command line gives their number.
const TRIALS: u32 = 8;
/// The keys of a flow that only the kernel's TCP can have.
const TCP_KEYS: [&str; 2] = ["sysctl", "sender_qdisc"];

/// What is the same for every controller in one scenario.
#[derive(Clone, Debug)]
pub struct Scenario {
    pub name: String,
    /// Its plan with C4 as the flow under test.
    pub plan: Plan,
    /// What that plan does not show, as TOML: the keys that C4 cannot have, and which flows follow the one under test.
    pub tcp_keys: String,
}

/// A scenario that an entrant cannot run.
struct Skipped {
    /// The entrant's index.
    entrant: usize,
    scenario: String,
    cause: Error,
}

/// The entrants, and the scenarios that each has had to skip.
struct Evaluation<'a> {
    entrants: &'a [Entrant],
    /// Whether the command line gives the number of trials.
    repeat_is_set: bool,
    selector: Selector<'a>,
    skipped: Vec<Skipped>,
    scenarios: Vec<Scenario>,
}

/// Every target with each of `entrants` as its flow under test. The first is the candidate.
///
/// A scenario that an entrant cannot run is left out for it, with a warning. Expectations and the
/// files' own `[c4]` are left out too, so that C4 is one variant throughout. So is `remembered`, which only C4 could use.
pub fn load_evaluation(
    targets: &[PathBuf],
    options: &Options,
    catalog: &dyn Catalog,
    entrants: &[Entrant],
) -> Result<Study> {
    let (study, _) = load_scenarios(targets, options, catalog, entrants, &Selection::default())?;
    Ok(study)
}

/// The study of [`load_evaluation`], and its scenarios, as far as `selection` keeps them.
pub fn load_scenarios(
    targets: &[PathBuf],
    options: &Options,
    catalog: &dyn Catalog,
    entrants: &[Entrant],
    selection: &Selection,
) -> Result<(Study, Vec<Scenario>)> {
    let mut study = Study::default();
    let mut sources = find_all(targets, &mut Vec::new())?;
    for source in &mut sources {
        source.document.remove("expect");
        source.document.remove("c4");
    }
    apply_all(options, &mut sources, &mut study.warnings)?;
    let mut reader = Reader::new(options, catalog);
    let mut builder = StudyBuilder::new(study, &mut reader);
    builder.has_entrants = !entrants.is_empty();
    builder.only_measured_harm = true;
    let repeat_is_set = options.overrides.iter().any(|assignment| overrides::key_of(assignment) == "repeat");
    let selector = Selector::new(selection);
    let mut evaluation = Evaluation { entrants, repeat_is_set, selector, skipped: Vec::new(), scenarios: Vec::new() };
    for source in sources {
        let flow = tested_name(&source.document);
        refuse_controller_overrides(options, &flow)?;
        let sweep = builder.read_sweep(source, |key| !is_controller_key(key, &flow))?;
        if entrants.is_empty() {
            builder.add_sweep(&sweep)?;
            continue;
        }
        for index in 0..sweep.count {
            evaluation.add_scenario(&mut builder, sweep.combination(index)?, &sweep.place)?;
        }
    }
    evaluation.report_skipped(&mut builder.study)?;
    evaluation.selector.finish()?;
    Ok((builder.study, evaluation.scenarios))
}

/// Whether a dotted key belongs to the controller of the flow named `flow`, and so is replaced by each entrant.
fn is_controller_key(key: &str, flow: &str) -> bool {
    let Some(rest) = key.strip_prefix(&format!("flow.{flow}.")) else { return false };
    let own = rest.split('.').next().unwrap_or(rest);
    own == "cc" || OWN_KEYS.contains(&own)
}

/// Refuses a `--set` that each entrant would undo.
fn refuse_controller_overrides(options: &Options, flow: &str) -> Result<()> {
    for assignment in &options.overrides {
        if is_controller_key(overrides::key_of(assignment).trim_start_matches("sweep."), flow) {
            return Err(Place::whole(&format!("--set {assignment}")).error(
                "each controller that is evaluated replaces that flow's, so this would have no effect; \
                 use --option, --stack or --against",
            ));
        }
    }
    Ok(())
}

impl Evaluation<'_> {
    /// Adds a case for each entrant that can run a scenario, unless the candidate cannot.
    fn add_scenario(
        &mut self,
        builder: &mut StudyBuilder<'_, '_>,
        mut scenario: DraftCase,
        place: &Place,
    ) -> Result<()> {
        if !self.selector.keeps(&scenario) {
            return Ok(());
        }
        if let Some(flow) = tested(&mut scenario.document) {
            flow.remove("remembered");
        }
        let (with_c4, tcp_keys) = read_with_c4(builder, &scenario)?;
        let node = |value| Node { value, place: place.clone() };
        if !self.repeat_is_set {
            let trials = Value::Integer(TRIALS.max(with_c4.plan.repeat).into());
            overrides::set(&mut scenario.document, "repeat", &node(trials))?;
        }
        if with_c4.measures.is_empty() {
            let metrics = usual_metrics(&with_c4, &tested_name(&scenario.document));
            let names = metrics.into_iter().map(|name| node(Value::Text(name))).collect();
            overrides::set(&mut scenario.document, "metrics", &node(Value::List(names)))?;
        }
        self.selector.add_metrics(&mut scenario, |draft| Ok(read_with_c4(builder, draft)?.0))?;
        for (index, entrant) in self.entrants.iter().enumerate() {
            let document = entrant.enter(&scenario.document)?;
            if let Err(cause) = builder.reader.read(&document) {
                self.skipped.push(Skipped { entrant: index, scenario: scenario.name(), cause });
                let is_candidate = index == 0;
                if is_candidate {
                    break;
                }
                continue;
            }
            let mut draft = DraftCase { document, ..scenario.clone() };
            draft.swept.push((CONTROLLER_KEY.to_owned(), entrant.label.clone()));
            builder.add(&draft, 1, place)?;
        }
        self.scenarios.push(Scenario { name: with_c4.name, plan: with_c4.plan, tcp_keys });
        Ok(())
    }

    /// Warns of the skipped scenarios, by entrant and cause. An entrant that could run none is an error.
    fn report_skipped(&self, study: &mut Study) -> Result<()> {
        for (index, entrant) in self.entrants.iter().enumerate() {
            let skipped: Vec<&Skipped> = self.skipped.iter().filter(|skipped| skipped.entrant == index).collect();
            let Some(first) = skipped.first() else { continue };
            if !study.cases.iter().any(|case| case.swept.last().is_some_and(|(_, label)| *label == entrant.label)) {
                return Err(first.cause.clone());
            }
            let mut by_cause: BTreeMap<&str, Vec<&str>> = BTreeMap::new();
            for Skipped { scenario, cause, .. } in skipped {
                by_cause.entry(&cause.message).or_default().push(scenario);
            }
            for (cause, names) in by_cause {
                study.warnings.push(format!("{} cannot run {}, left out: {cause}", entrant.label, names.join(", ")));
            }
        }
        Ok(())
    }
}

/// Validates a scenario with C4 as its flow under test. Also returns its [`Scenario::tcp_keys`].
///
/// Every workload can run with C4, if without TCP's settings, so what is refused then is a fault of the file.
fn read_with_c4(builder: &mut StudyBuilder<'_, '_>, scenario: &DraftCase) -> Result<(Case, String)> {
    let mut document = Entrant::new("c4").enter(&scenario.document)?;
    let mut removed = Vec::new();
    if let Some(flow) = tested(&mut document) {
        removed.extend(TCP_KEYS.iter().filter_map(|&key| Some((key.to_owned(), flow.remove(key)?))));
    }
    for (index, follower) in followers(&mut document) {
        removed.extend(follower.get(same_cc::KEY).map(|name| (format!("{index}-{}", same_cc::KEY), name.clone())));
        removed.extend(TCP_KEYS.iter().filter_map(|&key| Some((format!("{index}-{key}"), follower.remove(key)?))));
    }
    let tcp_keys = Node { value: Value::Table(removed), place: document.place.clone() }.to_toml();
    let (case, _) = builder.read(&DraftCase { document, ..scenario.clone() })?;
    Ok((case, tcp_keys))
}

/// The metrics for an experiment that names none. `tested` is the name of its flow under test.
fn usual_metrics(case: &Case, tested: &str) -> Vec<String> {
    let flows = &case.plan.flows;
    let workload = flows.iter().find(|flow| flow.group == tested).and_then(|flow| flow.workload.as_ref());
    let columns = match workload {
        Some(workload) => workload.usual_metrics(),
        None => &["goodput_mbps", "delay_p95_ms", "loss_share"],
    };
    let mut metrics: Vec<String> = columns.iter().map(|column| format!("flow.{tested}.{column}")).collect();
    if flows.len() > 1 {
        metrics.push("jain".to_owned());
    }
    if case.measures_harm {
        let mut rivals: Vec<&str> =
            flows.iter().map(|flow| flow.group.as_str()).filter(|&group| group != tested).collect();
        rivals.dedup();
        metrics.extend(rivals.iter().take(10).map(|rival| format!("flow.{rival}.harm")));
    }
    metrics
}
