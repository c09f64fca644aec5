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
        loop {
            let mut watch = Watch { writer: results.begin_trial(info, number)?, progress: &mut progress };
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
    let (next, failed) = (AtomicUsize::new(0), AtomicBool::new(false));
    let work = || -> Result<()> {
        while let Some(&(case, number)) = pending.get(next.fetch_add(1, Ordering::Relaxed)) {
            if failed.load(Ordering::Relaxed) || interrupt::requested() {
                break;
            }
            match run_one(case, number) {
                // A signal sent to every process, as Slurm's is, may end a trial's own first.
                Err(_) if interrupt::requested() => break,
                outcome => outcome.inspect_err(|_| failed.store(true, Ordering::Relaxed))?,
            }
        }
        Ok(())
    };
    std::thread::scope(|scope| {
        let threads: Vec<_> = (0..jobs.min(pending.len())).map(|_| scope.spawn(work)).collect();
        threads.into_iter().try_for_each(crate::sys::join)
    })
}
