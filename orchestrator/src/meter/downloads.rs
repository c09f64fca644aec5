//! The completion times of a flow's short downloads.

use std::time::Duration;

use reports::analysis::stats::{Histogram, milliseconds};
use reports::store::rows::{FlowRow, TransferSample};

pub struct DownloadMeter<'a> {
    flow: &'a str,
    warmup: Duration,
    /// The times of the downloads that began after the warm-up, and finished.
    completion_times: Histogram,
    finished: u64,
    /// When each download began that had not finished when the flow ended.
    unfinished: Vec<Duration>,
}

impl<'a> DownloadMeter<'a> {
    pub fn new(flow: &'a str, warmup: Duration) -> Self {
        Self { flow, warmup, completion_times: Histogram::default(), finished: 0, unfinished: Vec::new() }
    }

    /// Counts a download, which has no `end` if it did not finish, and returns its sample.
    pub fn note(&mut self, start: Duration, bytes: u64, end: Option<Duration>) -> TransferSample {
        let time = end.map(|end| end - start);
        if let Some(time) = time {
            self.finished += 1;
            if start >= self.warmup {
                self.completion_times.record(time);
            }
        } else {
            self.unfinished.push(start);
        }
        TransferSample {
            time_s: start.as_secs_f64(),
            flow: self.flow.to_owned(),
            bytes,
            fct_ms: time.map(milliseconds),
        }
    }

    pub fn fill_counts(&self, row: &mut FlowRow) {
        row.transfers = Some(self.finished);
        row.transfers_unfinished = Some(self.unfinished.len() as u64);
    }

    /// Fills in the completion times of a flow that ran until `end`.
    pub fn fill_completion_times(&self, end: Duration, row: &mut FlowRow) {
        // An unfinished download is known only to take longer than it has had.
        let counted = self.unfinished.iter().filter(|&&start| start >= self.warmup);
        let ages: Vec<Duration> = counted.map(|&start| end.saturating_sub(start)).collect();
        row.fct_p50_ms = self.completion_times.censored_quantile(0.5, &ages);
        row.fct_p95_ms = self.completion_times.censored_quantile(0.95, &ages);
        let longest_finished = self.completion_times.quantile(1.0);
        row.fct_longest_ms = ages.into_iter().map(milliseconds).chain(longest_finished).reduce(f64::max);
    }
}
