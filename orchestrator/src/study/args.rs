//! What the command line says about a study.

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::Args;

use super::contest::Contest;
use crate::engine::support::LinkChoice;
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
    pub contest: Option<Contest>,
}

fn links_flag(links: LinkChoice) -> Option<String> {
    (links != LinkChoice::Auto).then(|| format!("--links={}", word(&links)))
}

impl StudyArgs {
    /// The words of a command that runs the same: those before its flags, and its targets.
    pub fn command(&self) -> (Vec<String>, Vec<OsString>) {
        let targets = self.targets.iter().map(|target| target.as_os_str());
        match &self.contest {
            Some(contest) => {
                (contest.words(), targets.map(|target| ["--suite".as_ref(), target].join("=".as_ref())).collect())
            }
            None => (vec!["run".to_owned()], targets.map(OsString::from).collect()),
        }
    }

    /// Those that say what to run, without the engine and the targets.
    pub fn flags(&self) -> Vec<String> {
        let mut flags = Vec::from_iter(links_flag(self.links));
        flags.extend(self.repeat.map(|repeat| format!("--repeat={repeat}")));
        flags.extend(self.seed.map(|seed| format!("--seed={seed}")));
        flags.extend(self.set.iter().map(|assignment| format!("--set={assignment}")));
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
    /// Run only the trials that the folder of --out lacks
    #[arg(long, requires = "out")]
    pub resume: bool,
    /// Run only the K-th of N fixed shares of the trials
    #[arg(long, value_name = "K/N")]
    pub shard: Option<reports::Shard>,
    /// Keep each trial's packet headers, for Wireshark
    #[arg(long)]
    pub pcap: bool,
    /// Keep each QUIC sender's qlog, for qvis
    #[arg(long)]
    pub qlog: bool,
    #[command(flatten)]
    pub output: OutputArgs,
}

/// What a guest boots.
#[derive(Clone, Debug, Args)]
pub struct GuestArgs {
    /// The kernel for --engine guest: user-mode Linux, or an image for QEMU [default: $TESTBED_KERNEL, or that of `testbed kernel build`]
    #[arg(long, value_name = "FILE")]
    pub kernel: Option<PathBuf>,
    /// The modules of a distribution's kernel, as in /lib/modules/RELEASE
    #[arg(long, value_name = "DIR")]
    pub modules: Option<PathBuf>,
}

impl GuestArgs {
    /// The flags that say where trials run.
    pub fn place(&self, engine: Engine, links: LinkChoice) -> Vec<String> {
        let paths = self.flags().map(|flag| flag.to_string_lossy().into_owned());
        [format!("--engine={engine}")].into_iter().chain(links_flag(links)).chain(paths).collect()
    }

    /// Its own.
    pub fn flags(&self) -> impl Iterator<Item = OsString> {
        let paths = [("--kernel", &self.kernel), ("--modules", &self.modules)];
        paths
            .into_iter()
            .filter_map(|(flag, path)| Some([flag.as_ref(), path.as_ref()?.as_os_str()].join("=".as_ref())))
    }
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
}
