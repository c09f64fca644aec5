//! The progress of a run's trials.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use indicatif::ProgressBar;
use reports::store::Trial;

use crate::console::{bar, say};

/// The bar's steps for one trial.
const STEPS: u64 = 1000;
/// Plain lines about work in progress come at most this often.
const LINE_INTERVAL: Duration = Duration::from_secs(5);
/// A guest is not yet called slow before this much real time has passed.
const SLOW_AFTER: Duration = Duration::from_secs(10);
/// In a run of up to this many trials, each gets a plain line.
const FEW_TRIALS: usize = 50;

pub struct Progress {
    bar: Option<ProgressBar>,
    total: usize,
    done: AtomicUsize,
    last_line: Mutex<Instant>,
    warned_of_slowness: AtomicBool,
}

impl Progress {
    pub fn new(total: usize) -> Self {
        let bar = bar(total as u64 * STEPS);
        Self {
            bar,
            total,
            done: AtomicUsize::new(0),
            last_line: Mutex::new(Instant::now()),
            warned_of_slowness: AtomicBool::new(false),
        }
    }

    pub fn begin(&self, case: &str, number: u32, length: Duration) -> TrialProgress<'_> {
        let name = format!("{case} trial {number}");
        if let Some(bar) = &self.bar {
            bar.set_message(name.clone());
        }
        TrialProgress { all: self, name, length, steps: 0, first_tick: None }
    }

    fn say(&self, line: &str) {
        match &self.bar {
            Some(bar) => bar.println(line),
            None => say(line),
        }
    }

    fn line_is_due(&self) -> bool {
        let Ok(mut last) = self.last_line.try_lock() else { return false };
        let due = last.elapsed() >= LINE_INTERVAL;
        if due {
            *last = Instant::now();
        }
        due
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some(bar) = &self.bar {
            bar.finish_and_clear();
        }
    }
}

pub struct TrialProgress<'a> {
    all: &'a Progress,
    name: String,
    length: Duration,
    /// The steps that this trial has added to the bar.
    steps: u64,
    first_tick: Option<Instant>,
}

impl TrialProgress<'_> {
    /// Shows that the trial's own time has reached `now`.
    pub fn advance_to(&mut self, now: Duration) {
        let steps = ((now.div_duration_f64(self.length) * STEPS as f64) as u64).clamp(self.steps, STEPS);
        match &self.all.bar {
            Some(bar) => bar.inc(steps - self.steps),
            None if self.all.line_is_due() => {
                say(&format!(
                    "[{}/{}] {}: {:.0} of {:.0} s",
                    self.all.done.load(Ordering::Relaxed),
                    self.all.total,
                    self.name,
                    now.as_secs_f64(),
                    self.length.as_secs_f64()
                ));
            }
            None => {}
        }
        self.steps = steps;
    }

    /// Warns, once in a run, if the trial has taken over three times as long as its virtual time `now`.
    /// That can happen with outside programs in user-mode Linux.
    pub fn warn_if_slow(&mut self, now: Duration) {
        let real = self.first_tick.get_or_insert_with(Instant::now).elapsed();
        if real > SLOW_AFTER && real > 3 * now && !self.all.warned_of_slowness.swap(true, Ordering::Relaxed) {
            self.all.say(&format!(
                "note: {} has taken {} s for {:.1} s of virtual time, which crawls while a program computes or waits in a busy loop; --engine live may be faster",
                self.name,
                real.as_secs(),
                now.as_secs_f64()
            ));
        }
    }

    /// Says that `attempt` was invalid, and that the trial starts again.
    pub fn retry(&self, attempt: &Trial) {
        let cause = attempt.problems.first().map_or("", |problem| &problem.cause);
        self.all.say(&format!("{}: running it again, since {cause}", self.name));
    }

    pub fn finish(self, trial: &Trial) {
        let done = self.all.done.fetch_add(1, Ordering::Relaxed) + 1;
        let state = match trial.problems.first() {
            Some(problem) => format!("INVALID: {}", problem.cause),
            None => "done".to_owned(),
        };
        let line = format!("[{done}/{}] {}: {state}", self.all.total, self.name);
        match &self.all.bar {
            Some(bar) => {
                bar.inc(STEPS - self.steps);
                if !trial.row.valid {
                    bar.println(line);
                }
            }
            None if self.all.total <= FEW_TRIALS || !trial.row.valid => say(&line),
            None => {}
        }
    }
}
