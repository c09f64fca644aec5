//! What the command line says about a study.

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::{Args, ValueEnum};
use reports::analysis::{Outcome, Scorecard};
use reports::store::Shard;

use super::evaluation::Evaluation;
use crate::engine::support::LinkChoice;
use crate::engine::{GuestArgs, path_flag};
use crate::trial::{Engine, word};

/// What to run.
#[derive(Clone, Debug, Args)]
pub struct StudyArgs {
    /// Experiment files, folders of them, or built-in names
    #[arg(required = true, value_name = "EXPERIMENT")]
    pub targets: Vec<PathBuf>,
    /// Where trials run
    #[arg(long, value_enum, default_value_t = Engine::Live, ignore_case = true)]
    pub engine: Engine,
    /// What shapes the links
    #[arg(long, value_enum, default_value_t = LinkChoice::Auto, ignore_case = true)]
    pub links: LinkChoice,
    /// Trials for each case, in place of the file's `repeat`
    #[arg(long, value_name = "N")]
    pub repeat: Option<u32>,
    /// The first trial's seed, in place of the file's
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
    /// Change a key, as in bottleneck.rate=50Mbit or flow.main.cc=bbr
    #[arg(long, value_name = "KEY=VALUE")]
    pub set: Vec<String>,
    /// The controllers, if it is an evaluation.
    #[arg(skip)]
    pub evaluation: Option<Evaluation>,
}

/// The flag `--links`, unless it has its default.
fn links_flag(links: LinkChoice) -> Option<String> {
    if links == LinkChoice::Auto {
        return None;
    }
    Some(format!("--links={}", word(&links)))
}

/// The flags that say where trials run: the engine, the links, and the guest's kernel and modules.
pub fn engine_flags(engine: Engine, links: LinkChoice, guest: &GuestArgs) -> Vec<String> {
    let mut flags = vec![format!("--engine={engine}")];
    flags.extend(links_flag(links));
    flags.extend(guest.flags().iter().map(|flag| flag.to_string_lossy().into_owned()));
    flags
}

impl StudyArgs {
    /// The number of trials, if `--repeat` or `--set` gives a number.
    pub fn given_repeat(&self) -> Option<u32> {
        let assignments = self.set.iter().rev().filter_map(|assignment| assignment.split_once('='));
        let mut values = assignments.filter(|(key, _)| key.trim() == "repeat");
        self.repeat.or(values.find_map(|(_, value)| value.trim().parse().ok()))
    }

    /// The first words of a command that runs this study: `run`, or `evaluate` and the controllers.
    pub fn command_words(&self) -> Vec<String> {
        match &self.evaluation {
            Some(evaluation) => evaluation.command_words(),
            None => vec!["run".to_owned()],
        }
    }

    /// The words that name the experiments, in a command that runs this study.
    pub fn target_words(&self) -> Vec<OsString> {
        match self.evaluation {
            Some(_) => self.targets.iter().map(|target| path_flag("--suite", target)).collect(),
            None => self.targets.iter().map(OsString::from).collect(),
        }
    }

    /// The flags of a command that runs this study, without `--engine`.
    pub fn flags(&self) -> Vec<String> {
        let mut flags = Vec::new();
        if let Some(flag) = links_flag(self.links) {
            flags.push(flag);
        }
        if let Some(repeat) = self.repeat {
            flags.push(format!("--repeat={repeat}"));
        }
        if let Some(seed) = self.seed {
            flags.push(format!("--seed={seed}"));
        }
        for assignment in &self.set {
            flags.push(format!("--set={assignment}"));
        }
        flags
    }
}

#[derive(Clone, Debug, Args)]
pub struct RunArgs {
    #[command(flatten)]
    pub study: StudyArgs,
    /// The result folder, which must be new or empty [default: a new one under results/]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    #[command(flatten)]
    pub guest: GuestArgs,
    /// Trials to run side by side [default: 1 for live, otherwise one for each core]
    #[arg(long, value_name = "N")]
    pub jobs: Option<NonZeroUsize>,
    /// Run an invalid trial again, up to N times; the results count every attempt
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub retries: u32,
    /// Continue an interrupted run: run only the trials that the --out folder lacks
    #[arg(long, requires = "out")]
    pub resume: bool,
    /// Split the trials into N parts, and run only part K. `testbed merge` joins the parts
    #[arg(long, value_name = "K/N")]
    pub shard: Option<Shard>,
    /// Keep each trial's packet headers, for Wireshark
    #[arg(long)]
    pub pcap: bool,
    /// Keep each QUIC sender's qlog, for qvis
    #[arg(long)]
    pub qlog: bool,
    #[command(flatten)]
    pub output: OutputArgs,
}

/// How to present a report.
#[derive(Clone, Debug, Args)]
pub struct OutputArgs {
    /// Exit with status 1 if a trial is invalid
    #[arg(long)]
    pub strict: bool,
    /// Draw plots for every case, not only the first 64
    #[arg(long)]
    pub all_plots: bool,
    /// Print the summary as JSON
    #[arg(long)]
    pub json: bool,
    /// Exit with status 1 if a comparison of an evaluation has this outcome
    #[arg(long, value_enum, value_name = "OUTCOME", ignore_case = true)]
    pub fail_on: Option<FailOn>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum FailOn {
    /// A regression
    Worse,
    /// A regression, or a comparison that the trials could not decide
    Undecided,
}

impl FailOn {
    /// Why the scorecard fails, if it does.
    pub fn failure(self, card: &Scorecard) -> Option<String> {
        let worse = card.count(Outcome::Worse);
        let undecided = card.count(Outcome::Undecided);
        if self == Self::Undecided && worse + undecided > 0 {
            Some(format!("{worse} worse and {undecided} undecided"))
        } else if worse > 0 {
            Some(format!("{worse} worse"))
        } else {
            card.blind_spot()
        }
    }
}

impl OutputArgs {
    /// The flags that ask another command to present its report in this way.
    pub fn flags(&self) -> Vec<OsString> {
        let mut flags = Vec::new();
        if self.strict {
            flags.push("--strict".into());
        }
        if self.all_plots {
            flags.push("--all-plots".into());
        }
        if self.json {
            flags.push("--json".into());
        }
        if let Some(outcome) = &self.fail_on {
            flags.push(format!("--fail-on={}", word(outcome)).into());
        }
        flags
    }
}
