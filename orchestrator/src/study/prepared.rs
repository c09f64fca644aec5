//! Choosing how a study's trials run on this host, before any of them does.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use reports::lists::distinct;
use reports::store::{CaseInfo, EarlierRun, FORMAT_VERSION, Folder, Inputs, Manifest, Results};
use topologies::cases::{Case, Input, Study};
use topologies::plan::{Flow, Plan};

use super::args::{RunArgs, StudyArgs};
use super::case_info::{ChosenLinks, FolderNames, case_info, rerun};
use super::earlier::Earlier;
use super::evaluation::Evaluation;
use super::load::{Loaded, load};
use super::shell::command_line;
use super::{cache, inputs, repetition};
use crate::console::say;
use crate::controllers;
use crate::engine::facts::Facts;
use crate::engine::{Launcher, support};
use crate::links::kernel;
use crate::stacks;
use crate::sys::{host, user};
use crate::trial::stalls::Injection;
use crate::trial::{Engine, Job, Links};

/// The console shows this many different reasons for the choice of links.
const SHOWN_REASONS: usize = 5;

/// Where the trials of one case come from.
pub enum Source {
    /// They are run, unless the cache has them under this key.
    Run { plan: Box<Plan>, links: Links, cache_key: Option<String> },
    /// They are copied from a case of an earlier evaluation. Both are given by their indices.
    Earlier { run: usize, case: usize },
}

impl Source {
    pub fn cache_key(&self) -> Option<&str> {
        match self {
            Self::Run { cache_key, .. } => cache_key.as_deref(),
            Self::Earlier { .. } => None,
        }
    }
}

/// A study with its engine chosen and checked.
pub struct Prepared {
    pub manifest: Manifest,
    /// One for each case of the manifest.
    pub sources: Vec<Source>,
    pub earlier: Vec<Earlier>,
    /// Copies of the files that the cases name.
    inputs: Vec<Arc<Input>>,
    /// The warnings that the console has shown while the experiments were read.
    pub shown_warnings: Vec<String>,
    pub launcher: Launcher,
    stalls: Option<Injection>,
    userspace_takes_udp_offload: bool,
    pub args: RunArgs,
}

impl Prepared {
    pub fn new(args: &RunArgs) -> Result<Self> {
        args.guest.check(args.study.engine)?;
        let Loaded { mut study, scenarios, earlier } = load(&args.study)?;
        let mut prepared = Self::of(&mut study, args)?;
        if let Some(evaluation) = &mut prepared.manifest.evaluation {
            evaluation.scenarios = scenarios;
        }
        prepared.earlier = earlier;
        for run in 0..prepared.earlier.len() {
            prepared.add_earlier_run(run, &study.cases)?;
        }
        prepared.name_folders();
        Ok(prepared)
    }

    /// Prepares to repeat the run in `old`. The `study` has those of its cases that were not copied from elsewhere.
    pub fn again(old: Results, study: &mut Study, args: &RunArgs) -> Result<Self> {
        for case in &study.cases {
            support::check_anywhere(case, args.study.engine, args.study.links)?;
        }
        let mut prepared = Self::of(study, args)?;
        prepared.shown_warnings.clear();
        let manifest = &mut prepared.manifest;
        manifest.guest_command = None;
        manifest.evaluation.clone_from(&old.manifest.evaluation);
        if let Some(evaluation) = &mut manifest.evaluation {
            evaluation.link_model = env!("TESTBED_LINK_MODEL").to_owned();
        }
        let mut candidate_repeat = 0;
        for (index, case) in old.manifest.cases.iter().enumerate() {
            if repetition::is_copied(&old.manifest, case) {
                manifest.cases.insert(index, CaseInfo { repeat: case.repeat.min(candidate_repeat), ..case.clone() });
                prepared.sources.insert(index, Source::Earlier { run: 0, case: index });
            } else {
                candidate_repeat = manifest.cases[index].repeat;
                manifest.cases[index].rerun.clone_from(&case.rerun);
            }
        }
        if prepared.sources.iter().any(|source| matches!(source, Source::Earlier { .. })) {
            prepared.earlier.push(Earlier::whole(old));
        }
        prepared.name_folders();
        Ok(prepared)
    }

    fn of(study: &mut Study, args: &RunArgs) -> Result<Self> {
        let engine = args.study.engine;
        stacks::resolve(&mut study.cases)?;
        let Study { cases, warnings, .. } = &*study;
        let mut stalls = Injection::from_environment()?;
        if engine == Engine::Sim {
            stalls = None;
        }
        let launcher = Launcher::new(engine, &args.guest)?;
        let facts = support::examine(cases, &launcher, args.study.links)?;
        let mut choices = Vec::new();
        for case in cases {
            let (links, reason) = support::choose_links(case, facts.as_ref(), args.study.links)?;
            choices.push(ChosenLinks { links, reason });
        }

        let mut manifest = manifest_without_cases(args);
        let shown_warnings = warnings.iter().take(super::load::SHOWN_WARNINGS).cloned().collect();
        manifest.warnings.clone_from(warnings);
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
        let mut prepared = Self {
            manifest,
            sources: Vec::new(),
            earlier: Vec::new(),
            inputs: Vec::new(),
            shown_warnings,
            launcher,
            stalls,
            userspace_takes_udp_offload: facts.as_ref().is_some_and(|facts| facts.udp_offload),
            args: args.clone(),
        };
        for (case, chosen) in cases.iter().zip(&choices) {
            if chosen.links == Links::Kernel
                && let Some(facts) = &facts
            {
                prepared.manifest.warnings.extend(rounding_warnings(case, facts));
            }
            prepared.add_case(case, chosen)?;
        }
        Ok(prepared)
    }

    fn name_folders(&mut self) {
        let mut folders = FolderNames::default();
        for case in &mut self.manifest.cases {
            case.folder = folders.take(case);
        }
    }

    /// Saves the files that the cases name in the result folder.
    pub fn save_inputs(&self, folder: &Folder) -> Result<()> {
        inputs::save(folder, &self.inputs)?;
        self.launcher.save_module_sources(folder)?;
        for earlier in &self.earlier {
            user::as_caller(|| Inputs(folder).copy_from(&earlier.results.folder))?;
        }
        Ok(())
    }

    fn add_case(&mut self, case: &Case, chosen: &ChosenLinks) -> Result<()> {
        let info = case_info(case, chosen, &self.args)?;
        let kernel = self.launcher.guest().map(|guest| guest.digest_for(&case.plan)).unwrap_or_default();
        let cache_key = self.may_cache(case).then(|| cache::key(&self.manifest.engine, &kernel, &info));
        self.sources.push(Source::Run { plan: Box::new(case.plan.clone()), links: chosen.links, cache_key });
        self.manifest.cases.push(info);
        self.inputs.extend_from_slice(&case.portable.inputs);
        for path in &case.portable.uncopied {
            let warning =
                format!("{path:?} is not a regular file, so the results keep no copy of it for `testbed rerun`");
            if !self.manifest.warnings.contains(&warning) {
                self.manifest.warnings.push(warning);
            }
        }
        Ok(())
    }

    /// Whether the case is a baseline's, and its trials depend on nothing that the cache's key leaves out.
    fn may_cache(&self, case: &Case) -> bool {
        let Some(evaluation) = &self.args.study.evaluation else { return false };
        let is_wanted = !evaluation.args.no_cache && evaluation.baseline_of(case).is_some();
        let is_plain = self.args.study.engine != Engine::Live && self.stalls.is_none();
        let has_captures = self.args.pcap || self.args.qlog;
        let is_own = |flow: &Flow| flow.cc().is_some_and(|cc| controllers::installed().is_own(cc));
        let is_built_in = !case.plan.has_commands() && !case.plan.flows.iter().any(is_own);
        is_wanted && is_plain && is_built_in && !has_captures
    }

    /// Puts the cases of an earlier evaluation at the end of their scenarios. `cases` are those that run.
    fn add_earlier_run(&mut self, run: usize, cases: &[Case]) -> Result<()> {
        let earlier = &self.earlier[run];
        let by_name: HashMap<&str, &Case> = cases.iter().map(|case| (case.name.as_str(), case)).collect();
        let mut record = EarlierRun::default();
        record.label = earlier.label();
        record.started.clone_from(&earlier.results.manifest.started);
        let mut lacking = Vec::new();
        // Each insertion moves the cases after it, so the work goes from the end back.
        for scenario in self.manifest.scenarios().iter().rev() {
            let candidate = self.manifest.cases[scenario[0].start].clone();
            let end = scenario[scenario.len() - 1].end;
            let stored = earlier.cases_against(&candidate)?;
            if stored.is_empty() {
                lacking.insert(0, candidate.experiment);
            }
            for (index, mut case) in stored.into_iter().rev() {
                record.trials.insert(case.name.clone(), case.repeat);
                case.repeat = case.repeat.min(candidate.repeat);
                case.rerun = rerun(by_name[candidate.name.as_str()], &earlier.path, &self.args);
                self.manifest.cases.insert(end, case);
                self.sources.insert(end, Source::Earlier { run, case: index });
            }
        }
        if !lacking.is_empty() {
            self.manifest.warnings.push(format!("{} did not run {}", record.label, distinct(lacking).join(", ")));
        }
        let warning = earlier.check_host(&self.manifest)?;
        self.manifest.warnings.extend(warning);
        if let Some(evaluation) = &mut self.manifest.evaluation {
            evaluation.baselines.push(record.label.clone());
            evaluation.earlier.push(record);
        }
        Ok(())
    }

    /// The job for trial `number` of the case with this index, unless that case is an earlier evaluation's.
    pub fn job(&self, case: usize, number: u32) -> Option<Job> {
        let Source::Run { plan, links, .. } = &self.sources[case] else { return None };
        let job = Job::new(Plan::clone(plan), number, self.args.study.engine, *links);
        Some(Job {
            pcap: self.args.pcap,
            qlog: self.args.qlog,
            stalls: self.stalls,
            userspace_takes_udp_offload: self.userspace_takes_udp_offload,
            ..job
        })
    }

    /// How long the trials of the case with this index last, if they are run.
    pub fn duration(&self, case: usize) -> Duration {
        match &self.sources[case] {
            Source::Run { plan, .. } => plan.duration,
            Source::Earlier { .. } => Duration::ZERO,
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
