//! `testbed search`.

mod output;

use std::collections::HashMap;

use anyhow::Result;
use netem_profiles::traces::digest;
use reports::store::Folder;
use reports::store::exploration::Exploration;
use topologies::cases::{Axis, Case, Space};

use super::args::SearchArgs;
use super::exit::Exit;
use super::folders;
use crate::console::say;
use crate::controllers;
use crate::error::bad_input;
use crate::study::search::{self, BoundaryCases, Budget, Goal, Objective, Prober};
use crate::study::{self, Workbench, entrants};
use crate::sys::{interrupt, user};
use output::Output;

pub fn run(args: &SearchArgs) -> Result<Exit> {
    interrupt::install()?;
    args.trials.check("a search")?;
    let goal = goal_of(args);
    let flag = match goal {
        Goal::Maximize => "--maximize",
        Goal::Minimize => "--minimize",
    };
    let options = study::options(args.trials.engine, &args.set, None, args.seed);
    let catalog = controllers::installed();
    let mut space = user::as_caller(|| Ok(Space::load(&args.target, (flag, metric_of(args)), &options, catalog)?))?;
    let baseline = args.against.as_deref().map(entrants::entrant).transpose()?;
    let BoundaryCases { mut cases, trials_per_probe } = BoundaryCases::new(&mut space, baseline.as_ref())?;
    for note in &space.notes {
        say(&format!("note: {note}"));
    }
    let budget = Budget::new(args.budget as usize, trials_per_probe, space.axes.len())?;
    let workbench = Workbench::new(args.trials.engine, args.trials.links, &args.trials.guest, &mut cases)?;
    let mut log = new_log(args, &space.axes, &cases, &workbench)?;
    let objective = Objective { goal, workbench };

    let folder = folders::open_or_make(args.trials.out.as_deref(), &format!("{}-search", space.name))?;
    let _lock = folder.lock().map_err(bad_input)?;
    let earlier = earlier_log(&folder, &log, args)?;
    log.opening = if earlier.probes.is_empty() { budget.opening() } else { earlier.opening };
    let jobs = args.trials.jobs();
    let mut prober =
        Prober { space, baseline, objective, jobs, folder: &folder, log, known: HashMap::new(), trials_run: 0 };
    prober.remember(earlier.probes);

    let result = search::run(&mut prober, &budget)?;
    let confirmed = match args.against {
        Some(_) => result.is_finding_against_baseline(goal),
        None => result.is_finding(goal, &study::stored_measure(&cases[0].measures[0])),
    };
    let output = Output { args, prober: &prober, result: &result, confirmed };
    output.save(budget.final_seeds)?;
    output.print()?;
    Ok(Exit::Done)
}

fn goal_of(args: &SearchArgs) -> Goal {
    if args.maximize.is_some() { Goal::Maximize } else { Goal::Minimize }
}

/// The metric of `--maximize` or `--minimize`. The command line has exactly one of them.
fn metric_of(args: &SearchArgs) -> &str {
    args.maximize.as_deref().or(args.minimize.as_deref()).unwrap_or_default()
}

/// The log of a search that has tried nothing yet.
fn new_log(args: &SearchArgs, axes: &[Axis], boundary_cases: &[Case], workbench: &Workbench) -> Result<Exploration> {
    let metric = metric_of(args);
    let extreme = match goal_of(args) {
        Goal::Maximize => "greatest",
        Goal::Minimize => "least",
    };
    let mut log = Exploration::default();
    match &args.against {
        Some(baseline) => {
            log.goal = format!("The {extreme} {metric}, over that with {baseline}");
            log.unit = "ratio".to_owned();
        }
        None => {
            log.goal = format!("The {extreme} {metric}");
            log.unit = metric.rsplit('.').next().unwrap_or(metric).to_owned();
        }
    }
    log.engine = args.trials.engine.to_string();
    log.keys = axes.iter().map(study::stored_key).collect();
    log.budget = args.budget.into();

    let plans: Vec<_> = boundary_cases.iter().map(|case| &case.plan).collect();
    let plans_digest = digest(serde_json::to_vec(&plans)?);
    let guest_digest = workbench.guest_digest();
    let version = env!("CARGO_PKG_VERSION");
    log.identity =
        format!("{version} {} {} {:?} {guest_digest:?} {plans_digest:x}", log.goal, log.engine, args.trials.links);
    Ok(log)
}

/// The log that the search `wanted` goes on from, which is empty in a new folder.
/// It is an error if `folder` holds anything else.
fn earlier_log(folder: &Folder, wanted: &Exploration, args: &SearchArgs) -> Result<Exploration> {
    let path = folder.path().display();
    let found = match Exploration::open(folder).map_err(bad_input)? {
        Some(found) if args.trials.resume => found,
        // A search that was killed may have left the start of its first log.
        None if folder.list()?.iter().all(|name| name == ".search.json.new") => return Ok(Exploration::default()),
        _ => {
            return Err(bad_input(format!(
                "{path} is not empty, and results are never overwritten; name a new folder with --out, or continue its search with --resume"
            )));
        }
    };
    if found.identity != wanted.identity {
        return Err(bad_input(format!(
            "cannot resume {path}, because the experiment, its ranges, the metric, the seed, the engine, the guest's kernel or modules, or testbed's version has changed. Name a new folder with --out"
        )));
    }
    if found.budget > wanted.budget {
        return Err(bad_input(format!(
            "cannot resume {path} with less than its --budget of {}, because that would lose points that it has already tried",
            found.budget
        )));
    }
    Ok(found)
}
