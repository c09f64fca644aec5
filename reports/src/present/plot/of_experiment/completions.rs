//! The completion times of short downloads for all the cases of a sweep: their distribution, and by size.

use anyhow::Result;

use crate::analysis::{Experiment, Report};
use crate::present::plot::axis::{Axis, Scale};
use crate::present::plot::distribution::Distribution;
use crate::present::plot::figure::{Figure, GAP, Mark, Panel, Point};
use crate::present::plot::overlay::Overlay;
use crate::store::rows::{FlowRow, TransferSample};

/// The sizes are cut into this many ranges, each the same factor wide.
const SIZE_RANGES: usize = 8;

#[derive(Clone, Copy)]
struct Transfer {
    kilobytes: f64,
    start_s: f64,
    /// Its completion time, or its age at its flow's end.
    time_ms: f64,
    is_finished: bool,
    /// A folder of release 0.1.1 has none.
    ideal_ms: Option<f64>,
}

/// One panel of the plot by size.
struct Statistic {
    title: &'static str,
    value: fn(&Transfer) -> Option<f64>,
    quantile: f64,
    /// A range of sizes with fewer transfers has no point.
    least_count: u64,
}

const STATISTICS: [Statistic; 3] = [
    Statistic { title: "Median time (ms)", value: time, quantile: 0.5, least_count: 3 },
    Statistic { title: "Median slowdown", value: slowdown, quantile: 0.5, least_count: 3 },
    Statistic { title: "p95 slowdown", value: slowdown, quantile: 0.95, least_count: 20 },
];

fn time(transfer: &Transfer) -> Option<f64> {
    Some(transfer.time_ms)
}

fn slowdown(transfer: &Transfer) -> Option<f64> {
    Some(transfer.time_ms / transfer.ideal_ms?)
}

pub fn figures(report: &Report<'_>, cases: &Experiment<'_>) -> Result<Vec<(String, Figure)>> {
    let Some(overlay) = Overlay::new(report, cases) else { return Ok(Vec::new()) };
    let mut by_group = overlay.gather(|row| row.transfers.is_some(), |sample: &TransferSample| &sample.flow, add)?;
    let mut times = Vec::new();
    let mut of_all_groups = vec![Vec::new(); cases.len()];
    for (group, of_cases) in &mut by_group {
        for ((transfers, case), all) in of_cases.iter_mut().zip(cases).zip(&mut of_all_groups) {
            transfers.retain(|transfer| transfer.start_s >= case.info.warmup_s);
            all.extend_from_slice(transfers);
        }
        times.push((group.clone(), of_cases.iter().map(|transfers| distribution(transfers, time)).collect()));
    }
    let panels = overlay.distributions(times, "Completion time (ms)", "downloads");
    let mut figures = Vec::from_iter(overlay.figure("completion-distribution", "Completion time", panels));
    figures.extend(overlay.figure("completion-by-size", "Completion time by size", by_size(&overlay, &of_all_groups)));
    Ok(figures)
}

fn add(transfers: &mut Vec<Transfer>, flow: &FlowRow, sample: &TransferSample) {
    transfers.push(Transfer {
        kilobytes: sample.bytes as f64 / 1e3,
        start_s: sample.time_s,
        time_ms: sample.fct_ms.unwrap_or((flow.end_s - sample.time_s) * 1e3),
        is_finished: sample.fct_ms.is_some(),
        ideal_ms: sample.ideal_ms,
    });
}

fn distribution(transfers: &[Transfer], value: fn(&Transfer) -> Option<f64>) -> Distribution {
    let mut distribution = Distribution::default();
    for transfer in transfers {
        match value(transfer) {
            Some(value) if transfer.is_finished => distribution.add(value, 1),
            Some(value) => distribution.add_unfinished(value),
            None => {}
        }
    }
    distribution
}

fn by_size(overlay: &Overlay<'_>, of_cases: &[Vec<Transfer>]) -> Vec<Panel> {
    let sizes = || of_cases.iter().flatten().map(|transfer| transfer.kilobytes);
    let least = sizes().fold(f64::MAX, f64::min);
    let greatest = sizes().fold(0.0, f64::max);
    let ranges: Vec<_> = of_cases.iter().map(|transfers| in_ranges(transfers, least, greatest)).collect();
    let mut panels = Vec::new();
    for statistic in &STATISTICS {
        let mut marks = Vec::new();
        for (index, ranges) in ranges.iter().enumerate() {
            let points: Vec<Point> = ranges.iter().map(|range| statistic.point(range).unwrap_or(GAP)).collect();
            if points.iter().any(|(_, y)| y.is_finite()) {
                marks.push(overlay.line(index, points));
            }
        }
        let y = Axis::to_suit(statistic.title, marks.iter().flat_map(Mark::points).map(|(_, y)| y));
        panels.push(Panel { marks, ..Panel::new(Axis::new("Size (kB)", Scale::Log), y) });
    }
    panels
}

/// The transfers of each range of sizes that has any.
fn in_ranges(transfers: &[Transfer], least: f64, greatest: f64) -> Vec<Vec<Transfer>> {
    let mut ranges = vec![Vec::new(); SIZE_RANGES];
    for &transfer in transfers {
        let place = if greatest > least { (transfer.kilobytes / least).log(greatest / least) } else { 0.0 };
        ranges[((place * SIZE_RANGES as f64) as usize).min(SIZE_RANGES - 1)].push(transfer);
    }
    ranges.retain(|range| !range.is_empty());
    ranges
}

impl Statistic {
    /// The statistic of one range of sizes, at their median.
    fn point(&self, transfers: &[Transfer]) -> Option<Point> {
        let values = distribution(transfers, self.value);
        if values.count() < self.least_count {
            return None;
        }
        let mut sizes = Distribution::default();
        for transfer in transfers {
            sizes.add(transfer.kilobytes, 1);
        }
        Some((sizes.quantile(0.5)?, values.quantile(self.quantile)?))
    }
}
