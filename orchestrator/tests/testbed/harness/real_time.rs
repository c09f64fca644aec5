//! Live runs for the few tests that are about real time itself. Only these tests may skip because the host is busy.
//!
//! A function here returns `None`, and reports a skip, if a trial got the wrong verdict while a hypervisor took over 1%
//! of the CPU. That share is measured here, so that a fault in the product's own measurement cannot excuse a failure.

use std::fs;

use super::checks::skip;
use super::lab::Lab;
use super::tables::{Folder, Row};

/// If a hypervisor took more than this share of the CPU, a wrong verdict says nothing about the product.
const STOLEN_FOR_SKIP: f64 = 0.01;
/// If a hypervisor takes this share of the CPU, further attempts would all be invalid too.
const STOLEN_FOR_NO_RETRY: f64 = 0.05;

/// Calls `testbed run`, and asserts that every trial is valid. An invalid trial gets more attempts first.
#[track_caller]
pub fn run_valid(lab: &Lab, words: &str) -> Option<Folder> {
    let mut start = Ticks::now();
    let mut out = lab.run_allowing_invalid(words);
    if out.first_problem().is_some() && start.stolen_share_since() < STOLEN_FOR_NO_RETRY {
        start = Ticks::now();
        out = lab.run_allowing_invalid(&format!("{words} --retries 4"));
    }
    if let Some(problem) = out.first_problem() {
        fail_unless_disturbed(&start, &format!("a trial is invalid: {problem}"));
        return None;
    }
    Some(out)
}

/// Calls `testbed run` for one trial, and asserts that it is invalid because of `cause`. Returns the trial's row.
#[track_caller]
pub fn run_invalid(lab: &Lab, words: &str, cause: &str) -> Option<Row> {
    let start = Ticks::now();
    let trial = lab.run_allowing_invalid(words).trial();
    assert_eq!(trial.text("valid"), "false");
    let problem = trial.text("problem");
    if !problem.contains(cause) {
        fail_unless_disturbed(&start, &format!("the cause given is not {cause:?}, but: {problem}"));
        return None;
    }
    Some(trial)
}

#[track_caller]
fn fail_unless_disturbed(start: &Ticks, failure: &str) {
    assert!(start.stolen_share_since() > STOLEN_FOR_SKIP, "{failure}");
    skip(&format!("the hypervisor took over 1% of the CPU, and {failure}"));
}

/// The clock ticks of all cores since the host booted.
struct Ticks {
    total: u64,
    /// The ticks that a hypervisor took.
    stolen: u64,
}

impl Ticks {
    fn now() -> Self {
        let stat = fs::read_to_string("/proc/stat").unwrap();
        // After the word "cpu": user, nice, system, idle, iowait, irq, softirq and steal.
        let words = stat.split_whitespace().skip(1).take(8);
        let ticks: Vec<u64> = words.map(|word| word.parse().unwrap()).collect();
        Self { total: ticks.iter().sum(), stolen: ticks[7] }
    }

    /// The share of the ticks from `self` until now that a hypervisor took.
    fn stolen_share_since(&self) -> f64 {
        let now = Self::now();
        let elapsed = (now.total - self.total).max(1);
        (now.stolen - self.stolen) as f64 / elapsed as f64
    }
}
