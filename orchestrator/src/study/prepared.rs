//! Choosing how a study's trials run on this host, before any of them does.

use anyhow::Result;
use reports::lists::distinct;
use reports::store::{FORMAT_VERSION, Manifest};
use topologies::cases::{Case, Study};

use super::args::{RunArgs, StudyArgs};
use super::case_info::{ChosenLinks, FolderNames, case_info};
use super::evaluation::Evaluation;
use super::load::load;
use super::shell::command_line;
use crate::console::say;
use crate::engine::facts::Facts;
use crate::engine::{Launcher, support};
use crate::links::kernel;
use crate::stacks;
use crate::sys::host;
use crate::trial::stalls::Injection;
use crate::trial::{Engine, Job, Links};

/// The console shows this many different reasons for the choice of links.
const SHOWN_REASONS: usize = 5;

/// A study with its engine chosen and checked.
pub struct Prepared {
    pub cases: Vec<Case>,
    pub manifest: Manifest,
    /// The warnings that the console has shown while the experiments were read.
    pub shown_warnings: Vec<String>,
    pub launcher: Launcher,
    /// For each case, what shapes its links.
    links: Vec<Links>,
    stalls: Option<Injection>,
    userspace_takes_udp_offload: bool,
    pub args: RunArgs,
}

impl Prepared {
    pub fn new(args: &RunArgs) -> Result<Self> {
        let engine = args.study.engine;
        let Study { mut cases, warnings, .. } = load(&args.study)?;
        stacks::resolve(&mut cases)?;
        let mut stalls = Injection::from_environment()?;
        if engine == Engine::Sim {
            stalls = None;
        }
        let launcher = Launcher::new(engine, args.guest.kernel.as_deref(), args.guest.modules.as_deref())?;
        let facts = support::examine(&cases, &launcher, args.study.links)?;
        let mut choices = Vec::new();
        for case in &cases {
            let (links, reason) = support::choose_links(case, facts.as_ref(), args.study.links)?;
            choices.push(ChosenLinks { links, reason });
        }

        let mut manifest = manifest_without_cases(args);
        let shown_warnings = warnings.iter().take(super::load::SHOWN_WARNINGS).cloned().collect();
        manifest.warnings = warnings;
        if let Some(stalls) = stalls {
            manifest.warnings.push(stalls.warning());
            manifest.injected = Some(stalls.warning());
        }
        if let Some(guest) = launcher.guest()
            && let Some(facts) = &facts
        {
            manifest.guest_kernel = guest.digest();
            let description = guest.describe(facts);
            say(&format!("guest: {description}"));
            manifest.guest = Some(description);
        }
        announce_links(engine, &choices);
        let mut folders = FolderNames::default();
        for (case, chosen) in cases.iter().zip(&choices) {
            if chosen.links == Links::Kernel
                && let Some(facts) = &facts
            {
                manifest.warnings.extend(rounding_warnings(case, facts));
            }
            manifest.cases.push(case_info(case, chosen, folders.take(case), args)?);
        }

        Ok(Self {
            cases,
            manifest,
            shown_warnings,
            launcher,
            links: choices.into_iter().map(|chosen| chosen.links).collect(),
            stalls,
            userspace_takes_udp_offload: facts.is_some_and(|facts| facts.udp_offload),
            args: args.clone(),
        })
    }

    /// The job for trial `number` of the case with this index.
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

/// The part of a manifest that follows from the host and the command line.
fn manifest_without_cases(args: &RunArgs) -> Manifest {
    Manifest {
        format_version: FORMAT_VERSION,
        testbed_version: env!("CARGO_PKG_VERSION").to_owned(),
        kernel: host::kernel(),
        cpu: host::cpu(),
        cores: host::cores(),
        started: host::now(),
        command: std::env::args_os().map(|argument| argument.to_string_lossy().into_owned()).collect(),
        engine: args.study.engine.to_string(),
        guest_command: guest_command(&args.study),
        shard: args.shard,
        evaluation: args.study.evaluation.as_ref().map(Evaluation::stored),
        ..Manifest::default()
    }
}

/// For a live study, the command that runs it in a guest instead.
fn guest_command(args: &StudyArgs) -> Option<String> {
    if args.engine != Engine::Live {
        return None;
    }
    let mut words = args.command_words();
    for target in args.target_words() {
        words.push(target.to_string_lossy().into_owned());
    }
    words.extend(args.flags());
    words.extend(["--engine".to_owned(), "guest".to_owned()]);
    Some(command_line(&words))
}

fn announce_links(engine: Engine, choices: &[ChosenLinks]) {
    let reasons = distinct(choices.iter().map(|chosen| (chosen.links.name(), &chosen.reason)));
    for (links, reason) in reasons.into_iter().take(SHOWN_REASONS) {
        say(&format!("{engine} engine, {links} links: {reason}"));
    }
}

/// A warning for each of a case's settings that the kernel's qdiscs will round.
fn rounding_warnings(case: &Case, facts: &Facts) -> Vec<String> {
    kernel::roundings(&case.plan, facts.hz).iter().map(|warning| format!("{}: {warning}", case.name)).collect()
}
