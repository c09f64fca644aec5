//! A trial's time series, read into a bounded number of bins however long it ran.

use std::collections::HashMap;

use anyhow::Result;
use plotters::style::RGBColor;
use serde::de::DeserializeOwned;

use super::axis::{Axis, Scale};
use super::figure::{Figure, Mark, Panel, Point, Shape};
use super::palette::{COLOURS, VEIL, colour};
use crate::rows::{FlowRow, FlowSample, PathSample};
use crate::stats::{distinct, quantile};
use crate::summary::CaseSummary;
use crate::table::inert;
use crate::{CaseInfo, Results, Row, Trial};

const TIME: &str = "Time (s)";

/// Values over time, averaged within bins of equal width.
#[derive(Clone, Debug)]
pub struct Bins {
    width: f64,
    /// For each bin: the sum of its times, the sum of its values, their count and the greatest.
    cells: Vec<(f64, f64, f64, f64)>,
}

impl Bins {
    const MOST: usize = 4000;

    pub fn new(width: f64) -> Self {
        Self { width, cells: Vec::new() }
    }

    /// A sample at the very end of a bin belongs to it, since it covers the time before.
    pub fn add(&mut self, time: f64, value: impl Into<Option<f64>>) {
        let Some(value) = value.into() else { return };
        let index = self.index(time);
        if self.cells.len() <= index {
            self.cells.resize(index + 1, (0.0, 0.0, 0.0, f64::MIN));
        }
        let (times, sum, count, max) = self.cells[index];
        self.cells[index] = (times + time, sum + value, count + 1.0, max.max(value));
    }

    fn index(&self, time: f64) -> usize {
        ((time / self.width - 1e-6) as usize).min(Self::MOST)
    }

    /// Adds to a value that is already there.
    fn raise(&mut self, time: f64, value: f64) {
        let index = self.index(time);
        self.cells.get_mut(index).into_iter().for_each(|cell| cell.1 += value);
    }

    pub fn mean(&self, index: usize) -> Option<Point> {
        self.cells.get(index).filter(|cell| cell.2 > 0.0).map(|&(times, sum, count, _)| (times / count, sum / count))
    }

    pub fn len(&self) -> usize {
        self.cells.len()
    }

    pub fn means(&self) -> Vec<Point> {
        (0..self.len()).filter_map(|index| self.mean(index)).collect()
    }

    /// The means, with a break in the line wherever `others` has a value and this has none.
    pub fn means_among(&self, others: &Self) -> Vec<Point> {
        let gap = |index| others.mean(index).map(|_| (f64::NAN, f64::NAN));
        (0..self.len()).filter_map(|index| self.mean(index).or_else(|| gap(index))).collect()
    }

    pub fn maxima(&self) -> Vec<Point> {
        self.cells.iter().filter(|cell| cell.2 > 0.0).map(|&(times, _, count, max)| (times / count, max)).collect()
    }
}

/// Breaks a line wherever its points are over `gap` seconds apart.
pub fn with_gaps(points: Vec<Point>, gap: f64) -> Vec<Point> {
    points.chunk_by(|a, b| b.0 - a.0 <= gap).flat_map(|run| run.iter().copied().chain([(f64::NAN, f64::NAN)])).collect()
}

/// Drops the inner points of level stretches, so that dashes run evenly along them.
pub fn simplified(points: Vec<Point>) -> Vec<Point> {
    points
        .chunk_by(|a, b| (a.1 - b.1).abs() < 1e-6)
        .flat_map(|run| [run[0], run[run.len() - 1]].into_iter().take(run.len()))
        .collect()
}

#[derive(Clone)]
pub struct FlowSeries {
    pub goodput: Bins,
    /// What arrived, in order or not. A trial without samples of that has its goodput here.
    pub arrived: Bins,
    pub capacity: Bins,
    pub rtt: Bins,
    pub base_rtt: Bins,
    pub cwnd: Bins,
    pub flight: Bins,
    /// The packets lost so far.
    pub lost: Bins,
    pub window_limit: Bins,
}

/// Flows that share a colour and an entry in the legend. With few flows, each is its own.
pub struct Family {
    pub label: String,
    pub colour: RGBColor,
    pub members: Vec<usize>,
}

/// Gives each flow its colour, the same in every plot.
pub fn families(flows: &[FlowRow]) -> Vec<Family> {
    let kind = |row: &FlowRow| {
        let carrier = match &row.stack {
            Some(stack) => stack.clone(),
            None if row.is_noqs_own() => "noq".to_owned(),
            None => row.transport.to_uppercase(),
        };
        match crate::bbr::version(row).or(row.cc.as_deref()) {
            Some(algorithm) => format!("{algorithm}, {carrier}"),
            None => carrier,
        }
    };
    let keys: [&dyn Fn(&FlowRow) -> String; 3] =
        [&|row| format!("{} ({})", row.flow, kind(row)), &|row| format!("{} ({})", row.group, kind(row)), &kind];
    let labels = |key: &dyn Fn(&FlowRow) -> String| flows.iter().map(key).collect::<Vec<_>>();
    let labels = keys
        .into_iter()
        .map(labels)
        .find(|labels| distinct(labels).len() <= COLOURS.len())
        .unwrap_or_else(|| labels(&kind));
    let family = |(index, label): (usize, &String)| {
        let members: Vec<usize> = (0..flows.len()).filter(|&flow| labels[flow] == *label).collect();
        let label = if members.len() > 1 { format!("{} × {label}", members.len()) } else { label.clone() };
        Family { label, colour: colour(index), members }
    };
    distinct(&labels).into_iter().enumerate().map(family).collect()
}

/// What the plots of one case draw on.
pub struct CaseData<'a> {
    pub results: &'a Results,
    pub case: &'a CaseInfo,
    pub totals: &'a CaseSummary,
    /// The trial whose time series are shown.
    pub trial: &'a Trial,
    pub families: Vec<Family>,
    pub flows: Vec<FlowSeries>,
    /// The width of a bin in seconds, for most series and for rates, which need more smoothing.
    pub fine: f64,
    pub coarse: f64,
    /// Whether the trial has samples of what its paths delivered.
    pub has_path: bool,
    by_name: HashMap<String, usize>,
}

impl<'a> CaseData<'a> {
    pub fn load(results: &'a Results, case: &'a CaseInfo, totals: &'a CaseSummary) -> Result<Option<Self>> {
        let Some(trial) = &totals.shown else { return Ok(None) };
        let width = |bins: f64| {
            case.sample_interval_s * (trial.row.duration_s / bins / case.sample_interval_s - 1e-6).ceil().max(1.0)
        };
        let (fine, coarse) = (width(600.0), width(if trial.flows.len() > 1 { 50.0 } else { 100.0 }));
        let by_name =
            trial.flows.iter().enumerate().map(|(index, row)| (inert(&row.flow).into_owned(), index)).collect();
        let mut has_path = false;
        results.samples(case, trial.number, |_: PathSample| has_path = true)?;
        let mut data = Self {
            results,
            case,
            totals,
            trial,
            families: families(&trial.flows),
            flows: Vec::new(),
            fine,
            coarse,
            has_path,
            by_name,
        };
        let bins = || Bins::new(fine);
        let empty = FlowSeries {
            goodput: Bins::new(coarse),
            arrived: Bins::new(coarse),
            capacity: Bins::new(coarse),
            rtt: bins(),
            base_rtt: bins(),
            cwnd: bins(),
            flight: bins(),
            lost: bins(),
            window_limit: bins(),
        };
        let mut flows = vec![empty; trial.flows.len()];
        let mut losses = vec![0; trial.flows.len()];
        data.samples(|sample: FlowSample| {
            let Some(index) = data.flow_index(&sample.flow) else { return };
            let series = &mut flows[index];
            losses[index] += sample.lost_packets.unwrap_or(0);
            series.lost.add(sample.time_s, sample.lost_packets.map(|_| losses[index] as f64));
            let (time, kilobytes) = (sample.time_s, |bytes: Option<u64>| bytes.map(|bytes| bytes as f64 / 1e3));
            series.goodput.add(time, sample.goodput_mbps);
            series.arrived.add(time, if has_path { 0.0 } else { sample.goodput_mbps });
            series.capacity.add(time, sample.capacity_mbps);
            series.rtt.add(time, sample.rtt_ms);
            series.base_rtt.add(time, sample.base_rtt_ms);
            series.cwnd.add(time, kilobytes(sample.cwnd_bytes));
            series.flight.add(time, kilobytes(sample.flight_bytes));
            series.window_limit.add(time, kilobytes(sample.window_limit_bytes));
        })?;
        data.samples(|sample: PathSample| {
            data.flow_index(&sample.flow)
                .into_iter()
                .for_each(|flow| flows[flow].arrived.raise(sample.time_s, sample.arrived_mbps));
        })?;
        data.flows = flows;
        Ok(Some(data))
    }

    /// The index of a flow, from its name as a CSV file has it.
    pub fn flow_index(&self, name: &str) -> Option<usize> {
        self.by_name.get(name).copied()
    }

    pub fn colour_of(&self, flow: usize) -> RGBColor {
        self.families.iter().find(|family| family.members.contains(&flow)).map_or(COLOURS[0], |family| family.colour)
    }

    pub fn samples<R: Row + DeserializeOwned>(&self, each: impl FnMut(R)) -> Result<()> {
        self.results.samples(self.case, self.trial.number, each)
    }

    pub fn time_panel(&self, y: impl Into<String>) -> Panel {
        Panel::new(Axis::new(TIME, Scale::UpTo(self.trial.row.duration_s)), Axis::linear(y))
    }

    /// A figure of the trial shown.
    pub fn figure(&self, title: &str, panels: Vec<Panel>) -> Option<Figure> {
        let flag = if self.trial.row.valid { "" } else { "INVALID " };
        self.figure_of(&format!("{flag}trial {} of {}", self.trial.number, self.case.repeat), title, panels)
    }

    /// A figure of `trials`, said in words.
    pub fn figure_of(&self, trials: &str, title: &str, mut panels: Vec<Panel>) -> Option<Figure> {
        let row = &self.trial.row;
        for panel in panels.iter_mut().filter(|panel| panel.x.title == TIME && self.case.warmup_s > 0.0) {
            panel.marks.push(Mark::new(Shape::Veil(self.case.warmup_s.min(row.duration_s)), VEIL).labelled("warm-up"));
        }
        let c4 = distinct(
            self.trial
                .flows
                .iter()
                .filter(|flow| flow.cc.as_deref() == Some("c4") && flow.stack.is_none())
                .filter_map(|flow| flow.cc_version.as_deref()),
        );
        let c4 = if c4.is_empty() { String::new() } else { format!(", C4 variant {}", c4.join(" and ")) };
        let kernel = row.kernel.as_ref().map_or(String::new(), |kernel| format!(", Linux {kernel}"));
        Some(Figure {
            title: format!("{title}: {}", self.case.label()),
            subtitle: format!("{trials}; {} engine, {} links{c4}{kernel}", row.engine, row.links),
            panels,
        })
    }

    /// A line for each family: its one flow, or the median of its flows in a band of their middle 80%.
    pub fn family_lines(&self, series: impl Fn(&FlowSeries) -> &Bins) -> Vec<Mark> {
        let (mut bands, mut lines) = (Vec::new(), Vec::new());
        for family in &self.families {
            let members: Vec<&Bins> = family.members.iter().map(|&flow| series(&self.flows[flow])).collect();
            let (mut band, mut line) = (Vec::new(), Vec::new());
            for index in 0..members.iter().map(|bins| bins.len()).max().unwrap_or(0) {
                let (times, mut values): (Vec<f64>, Vec<f64>) =
                    members.iter().filter_map(|bins| bins.mean(index)).unzip();
                values.sort_by(f64::total_cmp);
                if let Some(&time) = times.first() {
                    band.push((time, quantile(&values, 0.1), quantile(&values, 0.9)));
                    line.push((time, quantile(&values, 0.5)));
                }
            }
            if line.is_empty() {
                continue;
            }
            let many = members.len() > 1;
            bands.extend(many.then(|| Mark::new(Shape::Band(band), family.colour)));
            let label = if many { format!("{}: median, 10–90%", family.label) } else { family.label.clone() };
            lines.push(Mark::line(with_gaps(line, (3.0 * members[0].width).max(1.0)), family.colour).labelled(label));
        }
        bands.into_iter().chain(lines).collect()
    }

    /// A dashed line for each different course that `series` takes among the flows.
    pub fn references(&self, label: &str, series: impl Fn(&FlowSeries) -> &Bins) -> Vec<Mark> {
        let mut courses: Vec<Bins> = Vec::new();
        for bins in self.flows.iter().map(series) {
            // A flow's first and last bins cover less time than those of a flow that runs on.
            let first = (0..bins.len()).find(|&index| bins.mean(index).is_some()).unwrap_or(0);
            let agrees = |course: &&mut Bins| {
                (first + 1..bins.len().min(course.len()).saturating_sub(1)).all(|index| {
                    bins.mean(index).zip(course.mean(index)).is_none_or(|(a, b)| (a.1 - b.1).abs() <= 0.02 * a.1)
                })
            };
            match courses.iter_mut().find(agrees) {
                Some(course) => bins.means().into_iter().for_each(|(time, value)| course.add(time, value)),
                None => courses.push(bins.clone()),
            }
        }
        let lines = courses.iter().map(|course| simplified(course.means())).filter(|line| !line.is_empty());
        lines.take(COLOURS.len()).map(|line| Mark::reference(line, label)).collect()
    }
}
