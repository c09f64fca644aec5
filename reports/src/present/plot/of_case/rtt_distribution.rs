//! The distribution of each flow's RTT, over several trials.

use std::time::Duration;

use anyhow::Result;

use crate::analysis::stats::Histogram;
use crate::present::numbers::counted;
use crate::present::plot::axis::{Axis, Scale};
use crate::present::plot::case_data::CaseData;
use crate::present::plot::figure::{Figure, Mark, Panel};
use crate::store::rows::FlowSample;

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
    let mut rtts = vec![Histogram::default(); data.groups.len()];
    for &trial in &trials {
        data.results.samples(data.case, trial, |sample: FlowSample| {
            if sample.time_s > data.case.warmup_s
                && let Some(group) = data.group_index(&sample.flow)
                && let Some(rtt_ms) = sample.rtt_ms
                && let Ok(rtt) = Duration::try_from_secs_f64(rtt_ms / 1e3)
            {
                rtts[group].record(rtt);
            }
        })?;
    }
    let mut panel =
        Panel::new(Axis::linear("Smoothed RTT (ms)"), Axis::new("Share of samples at or below", Scale::UpTo(1.02)));
    for (group, rtts) in data.groups.iter().zip(rtts).filter(|(_, rtts)| rtts.count() > 0) {
        let shares = (0..=100).map(|percent| f64::from(percent) / 100.0);
        let curve = shares.filter_map(|share| Some((rtts.quantile(share)?, share))).collect();
        panel.marks.push(Mark::line(curve, group.colour).labelled(&group.label));
    }
    if panel.marks.is_empty() {
        return Ok(None);
    }
    let shown = format!("samples of {}", counted(trials.len(), "valid trial"));
    Ok(Some(data.figure_of(&shown, "RTT distribution", vec![panel])))
}
