//! The study of a result folder, to be run again.

use std::path::PathBuf;

use anyhow::Result;
use clap::ValueEnum;
use reports::lists::distinct;
use reports::store::{CaseInfo, Manifest, Results};
use topologies::cases::{Case, StoredCase, Study, load_stored};
use topologies::plan::{Flow, Traffic};

use super::args::StudyArgs;
use super::load::options;
use crate::controllers;
use crate::engine::support::LinkChoice;
use crate::error::bad_input;
use crate::sys::user;
use crate::trial::Engine;

/// The engine and the links that a run had, as a command line would ask for them.
pub fn study_args(old: &Manifest) -> Result<StudyArgs> {
    let unknown = |_| bad_input(format!("this testbed has no engine {:?}; use a newer testbed", old.engine));
    let engine = Engine::from_str(&old.engine, true).map_err(unknown)?;
    let links = match distinct(old.cases.iter().map(|case| case.links.as_str()))[..] {
        [only] if engine != Engine::Sim => LinkChoice::from_str(only, true).unwrap_or(LinkChoice::Auto),
        _ => LinkChoice::Auto,
    };
    Ok(StudyArgs { targets: Vec::new(), engine, links, repeat: None, seed: None, set: Vec::new(), evaluation: None })
}

/// Whether a case's trials were copied from an earlier evaluation. Its build may be gone, so they are copied again.
pub fn is_copied(old: &Manifest, case: &CaseInfo) -> bool {
    old.evaluation.iter().flat_map(|evaluation| &evaluation.earlier).any(|run| run.trials.contains_key(&case.name))
}

fn stored(case: &CaseInfo) -> StoredCase<'_> {
    StoredCase {
        name: &case.name,
        experiment: &case.experiment,
        swept: &case.swept,
        toml: &case.toml,
        baseline_for: case.baseline_for.as_deref(),
    }
}

/// Reads the cases that ran in `old` from that folder alone.
pub fn load(old: &Results, engine: Engine) -> Result<Study> {
    let folder = old.folder.path();
    let ran: Vec<&CaseInfo> = old.manifest.cases.iter().filter(|case| !is_copied(&old.manifest, case)).collect();
    let cases: Vec<StoredCase<'_>> = ran.iter().map(|case| stored(case)).collect();
    let mut study = user::as_caller(|| {
        let mut lacking: Vec<PathBuf> = Vec::new();
        for case in &cases {
            lacking.extend(case.lacking_files(folder)?);
        }
        if !lacking.is_empty() {
            let names: Vec<String> = distinct(lacking).iter().map(|path| format!("{path:?}")).collect();
            let is_older = old.manifest.testbed_version.starts_with("0.1.");
            return Err(bad_input(format!(
                "{} cannot be run again, because it has no copy of {}.{} Get those files, and use `testbed run` with \
                 the experiment that report.html shows",
                folder.display(),
                names.join(", "),
                if is_older { " Testbed 0.1 kept no inputs." } else { "" }
            )));
        }
        Ok(load_stored(folder, &cases, &options(engine, &[], None, None), controllers::installed())?)
    })?;
    for (case, was) in study.cases.iter_mut().zip(ran) {
        // `--max-repeat` may have allowed fewer trials than the experiment starts with.
        case.plan.repeat = case.plan.repeat.min(was.repeat);
    }
    Ok(study)
}

/// A line for each outside command that the cases would run, and for what else shapes what those do.
pub fn outside_commands(cases: &[Case]) -> Vec<String> {
    distinct(cases.iter().flat_map(|case| &case.plan.flows).flat_map(commands_of))
}

/// Each word is quoted and escaped, so that none can hide another from a terminal.
fn commands_of(flow: &Flow) -> Vec<String> {
    let Traffic::Command { sender, receiver, .. } = &flow.traffic else { return Vec::new() };
    let mut lines = vec![format!("sender = {sender:?}"), format!("receiver = {receiver:?}")];
    let Some(stack) = &flow.stack else { return lines };
    let recipe = &stack.recipe;
    if !recipe.version.is_empty() {
        lines.push(format!("version = {:?}", recipe.version));
    }
    lines.extend(recipe.environment.iter().map(|(name, value)| format!("environment.{name:?} = {value:?}")));
    if let Some((name, _)) = &recipe.script {
        lines.push(format!("script = {name:?}, from {:?}", recipe.folder.as_deref().unwrap_or("the testbed itself")));
    }
    lines
}
