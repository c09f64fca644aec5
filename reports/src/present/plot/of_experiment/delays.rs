//! The distributions of one-way delay, and of a probe's latency under load, for all the cases of a sweep.

use anyhow::Result;

use crate::analysis::{Experiment, Report};
use crate::present::plot::distribution::Distribution;
use crate::present::plot::figure::Figure;
use crate::present::plot::overlay::{ByGroup, Overlay};
use crate::store::rows::{DistributionSample, FlowRow};

pub fn figures(report: &Report<'_>, cases: &Experiment<'_>) -> Result<Vec<(String, Figure)>> {
    let Some(overlay) = Overlay::new(report, cases) else { return Ok(Vec::new()) };
    let mut figures = Vec::new();

    let round_trips = gather(&overlay, |row| row.latency_under_load_ms.is_some(), DistributionSample::LOADED_RTT)?;
    let panels = overlay.distributions(round_trips, "Round trip under load (ms)", "round trips");
    figures.extend(overlay.figure("latency-distribution", "Latency under load", panels));

    // Only a probe has no bottleneck.
    let delays = gather(&overlay, |row| row.bottleneck.is_some(), DistributionSample::DELAY)?;
    let panels = overlay.distributions(delays, "One-way delay (ms)", "packets");
    figures.extend(overlay.figure("delay-distribution", "One-way delay", panels));
    Ok(figures)
}

fn gather(overlay: &Overlay<'_>, wanted: fn(&FlowRow) -> bool, metric: &str) -> Result<ByGroup<Distribution>> {
    let add = |distribution: &mut Distribution, _: &FlowRow, step: &DistributionSample| {
        if step.metric == metric {
            distribution.add(step.value_ms, step.count);
        }
    };
    overlay.gather(wanted, |step: &DistributionSample| &step.flow, add)
}
