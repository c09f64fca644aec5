//! Runs trials side by side, saving each as it ends.

use std::cmp::Reverse;
use std::time::Duration;

use anyhow::{Error, Result};
use reports::store::{Record, Results, Trial, TrialWriter};

use super::parallel::side_by_side;
use super::prepared::Prepared;
use super::progress::{Progress, TrialProgress};
use crate::sys::interrupt;
use crate::trial::{Job, Sample, Sink};

/// Saves the samples of a running trial, and shows its progress.
struct TrialSink<'a, 'p> {
    writer: TrialWriter,
    progress: &'a mut TrialProgress<'p>,
    /// Whether an outside program can make the trial's virtual time pass much more slowly than real time.
    may_be_slow: bool,
    /// False for a trial that an evaluation has added. There can be thousands, and only their totals are judged.
    keeps_series: bool,
    /// Whether a sample could not be saved, which would happen to any other trial too.
    cannot_save: bool,
}

impl Sink for TrialSink<'_, '_> {
    fn take(&mut self, sample: Sample) -> Result<()> {
        let saved = match sample {
            Sample::Record(Record::Flow(_) | Record::Link(_) | Record::C4(_) | Record::Frame(_))
            | Sample::Path(_)
            | Sample::Controller(_)
            | Sample::State(_)
                if !self.keeps_series =>
            {
                Ok(())
            }
            Sample::Record(record) => self.writer.record(&record),
            Sample::Path(sample) => self.writer.record_path(&sample),
            Sample::Controller(sample) => self.writer.record_controller(&sample),
            Sample::State(sample) => self.writer.record_row(&sample),
            Sample::Distribution(sample) => self.writer.record_row(&sample),
            Sample::Period(row) => self.writer.record_row(&row),
            Sample::Probe(sample) => self.writer.record_row(&sample),
            Sample::Segment(sample) => self.writer.record_row(&sample),
            Sample::Freeze(sample) => self.writer.record_row(&sample),
            Sample::Workload(row) => self.writer.write_workload_row(&row),
        };
        self.cannot_save |= saved.is_err();
        saved
    }

    fn tick(&mut self, now: Duration) -> Result<()> {
        self.progress.advance_to(now);
        if self.may_be_slow {
            self.progress.warn_if_slow(now);
        }
        Ok(())
    }

    fn should_stop(&self) -> bool {
        interrupt::requested()
    }
}

/// Runs `pending`, each a case's index and a trial's number. Returns the error of each trial that broke down.
///
/// Such a trial is saved with its cause, and the others still run. After an error in saving, no new trial starts.
pub fn run(prepared: &Prepared, results: &Results, pending: &[(usize, u32)], jobs: usize) -> Result<Vec<Error>> {
    let mut pending = pending.to_vec();
    // With the longest first, the jobs end at about the same time.
    if jobs > 1 {
        pending.sort_by_key(|&(case, _)| Reverse(prepared.duration(case)));
    }
    let progress = Progress::new(pending.len());
    let breakdowns =
        side_by_side(&pending, jobs, |&(case, number)| run_trial(prepared, results, &progress, case, number))?;
    Ok(breakdowns.into_iter().flatten().collect())
}

/// Runs and saves one trial. An invalid attempt is run again as often as `--retries` allows.
///
/// Returns the trial's error if it broke down.
fn run_trial(
    prepared: &Prepared,
    results: &Results,
    progress: &Progress,
    case: usize,
    number: u32,
) -> Result<Option<Error>> {
    let info = &results.manifest.cases[case];
    let Some(job) = prepared.job(case, number) else { return Ok(None) };
    let keeps_series = number <= job.plan.repeat;
    let mut progress = progress.begin(&info.name, number, job.plan.duration);
    let may_be_slow = prepared.launcher.is_user_mode() && job.plan.has_commands();
    let mut earlier_problems = Vec::new();
    loop {
        let writer = results.begin_trial(info, number)?;
        let mut sink = TrialSink { writer, progress: &mut progress, may_be_slow, keeps_series, cannot_save: false };
        let name = || format!("{} trial {number}", info.name);
        let mut trial = match prepared.launcher.run(job.clone(), &mut sink) {
            Ok(trial) => trial,
            Err(error) if sink.cannot_save || interrupt::requested() => return Err(error.context(name())),
            Err(error) => {
                let trial = broken_down(&job, &error);
                sink.writer.finish(&trial)?;
                progress.finish(&trial);
                return Ok(Some(error.context(name())));
            }
        };
        // A command that fails is no fault of the host's, so another attempt would not help.
        let was_disturbed = !trial.row.valid && !trial.failed;
        let has_retries_left = earlier_problems.len() < prepared.args.retries as usize;
        if was_disturbed && has_retries_left && !interrupt::requested() {
            sink.progress.retry(&trial);
            earlier_problems.push(trial.problems);
            continue;
        }
        if trial.row.partial {
            let cause = format!("partial: interrupted after {:.1} s", trial.row.duration_s);
            trial.reject(cause, "--resume runs it again");
        }
        trial.row.attempts = Some(1 + earlier_problems.len() as u64);
        trial.earlier_problems = earlier_problems;
        sink.writer.finish(&trial)?;
        progress.finish(&trial);
        return Ok(None);
    }
}

/// The record of a trial that ended with `error`. It is partial, so that `--resume` runs it again.
fn broken_down(job: &Job, error: &Error) -> Trial {
    let mut trial = job.blank_trial();
    trial.row.partial = true;
    let cause = format!("{error:#}");
    trial.reject(format!("it broke down: {}", cause.lines().next().unwrap_or_default()), "--resume runs it again");
    trial
}
