//! `testbed search`.

use anyhow::{Result, bail};
use netem_profiles::trace::digest;
use reports::exploration::{Exploration, Key, Stage};
use reports::{Folder, number};
use topologies::{Axis, Space};

use super::args::SearchArgs;
use super::exit::Exit;
use super::{print, run};
use crate::console::say;
use crate::engine::{Launcher, support};
use crate::error::bad_input;
use crate::study::search::bench::{Bench, Rig, samples};
use crate::study::search::{Budget, Find, Search};
use crate::study::{self, contest};
use crate::sys::{host, interrupt, user};
use crate::trial::Engine;

pub fn run(args: &SearchArgs) -> Result<Exit> {
    interrupt::install()?;
    if args.engine == Engine::Live {
        return Err(bad_input("a search runs in virtual time; use --engine sim or --engine guest"));
    }
    let (flag, metric) = match (&args.maximize, &args.minimize) {
        (Some(metric), _) => ("--maximize", metric.as_str()),
        (_, metric) => ("--minimize", metric.as_deref().unwrap_or_default()),
    };
    let options = study::options(args.engine, &args.set, None, args.seed);
    let mut space =
        user::as_caller(|| Ok(Space::load(&args.target, (flag, metric), &options, crate::controllers::installed())?))?;
    let baseline = args.against.as_deref().map(contest::entrant).transpose()?;
    let (mut samples, cost) = samples(&mut space, baseline.as_ref())?;
    for note in &space.notes {
        say(&format!("note: {note}"));
    }
    let budget = Budget::new(args.budget as usize, cost, space.axes.len())?;
    samples.iter().try_for_each(|case| support::check_anywhere(case, args.engine, args.links))?;
    crate::stacks::resolve(&mut samples)?;
    let launcher = Launcher::new(args.engine, args.guest.kernel.as_deref(), args.guest.modules.as_deref())?;
    let facts = support::examine(&samples, &launcher, args.links)?;

    let relative = args.against.as_ref().map_or(String::new(), |baseline| format!(", over that with {baseline}"));
    let mut log = Exploration::default();
    log.goal = format!("The {} {metric}{relative}", if args.maximize.is_some() { "greatest" } else { "least" });
    log.unit = if args.against.is_some() { "ratio" } else { metric.rsplit('.').next().unwrap_or(metric) }.to_owned();
    (log.engine, log.keys) = (args.engine.to_string(), space.axes.iter().map(key).collect());
    log.budget = args.budget.into();
    let plans = serde_json::to_vec(&samples.iter().map(|case| &case.plan).collect::<Vec<_>>())?;
    let guest = launcher.guest().map(|guest| guest.digest());
    log.identity = format!(
        "{} {} {} {:?} {guest:?} {:x}",
        env!("CARGO_PKG_VERSION"),
        log.goal,
        log.engine,
        args.links,
        digest(plans)
    );

    let folder = match &args.out {
        Some(path) => run::open_out(path)?,
        None => run::new_folder(&run::folder_name([&format!("{}-search", space.name)].into_iter(), &host::now()))?,
    };
    let _lock = folder.lock().map_err(bad_input)?;
    let earlier = earlier(&folder, &log, args.resume)?;
    log.opening = if earlier.probes.is_empty() { budget.opening() } else { earlier.opening };
    let known = earlier.probes.into_iter().map(|probe| ((probe.point.clone(), probe.seed), probe));
    let sign = if args.maximize.is_some() { 1.0 } else { -1.0 };
    let jobs = args.jobs.map_or(host::cores(), usize::from);
    let (seed, rig) = (space.seed(), Rig { launcher, facts, engine: args.engine, links: args.links, jobs, sign });
    let mut bench = Bench { space, baseline, rig, folder: &folder, log, known: known.collect(), trials_run: 0 };
    let find = Search { bench: &mut bench, seed }.run(&budget)?;
    present(
        args,
        &bench,
        &find,
        find.is_finding(sign, &study::measure(&samples[0].measures[0]), args.against.is_some()),
        &budget,
    )
}

fn key(axis: &Axis) -> Key {
    let mut key = Key::default();
    let (unit, logarithmic) = axis.scale().unwrap_or_default();
    (key.name, key.unit, key.logarithmic, key.choices) =
        (axis.key.clone(), unit.to_owned(), logarithmic, axis.choices().to_vec());
    key
}

/// What `folder` holds of the same search.
fn earlier(folder: &Folder, wanted: &Exploration, resume: bool) -> Result<Exploration> {
    let path = folder.path().display();
    match Exploration::open(folder).map_err(bad_input)? {
        None if folder.list()?.iter().all(|name| name == ".search.json.new") => Ok(Exploration::default()),
        Some(found) if resume && found.identity == wanted.identity && found.budget > wanted.budget => {
            bail!(bad_input(format!(
                "cannot resume {path} with less than its --budget of {}, which would lose points that it has",
                found.budget
            )))
        }
        Some(found) if resume && found.identity == wanted.identity => Ok(found),
        Some(_) if resume => bail!(bad_input(format!(
            "cannot resume {path}, because the experiment, its ranges, the metric, the seed or the engine has changed. Name a new folder with --out"
        ))),
        _ => bail!(bad_input(format!(
            "{path} is not empty, and results are never overwritten; name a new folder with --out, or continue its search with --resume"
        ))),
    }
}

fn present(args: &SearchArgs, bench: &Bench<'_>, find: &Find, confirmed: bool, budget: &Budget) -> Result<Exit> {
    let (folder, log) = (bench.folder, &bench.log);
    let on_fresh = find.values.map_or("no value on fresh seeds".to_owned(), |values| {
        let [median, min, max] = [values.median, values.min, values.max].map(|value| number(Some(value)));
        format!("{median}, the median of {} fresh seeds ({min} to {max})", values.n)
    });
    let unfinished = log.probes.iter().filter(|probe| probe.stage == Stage::Final && probe.unfinished).count();
    let cut = match unfinished {
        0 => String::new(),
        count => format!(" In {count} of them a time never came, and counts only as the time that there was for it."),
    };
    let outcome = format!("{}: {on_fresh}.{cut} The typical point has {}.", log.goal, number(Some(find.typical)));
    let verdict = if confirmed {
        "Confirmed."
    } else {
        "No finding: on fresh seeds the best point cannot be told from a typical one."
    };
    let experiment = |stand_in| {
        user::as_caller(|| Ok(bench.space.experiment(&find.point, find.seed, budget.final_seeds, stand_in)?))
    };
    let flags = args.guest.place(args.engine, args.links);
    let comment = [&outcome, verdict, &format!("It was found with {}.", flags.join(" "))]
        .map(|line| line.replace(char::is_control, " "));
    folder.write("worst.toml", format!("# {}\n\n{}", comment.join("\n# "), experiment(None)?).as_bytes())?;
    let mut files = vec!["worst.toml"];
    if let Some(baseline) = &bench.baseline {
        let text =
            format!("# worst.toml, with {} as the flow under test.\n\n{}", baseline.label, experiment(Some(baseline))?);
        folder.write("baseline.toml", text.as_bytes())?;
        files.push("baseline.toml");
    }
    log.save(folder)?;
    log.publish(folder, &find.point)?;

    let settings = || log.keys.iter().map(|key| &key.name).zip(&find.point);
    let failed: Vec<&String> = log.probes.iter().filter_map(|probe| probe.problem.as_ref()).collect();
    failed
        .first()
        .iter()
        .for_each(|first| say(&format!("warning: {} points gave no value; at the first, {first}", failed.len())));
    if args.json {
        let whole = serde_json::json!({
            "confirmed": confirmed,
            "value": find.values.map(|values| values.median),
            "min": find.values.map(|values| values.min),
            "max": find.values.map(|values| values.max),
            "unfinished": unfinished,
            "typical": find.typical,
            "point": settings().map(|(key, value)| (key.clone(), value.clone().into())).collect::<serde_json::Map<_, _>>(),
            "trials": bench.trials_run,
            "folder": folder.path().to_string_lossy(),
        });
        return print(&format!("{whole:#}\n")).map(|()| Exit::Done);
    }
    let lines: String = settings().map(|(key, value)| format!("  {key} = {value}\n")).collect();
    let files = files.iter().map(|name| folder.path().join(name).to_string_lossy().into_owned());
    let command = contest::command_line(["run".to_owned()].into_iter().chain(files).chain(flags));
    let ran = study::count(bench.trials_run as u64, "trial");
    print(&format!(
        "{outcome}\n{verdict}\n\n{lines}\nTo see it: {command}\n{ran} ran. Results are in {}\n",
        folder.path().display()
    ))?;
    Ok(Exit::Done)
}
