//! A controller's insides: its state as bands, and its values against the capacity, the RTT or the
//! window, by their units.

use anyhow::Result;

use super::figure::{Figure, Mark, Panel, Shape};
use super::palette::{INK, colour, tint};
use super::series::{Bins, CaseData, simplified};
use crate::rows::{C4Sample, ControllerSample, FlowRow};
use crate::stats::distinct;

/// Each shade's place in the palette and its strength, with the states that always have it.
const SHADES: [(usize, f64, &[&str]); 9] = [
    (4, 0.35, &["initial", "slow_start", "startup"]),
    (5, 0.12, &["cruising", "congestion_avoidance", "probe_bw", "probe_bw_cruise"]),
    (2, 0.35, &["pushing", "probe_bw_up"]),
    (3, 0.4, &["recovery"]),
    (0, 0.25, &["probe_bw_down"]),
    (1, 0.25, &["drain"]),
    (6, 0.3, &["probe_rtt"]),
    (7, 0.4, &["probe_bw_refill"]),
    (1, 0.55, &["timeout"]),
];
/// About one for each pixel.
const COLUMNS: usize = 1400;
const MOST_FLOWS: usize = 2;
const MOST_PANELS: usize = 6;
const MOST_VALUES: usize = 16;

#[derive(Default)]
struct Trace {
    flow: usize,
    /// For each column, the state then, as an index into the figure's.
    states: Vec<Option<usize>>,
    current: Option<usize>,
    values: Vec<(String, Bins)>,
}

/// What the samples of some flows hold.
struct Traces<'d> {
    data: &'d CaseData<'d>,
    states: Vec<String>,
    flows: Vec<Trace>,
}

/// Of the flows with C4, whose samples have a file of their own.
pub fn c4_figure(data: &CaseData<'_>) -> Result<Option<Figure>> {
    let mut traces = Traces::new(data, |cc| cc == "c4");
    data.samples(|sample: C4Sample| {
        for value in [
            ("nominal_rate_mbps", sample.nominal_rate_mbps),
            (ControllerSample::RTT, sample.rtt_sample_ms),
            ("nominal_max_rtt_ms", sample.nominal_max_rtt_ms),
            ("probe_level", sample.probe_level as f64),
        ] {
            traces.add(&sample.flow, sample.time_s, Some(&sample.state), value);
        }
    })?;
    Ok(traces.figure("C4's state and estimates"))
}

/// Of the flows with any other controller.
pub fn figure(data: &CaseData<'_>) -> Result<Option<Figure>> {
    let mut traces = Traces::new(data, |cc| cc != "c4");
    data.samples(|sample: ControllerSample| {
        traces.add(&sample.flow, sample.time_s, sample.state.as_deref(), (&sample.name, sample.value));
    })?;
    Ok(traces.figure("Controllers' states and values"))
}

fn is_baseline(row: &FlowRow) -> bool {
    row.is_noqs_own() || row.cc_version.as_ref().is_some_and(|version| version.starts_with("testbed "))
}

/// The title of the panel that a value goes in, and what to multiply the value by.
fn panel_for(name: &str) -> (&str, f64) {
    match name.rsplit_once('_') {
        Some((_, "mbps")) => (RATE, 1.0),
        Some((_, "ms")) => (TIME, 1.0),
        Some((_, "bytes")) => (BYTES, 1e-3),
        _ => (name, 1.0),
    }
}

const RATE: &str = "Rate (Mbit/s)";
const TIME: &str = "Delay (ms)";
const BYTES: &str = "Size (kB)";

impl<'d> Traces<'d> {
    fn new(data: &'d CaseData<'d>, wanted: fn(&str) -> bool) -> Self {
        let rows = &data.trial.flows;
        let mut flows: Vec<usize> = (0..rows.len())
            .filter(|&flow| {
                rows[flow].transport == "quic"
                    && rows[flow].stack.is_none()
                    && rows[flow].cc.as_deref().is_some_and(wanted)
            })
            .collect();
        // The first of each controller comes before the second of any, and the baselines come last.
        let earlier = |flow: usize| rows[..flow].iter().filter(|row| row.cc == rows[flow].cc).count();
        flows.sort_by_cached_key(|&flow| (earlier(flow), is_baseline(&rows[flow])));
        let flows = flows.into_iter().take(MOST_FLOWS).map(|flow| Trace { flow, ..Trace::default() }).collect();
        Self { data, states: Vec::new(), flows }
    }

    fn width(&self) -> f64 {
        self.data.trial.row.duration_s / COLUMNS as f64
    }

    fn column(&self, time: f64) -> usize {
        ((time / self.width()) as usize).min(COLUMNS)
    }

    fn add(&mut self, flow: &str, time: f64, state: Option<&str>, (name, value): (&str, f64)) {
        let (flow, column, width) = (self.data.flow_index(flow), self.column(time), self.width());
        let Some(trace) = self.flows.iter_mut().find(|trace| Some(trace.flow) == flow) else { return };
        trace.states.resize(column, trace.current);
        self.states.extend(state.filter(|&state| !self.states.iter().any(|known| known == state)).map(str::to_owned));
        trace.current = self.states.iter().position(|known| Some(known.as_str()) == state);
        if trace.values.len() < MOST_VALUES && trace.values.iter().all(|(known, _)| known != name) {
            trace.values.push((name.to_owned(), Bins::new(2.0 * width)));
        }
        let bins = trace.values.iter_mut().find(|(known, _)| known == name);
        bins.into_iter().for_each(|(_, bins)| bins.add(time, value * panel_for(name).1));
    }

    fn figure(&self, title: &str) -> Option<Figure> {
        let drawn: Vec<&Trace> = self.flows.iter().filter(|trace| !trace.values.is_empty()).collect();
        let names = distinct(drawn.iter().flat_map(|trace| &trace.values).map(|(name, _)| name.as_str()));
        let names: Vec<&str> = names.into_iter().filter(|&name| name != ControllerSample::RTT).collect();
        let panels = drawn.iter().flat_map(|trace| {
            let mut titles = distinct(trace.values.iter().map(|(name, _)| panel_for(name).0));
            titles.sort_by_key(|title| [RATE, BYTES, TIME].iter().position(|known| known == title).unwrap_or(3));
            titles.into_iter().take(MOST_PANELS / drawn.len()).map(|title| self.panel(trace, title, &names))
        });
        self.data.figure(title, panels.collect()).filter(|_| !drawn.is_empty())
    }

    /// A value's colour follows from its place in `names`.
    fn panel(&self, trace: &Trace, title: &str, names: &[&str]) -> Panel {
        let (row, series) = (&self.data.trial.flows[trace.flow], &self.data.flows[trace.flow]);
        let mut panel = self.data.time_panel(title);
        let algorithm = crate::bbr::version(row).or(row.cc.as_deref()).unwrap_or_default();
        panel.heading = Some(format!("{} ({algorithm})", row.flow));
        panel.marks = self.bands(trace, row.end_s);
        panel.marks.extend(match title {
            RATE => Some(Mark::reference(simplified(series.capacity.means()), "capacity, base RTT")),
            TIME => Some(Mark::reference(simplified(series.base_rtt.means()), "capacity, base RTT")),
            BYTES => Some(Mark::line(series.cwnd.means(), INK).labelled("window")),
            _ => None,
        });
        // Every point has an RTT sample. A value that a point lacks, such as a bound that is not set, has no line there.
        let rtt_samples = trace.values.iter().find(|(name, _)| name == ControllerSample::RTT).map(|(_, bins)| bins);
        for (name, bins) in trace.values.iter().filter(|(name, _)| panel_for(name).0 == title) {
            panel.marks.push(match names.iter().position(|known| known == name) {
                Some(index) => Mark::line(bins.means_among(rtt_samples.unwrap_or(bins)), colour(index)).labelled(name),
                None => Mark::new(Shape::Dots(bins.maxima()), INK).labelled("RTT samples (largest in 50 ms)"),
            });
        }
        panel
    }

    fn bands(&self, trace: &Trace, end: f64) -> Vec<Mark> {
        let mut columns = trace.states.clone();
        columns.resize(self.column(end), trace.current);
        let (mut boxes, mut start) = (vec![Vec::new(); self.states.len()], 0.0);
        for run in columns.chunk_by(|a, b| a == b) {
            let end = start + run.len() as f64 * self.width();
            run[0].into_iter().for_each(|state| boxes[state].push([(start, f64::NEG_INFINITY), (end, f64::INFINITY)]));
            start = end;
        }
        let own = |state: &String| SHADES.iter().find(|shade| shade.2.contains(&state.as_str()));
        let free = SHADES.iter().filter(|&shade| self.states.iter().all(|state| own(state) != Some(shade)));
        // With none free, a shade that is used twice is better than a state that is not drawn.
        let mut free = free.chain(&SHADES).cycle();
        let band = |(state, boxes)| {
            let &(index, strength, _) = own(state).or_else(|| free.next())?;
            Some(Mark::new(Shape::Boxes(boxes), tint(colour(index), strength)).labelled(state))
        };
        self.states.iter().zip(boxes).filter_map(band).collect()
    }
}
