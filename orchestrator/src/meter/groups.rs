//! The flows of one `[[flow]]` together: totals of what they carried, and their RTTs and completion times pooled.

use std::time::Duration;

use reports::analysis::stats::Histogram;
use reports::store::rows::{FlowRow, GroupRow};

use super::downloads::CompletionTimes;
use super::flow::FlowMeter;
use super::tally::Tally;

/// Flows count as having run at the same time if each was active for this much of the group's time.
const SAME_TIME: f64 = 0.99;

/// The row of the flows with these `meters` and `rows`, but for what only the path knows.
pub fn row(meters: &[FlowMeter<'_>], rows: &[FlowRow], warmup: Duration) -> GroupRow {
    let mut rtts = Histogram::default();
    let mut rtt_tally = Tally::default();
    let mut times = CompletionTimes::default();
    for meter in meters {
        rtts.add(&meter.rtts);
        rtt_tally = rtt_tally.merged(meter.rtt_tally);
        times.add(meter.completion_times());
    }
    let mut row = GroupRow::default();
    row.group = rows[0].group.clone();
    row.flows = rows.len() as u64;
    row.bytes = rows.iter().map(|row| row.bytes).sum();
    row.goodput_mbps = goodput_mbps(rows, warmup.as_secs_f64());
    // A flow that ended within the warm-up has neither, and the others' are then of those that remain.
    row.share = rows.iter().filter_map(|row| row.share).reduce(|a, b| a + b);
    row.fair_share = rows.iter().filter_map(|row| row.fair_share).reduce(|a, b| a + b);
    row.ce_marks = rows.iter().map(|row| row.ce_marks).sum();
    row.rtt_min_ms = rows.iter().filter_map(|row| row.rtt_min_ms).reduce(f64::min);
    row.rtt_p50_ms = rtts.quantile(0.5);
    row.rtt_p95_ms = rtts.quantile(0.95);
    row.rtt_p99_ms = rtts.quantile(0.99);
    row.rtt_max_ms = rtts.quantile(1.0);
    row.rtt_mean_ms = rtt_tally.mean_ms();
    row.transfers = rows.iter().map(|row| row.transfers).sum();
    row.transfers_unfinished = rows.iter().map(|row| row.transfers_unfinished).sum();
    row.fct_p50_ms = times.quantile(0.5);
    row.fct_p95_ms = times.quantile(0.95);
    row.fct_longest_ms = times.longest();
    row
}

/// The sum of the flows' goodputs. If they ran at different times, that could exceed the link's rate, so it is then
/// what they delivered over the time from the first start to the last end.
fn goodput_mbps(rows: &[FlowRow], warmup_s: f64) -> Option<f64> {
    let measured_from = |row: &FlowRow| (row.start_s + row.launch_s.unwrap_or(0.0)).max(warmup_s);
    let measured = || rows.iter().filter(|row| row.end_s > measured_from(row));
    let span = measured().map(|row| row.end_s).reduce(f64::max)? - measured().map(measured_from).reduce(f64::min)?;
    let part_of_span = |row: &FlowRow| (row.end_s - measured_from(row)) / span;
    if measured().all(|row| part_of_span(row) >= SAME_TIME) {
        return measured().map(|row| row.goodput_mbps).sum();
    }
    measured().map(|row| Some(row.goodput_mbps? * part_of_span(row))).sum()
}
