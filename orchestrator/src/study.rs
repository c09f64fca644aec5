//! From the command line to cases that this host is known to be able to run.

mod args;
pub mod contest;
mod progress;
pub mod runner;
pub mod search;

use std::collections::HashSet;

use anyhow::Result;
use netem_profiles::units::Time;
use reports::rows::{FlowRow, LinkRow, MediaRow, TrialRow};
use reports::stats::milliseconds;
use reports::{Bound, CaseInfo, FORMAT_VERSION, Manifest, Measure, PathLimits, Row, Subject, folder_name};
use topologies::{Case, Columns, Expectation, Options, Plan, Rows, Study};

use crate::console::say;
use crate::engine::{self, Launcher};
use crate::links::kernel;
use crate::sys::{host, user};
use crate::trial::stalls::Injection;
use crate::trial::{Engine, Job, Links};
pub use args::{GuestArgs, OutputArgs, RunArgs, StudyArgs};

/// A result folder describes so many phases of a direction in words. Its plan has all.
const RECORDED_PHASES: usize = 20;

pub fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// A word that a shell will take as it is, and that stays readable if it can.
pub fn quote(word: &str) -> String {
    let plain = !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || "-_=./%+:,".contains(c));
    if plain { word.to_owned() } else { shlex::try_quote(word).map(String::from).unwrap_or_default() }
}

/// What these flags add to the files.
pub fn options(engine: Engine, set: &[String], repeat: Option<u32>, seed: Option<u64>) -> Options {
    let flags = [repeat.map(|repeat| format!("repeat={repeat}")), seed.map(|seed| format!("seed={seed}"))];
    Options {
        overrides: set.iter().cloned().chain(flags.into_iter().flatten()).collect(),
        prefer_quic: engine == Engine::Sim,
        columns: Columns {
            flows: FlowRow::metrics(),
            links: LinkRow::metrics(),
            media: MediaRow::metrics(),
            // `passed` is the outcome of the expectations, so none can be about it.
            trials: TrialRow::metrics().into_iter().filter(|&column| column != "passed").collect(),
        },
    }
}

/// Reads and validates the experiments, as far as that takes no privileges.
pub fn load(args: &StudyArgs) -> Result<Study> {
    let (options, catalog) = (options(args.engine, &args.set, args.repeat, args.seed), crate::controllers::installed());
    let study = user::as_caller(|| match &args.contest {
        Some(contest) => Ok(topologies::load_contest(&args.targets, &options, catalog, &contest.entrants)?),
        None => Ok(topologies::load_with(&args.targets, &options, catalog)?),
    })?;
    study.notes.iter().for_each(|note| say(&format!("note: {note}")));
    study.warnings.iter().take(20).for_each(|warning| say(&format!("warning: {warning}")));
    study.cases.iter().try_for_each(|case| engine::support::check_anywhere(case, args.engine, args.links))?;
    Ok(study)
}

/// A plan's links, flows and expectations, a line each.
pub fn describe(plan: &Plan, most_phases: usize) -> Vec<String> {
    let warmup = (!plan.warmup.is_zero()).then(|| format!("warm-up of {}", Time(plan.warmup)));
    let links = plan.describe_links().into_iter().enumerate().flat_map(|(direction, line)| {
        let phases = plan.describe_phases(direction).take(most_phases).map(|phase| format!("  {phase}"));
        let more = (plan.direction(direction).phases.len() - 1).saturating_sub(most_phases);
        [format!("link {line}")].into_iter().chain(phases).chain((more > 0).then(|| format!("  and {more} more")))
    });
    let alike = |a: &topologies::Flow, b: &topologies::Flow| {
        (&a.group, a.start, a.stop, a.extra_rtt) == (&b.group, b.start, b.stop, b.extra_rtt)
    };
    let flows = plan.flows.chunk_by(alike).map(|flows| match flows.len() - 1 {
        0 => format!("flow {}", plan.describe_flow(&flows[0])),
        more => format!("flow {}; and {more} more like it", plan.describe_flow(&flows[0])),
    });
    warmup
        .into_iter()
        .chain(plan.module_parameters.iter().map(|(name, value)| format!("module parameter {name} = {value}")))
        .chain(links)
        .chain(flows)
        .chain(plan.expectations.iter().map(|expectation| format!("expect {expectation}")))
        .collect()
}

/// A study with its engine chosen and checked.
pub struct Prepared {
    pub cases: Vec<Case>,
    pub manifest: Manifest,
    pub launcher: Launcher,
    links: Vec<Links>,
    stalls: Option<Injection>,
    userspace_takes_udp_offload: bool,
    pub args: RunArgs,
}

impl Prepared {
    pub fn new(args: &RunArgs) -> Result<Self> {
        let Study { mut cases, mut warnings, .. } = load(&args.study)?;
        crate::stacks::resolve(&mut cases)?;
        let stalls = Injection::from_environment()?.filter(|_| args.study.engine != Engine::Sim);
        warnings.extend(stalls.map(Injection::warning));
        let launcher = Launcher::new(args.study.engine, args.guest.kernel.as_deref(), args.guest.modules.as_deref())?;
        let facts = engine::support::examine(&cases, &launcher, args.study.links)?;
        let choose = |case| engine::support::choose_links(case, facts.as_ref(), args.study.links);
        let choices: Vec<_> = cases.iter().map(choose).collect::<Result<_>>()?;
        let (guest_kernel, guest) =
            launcher.guest().zip(facts.as_ref()).map(|(guest, facts)| (guest.digest(), guest.describe(facts))).unzip();
        guest.iter().for_each(|guest| say(&format!("guest: {guest}")));
        for (links, reason) in
            reports::stats::distinct(choices.iter().map(|(links, reason)| (links.name(), reason))).into_iter().take(5)
        {
            say(&format!("{} engine, {links} links: {reason}", args.study.engine));
        }
        for (case, facts) in cases
            .iter()
            .zip(&choices)
            .filter(|(_, (links, _))| *links == Links::Kernel)
            .filter_map(|(case, _)| Some((case, facts.as_ref()?)))
        {
            warnings.extend(
                kernel::roundings(&case.plan, facts.hz).iter().map(|warning| format!("{}: {warning}", case.name)),
            );
        }
        let mut folders = HashSet::new();
        let infos = cases
            .iter()
            .zip(&choices)
            .map(|(case, choice)| case_info(case, choice, &mut folders, args))
            .collect::<Result<_>>()?;
        let manifest = Manifest {
            format_version: FORMAT_VERSION,
            testbed_version: env!("CARGO_PKG_VERSION").to_owned(),
            kernel: host::kernel(),
            guest_kernel: guest_kernel.unwrap_or_default(),
            guest,
            cpu: host::cpu(),
            cores: host::cores(),
            started: host::now(),
            command: std::env::args_os().map(|argument| argument.to_string_lossy().into_owned()).collect(),
            engine: args.study.engine.to_string(),
            guest_command: (args.study.engine == Engine::Live).then(|| guest_command(&args.study)),
            injected: stalls.map(Injection::warning),
            shard: args.shard,
            warnings,
            cases: infos,
            evaluation: args.study.contest.as_ref().map(contest::Contest::record),
        };
        Ok(Self {
            cases,
            manifest,
            launcher,
            links: choices.into_iter().map(|(links, _)| links).collect(),
            stalls,
            userspace_takes_udp_offload: facts.is_some_and(|facts| facts.udp_offload),
            args: args.clone(),
        })
    }

    pub fn job(&self, case: usize, number: u32) -> Job {
        let job = Job::new(self.cases[case].plan.clone(), number, self.args.study.engine, self.links[case]);
        Job {
            pcap: self.args.pcap,
            qlog: self.args.qlog,
            stalls: self.stalls,
            userspace_takes_udp_offload: self.userspace_takes_udp_offload,
            ..job
        }
    }
}

/// The command that runs the same study in a guest.
fn guest_command(args: &StudyArgs) -> String {
    let (command, targets) = args.command();
    let words = command.into_iter().chain(targets.iter().map(|target| target.to_string_lossy().into_owned()));
    contest::command_line(words.chain(args.flags()).chain(["--engine", "guest"].map(str::to_owned)))
}

fn case_info(
    case: &Case,
    (links, reason): &(Links, String),
    folders: &mut HashSet<String>,
    args: &RunArgs,
) -> Result<CaseInfo> {
    let stem = folder_name(&case.name);
    let candidates = (1..).map(|attempt| if attempt == 1 { stem.clone() } else { format!("{stem}-{attempt}") });
    let folder = candidates.into_iter().find(|name| folders.insert(name.to_lowercase())).unwrap_or_default();
    Ok(CaseInfo {
        name: case.name.clone(),
        folder,
        experiment: case.experiment.clone(),
        swept: case.swept.clone(),
        repeat: case.plan.repeat,
        sample_interval_s: case.plan.sample_interval.as_secs_f64(),
        warmup_s: case.plan.warmup.as_secs_f64(),
        links: links.name().to_owned(),
        links_reason: reason.clone(),
        description: describe(&case.plan, RECORDED_PHASES),
        expectations: case.plan.expectations.iter().map(bound).collect(),
        baseline_for: case.baseline_for.clone(),
        toml: case.toml.clone(),
        plan: Some(serde_json::value::to_raw_value(&case.plan)?),
        question: case.question.clone(),
        measures: case.measures.iter().map(measure).collect(),
        rerun: args.study.contest.as_ref().and_then(|contest| contest.rerun(case, args)),
        paths: case.plan.flows.iter().map(|flow| path_limits(&case.plan, flow)).collect(),
    })
}

fn path_limits(plan: &Plan, flow: &topologies::Flow) -> PathLimits {
    let least = |hop| milliseconds(plan[hop].least_delay());
    let mut limits = PathLimits::default();
    (limits.flow, limits.least_delay_ms) = (flow.name.clone(), flow.hops().map(least).sum());
    limits.least_rtt_ms = milliseconds(plan.least_rtt(flow));
    // A trace of opportunities has only a mean.
    let is_strict = flow.hops().all(|hop| plan[hop].bucket().is_none() && plan[hop].trace.is_none());
    limits.most_mbps = plan.path_rate(flow).mbps().filter(|_| is_strict);
    limits
}

pub fn measure(named: &topologies::Measure) -> Measure {
    let mut measure = Measure::default();
    (measure.name, measure.column, measure.subjects) =
        (named.name.clone(), named.column.clone(), subjects(&named.rows));
    (measure.higher_is_better, measure.least) = (named.higher_is_better, named.least);
    measure
}

fn subjects(rows: &Rows) -> Vec<Subject> {
    match rows.clone() {
        Rows::Trial => vec![Subject::Trial],
        Rows::Flows(flows) => flows.into_iter().map(Subject::Flow).collect(),
        Rows::Tracks { flows, tracks } => flows
            .iter()
            .flat_map(|flow| tracks.iter().map(|track| Subject::Track { flow: flow.clone(), track: track.clone() }))
            .collect(),
        Rows::Links { links, direction } => {
            links.into_iter().map(|link| Subject::Link { link, direction: direction.clone() }).collect()
        }
    }
}

fn bound(expectation: &Expectation) -> Bound {
    Bound {
        label: expectation.rows.to_string(),
        subjects: subjects(&expectation.rows),
        metric: expectation.metric.clone(),
        above: expectation.above,
        below: expectation.below,
        share: expectation.share,
        known: expectation.known.clone(),
    }
}
