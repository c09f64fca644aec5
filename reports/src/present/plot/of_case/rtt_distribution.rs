//! The distribution of each flow's RTT, over several trials.

use anyhow::Result;

use crate::present::numbers::counted;
use crate::present::plot::axis::Axis;
use crate::present::plot::case_data::CaseData;
use crate::present::plot::distribution::Distribution;
use crate::present::plot::figure::{Figure, Mark, Panel};
use crate::store::rows::{DistributionSample, FlowSample};

pub const NAME: &str = "rtt-distribution";

/// Enough for a smooth curve, and few enough to read quickly.
const MOST_TRIALS: usize = 10;

pub fn figure(data: &CaseData<'_>) -> Result<Option<Figure>> {
    let mut trials = Vec::new();
    for &trial in data.summary.plotted.iter().take(MOST_TRIALS) {
        if data.results.damage(data.case, trial)?.is_none() {
            trials.push(trial);
        }
    }
    let mut rtts = readings(data, &trials)?;
    let mut title = "RTT (ms): smoothed, or a probe's round trips".to_owned();
    if rtts.iter().all(Distribution::is_empty) {
        rtts = interval_means(data, &trials)?;
        title = format!("RTT (ms): means of {} s", data.case.sample_interval_s);
    }
    let mut panel = Panel::new(Axis::linear(title), Distribution::axis("readings"));
    for (group, rtts) in data.groups.iter().zip(rtts).filter(|(_, rtts)| !rtts.is_empty()) {
        panel.marks.push(Mark::line(rtts.curve(), group.colour).labelled(&group.label));
    }
    if panel.marks.is_empty() {
        return Ok(None);
    }
    let shown = format!("readings of {}", counted(trials.len(), "valid trial"));
    Ok(Some(data.figure_of(&shown, "RTT distribution", vec![panel])))
}

/// For each group, the readings that its percentiles in `flows.csv` are of.
fn readings(data: &CaseData<'_>, trials: &[u32]) -> Result<Vec<Distribution>> {
    let mut rtts = vec![Distribution::default(); data.groups.len()];
    for &trial in trials {
        data.results.samples(data.case, trial, |step: DistributionSample| {
            if step.metric == DistributionSample::RTT
                && let Some(group) = data.group_index(&step.flow)
            {
                rtts[group].add(step.value_ms, step.count);
            }
        })?;
    }
    Ok(rtts)
}

/// For each group, the mean RTT of each sample. A folder of release 0.1.1 has nothing finer.
fn interval_means(data: &CaseData<'_>, trials: &[u32]) -> Result<Vec<Distribution>> {
    let mut rtts = vec![Distribution::default(); data.groups.len()];
    for &trial in trials {
        data.results.samples(data.case, trial, |sample: FlowSample| {
            if sample.time_s > data.case.warmup_s
                && let Some(group) = data.group_index(&sample.flow)
                && let Some(rtt_ms) = sample.rtt_ms
            {
                rtts[group].add(rtt_ms, 1);
            }
        })?;
    }
    Ok(rtts)
}
