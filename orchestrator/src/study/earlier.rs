//! An earlier evaluation, whose candidate is a baseline now.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use netem_profiles::traces::digest;
use reports::lists::abridged;
use reports::store::{CaseInfo, Evaluation, Folder, Manifest, Results};
use topologies::cases::Scenario;
use topologies::plan::Plan;

use super::shell::command_line;
use crate::error::bad_input;
use crate::sys::user;
use crate::trial::Engine;

/// The most scenarios that a message names.
const MOST_NAMED: usize = 4;

pub struct Earlier {
    /// The folder as `--against` named it.
    pub path: String,
    pub results: Results,
    /// What the earlier evaluation called its candidate.
    candidate: String,
    /// For each of the new scenarios that the candidate ran, its case and those that run its flows alone.
    cases: HashMap<String, Range<usize>>,
}

/// A digest of each scenario, by its name. It leaves out the seed and the number of trials.
pub fn digests(scenarios: &[Scenario]) -> Result<BTreeMap<String, String>> {
    let mut digests = BTreeMap::new();
    for Scenario { name, plan, tcp_keys } in scenarios {
        let text = serde_json::to_string(&Plan { seed: 0, repeat: 0, ..plan.clone() })? + tcp_keys;
        digests.insert(name.clone(), format!("{:016x}", digest(text.bytes())));
    }
    Ok(digests)
}

/// The name of the scenario of a case that tests `controller`.
fn scenario_of<'a>(case: &'a str, controller: &str) -> Option<&'a str> {
    case.strip_suffix(controller)?.strip_suffix('_')
}

/// What the `stored` evaluation calls a scenario. `--set` pins a swept key, which then drops out of the scenario's name.
fn stored_name<'a>(stored: &'a Evaluation, name: &'a str, digest: &str) -> &'a str {
    let swept = format!("{name}_");
    let is_same = |other: &str| other == name || other.starts_with(&swept);
    match stored.scenarios.iter().find(|(other, theirs)| *theirs == digest && is_same(other)) {
        Some((other, _)) => other,
        None => name,
    }
}

/// Refuses an evaluation that was made on other terms than these.
fn check_terms(
    manifest: &Manifest,
    stored: &Evaluation,
    engine: Engine,
    scenarios: &BTreeMap<String, String>,
) -> Result<()> {
    let version = env!("CARGO_PKG_VERSION");
    ensure!(manifest.shard.is_none(), "it is one shard; join the shards with `testbed merge`");
    ensure!(
        manifest.testbed_version == version && stored.link_model == env!("TESTBED_LINK_MODEL"),
        "its link model is that of another testbed ({}, and this is {version}); evaluate that candidate again",
        manifest.testbed_version
    );
    ensure!(manifest.engine == engine.to_string(), "its engine is {}, and this one is {engine}", manifest.engine);
    let mut lacking = Vec::new();
    let mut differing = Vec::new();
    for (name, digest) in scenarios {
        match stored.scenarios.get(stored_name(stored, name, digest)) {
            None => lacking.push(name.as_str()),
            Some(theirs) if theirs != digest => differing.push(name.as_str()),
            Some(_) => {}
        }
    }
    let arguments = manifest.command.get(1..).unwrap_or_default();
    let remedy = format!("use the --suite and --set of the command that made it: {}", command_line(arguments));
    ensure!(lacking.is_empty(), "its scenarios differ: it lacks {}; {remedy}", abridged(&lacking, MOST_NAMED));
    ensure!(
        differing.is_empty(),
        "its scenarios differ in the links or flows of {}; {remedy}",
        abridged(&differing, MOST_NAMED)
    );
    Ok(())
}

impl Earlier {
    /// Opens the folder, and refuses it unless its candidate ran these `scenarios` on this `engine`.
    pub fn open(path: &str, engine: Engine, scenarios: &BTreeMap<String, String>) -> Result<Self> {
        user::as_caller(|| Self::read(path, engine, scenarios)).map_err(|error| refusal(path, error))
    }

    fn read(path: &str, engine: Engine, scenarios: &BTreeMap<String, String>) -> Result<Self> {
        let results = Results::open(Folder::open(Path::new(path), None)?)?;
        let manifest = &results.manifest;
        let stored =
            manifest.evaluation.as_ref().context("it is not an evaluation; `testbed compare` takes any runs")?;
        check_terms(manifest, stored, engine, scenarios)?;
        let candidate = stored.candidate.clone();
        let mut groups = HashMap::new();
        for group in manifest.judged_cases() {
            if let Some(name) = scenario_of(&manifest.cases[group.start].name, &candidate) {
                groups.insert(name, group);
            }
        }
        let mut cases = HashMap::new();
        for (name, digest) in scenarios {
            if let Some(group) = groups.get(stored_name(stored, name, digest)) {
                cases.insert(name.clone(), group.clone());
            }
        }
        let mut pending = results.pending()?;
        pending.retain(|&(case, _)| manifest.cases[case].controller() == Some(&candidate));
        if !pending.is_empty() {
            bail!("{} of its candidate's trials are missing or damaged; finish it with --resume", pending.len());
        }
        Ok(Self { path: path.to_owned(), results, candidate, cases })
    }

    /// A folder whose trials are only copied, by [`Self::copy_trial`].
    pub fn whole(results: Results) -> Self {
        let path = results.folder.path().display().to_string();
        Self { path, results, candidate: String::new(), cases: HashMap::new() }
    }

    /// What the new evaluation calls this baseline.
    pub fn label(&self) -> String {
        format!("{} from {}", self.candidate, self.path.trim_start_matches("./").trim_end_matches('/'))
    }

    /// Refuses a folder whose stalls were injected otherwise. Returns a warning if it ran on another kernel.
    pub fn check_host(&self, ours: &Manifest) -> Result<Option<String>> {
        let theirs = &self.results.manifest;
        if theirs.injected != ours.injected {
            return Err(refusal(&self.path, "its injected stalls differ"));
        }
        let is_same =
            theirs.guest_kernel == ours.guest_kernel && (ours.engine != "live" || theirs.kernel == ours.kernel);
        let warning = format!(
            "{} ran on another kernel or with other modules, so its rivals and its qdiscs may differ too",
            self.label()
        );
        Ok(if is_same { None } else { Some(warning) })
    }

    /// The cases that stand against one of the new candidate's, each with its index in the earlier manifest.
    /// They have their new names, but still their old folders and numbers of trials.
    pub fn cases_against(&self, ours: &CaseInfo) -> Result<Vec<(usize, CaseInfo)>> {
        let Some(scenario) = ours.controller().and_then(|label| scenario_of(&ours.name, label)) else {
            return Ok(Vec::new());
        };
        let Some(group) = self.cases.get(scenario) else { return Ok(Vec::new()) };
        let stored = &self.results.manifest.cases;
        let main = &stored[group.start];
        if main.links != ours.links {
            let cause = format!(
                "{scenario} had {} links there, and has {} links here; choose with --links",
                main.links, ours.links
            );
            return Err(refusal(&self.path, cause));
        }
        if main.measures != ours.measures {
            return Err(refusal(&self.path, format!("its scenarios differ in the metrics of {scenario}")));
        }
        let name = format!("{scenario}_{}", self.label());
        let mut cases = Vec::new();
        for index in group.clone() {
            let mut case = stored[index].clone();
            case.name = case.name.replacen(&main.name, &name, 1);
            case.swept.retain(|(key, _)| ours.swept_value(key).is_some());
            if let Some((_, controller)) = case.swept.last_mut() {
                *controller = self.label();
            }
            if case.baseline_for.is_some() {
                case.baseline_for = Some(name.clone());
            }
            cases.push((index, case));
        }
        Ok(cases)
    }

    /// Copies one trial of the earlier manifest's case at `index` into the new folder's `case`.
    pub fn copy_trial(&self, index: usize, number: u32, results: &Results, case: &CaseInfo) -> Result<()> {
        let vanished = || format!("trial {number} of {} has vanished from {}", case.name, self.path);
        let from = self.results.case_folder(&self.results.manifest.cases[index])?.with_context(vanished)?;
        ensure!(results.import_trial(case, number, &from)?, vanished());
        Ok(())
    }
}

fn refusal(path: &str, cause: impl std::fmt::Display) -> anyhow::Error {
    bad_input(format!("--against {path}: {cause:#}"))
}
