//! A controller's insides: its state as bands, the cause of each change of state, and its values against the capacity,
//! the RTT or the window, by their units.

use anyhow::Result;

use super::axis::{Axis, Scale};
use super::bins::Bins;
use super::case_data::CaseData;
use super::figure::{Figure, Mark, Panel, Shape, simplified};
use super::palette::{INK, colour};
use super::shades::shades;
use crate::lists::distinct;
use crate::present::bbr;
use crate::store::rows::{ControllerSample, FlowRow, StateSample};

/// The time that is shown is cut into this many columns, about one for each pixel.
const COLUMNS: usize = 1400;
const MOST_FLOWS: usize = 2;
const MOST_PANELS: usize = 6;
const MOST_VALUES: usize = 16;
const MOST_CAUSES: usize = 12;

const RATE: &str = "Rate (Mbit/s)";
const DELAY: &str = "Delay (ms)";
const CAUSE: &str = "Cause of change";
const SIZE: &str = "Size (kB)";
/// The order of the panels that values share by their unit. Any other panels come after these.
const PANEL_ORDER: [&str; 3] = [RATE, SIZE, DELAY];

/// What the samples of one flow hold.
#[derive(Default)]
struct Trace {
    /// The flow's index in the trial.
    flow: usize,
    /// For each column, the flow's state then, as an index into [`Traces::states`].
    states: Vec<Option<usize>>,
    /// The state in the latest sample.
    current: Option<usize>,
    /// Each value by its name.
    values: Vec<(String, Bins)>,
    /// Each cause by its name, with the times at which it changed the state.
    causes: Vec<(String, Vec<f64>)>,
}

/// What the samples of some flows hold.
pub struct Traces<'d> {
    data: &'d CaseData<'d>,
    /// The name of every state that any of the flows was in.
    states: Vec<String>,
    flows: Vec<Trace>,
}

/// Whether a flow's controller is one that others are judged against. A user's module has a digest in its version.
fn is_baseline(row: &FlowRow) -> bool {
    let version = row.own_version().unwrap_or_default();
    let is_kernels = row.transport == "tcp" && !version.contains(" #");
    is_kernels || row.is_noqs_own() || version.starts_with("testbed ")
}

/// The title of the panel that a value goes in.
fn panel_title(name: &str) -> &str {
    match name.rsplit_once('_') {
        Some((_, "mbps")) => RATE,
        Some((_, "ms")) => DELAY,
        Some((_, "bytes")) => SIZE,
        _ => name,
    }
}

/// A value in the unit of its panel.
fn in_panel_unit(name: &str, value: f64) -> f64 {
    if name.ends_with("_bytes") { value * 1e-3 } else { value }
}

impl<'d> Traces<'d> {
    /// Empty traces for the first few flows of our own QUIC, RTP or TCP whose controller's name is `wanted`.
    pub fn new(data: &'d CaseData<'d>, wanted: fn(&str) -> bool) -> Self {
        let rows = &data.trial.flows;
        let is_ours = |row: &FlowRow| ["quic", "rtp", "tcp"].contains(&row.transport.as_str()) && row.stack.is_none();
        let is_traced = |row: &FlowRow| is_ours(row) && row.cc.as_deref().is_some_and(wanted);
        let mut flows: Vec<usize> =
            (0..rows.len()).filter(|&flow| data.shows(flow) && is_traced(&rows[flow])).collect();
        // The first of each controller comes before the second of any, and the baselines come last.
        let earlier = |flow: usize| rows[..flow].iter().filter(|row| row.cc == rows[flow].cc).count();
        flows.sort_by_cached_key(|&flow| (earlier(flow), is_baseline(&rows[flow])));
        let flows = flows.into_iter().take(MOST_FLOWS).map(|flow| Trace { flow, ..Trace::default() }).collect();
        Self { data, states: Vec::new(), flows }
    }

    /// In seconds.
    fn column_width(&self) -> f64 {
        self.data.span() / COLUMNS as f64
    }

    fn column(&self, time: f64) -> usize {
        (((time - self.data.times.start) / self.column_width()) as usize).min(COLUMNS)
    }

    /// The index of a state, which is added if it is new.
    fn state_index(&mut self, state: &str) -> usize {
        if let Some(index) = self.states.iter().position(|known| known == state) {
            return index;
        }
        self.states.push(state.to_owned());
        self.states.len() - 1
    }

    /// Adds a flow's state at `time` and one of its values, unless the flow is not traced.
    pub fn add(&mut self, flow: &str, time: f64, state: Option<&str>, name: &str, value: f64) {
        let Some(flow) = self.data.flow_index(flow) else { return };
        let Some(traced) = self.flows.iter().position(|trace| trace.flow == flow) else { return };
        let column = self.column(time);
        let bin_width = 2.0 * self.column_width();
        let state = state.map(|state| self.state_index(state));
        let trace = &mut self.flows[traced];
        trace.states.resize(column, trace.current);
        trace.current = state;
        if trace.values.len() < MOST_VALUES && trace.values.iter().all(|(known, _)| known != name) {
            trace.values.push((name.to_owned(), self.data.bins(bin_width)));
        }
        if let Some((_, bins)) = trace.values.iter_mut().find(|(known, _)| known == name) {
            bins.add(time, in_panel_unit(name, value));
        }
    }

    fn add_cause(&mut self, change: StateSample) {
        let (Some(_), Some(cause)) = (change.previous, change.cause) else { return };
        let flow = self.data.flow_index(&change.flow);
        let column_width = self.column_width();
        let Some(trace) = self.flows.iter_mut().find(|trace| Some(trace.flow) == flow) else { return };
        if !self.data.times.contains(&change.time_s) {
            return;
        }
        if trace.causes.len() < MOST_CAUSES && trace.causes.iter().all(|(known, _)| *known != cause) {
            trace.causes.push((cause.clone(), Vec::new()));
        }
        if let Some((_, times)) = trace.causes.iter_mut().find(|(known, _)| *known == cause)
            && times.last().is_none_or(|&last| change.time_s >= last + column_width)
        {
            times.push(change.time_s);
        }
    }

    /// `None` if no traced flow has samples.
    pub fn figure(mut self, title: &str) -> Result<Option<Figure>> {
        let data = self.data;
        data.samples(|change| self.add_cause(change))?;
        let drawn: Vec<&Trace> = self.flows.iter().filter(|trace| !trace.values.is_empty()).collect();
        if drawn.is_empty() {
            return Ok(None);
        }
        let mut names = distinct(drawn.iter().flat_map(|trace| &trace.values).map(|(name, _)| name.as_str()));
        names.retain(|&name| name != ControllerSample::RTT);
        let mut panels = Vec::new();
        for trace in &drawn {
            let mut titles = distinct(trace.values.iter().map(|(name, _)| panel_title(name)));
            titles.sort_by_key(|title| PANEL_ORDER.iter().position(|known| known == title).unwrap_or(usize::MAX));
            for title in titles.into_iter().take(MOST_PANELS / drawn.len()) {
                panels.push(self.panel(trace, title, &names));
            }
            if !trace.causes.is_empty() {
                panels.push(self.causes_panel(trace));
            }
        }
        Ok(Some(self.data.figure(title, panels)))
    }

    /// A panel with a flow's name and its states as bands.
    fn banded_panel(&self, trace: &Trace, title: &str) -> Panel {
        let row = &self.data.trial.flows[trace.flow];
        let mut panel = self.data.time_panel(title);
        panel.heading = Some(format!("{} ({})", row.flow, bbr::version_or_cc(row).unwrap_or_default()));
        panel.marks = self.bands(trace, row.end_s);
        panel
    }

    /// A row for each cause, with a dot wherever it changed the flow's state.
    fn causes_panel(&self, trace: &Trace) -> Panel {
        let mut panel = self.banded_panel(trace, CAUSE);
        panel.y = Axis::new(CAUSE, Scale::Names(trace.causes.iter().map(|(cause, _)| cause.clone()).collect()));
        for (row, (cause, times)) in trace.causes.iter().enumerate() {
            let dots = times.iter().map(|&time| (time, row as f64)).collect();
            panel.marks.push(Mark::new(Shape::Dots(dots), INK).named(cause.clone()));
        }
        panel
    }

    /// The panel of one flow that has this title. A value's colour follows from its place in `names`.
    fn panel(&self, trace: &Trace, title: &str, names: &[&str]) -> Panel {
        let series = &self.data.flows[trace.flow];
        let mut panel = self.banded_panel(trace, title);
        match title {
            RATE => panel.marks.push(Mark::reference(simplified(series.capacity.means()), "capacity, base RTT")),
            DELAY => panel.marks.push(Mark::reference(simplified(series.base_rtt.means()), "capacity, base RTT")),
            SIZE => panel.marks.push(Mark::line(series.cwnd.means(), INK).labelled("window")),
            _ => {}
        }
        // Every point has an RTT sample. A value that a point lacks, such as a bound that is not set, has no line
        // there.
        let rtt_samples = trace.values.iter().find(|(name, _)| name == ControllerSample::RTT).map(|(_, bins)| bins);
        for (name, bins) in trace.values.iter().filter(|(name, _)| panel_title(name) == title) {
            panel.marks.push(match names.iter().position(|known| known == name) {
                Some(index) => Mark::line(bins.means_among(rtt_samples.unwrap_or(bins)), colour(index)).labelled(name),
                None => Mark::new(Shape::Dots(bins.maxima()), INK).labelled("RTT samples (largest in 50 ms)"),
            });
        }
        panel
    }

    /// A mark for each state, which covers the times before `end_s` at which the flow was in it.
    fn bands(&self, trace: &Trace, end_s: f64) -> Vec<Mark> {
        let mut columns = trace.states.clone();
        columns.resize(self.column(end_s), trace.current);
        let mut boxes = vec![Vec::new(); self.states.len()];
        let mut start = self.data.times.start;
        for run in columns.chunk_by(|a, b| a == b) {
            let end = start + run.len() as f64 * self.column_width();
            if let Some(state) = run[0] {
                boxes[state].push([(start, f64::NEG_INFINITY), (end, f64::INFINITY)]);
            }
            start = end;
        }
        let mut marks = Vec::new();
        for (state, (shade, boxes)) in self.states.iter().zip(shades(&self.states).into_iter().zip(boxes)) {
            marks.push(Mark::new(Shape::Boxes(boxes), shade).labelled(state));
        }
        marks
    }
}
