//! The commands and their arguments.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};

use crate::engine::guest::image::Machine;
use crate::study::{OutputArgs, RunArgs, StudyArgs};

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
