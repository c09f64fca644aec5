//! `testbed submit`: a run as a Slurm job array, with a job that merges its shards.

mod options;

use std::ffi::{OsStr, OsString};
use std::io::ErrorKind;
use std::num::NonZeroUsize;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};
use reports::store::Results;
use topologies::cases::Case;

use super::args::SubmitArgs;
use super::exit::Exit;
use super::{folders, report};
use crate::console::print;
use crate::error::bad_input;
use crate::study::{self, RunArgs};
use crate::sys::host;
use crate::trial::Engine;
use options::SbatchOptions;

const DEFAULT_SHARDS: u64 = 16;
const SHARD_SCRIPT: &str = "shard.sh";
const MERGE_SCRIPT: &str = "merge.sh";

/// A run that is split into shards.
struct JobArray<'a> {
    args: &'a SubmitArgs,
    shards: u64,
    options: SbatchOptions,
    /// The result folder that the merge makes.
    out: PathBuf,
    /// The folder for the scripts, their logs and each shard's results.
    work: PathBuf,
}

pub fn run(args: &SubmitArgs) -> Result<Exit> {
    if args.run.shard.is_some() {
        return Err(bad_input("submit makes the shards itself; choose their number with --shards"));
    }
    let evaluation = args.run.study.evaluation.as_ref();
    report::check_gate(&args.run.output, evaluation.is_some(), false)?;
    let loaded = study::load(&args.run.study)?;
    let cases = loaded.study.cases;
    // Shards take whole scenarios if trials are added as they are needed.
    let adds_trials = evaluation.is_some_and(|evaluation| evaluation.max_repeat.is_some());
    let pieces = if adds_trials { loaded.scenarios.len() as u64 } else { study::total_trials(&cases) };
    let array = JobArray::new(args, &cases, pieces)?;
    let shard_script = array.shard_script()?;
    let merge_script = array.merge_script()?;
    if args.dry_run {
        print(&format!("{shard_script}\n{merge_script}"))?;
        return Ok(Exit::Done);
    }

    array.save_scripts(&shard_script, &merge_script)?;
    let array_job = array.submit_shards()?;
    let merge_job = array
        .submit_merge(array_job)
        .with_context(|| format!("job array {array_job} was submitted, but not its merge"))?;
    print(&format!(
        "Submitted {} trials as job array {array_job} of {} shards, and job {merge_job} to merge them.\nLogs will be in {}\nResults will be in {}\n",
        study::total_trials(&cases),
        array.shards,
        array.work.display(),
        array.out.display()
    ))?;
    Ok(Exit::Done)
}

impl<'a> JobArray<'a> {
    /// There are no more shards than `pieces` of work.
    fn new(args: &'a SubmitArgs, cases: &[Case], pieces: u64) -> Result<Self> {
        let shards = args.shards.map_or(DEFAULT_SHARDS, u64::from).min(pieces);
        let out = match &args.run.out {
            Some(path) => path.clone(),
            None => {
                let experiments = cases.iter().map(|case| &case.experiment);
                Path::new("results").join(folders::default_name(experiments, &host::now()))
            }
        };
        // Collecting the components drops a slash at the end.
        let out: PathBuf = std::path::absolute(out)?.components().collect();
        let mut work = out.clone();
        work.as_mut_os_string().push("-shards");
        let options = SbatchOptions::split(&args.sbatch, shards)?;
        Ok(Self { args, shards, options, out, work })
    }

    fn shard_script(&self) -> Result<String> {
        let start = script_start()?;
        let command = quote_all(self.args.run.study.command_words())?;
        let work = quote(&self.work)?;
        let flags = quote_all(shard_flags(&self.args.run))?;
        let shards = self.shards;
        // With --resume, a job that Slurm requeues goes on where it was.
        Ok(format!(
            "{start} {command} --resume --shard \"$SLURM_ARRAY_TASK_ID/{shards}\" --out {work}/\"$SLURM_ARRAY_TASK_ID\" {flags}\n"
        ))
    }

    fn merge_script(&self) -> Result<String> {
        let mut words = self.args.run.output.flags();
        for index in 1..=self.shards {
            words.push(self.work.join(index.to_string()).into());
        }
        Ok(format!("{} merge --out {} {}\n", script_start()?, quote(&self.out)?, quote_all(words)?))
    }

    /// Makes the result folder and the work folder, which must hold no results, and saves the scripts in the latter.
    fn save_scripts(&self, shard_script: &str, merge_script: &str) -> Result<()> {
        let out = folders::open_out(&self.out)?;
        let work = folders::open_out(&self.work)?;
        let has_shards = work.list()?.iter().any(|name| name.parse::<u64>().is_ok());
        if !Results::is_unused(&out)? || (has_shards && !self.args.run.resume) {
            return Err(bad_input(format!(
                "{} or {} is not empty, and results are never overwritten; name a new folder with --out, or finish unmerged shards with --resume",
                self.out.display(),
                self.work.display()
            )));
        }
        work.write(SHARD_SCRIPT, shard_script.as_bytes())?;
        work.write(MERGE_SCRIPT, merge_script.as_bytes())
    }

    fn submit_shards(&self) -> Result<u64> {
        // A live trial needs a core for its flows and one for its links.
        let cores_per_trial = if self.args.run.study.engine == Engine::Live { 2 } else { 1 };
        let cores = jobs_per_shard(&self.args.run) * cores_per_trial;
        let own = [format!("--cpus-per-task={cores}"), self.log_option("shard-%a.log")];
        self.sbatch(SHARD_SCRIPT, &[&own[..], &self.options.for_array].concat())
    }

    fn submit_merge(&self, array_job: u64) -> Result<u64> {
        // The merge runs however the shards end, since a failed expectation is an exit status of 1.
        // It names any shards that are missing.
        let own = [format!("--dependency=afterany:{array_job}"), self.log_option("merge.log")];
        self.sbatch(MERGE_SCRIPT, &[&own[..], &self.options.for_merge].concat())
    }

    /// The option of `sbatch` that puts a job's log in the work folder.
    fn log_option(&self, name: &str) -> String {
        // Slurm expands patterns in the whole path of a log, even in the part that it adds to a relative one.
        format!("--output={}/{name}", self.work.to_string_lossy().replace('%', "%%"))
    }

    /// Submits a script, and returns the job's number.
    fn sbatch(&self, script: &str, options: &[String]) -> Result<u64> {
        let mut command = Command::new("sbatch");
        command.current_dir(&self.work).args(["--parsable", "--job-name=testbed"]);
        command.args(options).arg(script);
        let output = match command.output() {
            Ok(output) => output,
            Err(error) if error.kind() == ErrorKind::NotFound => bail!(
                "sbatch is not installed here; submit from a Slurm login node, or run `testbed run --shard K/N` on each machine and then `testbed merge`"
            ),
            Err(error) => bail!("starting sbatch: {error}"),
        };
        ensure!(output.status.success(), "sbatch refused the job: {}", String::from_utf8_lossy(&output.stderr).trim());
        let reply = String::from_utf8_lossy(&output.stdout);
        job_number(&reply).with_context(|| format!("sbatch gave no job number, but said: {reply}"))
    }
}

/// The number in a reply of `sbatch --parsable`. On a federation, a semicolon and the cluster's name follow it.
fn job_number(reply: &str) -> Option<u64> {
    let last_line = reply.lines().last()?;
    last_line.split(';').next()?.trim().parse().ok()
}

/// A job script up to the arguments of this program, which it runs in the present working directory.
fn script_start() -> Result<String> {
    let directory = quote(std::env::current_dir()?)?;
    let program = quote(std::env::current_exe()?)?;
    Ok(format!("#!/bin/sh\ncd {directory} || exit 3\nexec {program}"))
}

fn jobs_per_shard(args: &RunArgs) -> usize {
    args.jobs.map_or(1, NonZeroUsize::get)
}

/// What every shard is told, apart from its number and its folder.
fn shard_flags(args: &RunArgs) -> Vec<OsString> {
    let study = &args.study;
    let mut flags: Vec<OsString> = Vec::new();
    flags.push(format!("--engine={}", study.engine).into());
    flags.push(format!("--jobs={}", jobs_per_shard(args)).into());
    flags.extend(study.flags().into_iter().map(OsString::from));
    if args.retries > 0 {
        flags.push(format!("--retries={}", args.retries).into());
    }
    flags.extend(args.guest.flags());
    if args.pcap {
        flags.push("--pcap".into());
    }
    if args.qlog {
        flags.push("--qlog".into());
    }
    // The targets of `run` are not flags, even if they start with a dash.
    if study.evaluation.is_none() {
        flags.push("--".into());
    }
    flags.extend(study.target_words());
    flags
}

/// A word that a shell will take as it is, whatever is in it.
fn quote(word: impl AsRef<OsStr>) -> Result<String> {
    let quoted = shlex::bytes::try_quote(word.as_ref().as_bytes())?;
    String::from_utf8(quoted.into_owned())
        .map_err(|_| bad_input(format!("{} is not UTF-8, so it cannot go in a job script", word.as_ref().display())))
}

fn quote_all(words: Vec<impl AsRef<OsStr>>) -> Result<String> {
    let quoted: Vec<String> = words.into_iter().map(quote).collect::<Result<_>>()?;
    Ok(quoted.join(" "))
}
