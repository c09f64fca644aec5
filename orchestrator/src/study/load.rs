//! Reading the experiments that the command line names.

use std::collections::BTreeMap;

use anyhow::Result;
use reports::store::Row;
use reports::store::rows::{FlowRow, LinkRow, MediaRow, TrialRow};
use topologies::cases::{Case, Columns, Options, Study, load_scenarios, load_with, visit_cases};

use super::args::StudyArgs;
use super::earlier::{Earlier, digests};
use crate::console::say;
use crate::controllers;
use crate::engine::support;
use crate::sys::user;
use crate::trial::Engine;

/// The console shows this many of a study's warnings. The result folder has all.
pub const SHOWN_WARNINGS: usize = 20;

/// How to read experiments, given `--engine`, `--set`, `--repeat` and `--seed`.
pub fn options(engine: Engine, set: &[String], repeat: Option<u32>, seed: Option<u64>) -> Options {
    let mut overrides = set.to_vec();
    if let Some(repeat) = repeat {
        overrides.push(format!("repeat={repeat}"));
    }
    if let Some(seed) = seed {
        overrides.push(format!("seed={seed}"));
    }
    let columns = Columns {
        flows: FlowRow::metrics(),
        links: LinkRow::metrics(),
        media: MediaRow::metrics(),
        // `passed` is the outcome of the expectations, so none can be about it.
        trials: TrialRow::metrics().into_iter().filter(|&column| column != "passed").collect(),
    };
    Options { overrides, prefer_quic: engine == Engine::Sim, columns }
}

/// All that the command line names.
pub struct Loaded {
    pub study: Study,
    /// For an evaluation, a digest of each scenario by its name.
    pub scenarios: BTreeMap<String, String>,
    /// The earlier evaluations whose candidates are baselines.
    pub earlier: Vec<Earlier>,
}

/// Reads and validates the experiments, as far as that takes no privileges.
pub fn load(args: &StudyArgs) -> Result<Loaded> {
    let options = options(args.engine, &args.set, args.repeat, args.seed);
    let catalog = controllers::installed();
    let (mut study, scenarios) = user::as_caller(|| match &args.evaluation {
        Some(evaluation) => {
            Ok(load_scenarios(&args.targets, &options, catalog, &evaluation.entrants, &evaluation.selection)?)
        }
        None => Ok((load_with(&args.targets, &options, catalog)?, Vec::new())),
    })?;
    let scenarios = digests(&scenarios)?;
    let mut earlier = Vec::new();
    if let Some(evaluation) = &args.evaluation {
        for folder in &evaluation.folders {
            earlier.push(Earlier::open(folder, args.engine, &scenarios)?);
        }
        for case in &mut study.cases {
            case.plan.repeat = case.plan.repeat.min(evaluation.args.max_repeat.unwrap_or(u32::MAX));
        }
    }
    announce(&study);
    for case in &study.cases {
        support::check_anywhere(case, args.engine, args.links)?;
    }
    Ok(Loaded { study, scenarios, earlier })
}

/// Validates the experiments as [`load`] does, but holds only one case at a time, which it shows to `visit`.
pub fn visit(args: &StudyArgs, mut visit: impl FnMut(&Case) -> Result<()>) -> Result<()> {
    let options = options(args.engine, &args.set, args.repeat, args.seed);
    let mut outcome = Ok(());
    let mut check = |case: Case| {
        if outcome.is_ok() {
            outcome = support::check_anywhere(&case, args.engine, args.links).and_then(|()| visit(&case));
        }
    };
    let study = user::as_caller(|| Ok(visit_cases(&args.targets, &options, controllers::installed(), &mut check)?))?;
    announce(&study);
    outcome
}

fn announce(study: &Study) {
    for note in &study.notes {
        say(&format!("note: {note}"));
    }
    for warning in study.warnings.iter().take(SHOWN_WARNINGS) {
        say(&format!("warning: {warning}"));
    }
}

pub fn total_trials(cases: &[Case]) -> u64 {
    cases.iter().map(|case| u64::from(case.plan.repeat)).sum()
}
