//! The command line.

use std::fmt;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum};

use crate::engine::guest::image::Machine;

/// What happens when these flows share this network?
#[derive(Debug, Parser)]
#[command(
    name = "testbed",
    version,
    after_help = "Start with: sudo testbed run competition.toml\n\nExit status: 0 done, 1 an expectation failed, 2 bad input, 3 could not run, 130 interrupted."
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Run experiments and report on them
    Run(RunArgs),
    /// Validate experiments and show their plans; needs no privileges
    Check(StudyArgs),
    /// List the built-in experiments, link profiles and QUIC controllers
    List,
    /// Print a built-in experiment or profile, to start from
    Show {
        /// A name from `testbed list`
        name: String,
    },
    /// Show what this host can do, and how to get the rest
    Doctor,
    /// Make a kernel for --engine guest
    #[command(subcommand)]
    Kernel(KernelCommand),
    /// Rebuild the tables and plots of a result folder from its samples
    Report(ReportArgs),
    /// Show what changed between two runs
    Compare(CompareArgs),
    /// Join the result folders of a run's shards
    Merge(MergeArgs),
    /// Run experiments as a Slurm job array, with a job that merges the shards
    Submit(SubmitArgs),
    /// Write the man pages and shell completions under a folder
    #[command(hide = true)]
    Manual { share: PathBuf },
    /// Carry out one request from a parent process
    #[command(hide = true)]
    Worker,
    /// Be the first process of a guest
    #[command(hide = true)]
    GuestInit,
}

#[derive(Debug, Subcommand)]
pub enum KernelCommand {
    /// Build the guest's kernel, with every queue and TCP algorithm, and print its path
    Build {
        /// The source of Linux 6.17 or later [default: Debian's newest, through apt]
        #[arg(long, value_name = "TARBALL")]
        source: Option<PathBuf>,
        /// The machine that will run it
        #[arg(long = "for", value_enum, default_value = "uml", ignore_case = true)]
        machine: Machine,
        /// Where to put it [default: in ~/.cache/testbed, where --engine guest finds it]
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
        /// Build it even if it is up to date
        #[arg(long)]
        force: bool,
    },
}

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
}

impl StudyArgs {
    /// Those that say what to run, without the engine and the targets.
    pub fn flags(&self) -> Vec<String> {
        let mut flags = Vec::new();
        flags.extend((self.links != LinkChoice::Auto).then(|| format!("--links={}", word(&self.links))));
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
    /// The kernel for --engine guest: user-mode Linux, or an image for QEMU [default: $TESTBED_KERNEL, or that of `testbed kernel build`]
    #[arg(long, value_name = "FILE")]
    pub kernel: Option<PathBuf>,
    /// The modules of a distribution's kernel, as in /lib/modules/RELEASE
    #[arg(long, value_name = "DIR")]
    pub modules: Option<PathBuf>,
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

#[derive(Debug, Args)]
pub struct ReportArgs {
    /// A result folder
    pub dir: PathBuf,
    #[command(flatten)]
    pub output: OutputArgs,
}

#[derive(Debug, Args)]
pub struct CompareArgs {
    /// The result folder to compare against
    pub a: PathBuf,
    /// The result folder whose changes are shown
    pub b: PathBuf,
    /// Print the changes as JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Debug, Args)]
pub struct MergeArgs {
    /// The result folder of every shard
    #[arg(required = true, value_name = "DIR")]
    pub dirs: Vec<PathBuf>,
    /// The joined folder, which must be new or empty
    #[arg(long, value_name = "DIR")]
    pub out: PathBuf,
    #[command(flatten)]
    pub output: OutputArgs,
}

#[derive(Debug, Args)]
pub struct SubmitArgs {
    #[command(flatten)]
    pub run: RunArgs,
    /// Jobs in the array [default: 16, or one for each trial if that is fewer]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=10_000))]
    pub shards: Option<u32>,
    /// An option for sbatch, as in --sbatch=--partition=short
    #[arg(long, value_name = "OPTION", allow_hyphen_values = true)]
    pub sbatch: Vec<String>,
    /// Print the job scripts, and submit nothing
    #[arg(long)]
    pub dry_run: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, serde::Serialize, serde::Deserialize)]
pub enum Engine {
    /// Namespaces and veth on this kernel, in real time
    Live,
    /// The live engine on a kernel of its own, in virtual time; needs no privileges
    Guest,
    /// QUIC and the link model in virtual time; exactly repeatable, and needs no privileges
    Sim,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum LinkChoice {
    /// The kernel's qdiscs where they can express the links exactly, otherwise userspace
    Auto,
    /// Qdiscs: a shaper with the queue as its leaf, and netem on a hop of its own
    Kernel,
    /// The link model, relaying frames between veth ends
    Userspace,
}

/// The word that selects `value` on the command line.
pub fn word(value: &impl ValueEnum) -> String {
    value.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}

impl fmt::Display for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&word(self))
    }
}
