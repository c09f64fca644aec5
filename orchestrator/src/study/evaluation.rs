//! An evaluation: one candidate and its baselines, through the same scenarios.

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Args;
use reports::lists::distinct;
use reports::store;
use topologies::cases::{CONTROLLER_KEY, Case, Entrant, Selection};

use super::entrants::{entrant, is_folder, long_label, short_label, split_list};
use super::shell::command_line;
use crate::controllers;
use crate::error::bad_input;
use crate::trial::Engine;

struct Suite {
    name: &'static str,
    /// The built-in folders of experiments that it stands for.
    folders: &'static [&'static str],
}

/// All of these run unless `--suite` names some.
const SUITES: [Suite; 3] = [
    Suite { name: "rfc9743", folders: &["rfc9743"] },
    Suite { name: "c4-later", folders: &["c4-suite", "c4-more"] },
    Suite { name: "bbr", folders: &["bbr-paths"] },
];
/// A baseline that is the candidate itself has seeds this much higher.
const OTHER_SEEDS: u64 = 1_000_000;

/// The most trials of a case in `sim`, unless `--max-repeat` or `--repeat` is given.
const MAX_REPEAT_IN_SIM: u32 = 512;
/// The most on the other engines, where even a trial that sends little takes long.
const MAX_REPEAT: u32 = 128;
/// Without those flags, a case also stops once its trials have delivered this many bytes. That is about ten seconds
/// of one core in `sim`. Bytes stand for the time because they are the same on every machine.
const MAX_BYTES: u64 = 3_000_000_000;

/// What the command line asks of an evaluation, besides what it would of a run.
#[derive(Clone, Debug, Args)]
pub struct EvaluationArgs {
    /// The candidate: a QUIC or RTP controller, a TCP algorithm of the kernel or of a --module, or an algorithm of the --stack
    #[arg(required_unless_present = "stack")]
    pub cc: Option<String>,
    /// The baselines, each as CC, STACK:CC, 'CC{KEY=VALUE}', a recipe's file or an earlier evaluation's folder. Name
    /// the candidate again to compare it with itself on other seeds [default: cubic,bbr,bbr1 in sim, otherwise cubic,bbr]
    #[arg(long, value_name = "CC")]
    pub against: Vec<String>,
    /// The candidate's stack: kernel, quic, noq, a built-in recipe or a recipe's file
    #[arg(long)]
    pub stack: Option<String>,
    /// An option for the candidate, as in gain=0.125
    #[arg(long, value_name = "KEY=VALUE")]
    pub option: Vec<String>,
    /// Double a scenario's trials while a comparison is undecided, up to N [default: 32 to 512, by what the
    /// trials cost; none are added with --repeat]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=10_000))]
    pub max_repeat: Option<u32>,
    /// Run the built-in baselines afresh, and keep none of their trials for later evaluations
    #[arg(long)]
    pub no_cache: bool,
}

/// The controllers of an evaluation.
#[derive(Clone, Debug)]
pub struct Evaluation {
    /// The candidate, and then the baselines that run.
    pub entrants: Vec<Entrant>,
    /// Each of those baselines as `--against` named it.
    against: Vec<String>,
    /// The folders of earlier evaluations, whose candidates are further baselines.
    pub folders: Vec<String>,
    /// The most trials of a case, unless their number is fixed.
    pub max_repeat: Option<u32>,
    /// The bytes after which a case gets no more trials, unless a flag sets their number or their limit.
    max_bytes: Option<u64>,
    /// The scenarios that run, and the metrics that are added to theirs.
    pub selection: Selection,
    pub args: EvaluationArgs,
}

/// The baselines unless `--against` names some. Only `sim` has `bbr1`: other engines have just their kernel's BBR.
fn usual_baselines(engine: Engine) -> Vec<String> {
    let mut names = vec!["cubic".to_owned(), "bbr".to_owned()];
    if engine == Engine::Sim && !controllers::installed().is_own("bbr1") {
        names.push("bbr1".to_owned());
    }
    names
}

/// The files and folders that the values of `--suite` stand for. A path that exists wins over a suite of its name.
pub fn targets(named: &[PathBuf]) -> Vec<PathBuf> {
    let all = SUITES.map(|suite| PathBuf::from(suite.name));
    let named = if named.is_empty() { &all } else { named };
    let mut targets = Vec::new();
    for path in named {
        match SUITES.iter().find(|suite| path == Path::new(suite.name)) {
            Some(suite) if !path.exists() => targets.extend(suite.folders.iter().map(PathBuf::from)),
            _ => targets.push(path.clone()),
        }
    }
    distinct(targets)
}

fn candidate(args: &EvaluationArgs) -> Result<Entrant> {
    let mut candidate = match (&args.stack, &args.cc) {
        (Some(stack), Some(cc)) => entrant(&format!("{stack}:{cc}"))?,
        (None, Some(cc)) => entrant(cc)?,
        (stack, None) => {
            let mut candidate = Entrant::new("");
            candidate.stack.clone_from(stack);
            candidate
        }
    };
    candidate.options.extend_from_slice(&args.option);
    candidate.label = short_label(&candidate);
    Ok(candidate)
}

/// Gives each entrant a label of its own. A baseline that is the candidate itself also gets other seeds.
fn tell_apart(entrants: &mut [Entrant]) -> Result<()> {
    let named = entrants.to_vec();
    for entrant in entrants.iter_mut() {
        if named.iter().any(|other| other.label == entrant.label && other.stack != entrant.stack) {
            entrant.label = long_label(entrant);
        }
    }
    for index in 1..entrants.len() {
        if entrants[index].label == entrants[0].label {
            entrants[index].label += " (other seeds)";
            entrants[index].seed_shift = OTHER_SEEDS;
        }
        let label = &entrants[index].label;
        if entrants[..index].iter().any(|other| other.label == *label) {
            return Err(bad_input(format!("--against: two controllers are called {label}")));
        }
    }
    Ok(())
}

impl Evaluation {
    /// `repeat` is the number of trials, if the command line gives one.
    pub fn new(args: EvaluationArgs, engine: Engine, repeat: Option<u32>) -> Result<Self> {
        let mut named: Vec<String> = args.against.iter().flat_map(|list| split_list(list)).collect();
        if named.is_empty() {
            named = usual_baselines(engine);
        }
        let (folders, against): (Vec<String>, Vec<String>) = named.into_iter().partition(|text| is_folder(text));
        let mut entrants = vec![candidate(&args)?];
        for text in &against {
            entrants.push(entrant(text)?);
        }
        tell_apart(&mut entrants)?;
        let max_repeat = match (repeat, args.max_repeat) {
            (Some(repeat), Some(most)) if most < repeat => {
                return Err(bad_input(format!("--max-repeat {most} is less than the {repeat} trials of --repeat")));
            }
            (None, None) if engine == Engine::Sim => Some(MAX_REPEAT_IN_SIM),
            (None, None) => Some(MAX_REPEAT),
            (_, most) => most,
        };
        let max_bytes = (repeat.is_none() && args.max_repeat.is_none()).then_some(MAX_BYTES);
        Ok(Self {
            entrants,
            against,
            folders: distinct(folders),
            max_repeat,
            max_bytes,
            selection: Selection::default(),
            args,
        })
    }

    pub fn candidate(&self) -> &Entrant {
        &self.entrants[0]
    }

    fn baselines(&self) -> &[Entrant] {
        &self.entrants[1..]
    }

    /// The words of the `evaluate` command for these controllers, without the flags that it shares with `run`.
    pub fn command_words(&self) -> Vec<String> {
        self.command_words_against(&[&self.against[..], &self.folders].concat().join(","))
    }

    fn command_words_against(&self, against: &str) -> Vec<String> {
        let args = &self.args;
        let mut words = vec!["evaluate".to_owned()];
        words.extend(args.cc.clone());
        words.extend(args.stack.iter().map(|stack| format!("--stack={stack}")));
        words.extend(args.option.iter().map(|option| format!("--option={option}")));
        words.push(format!("--against={against}"));
        words.extend(args.max_repeat.map(|most| format!("--max-repeat={most}")));
        if args.no_cache {
            words.push("--no-cache".to_owned());
        }
        words
    }

    /// The evaluation as the result folder records it, but for its scenarios and its earlier runs.
    pub fn stored(&self) -> store::Evaluation {
        let mut stored = store::Evaluation::default();
        stored.candidate = self.candidate().label.clone();
        stored.baselines = self.baselines().iter().map(|baseline| baseline.label.clone()).collect();
        stored.max_repeat = self.max_repeat;
        stored.max_bytes = self.max_bytes;
        stored.link_model = env!("TESTBED_LINK_MODEL").to_owned();
        stored
    }

    /// For the case of a baseline that runs, how `--against` named that baseline.
    pub fn baseline_of(&self, case: &Case) -> Option<&str> {
        let (key, label) = case.swept.last()?;
        if key != CONTROLLER_KEY {
            return None;
        }
        let baseline = self.baselines().iter().position(|baseline| baseline.label == *label)?;
        Some(&self.against[baseline])
    }

    /// The command that sets the candidate `against` one baseline, in the scenario of `case` alone.
    pub fn rerun(&self, case: &Case, against: &str, engine_flags: Vec<String>) -> String {
        let mut words = self.command_words_against(against);
        words.push(format!("--suite={}", case.source));
        words.extend(engine_flags);
        words.extend(case.overrides.iter().map(|assignment| format!("--set={assignment}")));
        command_line(&words)
    }
}
