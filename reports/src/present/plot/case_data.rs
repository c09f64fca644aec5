//! What the plots of one case draw on: the time series of one trial, and the parts that the plots share.

use std::collections::HashMap;
use std::ops::Range;

use anyhow::Result;
use plotters::style::RGBColor;
use serde::de::DeserializeOwned;

use super::axis::{Axis, Scale, TIME};
use super::bins::Bins;
use super::figure::{Figure, Mark, Panel, Point, Shape, Span, simplified, with_gaps};
use super::flow_groups::{FlowGroup, flow_groups};
use super::palette::{COLOURS, VEIL};
use crate::analysis::stats::quantile;
use crate::analysis::{Case, CaseSummary};
use crate::lists::distinct;
use crate::store::rows::{FlowRow, FlowSample, PathSample};
use crate::store::table::inert;
use crate::store::{CaseInfo, Results, Row, Trial};

/// The part of a trial that its plots show.
#[derive(Clone, Default)]
pub struct View {
    /// In seconds. `None` is the whole trial.
    pub times: Option<Range<f64>>,
    /// The names of flows or of their groups. None stands for all.
    pub flows: Vec<String>,
}

/// One flow's samples. Rates are in Mbit/s, RTTs in ms, and windows and flights in kB.
#[derive(Clone)]
pub struct FlowSeries {
    pub goodput: Bins,
    /// What arrived, in order or not. A trial without samples of that has its goodput here.
    pub arrived: Bins,
    pub capacity: Bins,
    /// What the encoders of a call aim at.
    pub target: Bins,
    pub rtt: Bins,
    pub base_rtt: Bins,
    pub cwnd: Bins,
    pub flight: Bins,
    /// The packets lost so far.
    pub lost: Bins,
    pub window_limit: Bins,
    /// The packets lost in the samples that have been added.
    lost_total: u64,
}

impl FlowSeries {
    fn new(fine: &Bins, coarse: &Bins) -> Self {
        Self {
            goodput: coarse.clone(),
            arrived: coarse.clone(),
            capacity: coarse.clone(),
            target: coarse.clone(),
            rtt: fine.clone(),
            base_rtt: fine.clone(),
            cwnd: fine.clone(),
            flight: fine.clone(),
            lost: fine.clone(),
            window_limit: fine.clone(),
            lost_total: 0,
        }
    }

    /// Adds a sample. If the trial `has_path` samples, `arrived` gets a zero, which those then raise.
    fn add(&mut self, sample: &FlowSample, has_path: bool) {
        let time = sample.time_s;
        let kilobytes = |bytes: Option<u64>| bytes.map(|bytes| bytes as f64 / 1e3);
        if let Some(lost) = sample.lost_packets {
            self.lost_total += lost;
            self.lost.add(time, self.lost_total as f64);
        }
        self.goodput.add(time, sample.goodput_mbps);
        self.arrived.add(time, if has_path { 0.0 } else { sample.goodput_mbps });
        self.capacity.add(time, sample.capacity_mbps);
        self.target.add(time, sample.target_mbps);
        self.rtt.add(time, sample.rtt_ms);
        self.base_rtt.add(time, sample.base_rtt_ms);
        self.cwnd.add(time, kilobytes(sample.cwnd_bytes));
        self.flight.add(time, kilobytes(sample.flight_bytes));
        self.window_limit.add(time, kilobytes(sample.window_limit_bytes));
    }
}

/// What the plots of one case draw on.
pub struct CaseData<'a> {
    pub results: &'a Results,
    pub case: &'a CaseInfo,
    pub summary: &'a CaseSummary,
    /// The trial whose time series are shown.
    pub trial: &'a Trial,
    /// The times that are shown, in seconds.
    pub times: Range<f64>,
    /// The flows that are shown.
    pub groups: Vec<FlowGroup>,
    /// One for each flow of the trial, in its order.
    pub flows: Vec<FlowSeries>,
    /// The width of a bin in seconds, for most series.
    pub fine: f64,
    /// The width of a bin in seconds for rates, which need more smoothing.
    pub coarse: f64,
    /// Whether the trial has samples of what its paths delivered.
    pub has_path: bool,
    /// The index of each flow, by its name as a CSV file has it.
    by_name: HashMap<String, usize>,
}

/// The least whole number of sample intervals, in seconds, that cuts the `times` into no more than `bins`.
fn bin_width(case: &CaseInfo, times: &Range<f64>, bins: f64) -> f64 {
    let intervals = ((times.end - times.start) / bins / case.sample_interval_s - 1e-6).ceil().max(1.0);
    case.sample_interval_s * intervals
}

impl<'a> CaseData<'a> {
    /// `None` if the case has no trial, or if the samples of the trial shown are damaged.
    pub fn load(results: &'a Results, Case { info: case, summary }: Case<'a>, view: &View) -> Result<Option<Self>> {
        let Some(trial) = &summary.shown else { return Ok(None) };
        if results.damage(case, trial.number)?.is_some() {
            return Ok(None);
        }
        let has_path = results.has_samples::<PathSample>(case, trial.number)?;
        let times = view.times.clone().unwrap_or(0.0..trial.row.duration_s);
        let is_shown = |row: &FlowRow| view.flows.is_empty() || view.flows.iter().any(|name| row.is_called(name));
        let mut data = Self {
            results,
            case,
            summary,
            trial,
            groups: flow_groups(&trial.flows, is_shown),
            flows: Vec::new(),
            fine: bin_width(case, &times, 600.0),
            coarse: bin_width(case, &times, if trial.flows.len() > 1 { 50.0 } else { 100.0 }),
            times,
            has_path,
            by_name: trial
                .flows
                .iter()
                .enumerate()
                .map(|(index, row)| (inert(&row.flow).into_owned(), index))
                .collect(),
        };
        data.flows = data.read_series()?;
        Ok(Some(data))
    }

    fn read_series(&self) -> Result<Vec<FlowSeries>> {
        let mut flows = vec![FlowSeries::new(&self.bins(self.fine), &self.bins(self.coarse)); self.trial.flows.len()];
        self.samples(|sample: FlowSample| {
            if let Some(flow) = self.flow_index(&sample.flow) {
                flows[flow].add(&sample, self.has_path);
            }
        })?;
        self.samples(|sample: PathSample| {
            if let Some(flow) = self.flow_index(&sample.flow) {
                flows[flow].arrived.raise(sample.time_s, sample.arrived_mbps);
            }
        })?;
        Ok(flows)
    }

    /// Empty bins of this width in seconds, for the times that are shown.
    pub fn bins(&self, width: f64) -> Bins {
        Bins::new(width, &self.times)
    }

    /// The length of the times that are shown, in seconds.
    pub fn span(&self) -> f64 {
        self.times.end - self.times.start
    }

    /// Whether the flow with this index is shown.
    pub fn shows(&self, flow: usize) -> bool {
        self.groups.iter().any(|group| group.members.contains(&flow))
    }

    /// The index of a flow, from its name as a CSV file has it.
    pub fn flow_index(&self, name: &str) -> Option<usize> {
        self.by_name.get(name).copied()
    }

    /// The index of a flow's group, from the flow's name as a CSV file has it.
    pub fn group_index(&self, name: &str) -> Option<usize> {
        let flow = self.flow_index(name)?;
        self.groups.iter().position(|group| group.members.contains(&flow))
    }

    pub fn colour_of(&self, flow: usize) -> RGBColor {
        self.groups.iter().find(|group| group.members.contains(&flow)).map_or(COLOURS[0], |group| group.colour)
    }

    /// Hands each sample of one kind, in the trial shown, to `each`.
    pub fn samples<R: Row + DeserializeOwned>(&self, each: impl FnMut(R)) -> Result<()> {
        self.results.samples(self.case, self.trial.number, each)
    }

    /// An empty panel with the trial's time across, and with this title on its y axis.
    pub fn time_panel(&self, y: impl Into<String>) -> Panel {
        Panel::new(Axis::new(TIME, Scale::Between(self.times.clone())), Axis::linear(y))
    }

    /// A figure of the trial shown.
    pub fn figure(&self, title: &str, panels: Vec<Panel>) -> Figure {
        let flag = if self.trial.row.valid { "" } else { "INVALID " };
        self.figure_of(&format!("{flag}trial {} of {}", self.trial.number, self.case.repeat), title, panels)
    }

    /// A figure whose subtitle starts with `trials`, which says in words what trials it shows.
    pub fn figure_of(&self, trials: &str, title: &str, mut panels: Vec<Panel>) -> Figure {
        let row = &self.trial.row;
        for panel in &mut panels {
            if panel.x.title == TIME && self.case.warmup_s > 0.0 {
                let end = self.case.warmup_s.min(row.duration_s);
                panel.marks.push(Mark::new(Shape::Veil(end), VEIL).labelled("warm-up"));
            }
        }
        let mut subtitle = format!("{trials}; {} engine, {} links", row.engine, row.links);
        let own_c4 = self.trial.flows.iter().filter(|flow| flow.cc.as_deref() == Some("c4") && flow.stack.is_none());
        let variants = distinct(own_c4.filter_map(|flow| flow.cc_version.as_deref()));
        if !variants.is_empty() {
            subtitle += &format!(", C4 variant {}", variants.join(" and "));
        }
        if let Some(kernel) = &row.kernel {
            subtitle += &format!(", Linux {kernel}");
        }
        Figure { title: format!("{title}: {}", self.case.label()), subtitle, panels }
    }

    /// A line for each group: its one flow, or the median of its flows in a band of their middle 80%.
    pub fn group_lines(&self, series: impl Fn(&FlowSeries) -> &Bins) -> Vec<Mark> {
        self.lines_of(&self.flows.iter().map(series).collect::<Vec<_>>())
    }

    /// Like [`Self::group_lines`], from a series for each flow of the trial.
    pub fn lines_of(&self, of_flows: &[&Bins]) -> Vec<Mark> {
        let mut bands = Vec::new();
        let mut lines = Vec::new();
        for group in &self.groups {
            let members: Vec<&Bins> = group.members.iter().map(|&flow| of_flows[flow]).collect();
            let (median, band) = median_and_band(&members);
            if median.is_empty() {
                continue;
            }
            let mut label = group.label.clone();
            if members.len() > 1 {
                bands.push(Mark::new(Shape::Band(band), group.colour));
                label += ": median, 10–90%";
            }
            let gap = (3.0 * members[0].width()).max(1.0);
            lines.push(Mark::line(with_gaps(median, gap), group.colour).labelled(label));
        }
        bands.into_iter().chain(lines).collect()
    }

    /// A dashed line for each flow's `series`. Flows whose series agree share one line.
    pub fn references(&self, label: &str, series: impl Fn(&FlowSeries) -> &Bins) -> Vec<Mark> {
        let mut merged: Vec<Bins> = Vec::new();
        for bins in (0..self.flows.len()).filter(|&flow| self.shows(flow)).map(|flow| series(&self.flows[flow])) {
            match merged.iter_mut().find(|other| bins.agrees_with(other)) {
                Some(other) => other.fill_from(bins),
                None => merged.push(bins.clone()),
            }
        }
        let lines = merged.iter().map(|bins| simplified(bins.means())).filter(|line| !line.is_empty());
        lines.take(COLOURS.len()).map(|line| Mark::reference(line, label)).collect()
    }
}

/// The median of several series in each bin, and the band of their middle 80%.
fn median_and_band(series: &[&Bins]) -> (Vec<Point>, Vec<Span>) {
    let mut median = Vec::new();
    let mut band = Vec::new();
    for index in 0..series.iter().map(|bins| bins.len()).max().unwrap_or(0) {
        let (times, mut values): (Vec<f64>, Vec<f64>) = series.iter().filter_map(|bins| bins.mean(index)).unzip();
        values.sort_by(f64::total_cmp);
        if let Some(&time) = times.first() {
            median.push((time, quantile(&values, 0.5)));
            band.push(Span { x: time, low: quantile(&values, 0.1), high: quantile(&values, 0.9) });
        }
    }
    (median, band)
}
