//! From the command line to cases that this host is known to be able to run.

mod args;
mod progress;
pub mod runner;

use std::collections::HashSet;

use anyhow::Result;
use netem_profiles::units::Time;
use reports::rows::{FlowRow, LinkRow, MediaRow, TrialRow};
use reports::{Bound, CaseInfo, FORMAT_VERSION, Manifest, Row, Subject, file_name};
use topologies::{Case, Columns, Expectation, Options, Plan, Rows, Study};

use crate::console::say;
use crate::engine::{self, Launcher};
use crate::links::kernel;
use crate::sys::{host, user};
use crate::trial::stalls::Injection;
use crate::trial::{Engine, Job, Links};
pub use args::{OutputArgs, RunArgs, StudyArgs};

/// A result folder describes so many phases of a direction in words. Its plan has all.
const RECORDED_PHASES: usize = 20;

pub fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// Reads and validates the experiments, as far as that takes no privileges.
pub fn load(args: &StudyArgs) -> Result<Study> {
    let flags = [args.repeat.map(|repeat| format!("repeat={repeat}")), args.seed.map(|seed| format!("seed={seed}"))];
    let options = Options {
        overrides: args.set.iter().cloned().chain(flags.into_iter().flatten()).collect(),
        prefer_quic: args.engine == Engine::Sim,
        columns: Columns {
            flows: FlowRow::metrics(),
            links: LinkRow::metrics(),
            media: MediaRow::metrics(),
            // `passed` is the outcome of the expectations, so none can be about it.
            trials: TrialRow::metrics().into_iter().filter(|&column| column != "passed").collect(),
        },
    };
    let study =
        user::as_caller(|| Ok(topologies::load_with(&args.targets, &options, crate::controllers::installed())?))?;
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
        let Study { cases, mut warnings, .. } = load(&args.study)?;
        let stalls = Injection::from_environment()?.filter(|_| args.study.engine != Engine::Sim);
        warnings.extend(stalls.map(Injection::warning));
        let launcher = Launcher::new(args.study.engine, args.kernel.as_deref(), args.modules.as_deref())?;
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
            .map(|(case, choice)| case_info(case, choice, &mut folders))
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
    let quote = |word: &str| {
        let plain = word.chars().all(|c| c.is_ascii_alphanumeric() || "-_=./%+".contains(c));
        if plain { word.to_owned() } else { shlex::try_quote(word).map(String::from).unwrap_or_default() }
    };
    let targets = args.targets.iter().map(|target| target.to_string_lossy().into_owned());
    let words: Vec<String> = targets.chain(args.flags()).map(|word| quote(&word)).collect();
    format!("testbed run {} --engine guest", words.join(" "))
}

fn case_info(case: &Case, (links, reason): &(Links, String), folders: &mut HashSet<String>) -> Result<CaseInfo> {
    // A case's plots go beside the folder's own files, whose names it must not take.
    let mut stem = file_name(&case.name);
    if stem == "samples" || [".csv", ".json", ".html", ".png", ".svg"].iter().any(|ending| stem.ends_with(ending)) {
        stem.push('_');
    }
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
    })
}

fn bound(expectation: &Expectation) -> Bound {
    let subjects = match expectation.rows.clone() {
        Rows::Trial => vec![Subject::Trial],
        Rows::Flows(flows) => flows.into_iter().map(Subject::Flow).collect(),
        Rows::Tracks { flows, tracks } => flows
            .iter()
            .flat_map(|flow| tracks.iter().map(|track| Subject::Track { flow: flow.clone(), track: track.clone() }))
            .collect(),
        Rows::Links { links, direction } => {
            links.into_iter().map(|link| Subject::Link { link, direction: direction.clone() }).collect()
        }
    };
    Bound {
        label: expectation.rows.to_string(),
        subjects,
        metric: expectation.metric.clone(),
        above: expectation.above,
        below: expectation.below,
        share: expectation.share,
    }
}
