//! `testbed submit`: a run as a Slurm job array, with a job that merges its shards.

use std::ffi::{OsStr, OsString};
use std::io::ErrorKind;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, anyhow, ensure};
use reports::Results;

use super::args::SubmitArgs;
use super::exit::Exit;
use super::{print, run};
use crate::error::bad_input;
use crate::study;
use crate::study::{OutputArgs, RunArgs};
use crate::sys::host;

const DEFAULT_SHARDS: u64 = 16;

/// A word that a shell will take as it is, whatever is in it.
fn quote(word: impl AsRef<OsStr>) -> Result<String> {
    let quoted = shlex::bytes::try_quote(word.as_ref().as_bytes())?;
    String::from_utf8(quoted.into_owned())
        .map_err(|_| bad_input(format!("{} is not UTF-8, so it cannot go in a job script", word.as_ref().display())))
}

fn quote_all(words: impl IntoIterator<Item = OsString>) -> Result<String> {
    Ok(words.into_iter().map(quote).collect::<Result<Vec<_>>>()?.join(" "))
}

fn switches<const N: usize>(switches: [(&str, bool); N]) -> impl Iterator<Item = OsString> {
    switches.into_iter().filter(|(_, on)| *on).map(|(name, _)| name.into())
}

fn output_flags(output: &OutputArgs) -> impl Iterator<Item = OsString> {
    switches([("--strict", output.strict), ("--all-plots", output.all_plots), ("--json", output.json)])
}

/// What every shard is told, apart from its number and its folder.
fn run_flags(args: &RunArgs) -> Vec<OsString> {
    let study = &args.study;
    let mut flags = vec![format!("--engine={}", study.engine), format!("--jobs={}", args.jobs.map_or(1, usize::from))];
    flags.extend(study.flags());
    flags.extend((args.retries > 0).then(|| format!("--retries={}", args.retries)));
    let targets = study.contest.is_none().then(|| "--".into()).into_iter().chain(study.command().1);
    flags
        .into_iter()
        .map(OsString::from)
        .chain(args.guest.flags())
        .chain(switches([("--pcap", args.pcap), ("--qlog", args.qlog)]))
        .chain(targets)
        .collect()
}

pub fn run(args: &SubmitArgs) -> Result<Exit> {
    if args.run.shard.is_some() {
        return Err(bad_input("submit deals out the shards itself; choose their number with --shards"));
    }
    let cases = study::load(&args.run.study)?.cases;
    let trials: u64 = cases.iter().map(|case| u64::from(case.plan.repeat)).sum();
    let count = args.shards.map_or(DEFAULT_SHARDS, u64::from).min(trials);
    let out = std::path::absolute(args.run.out.clone().unwrap_or_else(|| {
        Path::new("results").join(run::folder_name(cases.iter().map(|case| &case.experiment), &host::now()))
    }))?;
    let out: PathBuf = out.components().collect();
    let work = PathBuf::from([out.as_os_str(), OsStr::new("-shards")].join(OsStr::new("")));

    let start = format!(
        "#!/bin/sh\ncd {} || exit 3\nexec {}",
        quote(std::env::current_dir()?)?,
        quote(std::env::current_exe()?)?
    );
    // With --resume, a job that Slurm requeues goes on where it was.
    let shard = format!(
        "{start} {} --resume --shard \"$SLURM_ARRAY_TASK_ID/{count}\" --out {}/\"$SLURM_ARRAY_TASK_ID\" {}\n",
        quote_all(args.run.study.command().0.into_iter().map(OsString::from))?,
        quote(&work)?,
        quote_all(run_flags(&args.run))?
    );
    let folders = (1..=count).map(|index| work.join(index.to_string()).into_os_string());
    let merge =
        format!("{start} merge --out {} {}\n", quote(&out)?, quote_all(output_flags(&args.run.output).chain(folders))?);
    if args.dry_run {
        return print(&format!("{shard}\n{merge}")).map(|()| Exit::Done);
    }

    let (results, shards) = (run::open_out(&out)?, run::open_out(&work)?);
    let has_shards = shards.list()?.iter().any(|name| name.parse::<u64>().is_ok());
    if !Results::is_unused(&results)? || (has_shards && !args.run.resume) {
        return Err(bad_input(format!(
            "{} or {} is not empty, and results are never overwritten; name a new folder with --out, or finish unmerged shards with --resume",
            out.display(),
            work.display()
        )));
    }
    shards.write("shard.sh", shard.as_bytes())?;
    shards.write("merge.sh", merge.as_bytes())?;
    // A live trial needs a core for its flows and one for its links.
    let cores =
        args.run.jobs.map_or(1, usize::from) * if args.run.study.engine == crate::trial::Engine::Live { 2 } else { 1 };
    // Slurm expands patterns in the whole path of a log, even in the part that it adds to a relative one.
    let log = |name: &str| format!("--output={}/{name}", work.to_string_lossy().replace('%', "%%"));
    let array = sbatch(
        args,
        &work,
        "shard.sh",
        &[format!("--array=1-{count}"), format!("--cpus-per-task={cores}"), log("shard-%a.log")],
    )?;
    // After any ending, since a failed expectation is an exit status of 1. The merge names missing shards.
    let merging = sbatch(args, &work, "merge.sh", &[format!("--dependency=afterany:{array}"), log("merge.log")])
        .with_context(|| format!("job array {array} was submitted, but not its merge"))?;
    print(&format!(
        "Submitted {trials} trials as job array {array} of {count} shards, and job {merging} to merge them.\nLogs will be in {}\nResults will be in {}\n",
        work.display(),
        out.display()
    ))?;
    Ok(Exit::Done)
}

/// Submits a script, and returns the job's number.
fn sbatch(args: &SubmitArgs, work: &Path, script: &str, options: &[String]) -> Result<String> {
    let mut command = Command::new("sbatch");
    command.current_dir(work).args(["--parsable", "--job-name=testbed"]).args(options).args(&args.sbatch).arg(script);
    let output = command.output().map_err(|error| match error.kind() {
        ErrorKind::NotFound => anyhow!("sbatch is not installed here; submit from a Slurm login node, or run `testbed run --shard K/N` on each machine and then `testbed merge`"),
        _ => anyhow!("starting sbatch: {error}"),
    })?;
    ensure!(output.status.success(), "sbatch refused the job: {}", String::from_utf8_lossy(&output.stderr).trim());
    // On a federation the cluster's name follows a semicolon.
    let reply = String::from_utf8_lossy(&output.stdout);
    let job = reply.lines().last().and_then(|line| line.split(';').next()?.trim().parse::<u64>().ok());
    job.map(|job| job.to_string()).with_context(|| format!("sbatch gave no job number, but said: {reply}"))
}
