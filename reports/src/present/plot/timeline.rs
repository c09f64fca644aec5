//! The numbers behind a case's timeline in `report.html`. `html/timeline/values.js` describes their form.

use std::collections::HashMap;

use anyhow::Result;
use plotters::style::RGBColor;
use serde::{Serialize, Serializer};

use super::flow_groups::{flow_groups, kind};
use super::of_case::queue::{queue_colour, worth_showing};
use super::shades::shades;
use crate::analysis::Case;
use crate::store::rows::{C4Sample, ControllerSample, FlowSample, LinkSample, PathSample};
use crate::store::table::inert;
use crate::store::{CaseInfo, Results, Trial};

/// The most values in all the timelines of a page. They take about 4 MB.
pub const VALUES_IN_A_PAGE: usize = 500_000;
/// The series of each flow.
const SERIES_OF_A_FLOW: usize = 4;
/// A flow keeps this many changes of state, however few steps its trial has.
const CHANGES_AT_ANY_LENGTH: usize = 500;
const MOST_TRIALS: usize = 32;
/// The trials to show if even one is too large to show whole.
const TRIALS_IF_MERGED: usize = 3;

#[derive(Serialize)]
pub struct Timeline {
    /// The seconds between two values.
    step: f64,
    /// The samples that each value stands for.
    merged: usize,
    warmup: f64,
    /// The trials that the case has, shown or not.
    total: usize,
    trials: Vec<TrialLines>,
}

#[derive(Serialize)]
struct TrialLines {
    number: u32,
    valid: bool,
    duration: f64,
    /// Whether the rates are of all that arrived. Older folders have only the goodput.
    arrived: bool,
    /// The name of each state that some controller was in.
    states: Vec<String>,
    /// The colour of each of those states.
    shades: Vec<String>,
    /// Whether some flow changed state so often that only its last change in each step is kept.
    thinned: bool,
    flows: Vec<FlowLines>,
    links: Vec<LinkLine>,
}

#[derive(Serialize)]
struct FlowLines {
    name: String,
    kind: String,
    colour: String,
    end: f64,
    rate: Series,
    rtt: Series,
    window: Series,
    lost: Series,
    /// Each time at which the controller's state changed, with the index of the new state.
    states: Vec<(f64, usize)>,
}

#[derive(Serialize)]
struct LinkLine {
    name: String,
    colour: String,
    queue: Series,
}

/// A value for each step of a trial.
#[derive(Clone, Default)]
struct Series {
    /// The sum and the count of the samples in each step.
    steps: Vec<(f64, u32)>,
    /// Whether a step's value is the sum of its samples, and not their mean.
    is_sum: bool,
}

impl Series {
    fn add(&mut self, step: usize, value: Option<f64>) {
        let Some(value) = value else { return };
        if self.steps.len() <= step {
            self.steps.resize(step + 1, (0.0, 0));
        }
        self.steps[step].0 += value;
        self.steps[step].1 += 1;
    }

    /// Adds to the value of a sample that is already there.
    fn raise(&mut self, step: usize, value: f64) {
        if let Some((sum, _)) = self.steps.get_mut(step) {
            *sum += value;
        }
    }
}

/// A single sample stays exactly as its CSV file has it. A mean keeps four digits, or all that come before the point.
impl Serialize for Series {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.steps.iter().map(|&(sum, count)| match count {
            0 => serde_json::Value::Null,
            _ if count == 1 || self.is_sum => shortest(sum),
            _ => shortest(rounded(sum / f64::from(count))),
        }))
    }
}

fn rounded(value: f64) -> f64 {
    let scale = 10f64.powf((3.0 - value.abs().log10().floor()).clamp(0.0, 6.0));
    (value * scale).round() / scale
}

/// A whole number has no ".0".
fn shortest(value: f64) -> serde_json::Value {
    if value.fract() == 0.0 { (value as i64).into() } else { value.into() }
}

fn css(RGBColor(red, green, blue): RGBColor) -> String {
    format!("#{red:02x}{green:02x}{blue:02x}")
}

impl Timeline {
    /// The case's first trials, in at most about `most_values`. `None` if it has no time series.
    pub fn of(results: &Results, Case { info: case, summary }: Case<'_>, most_values: usize) -> Result<Option<Self>> {
        let Some(shown) = &summary.shown else { return Ok(None) };
        let mut trials = results.trials(case)?;
        let total = trials.len();
        // The trial of the pictures comes first.
        trials.sort_by_key(|trial| trial.number != shown.number);
        let longest = trials.iter().map(|trial| trial.row.duration_s).fold(0.0, f64::max);
        let series = SERIES_OF_A_FLOW * shown.flows.len() + worth_showing(&shown.links).len();
        let values_of_a_trial = (series * (longest / case.sample_interval_s).ceil() as usize).max(1);
        let that_fit = most_values / values_of_a_trial;
        trials.truncate(if that_fit == 0 { TRIALS_IF_MERGED } else { that_fit.min(MOST_TRIALS) });
        let merged = (trials.len() * values_of_a_trial).div_ceil(most_values.max(1));
        let step = case.sample_interval_s * merged as f64;

        let mut timeline = Self { step, merged, warmup: case.warmup_s, total, trials: Vec::new() };
        for trial in &trials {
            if results.damage(case, trial.number)?.is_none() {
                timeline.trials.push(Reader::new(results, case, trial, step).read()?);
            }
        }
        timeline.trials.retain(|trial| trial.flows.iter().any(|flow| !flow.rate.steps.is_empty()));
        Ok(if timeline.trials.is_empty() { None } else { Some(timeline) })
    }
}

/// Reads the samples of one trial.
struct Reader<'a> {
    results: &'a Results,
    case: &'a CaseInfo,
    trial: &'a Trial,
    /// In seconds.
    step: f64,
    /// The index of each flow, by its name as a CSV file has it.
    by_name: HashMap<String, usize>,
}

impl<'a> Reader<'a> {
    fn new(results: &'a Results, case: &'a CaseInfo, trial: &'a Trial, step: f64) -> Self {
        let by_name =
            trial.flows.iter().enumerate().map(|(index, row)| (inert(&row.flow).into_owned(), index)).collect();
        Self { results, case, trial, step, by_name }
    }

    /// The step of a sample, which covers the time before `time`.
    fn step_of(&self, time: f64) -> usize {
        (time.min(self.trial.row.duration_s) / self.step - 1e-6) as usize
    }

    fn read(&self) -> Result<TrialLines> {
        let row = &self.trial.row;
        let mut flows = self.empty_flows();
        let arrived = self.read_flows(&mut flows)?;
        let states = self.read_states(&mut flows)?;
        let shades = shades(&states).into_iter().map(css).collect();
        let thinned = self.thin_states(&mut flows);
        let links = self.read_links()?;
        Ok(TrialLines {
            number: self.trial.number,
            valid: row.valid,
            duration: row.duration_s,
            arrived,
            states,
            shades,
            thinned,
            flows,
            links,
        })
    }

    fn empty_flows(&self) -> Vec<FlowLines> {
        let mut flows = Vec::new();
        for row in &self.trial.flows {
            flows.push(FlowLines {
                name: row.flow.clone(),
                kind: kind(row),
                colour: String::new(),
                end: row.end_s,
                rate: Series::default(),
                rtt: Series::default(),
                window: Series::default(),
                lost: Series { is_sum: true, ..Series::default() },
                states: Vec::new(),
            });
        }
        for group in flow_groups(&self.trial.flows, |_| true) {
            for flow in group.members {
                flows[flow].colour = css(group.colour);
            }
        }
        flows
    }

    /// Returns whether the trial has samples of what arrived.
    fn read_flows(&self, flows: &mut [FlowLines]) -> Result<bool> {
        let number = self.trial.number;
        let has_path = self.results.has_samples::<PathSample>(self.case, number)?;
        self.results.samples(self.case, number, |sample: FlowSample| {
            let Some(&index) = self.by_name.get(&sample.flow) else { return };
            let flow = &mut flows[index];
            let step = self.step_of(sample.time_s);
            // An interval in which nothing arrived has no sample of the path.
            flow.rate.add(step, Some(if has_path { 0.0 } else { sample.goodput_mbps }));
            flow.rtt.add(step, sample.rtt_ms);
            flow.window.add(step, sample.cwnd_bytes.map(|bytes| bytes as f64));
            flow.lost.add(step, sample.lost_packets.map(|packets| packets as f64));
        })?;
        self.results.samples(self.case, number, |sample: PathSample| {
            if let Some(&index) = self.by_name.get(&sample.flow) {
                flows[index].rate.raise(self.step_of(sample.time_s), sample.arrived_mbps);
            }
        })?;
        Ok(has_path)
    }

    /// Returns the names of the states.
    fn read_states(&self, flows: &mut [FlowLines]) -> Result<Vec<String>> {
        let mut names: Vec<String> = Vec::new();
        let mut note = |flow: &str, time: f64, name: String| {
            let Some(&index) = self.by_name.get(flow) else { return };
            let state = names.iter().position(|known| *known == name).unwrap_or(names.len());
            if state == names.len() {
                names.push(name);
            }
            let changes = &mut flows[index].states;
            if changes.last().is_none_or(|&(_, last)| last != state) {
                changes.push((time, state));
            }
        };
        let number = self.trial.number;
        self.results.samples(self.case, number, |sample: C4Sample| note(&sample.flow, sample.time_s, sample.state))?;
        self.results.samples(self.case, number, |sample: ControllerSample| {
            note(&sample.flow, sample.time_s, sample.state.unwrap_or_default());
        })?;
        Ok(names)
    }

    /// Keeps one change of state in each step, for a flow that has more changes than steps. Returns whether any had.
    fn thin_states(&self, flows: &mut [FlowLines]) -> bool {
        let steps = self.step_of(self.trial.row.duration_s) + 1;
        let mut is_thinned = false;
        for flow in flows.iter_mut().filter(|flow| flow.states.len() > steps.max(CHANGES_AT_ANY_LENGTH)) {
            let by_step = flow.states.chunk_by(|a, b| self.step_of(a.0) == self.step_of(b.0));
            flow.states = by_step.filter_map(<[_]>::last).copied().collect();
            is_thinned = true;
        }
        is_thinned
    }

    fn read_links(&self) -> Result<Vec<LinkLine>> {
        let rows: Vec<_> = worth_showing(&self.trial.links).into_iter().map(|index| &self.trial.links[index]).collect();
        let mut lines = Vec::new();
        for (index, row) in rows.iter().enumerate() {
            let name = format!("{} {}", row.link, row.direction);
            lines.push(LinkLine { name, colour: css(queue_colour(index)), queue: Series::default() });
        }
        self.results.samples(self.case, self.trial.number, |sample: LinkSample| {
            let index =
                rows.iter().position(|row| row.direction == sample.direction && inert(&row.link) == sample.link);
            if let Some(index) = index {
                lines[index].queue.add(self.step_of(sample.time_s), sample.queue_ms);
            }
        })?;
        Ok(lines)
    }
}
