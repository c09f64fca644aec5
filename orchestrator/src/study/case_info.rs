//! A case as the result folder records it.

use std::collections::HashSet;
use std::sync::Arc;

use anyhow::Result;
use netem_profiles::traces::digest;
use reports::analysis::stats::milliseconds;
use reports::store::exploration::Key;
use reports::store::{self, Bound, CaseInfo, PathLimits, Subject, folder_name, folder_name_with_tables};
use topologies::cases::{Axis, Case, Measure};
use topologies::plan::{Expectation, Flow, Plan, Rows};

use super::args::{RunArgs, engine_flags};
use super::words::describe;
use crate::trial::Links;

/// A result folder describes this many phases of a link direction in words. The plan that it stores has all.
const RECORDED_PHASES: usize = 20;

/// What shapes a case's links, and why.
pub struct ChosenLinks {
    pub links: Links,
    pub reason: String,
}

/// The names that cases' folders have taken. They are kept in small letters, since some file systems ignore case.
#[derive(Default)]
pub struct FolderNames(HashSet<String>);

impl FolderNames {
    /// Takes a name for a case's folder. If the plain name is taken, a number is added to it.
    pub fn take(&mut self, case: &CaseInfo) -> String {
        let sweeps_a_table = case.swept.iter().any(|(_, value)| value.starts_with('{'));
        let stem = if sweeps_a_table { folder_name_with_tables(&case.name) } else { folder_name(&case.name) };
        let mut name = stem.clone();
        let mut attempt = 1;
        while !self.0.insert(name.to_lowercase()) {
            attempt += 1;
            name = format!("{stem}-{attempt}");
        }
        name
    }
}

/// The command that sets an evaluation's candidate `against` one baseline, in the scenario of `case` alone.
pub fn rerun(case: &Case, against: &str, args: &RunArgs) -> Option<String> {
    let engine_flags = engine_flags(args.study.engine, args.study.links, &args.guest);
    Some(args.study.evaluation.as_ref()?.rerun(case, against, engine_flags))
}

/// The case, but for the name of its folder.
pub fn case_info(case: &Case, chosen: &ChosenLinks, args: &RunArgs) -> Result<CaseInfo> {
    let against = args.study.evaluation.as_ref().and_then(|evaluation| evaluation.baseline_of(case));
    Ok(CaseInfo {
        name: case.name.clone(),
        folder: String::new(),
        experiment: case.experiment.clone(),
        swept: case.swept.clone(),
        repeat: case.plan.repeat,
        sample_interval_s: case.plan.sample_interval.as_secs_f64(),
        warmup_s: case.plan.warmup.as_secs_f64(),
        links: chosen.links.name().to_owned(),
        links_reason: chosen.reason.clone(),
        description: describe(&case.plan, RECORDED_PHASES),
        expectations: case.plan.expectations.iter().map(bound).collect(),
        baseline_for: case.baseline_for.clone(),
        toml: case.portable.toml.clone(),
        plan: Some(serde_json::value::to_raw_value(&without_folders(&case.plan))?),
        question: case.question.clone(),
        measures: case.measures.iter().map(stored_measure).collect(),
        rerun: against.and_then(|against| rerun(case, against, args)),
        paths: case.plan.flows.iter().map(|flow| path_limits(&case.plan, flow)).collect(),
    })
}

/// The plan without the folders of its recipes, since a result folder holds no path of the machine that made it.
///
/// A digest stands for a folder that a recipe's commands use, so that two builds of a stack still differ.
fn without_folders(plan: &Plan) -> Plan {
    let mut plan = plan.clone();
    for stack in plan.flows.iter_mut().filter_map(|flow| flow.stack.as_mut()) {
        let recipe = Arc::make_mut(&mut stack.recipe);
        if let Some(folder) = recipe.folder.take()
            && recipe.uses("recipe")
        {
            recipe.folder = Some(format!("{:016x}", digest(folder.bytes())));
        }
    }
    plan
}

fn path_limits(plan: &Plan, flow: &Flow) -> PathLimits {
    let mut limits = PathLimits::default();
    limits.flow = flow.name.clone();
    limits.least_delay_ms = flow.hops().map(|hop| milliseconds(plan[hop].least_delay())).sum();
    limits.least_rtt_ms = milliseconds(plan.least_rtt(flow));
    // A token bucket lets bursts pass faster than the rate, and the rate of a trace is only its mean.
    let rate_is_a_limit = flow.hops().all(|hop| plan[hop].bucket().is_none() && plan[hop].trace.is_none());
    if rate_is_a_limit {
        limits.most_mbps = plan.path_rate(flow).mbps();
    }
    limits
}

/// One of an experiment's metrics, in the form that `reports` reads from trials.
pub fn stored_measure(measure: &Measure) -> store::Measure {
    let mut stored = store::Measure::default();
    stored.name = measure.name.clone();
    stored.column = measure.column.clone();
    stored.subjects = subjects(&measure.rows);
    stored.higher_is_better = measure.higher_is_better;
    stored.least = measure.least;
    stored
}

fn subjects(rows: &Rows) -> Vec<Subject> {
    if let Some(group) = rows.as_group() {
        return vec![Subject::group(group)];
    }
    match rows.clone() {
        Rows::Trial => vec![Subject::Trial],
        Rows::Flows(flows) => flows.into_iter().map(Subject::Flow).collect(),
        Rows::Tracks { flows, tracks } => {
            let mut subjects = Vec::new();
            for flow in &flows {
                for track in &tracks {
                    subjects.push(Subject::Track { flow: flow.clone(), track: track.clone() });
                }
            }
            subjects
        }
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

/// An axis as the folder of a search or of a tuning records it.
pub fn stored_key(axis: &Axis) -> Key {
    let mut key = Key::default();
    key.name = axis.key.clone();
    key.choices = axis.choices().to_vec();
    if let Some((unit, logarithmic)) = axis.scale() {
        key.unit = unit.to_owned();
        key.logarithmic = logarithmic;
    }
    key
}
