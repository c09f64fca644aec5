//! The judgement of a tuning: an evaluation of the tuned controller against the untuned one, on other scenarios and seeds.

use anyhow::{Result, bail};
use reports::analysis::tuning::{JUDGING_SEEDS, Judgement, Kind, Requirement};
use reports::build::{PLOTTED_CASES, build};
use reports::present::console;
use reports::store::Folder;
use reports::store::tuning::Setting;
use topologies::cases::Demand;

use crate::cli::args::TuneArgs;
use crate::cli::run;
use crate::console::say;
use crate::error::is_bad_input;
use crate::study::entrants::written;
use crate::study::evaluation::{Evaluation, EvaluationArgs};
use crate::study::tune::{Scenario, Split, Suite};
use crate::study::{OutputArgs, Prepared, RunArgs, StudyArgs};
use crate::sys::interrupt;

/// The folder of the evaluation, inside that of the tuning.
pub const FOLDER: &str = "scorecard";
/// The seeds of the judgement start this far above those of the tuning.
const SEED_SHIFT: u64 = 1_000_000;

pub struct Judged {
    pub judgement: Judgement,
    /// The scorecard, as the console shows it.
    pub scorecard: String,
}

pub fn judge(
    args: &TuneArgs,
    suite: &Suite,
    setting: &Setting,
    scenarios: &[Scenario],
    split: &Split,
    folder: &Folder,
) -> Result<Judged> {
    say("judging the best setting against the untuned controller");
    let evaluation = evaluation(args, suite, setting, split)?;
    let requirements = requirements(suite, scenarios, &evaluation.candidate().label);
    let prepared = Prepared::new(&run_args(args, suite, evaluation, folder))?;
    let (results, breakdown) = run::fill(&prepared, folder.child(FOLDER)?).map_err(|error| {
        if !is_bad_input(&error) {
            return error;
        }
        let path = folder.path().join(FOLDER);
        error.context(format!("to keep the tuning and judge it afresh, remove {} and resume", path.display()))
    })?;
    if interrupt::requested() {
        bail!("interrupted; the same command with --out {} --resume goes on from here", folder.path().display());
    }
    if let Some(error) = breakdown {
        return Err(error);
    }
    let mut report = build(&results, PLOTTED_CASES)?;
    report.warnings.retain(|warning| !prepared.shown_warnings.contains(warning));
    Ok(Judged { judgement: Judgement::of(&results, &requirements)?, scorecard: console::summary(&report) })
}

fn evaluation(args: &TuneArgs, suite: &Suite, setting: &Setting, split: &Split) -> Result<Evaluation> {
    let evaluation_args = EvaluationArgs {
        cc: Some(written(&suite.entrant(setting))),
        against: vec![written(&suite.controller)],
        stack: None,
        option: Vec::new(),
        max_repeat: args.max_repeat,
        no_cache: true,
    };
    let mut evaluation = Evaluation::new(evaluation_args, args.trials.engine, None)?;
    evaluation.entrants[0].label = format!("{} (tuned)", suite.controller.cc);
    evaluation.selection = suite.selection(Some(&split.judging));
    Ok(evaluation)
}

fn run_args(args: &TuneArgs, suite: &Suite, evaluation: Evaluation, folder: &Folder) -> RunArgs {
    let study = StudyArgs {
        targets: suite.targets.clone(),
        engine: args.trials.engine,
        links: args.trials.links,
        repeat: Some(JUDGING_SEEDS),
        seed: Some(args.seed.saturating_add(SEED_SHIFT)),
        set: args.set.clone(),
        evaluation: Some(evaluation),
    };
    RunArgs {
        study,
        out: Some(folder.path().join(FOLDER)),
        guest: args.trials.guest.clone(),
        jobs: args.trials.jobs,
        retries: 0,
        resume: args.trials.resume,
        shard: None,
        pcap: false,
        qlog: false,
        output: OutputArgs { strict: false, all_plots: false, json: args.trials.json, fail_on: None },
    }
}

/// A requirement for each term. `label` is the tuned controller's, which ends the name of each of its cases.
fn requirements(suite: &Suite, scenarios: &[Scenario], label: &str) -> Vec<Requirement> {
    let mut requirements = Vec::new();
    for (index, term) in suite.tuning.terms.iter().enumerate() {
        let kind = match term.demand {
            Demand::Minimize | Demand::Maximize => Kind::Improve,
            Demand::NoWorse => Kind::NoWorse,
            Demand::Below(bound) => Kind::Below(bound),
            Demand::Above(bound) => Kind::Above(bound),
        };
        let with_term = scenarios.iter().filter(|scenario| scenario.has_term(index));
        let cases = with_term.map(|scenario| format!("{}_{label}", scenario.name)).collect();
        requirements.push(Requirement { metric: term.metric.clone(), kind, cases });
    }
    requirements
}
