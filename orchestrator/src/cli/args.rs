//! The commands and their arguments.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Parser, Subcommand};
use netem_profiles::reader::{FromNode, Node, Place};
use reports::analysis::tuning::JUDGING_SEEDS;
use reports::present::paper::Size;

use crate::engine::GuestArgs;
use crate::engine::guest::build::BuildArgs;
use crate::engine::support::LinkChoice;
use crate::error::bad_input;
use crate::study::evaluation::EvaluationArgs;
use crate::study::{FailOn, OutputArgs, RunArgs, StudyArgs};
use crate::sys::host;
use crate::trial::Engine;

/// What happens when these flows share this network?
#[derive(Debug, Parser)]
#[command(
    name = "testbed",
    version,
    after_help = "Start with: sudo testbed run competition.toml\nThe manual's tutorial is docs/tutorial.md.\n\nExit status: 0 done, 1 a check failed (such as an expectation or --fail-on), 2 bad input, 3 could not run, 130 interrupted."
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Run experiments and report on them
    Run(RunArgs),
    /// Judge a controller against baselines, over many scenarios, and make its scorecard
    Evaluate(EvaluateArgs),
    /// Look for the path on which a metric is at its worst
    Search(SearchArgs),
    /// Look for the options with which a controller does best, and judge them on other scenarios
    Tune(TuneArgs),
    /// Validate experiments and show their plans; needs no privileges
    Check(StudyArgs),
    /// List the built-in experiments, link profiles, controllers and stacks
    List,
    /// Print a built-in experiment, profile or stack recipe, to start from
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
    /// Draw one plot of a result folder for a paper, and save its numbers as CSV
    Plot(PlotArgs),
    /// Run a result folder's experiments again, and say whether the results are the same
    Rerun(RerunArgs),
    /// Show what changed between two runs, and whether it is better or worse
    Compare(CompareArgs),
    /// Join the result folders of a run's shards
    Merge(MergeArgs),
    /// Run experiments as a Slurm job array, with a job that merges the shards
    #[command(mut_arg("jobs", |arg| arg.help("Trials to run side by side in each shard [default: 1]")))]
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
    Build(BuildArgs),
}

#[derive(Debug, Args)]
pub struct ReportArgs {
    /// A result folder
    pub dir: PathBuf,
    #[command(flatten)]
    pub output: OutputArgs,
}

#[derive(Debug, Args)]
pub struct PlotArgs {
    /// A result folder
    pub dir: PathBuf,
    /// The plot, named as its file in the folder is: throughput, rtt, queue and so on [default: list the names]
    pub name: Option<String>,
    /// The case or the experiment to draw, if the folder has several
    #[arg(long, value_name = "NAME")]
    pub case: Option<String>,
    /// The trial to draw [default: the first valid one]
    #[arg(long, value_name = "N")]
    pub trial: Option<u32>,
    /// The start of the time axis, as in 10s
    #[arg(long, value_name = "TIME", value_parser = seconds)]
    pub from: Option<f64>,
    /// The end of the time axis, as in 14.5s
    #[arg(long, value_name = "TIME", value_parser = seconds)]
    pub to: Option<f64>,
    /// Draw only these flows or groups of flows
    #[arg(long, value_name = "NAME,…", value_delimiter = ',')]
    pub flows: Vec<String>,
    /// The width and height, in cm, mm, in, pt or px, as in 8.5x6cm. The text is 8 points at any size
    #[arg(long, value_name = "WxH")]
    pub size: Option<Size>,
    /// Leave out the title and the line that says what ran, for a figure that has a caption
    #[arg(long)]
    pub no_title: bool,
    /// The file to write, ending in .png, .svg or .pdf. The numbers go beside it, ending in .csv [default: NAME.pdf]
    #[arg(long, value_name = "FILE")]
    pub out: Option<PathBuf>,
}

/// A time with its unit, or a bare number of seconds.
fn seconds(text: &str) -> Result<f64, String> {
    let with_unit = if text.trim().parse::<f64>().is_ok() { format!("{}s", text.trim()) } else { text.to_owned() };
    let time = Duration::from_node(&Node::from_argument(&with_unit, &Place::whole(text)));
    time.map(|time| time.as_secs_f64()).map_err(|error| error.message)
}

#[derive(Debug, Args)]
pub struct RerunArgs {
    /// The result folder to run again
    pub dir: PathBuf,
    /// The new result folder, which must be new or empty [default: a new one under results/]
    #[arg(long, value_name = "NEW")]
    pub out: Option<PathBuf>,
    /// Run the outside commands that the folder names. Without this flag they are only shown
    #[arg(long)]
    pub allow_commands: bool,
    #[command(flatten)]
    pub guest: GuestArgs,
    /// Trials to run side by side [default: 1 for live, otherwise one for each core]
    #[arg(long, value_name = "N")]
    pub jobs: Option<NonZeroUsize>,
    /// Continue an interrupted run: run only the trials that the --out folder lacks
    #[arg(long, requires = "out")]
    pub resume: bool,
}

#[derive(Debug, Args)]
pub struct CompareArgs {
    /// The result folder from before the change
    pub a: PathBuf,
    /// The result folder from after the change
    pub b: PathBuf,
    /// Print the changes as JSON
    #[arg(long)]
    pub json: bool,
    /// The folder for report.md, junit.xml and scorecard.csv [default: a new one under results/]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Exit with status 1 if a comparison has this outcome
    #[arg(long, value_enum, value_name = "OUTCOME", ignore_case = true)]
    pub fail_on: Option<FailOn>,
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

#[derive(Debug, Args)]
#[command(
    mut_arg("targets", |arg| arg.long("suite").required(false).num_args(1).value_delimiter(',').value_name("SUITE").help(
        "rfc9743, c4-later, bbr, rfc8867, or experiments of your own: files or folders [default: the first three]"
    )),
    mut_arg("engine", |arg| arg.default_value("sim")),
    mut_arg("repeat", |arg| arg.help("Trials for each scenario and controller [default: 8, and more where they are needed]")),
    mut_arg("all_plots", |arg| arg.help("Draw plots for every case, not only for those of the worst findings"))
)]
pub struct EvaluateArgs {
    #[command(flatten)]
    pub evaluation: EvaluationArgs,
    /// Run it as a Slurm job array, as `submit` does
    #[arg(long)]
    pub slurm: bool,
    #[command(flatten)]
    pub batch: SubmitArgs,
}

#[derive(Debug, Args)]
#[command(group = clap::ArgGroup::new("goal").required(true))]
pub struct SearchArgs {
    /// An experiment with a [search] table
    #[arg(value_name = "EXPERIMENT")]
    pub target: PathBuf,
    /// The metric to make greatest, as in flow.main.rtt_p95_ms
    #[arg(long, value_name = "METRIC", group = "goal")]
    pub maximize: Option<String>,
    /// The metric to make least, as in link.bottleneck.utilization
    #[arg(long, value_name = "METRIC", group = "goal")]
    pub minimize: Option<String>,
    /// Divide the metric by a baseline's on the same path. The baseline, CC or STACK:CC, replaces the flow named main
    #[arg(long, value_name = "CC", visible_alias = "relative-to")]
    pub against: Option<String>,
    /// The most trials to run, confirmation included
    #[arg(long, value_name = "N", default_value_t = 300, value_parser = clap::value_parser!(u32).range(1..=20_000))]
    pub budget: u32,
    /// The seed of the whole search, in place of the file's
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
    /// Change a key, as in bottleneck.rate=50Mbit. A key of the [search] table is then no longer varied
    #[arg(long, value_name = "KEY=VALUE")]
    pub set: Vec<String>,
    #[command(flatten)]
    pub trials: ExploringArgs,
}

#[derive(Debug, Args)]
pub struct TuneArgs {
    /// The controller: one with options, or the algorithm of a --module, as CC or 'CC{KEY=VALUE}'
    pub cc: String,
    /// The file with the options' ranges, the objective and the constraints
    #[arg(long, value_name = "FILE")]
    pub space: PathBuf,
    /// rfc9743, c4-later, bbr, rfc8867, or experiments of your own: files or folders [default: the first three]
    #[arg(long, value_name = "SUITE", value_delimiter = ',')]
    pub suite: Vec<PathBuf>,
    /// The most trials for tuning. The judgement then takes as many more as `evaluate` would
    #[arg(long, value_name = "N", default_value_t = 10_000, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    pub budget: u32,
    /// An option that both the tuned and the untuned controller have. It is not varied
    #[arg(long, value_name = "KEY=VALUE")]
    pub option: Vec<String>,
    /// The most trials of a scenario in the judgement [default: 32 to 512, by what the trials cost]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(i64::from(JUDGING_SEEDS)..=10_000))]
    pub max_repeat: Option<u32>,
    /// The seed of the whole tuning: the choice of scenarios, the settings and the trials
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub seed: u64,
    /// Change a key in every scenario, as in duration=10s
    #[arg(long, value_name = "KEY=VALUE")]
    pub set: Vec<String>,
    #[command(flatten)]
    pub trials: ExploringArgs,
}

/// Where the trials of a search or a tuning run, and where its results go.
#[derive(Debug, Args)]
pub struct ExploringArgs {
    /// Where trials run: sim or guest
    #[arg(long, value_enum, default_value_t = Engine::Sim, ignore_case = true, hide_possible_values = true)]
    pub engine: Engine,
    /// What shapes the links
    #[arg(long, value_enum, default_value_t = LinkChoice::Auto, ignore_case = true)]
    pub links: LinkChoice,
    /// The result folder, which must be new or empty [default: a new one under results/]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Continue the search or the tuning that is in the --out folder
    #[arg(long, requires = "out")]
    pub resume: bool,
    /// Trials to run side by side, which changes no result [default: one for each core]
    #[arg(long, value_name = "N")]
    pub jobs: Option<NonZeroUsize>,
    #[command(flatten)]
    pub guest: GuestArgs,
    /// Print the outcome as JSON
    #[arg(long)]
    pub json: bool,
}

impl ExploringArgs {
    /// Refuses the live engine, and the guest's flags without the guest. `what` is "a search" or "a tuning".
    pub fn check(&self, what: &str) -> anyhow::Result<()> {
        if self.engine == Engine::Live {
            return Err(bad_input(format!("{what} runs in virtual time; use --engine sim or --engine guest")));
        }
        self.guest.check(self.engine)
    }

    pub fn jobs(&self) -> usize {
        self.jobs.map_or(host::cores(), NonZeroUsize::get)
    }
}
