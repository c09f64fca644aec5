//! Runs trials side by side, saving each as it ends.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use anyhow::{Context, Result};
use reports::{Results, TrialWriter};

use super::Prepared;
use super::progress::{Progress, TrialProgress};
use crate::sys::interrupt;
use crate::trial::{Sample, Sink};

struct Watch<'a, 'p> {
    writer: TrialWriter,
    progress: &'a mut TrialProgress<'p>,
    may_crawl: bool,
}

impl Sink for Watch<'_, '_> {
    fn take(&mut self, sample: Sample) -> Result<()> {
        match sample {
            Sample::Record(record) => self.writer.record(&record),
            Sample::Path(sample) => self.writer.record_path(&sample),
            Sample::Controller(sample) => self.writer.record_controller(&sample),
        }
    }

    fn tick(&mut self, now: Duration) -> Result<()> {
        self.progress.at(now);
        if self.may_crawl {
            self.progress.watch_for_crawl(now);
        }
        Ok(())
    }

    fn should_stop(&self) -> bool {
        interrupt::requested()
    }
}

/// Runs `pending`, each a case's index and a trial's number. After an error no new trial starts.
pub fn run(prepared: &Prepared, results: &Results, pending: &[(usize, u32)], jobs: usize) -> Result<()> {
    let mut pending = pending.to_vec();
    // With the longest first, the jobs end at about the same time.
    if jobs > 1 {
        pending.sort_by_key(|&(case, _)| std::cmp::Reverse(prepared.cases[case].plan.duration));
    }
    let progress = Progress::new(pending.len());
    let run_one = |case: usize, number: u32| -> Result<()> {
        let (info, job) = (&results.manifest.cases[case], prepared.job(case, number));
        let (mut progress, mut earlier) = (progress.begin(&info.name, number, job.plan.duration), Vec::new());
        let may_crawl = prepared.launcher.is_user_mode() && job.plan.has_commands();
        loop {
            let mut watch = Watch { writer: results.begin_trial(info, number)?, progress: &mut progress, may_crawl };
            let mut trial = prepared
                .launcher
                .run(job.clone(), &mut watch)
                .with_context(|| format!("{} trial {number}", info.name))?;
            // A command that fails is no fault of the host's.
            let again = !trial.row.valid && !trial.failed && earlier.len() < prepared.args.retries as usize;
            if again && !interrupt::requested() {
                watch.progress.retry(&trial);
                earlier.push(trial.problems);
                continue;
            }
            if trial.row.partial {
                let cause = format!("partial: interrupted after {:.1} s", trial.row.duration_s);
                trial.reject(cause, "--resume runs it again");
            }
            (trial.row.attempts, trial.earlier_problems) = (Some(1 + earlier.len() as u64), earlier);
            watch.writer.finish(&trial)?;
            progress.finish(&trial);
            return Ok(());
        }
    };
    side_by_side(&pending, jobs, |&(case, number)| run_one(case, number)).map(drop)
}

/// Does `work` on each item in turn, in so many threads. After an error or an interrupt no new one
/// starts, and after an interrupt some results are missing.
pub fn side_by_side<T: Sync, R: Send>(
    items: &[T],
    jobs: usize,
    work: impl Fn(&T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let (next, failed) = (AtomicUsize::new(0), AtomicBool::new(false));
    let take_turns = || -> Result<Vec<(usize, R)>> {
        let mut done = Vec::new();
        loop {
            let index = next.fetch_add(1, Ordering::Relaxed);
            if index >= items.len() || failed.load(Ordering::Relaxed) || interrupt::requested() {
                return Ok(done);
            }
            match work(&items[index]) {
                // A signal sent to every process, as Slurm's is, may end a trial's own first.
                Err(_) if interrupt::requested() => return Ok(done),
                outcome => done.push((index, outcome.inspect_err(|_| failed.store(true, Ordering::Relaxed))?)),
            }
        }
    };
    let each: Vec<_> = std::thread::scope(|scope| {
        let threads: Vec<_> = (0..jobs.min(items.len())).map(|_| scope.spawn(take_turns)).collect();
        threads.into_iter().map(crate::sys::join).collect::<Result<_>>()
    })?;
    let mut all: Vec<_> = each.into_iter().flatten().collect();
    all.sort_by_key(|(index, _)| *index);
    Ok(all.into_iter().map(|(_, result)| result).collect())
}
