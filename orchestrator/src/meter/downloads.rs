//! The completion times of a flow's short downloads.

use std::time::Duration;

use reports::analysis::stats::{Histogram, milliseconds};
use reports::store::rows::{FlowRow, TransferSample};
use topologies::plan::{Flow, Plan};

/// Completion times in milliseconds, of which some are known only to be longer than a download has had.
#[derive(Default)]
pub struct CompletionTimes {
    finished: Histogram,
    /// The ages of the unfinished downloads.
    ages: Vec<Duration>,
}

impl CompletionTimes {
    pub fn add(&mut self, other: Self) {
        self.finished.add(&other.finished);
        self.ages.extend(other.ages);
    }

    pub fn quantile(&self, share: f64) -> Option<f64> {
        self.finished.censored_quantile(share, &self.ages)
    }

    pub fn longest(&self) -> Option<f64> {
        self.ages.iter().copied().map(milliseconds).chain(self.finished.quantile(1.0)).reduce(f64::max)
    }
}

pub struct DownloadMeter<'a> {
    plan: &'a Plan,
    flow: &'a Flow,
    /// The times of the downloads that began after the warm-up, and finished.
    completion_times: Histogram,
    finished: u64,
    /// When each download began that had not finished when the flow ended.
    unfinished: Vec<Duration>,
}

impl<'a> DownloadMeter<'a> {
    pub fn new(plan: &'a Plan, flow: &'a Flow) -> Self {
        Self { plan, flow, completion_times: Histogram::default(), finished: 0, unfinished: Vec::new() }
    }

    /// Counts a download, which has no `end` if it did not finish, and returns its sample.
    pub fn note(&mut self, start: Duration, bytes: u64, end: Option<Duration>) -> TransferSample {
        let time = end.map(|end| end - start);
        if let Some(time) = time {
            self.finished += 1;
            if start >= self.plan.warmup {
                self.completion_times.record(time);
            }
        } else {
            self.unfinished.push(start);
        }
        let ideal = self.ideal_time(start, bytes);
        TransferSample {
            time_s: start.as_secs_f64(),
            flow: self.flow.name.clone(),
            bytes,
            fct_ms: time.map(milliseconds),
            ideal_ms: ideal.map(milliseconds),
            slowdown: time.zip(ideal).map(|(time, ideal)| time.div_duration_f64(ideal)),
        }
    }

    /// The least time for a download on the idle path: a round trip for the request, one more if it needs a new
    /// connection, and its bytes at the path's rate.
    fn ideal_time(&self, start: Duration, bytes: u64) -> Option<Duration> {
        let round_trips = if self.flow.has_many_connections() { 2 } else { 1 };
        let waiting = round_trips * self.plan.base_rtt(self.flow, start);
        let time = waiting.checked_add(self.plan.path_rate(self.flow).time_for(bytes))?;
        (!time.is_zero()).then_some(time)
    }

    pub fn fill_counts(&self, row: &mut FlowRow) {
        row.transfers = Some(self.finished);
        row.transfers_unfinished = Some(self.unfinished.len() as u64);
    }

    /// The completion times of a flow that ran until `end`.
    pub fn completion_times(&self, end: Duration) -> CompletionTimes {
        let counted = self.unfinished.iter().filter(|&&start| start >= self.plan.warmup);
        let ages = counted.map(|&start| end.saturating_sub(start)).collect();
        CompletionTimes { finished: self.completion_times.clone(), ages }
    }
}
