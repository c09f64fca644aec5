//! `testbed tune`.

mod judging;
mod output;

use anyhow::Result;
use netem_profiles::traces::digest;
use reports::store::Folder;
use reports::store::tuning::Log;
use topologies::cases::Tuning;

use super::args::TuneArgs;
use super::exit::Exit;
use super::folders;
use crate::console::say;
use crate::error::bad_input;
use crate::study::tune::{self, Budget, Loaded, Prober, Scenario, Split, Suite};
use crate::study::{self, Workbench, count, entrants, evaluation};
use crate::sys::{interrupt, user};
use output::Output;

pub fn run(args: &TuneArgs) -> Result<Exit> {
    interrupt::install()?;
    let suite = read_suite(args)?;
    let Loaded { scenarios, warnings } = suite.all()?;
    for warning in warnings.iter().take(study::SHOWN_WARNINGS) {
        say(&format!("warning: {warning}"));
    }
    let split = Split::new(&scenarios, suite.tuning.terms.len(), args.seed);
    let tuned_on: Vec<Scenario> =
        scenarios.iter().filter(|scenario| split.tuning.contains(&scenario.name)).cloned().collect();
    let trials_per_pass = tuned_on.iter().map(Scenario::trials).sum();
    let budget = Budget::new(args.budget as usize, trials_per_pass, suite.tuning.axes.len())?;
    let mut cases: Vec<_> = scenarios.iter().map(|scenario| scenario.case.clone()).collect();
    let workbench = Workbench::new(args.trials.engine, args.trials.links, &args.trials.guest, &mut cases)?;
    suite.check_ranges(&scenarios[0], |case| workbench.check_options(case))?;

    let folder = folders::open_or_make(args.trials.out.as_deref(), &format!("tune-{}", suite.controller.cc))?;
    let _lock = folder.lock().map_err(bad_input)?;
    let log = open_log(&folder, identity(args, &suite, &scenarios, &workbench)?, args.trials.resume)?;
    say(&format!(
        "tuning on {}, and keeping {} for the judgement",
        count(split.tuning.len() as u64, "scenario"),
        split.judging.len()
    ));
    let jobs = args.trials.jobs();
    let mut prober = Prober::new(&suite, tuned_on, workbench, jobs, &folder, log);
    let tuned = tune::run(&mut prober, &budget, args.seed)?;

    let judged = match &tuned.setting {
        Some(setting) => Some(judging::judge(args, &suite, setting, &scenarios, &split, &folder)?),
        None => None,
    };
    let mut engine_flags = study::engine_flags(args.trials.engine, args.trials.links, &args.trials.guest);
    // That is the default of `evaluate`.
    engine_flags.retain(|flag| flag != "--engine=sim");
    let output = Output {
        suite: &suite,
        split: &split,
        tuned: &tuned,
        judged,
        trials: prober.trials(),
        folder: &folder,
        engine_flags,
    };
    output.save()?;
    output.print(args.trials.json)?;
    Ok(Exit::Done)
}

fn read_suite(args: &TuneArgs) -> Result<Suite> {
    args.trials.check("a tuning")?;
    let mut controller = entrants::entrant(&args.cc)?;
    controller.options.extend_from_slice(&args.option);
    controller.label = entrants::short_label(&controller);
    let tuning = user::as_caller(|| Ok(Tuning::load(&args.space, &controller.options)?))?;
    let options = study::options(args.trials.engine, &args.set, Some(1), Some(args.seed));
    Ok(Suite { controller, tuning, targets: evaluation::targets(&args.suite), options })
}

/// All that a tuning's trials and its choices depend on.
fn identity(args: &TuneArgs, suite: &Suite, scenarios: &[Scenario], workbench: &Workbench) -> Result<String> {
    let mut parts = vec![format!("{} {:?} {} {}", args.trials.engine, args.trials.links, args.budget, args.seed)];
    parts.push(format!("{:?}", workbench.guest_digest()));
    for axis in &suite.tuning.axes {
        parts.push(format!("{} {:?} {:?}", axis.key, axis.choices(), [0.0, 0.3, 1.0].map(|share| axis.at(share))));
    }
    for term in &suite.tuning.terms {
        parts.push(format!("{} {:?}", term.metric, term.demand));
    }
    for scenario in scenarios {
        parts.push(serde_json::to_string(&(&scenario.name, &scenario.case.plan, &scenario.terms))?);
    }
    Ok(format!("{} {:x}", env!("CARGO_PKG_VERSION"), digest(parts.join("\n").bytes())))
}

/// The log to go on from, which is empty in a new folder. It is an error if `folder` holds anything else.
fn open_log(folder: &Folder, identity: String, resume: bool) -> Result<Log> {
    let path = folder.path().display();
    match Log::open(folder).map_err(bad_input)? {
        Some(log) if resume && log.identity == identity => Ok(log),
        Some(_) if resume => Err(bad_input(format!(
            "cannot resume {path}, because the controller, the --space file, the scenarios, the budget, the seed, the engine, the guest's kernel or modules, or testbed's version has changed. Name a new folder with --out"
        ))),
        // A tuning that was killed may have left the start of its first log.
        None if folder.list()?.iter().all(|name| name == ".tune.json.new") => {
            let mut log = Log::default();
            log.identity = identity;
            Ok(log)
        }
        _ => Err(bad_input(format!(
            "{path} is not empty, and results are never overwritten; name a new folder with --out, or continue its tuning with --resume"
        ))),
    }
}
