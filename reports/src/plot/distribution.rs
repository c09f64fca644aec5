//! The distribution of each flow's RTT, over several trials.

use std::time::Duration;

use anyhow::Result;

use super::axis::{Axis, Scale};
use super::figure::{Figure, Mark, Panel};
use super::series::CaseData;
use crate::rows::FlowSample;
use crate::stats::Histogram;

/// Enough for a smooth curve, and few enough to read quickly.
const MOST_TRIALS: usize = 10;

pub fn figure(data: &CaseData<'_>) -> Result<Option<Figure>> {
    let trials = &data.totals.plotted[..data.totals.plotted.len().min(MOST_TRIALS)];
    let mut rtts = vec![Histogram::default(); data.families.len()];
    for &trial in trials {
        data.results.samples(data.case, trial, |sample: FlowSample| {
            let family = data
                .flow_index(&sample.flow)
                .and_then(|flow| data.families.iter().position(|family| family.members.contains(&flow)));
            if let (Some(family), Some(Ok(rtt))) = (
                family,
                sample
                    .rtt_ms
                    .filter(|_| sample.time_s > data.case.warmup_s)
                    .map(|rtt| Duration::try_from_secs_f64(rtt / 1e3)),
            ) {
                rtts[family].record(rtt);
            }
        })?;
    }
    let mut panel =
        Panel::new(Axis::linear("Smoothed RTT (ms)"), Axis::new("Share of samples at or below", Scale::UpTo(1.02)));
    for (family, rtts) in data.families.iter().zip(rtts).filter(|(_, rtts)| rtts.count() > 0) {
        let curve = (0..=100)
            .map(|percent| f64::from(percent) / 100.0)
            .filter_map(|share| Some((rtts.quantile(share)?, share)));
        panel.marks.push(Mark::line(curve.collect(), family.colour).labelled(&family.label));
    }
    Ok(if panel.marks.is_empty() {
        None
    } else {
        data.figure_of(
            &format!("samples of {}", crate::grid::counted(trials.len(), "valid trial")),
            "RTT distribution",
            vec![panel],
        )
    })
}
