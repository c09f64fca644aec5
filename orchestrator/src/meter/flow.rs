//! One flow's samples and totals.

use std::time::Duration;

use agents::controller::Point;
use agents::measuring::sample::{NOMINAL_MAX_RTT, NOMINAL_RATE, PROBE_LEVEL, Sample as FlowEvent};
use agents::{Course, Measurements};
use anyhow::Result;
use reports::rows::{C4Sample, ControllerSample, FlowRow, FlowSample, FrameSample, MediaRow, TransferSample};
use reports::stats::{Histogram, milliseconds};
use reports::{Record, Trial};
use topologies::stack::Stack;
use topologies::{Flow, Plan, QuicCc, Traffic, Workload};

use super::{Tally, mbps, next_multiple};
use crate::trial::{Sample, Sink};

#[derive(Clone, Copy, Default)]
struct TrackTotals {
    lost: u64,
    delay: Tally,
    lag: Tally,
}

pub struct FlowMeter<'a> {
    plan: &'a Plan,
    pub flow: &'a Flow,
    rtts: Histogram,
    /// The same readings, for their mean.
    all_rtts: Tally,
    /// The bytes delivered during the warm-up, once that is over.
    warmup_bytes: Option<u64>,
    first_rtt: Option<Duration>,
    recent_rtts: Tally,
    /// The time, the bytes and the lost packets at the last sample.
    last: (Duration, u64, u64),
    /// The sum of the windows that samples after the warm-up have had, and their count.
    windows: (f64, u64),
    /// The greatest that a sample has had.
    base_rtt: Duration,
    /// Whether its samples wait for its [`Course`].
    deferred: bool,
    counts_payload: bool,
    pub ended: Option<Duration>,
    completion_times: Histogram,
    finished: u64,
    /// When each short download began that had not finished when the flow ended.
    unfinished: Vec<Duration>,
    tracks: Vec<TrackTotals>,
}

impl<'a> FlowMeter<'a> {
    pub fn new(plan: &'a Plan, flow: &'a Flow) -> Self {
        let tracks = match flow.traffic.workload() {
            Some(Workload::Media { tracks, .. }) => tracks.len(),
            _ => 0,
        };
        Self {
            plan,
            flow,
            rtts: Histogram::default(),
            all_rtts: Tally::default(),
            warmup_bytes: plan.warmup.is_zero().then_some(0),
            first_rtt: None,
            recent_rtts: Tally::default(),
            last: (flow.start, 0, 0),
            windows: (0.0, 0),
            base_rtt: Duration::ZERO,
            deferred: flow.stack.as_ref().is_some_and(|stack| stack.recipe.quic),
            counts_payload: false,
            ended: None,
            completion_times: Histogram::default(),
            finished: 0,
            unfinished: Vec::new(),
            tracks: vec![TrackTotals::default(); tracks],
        }
    }

    fn is_short(&self) -> bool {
        matches!(self.flow.traffic.workload(), Some(Workload::Short { .. }))
    }

    pub fn has_ended(&self) -> bool {
        self.ended.is_some()
    }

    pub fn drain(&mut self, measured: &mut Measurements, sink: &mut dyn Sink) -> Result<()> {
        for event in measured.samples.drain(..) {
            if let FlowEvent::Controller(point) = event {
                self.record_point(point, sink)?;
            } else if let Some(record) = self.absorb(event) {
                sink.record(record)?;
            }
        }
        Ok(())
    }

    fn is_c4(&self) -> bool {
        matches!(self.flow.traffic, Traffic::Quic { cc: QuicCc::C4 { .. }, .. })
    }

    /// C4's points go in `c4.csv`, with a column for each value. Other controllers' go in `controller.csv`.
    fn record_point(&self, point: Point, sink: &mut dyn Sink) -> Result<()> {
        // The points of many short connections would not make one time series.
        if self.is_short() {
            return Ok(());
        }
        if self.is_c4() {
            return sink.record(Record::C4(c4_sample(&self.flow.name, &point)));
        }
        for sample in controller_samples(&self.flow.name, point) {
            sink.take(Sample::Controller(sample))?;
        }
        Ok(())
    }

    /// What the flow has done so far is no part of its rate and its RTT.
    pub fn end_warmup(&mut self, measured: &mut Measurements, sink: &mut dyn Sink) -> Result<()> {
        self.drain(measured, sink)?;
        self.warmup_bytes = Some(measured.bytes);
        Ok(())
    }

    /// Records the interval that was to end at `due`, and did at `now`.
    pub fn sample(
        &mut self,
        due: Duration,
        now: Duration,
        measured: &mut Measurements,
        sink: &mut dyn Sink,
    ) -> Result<()> {
        self.drain(measured, sink)?;
        let (since, bytes_before, lost_before) = self.last;
        if self.deferred || due <= self.flow.start || (now <= since && measured.bytes == bytes_before) {
            return Ok(());
        }
        self.last = (now, measured.bytes, measured.lost_packets.unwrap_or(0));
        if let Some(window) = measured.cwnd.filter(|_| due > self.plan.warmup) {
            self.windows = (self.windows.0 + window as f64, self.windows.1 + 1);
        }
        let (bytes, length) = (measured.bytes - bytes_before, now.saturating_sub(since).max(Duration::from_micros(1)));
        // The rate that was set, so over the interval as it was meant to be.
        let begin = due.saturating_sub(self.plan.sample_interval.min(due - self.flow.start));
        let capacity = self.flow.hops().filter_map(|hop| self.plan[hop].capacity(begin, due)).reduce(f64::min);
        let base_rtt = self.plan.base_rtt(self.flow, due - Duration::from_nanos(1));
        self.base_rtt = self.base_rtt.max(base_rtt);
        let c4 = if self.is_c4() { measured.controller.as_ref() } else { None };
        sink.record(Record::Flow(FlowSample {
            time_s: due.as_secs_f64(),
            flow: self.flow.name.clone(),
            bytes,
            goodput_mbps: mbps(bytes as f64, length),
            rtt_ms: std::mem::take(&mut self.recent_rtts).mean(),
            cwnd_bytes: measured.cwnd,
            flight_bytes: measured.flight,
            pacing_mbps: measured.pacing_rate.map(|rate| rate * 8e-6),
            lost_packets: measured.lost_packets.map(|lost| lost.saturating_sub(lost_before)),
            state: measured.state.map(str::to_owned),
            nominal_rate_mbps: c4.and_then(|point| point.value(NOMINAL_RATE)),
            nominal_max_rtt_ms: c4.and_then(|point| point.value(NOMINAL_MAX_RTT)),
            window_limit_bytes: measured.window_limit,
            capacity_mbps: capacity.map(|bytes| mbps(bytes, due - begin)),
            base_rtt_ms: milliseconds(base_rtt),
        }))
    }

    pub fn end(&mut self, now: Duration, measured: &mut Measurements, sink: &mut dyn Sink) -> Result<()> {
        self.ended = Some(now);
        self.sample(now.min(self.plan.end_of(self.flow)), now, measured, sink)
    }

    /// Measures a flow that has ended as if it ran its `course` now.
    pub fn replay(&mut self, course: &Course, measured: &mut Measurements, sink: &mut dyn Sink) -> Result<()> {
        let stopped = self.ended.unwrap_or(self.plan.duration);
        let end = course
            .completed
            .or(course.known_until.map(|until| until.min(stopped)))
            .unwrap_or(stopped)
            .max(self.flow.start);
        *self = Self { deferred: false, counts_payload: course.counts_payload, ..Self::new(self.plan, self.flow) };
        let mut since = None;
        let mut advance = |now, measured: &mut Measurements| measured.follow(course, since.replace(now), now);
        let mut due = Duration::ZERO;
        while due < end {
            due = next_multiple(due, self.plan.sample_interval).min(end);
            if self.warmup_bytes.is_none() && due >= self.plan.warmup {
                advance(self.plan.warmup, measured);
                self.end_warmup(measured, sink)?;
            }
            advance(due, measured);
            if due < end { self.sample(due, due, measured, sink) } else { self.end(end, measured, sink) }?;
        }
        (measured.completed, self.ended) = (course.completed, Some(end));
        Ok(())
    }

    fn absorb(&mut self, event: FlowEvent) -> Option<Record> {
        let flow = || self.flow.name.clone();
        match event {
            FlowEvent::Rtt(rtt) => {
                self.first_rtt.get_or_insert(rtt);
                if self.warmup_bytes.is_some() {
                    self.rtts.record(rtt);
                    self.all_rtts.add(rtt);
                }
                self.recent_rtts.add(rtt);
                None
            }
            FlowEvent::Transfer { start, bytes, end } => {
                let time = end.map(|end| end - start);
                self.finished += u64::from(time.is_some());
                match time {
                    Some(time) if start >= self.plan.warmup => self.completion_times.record(time),
                    Some(_) => {}
                    None => self.unfinished.push(start),
                }
                Some(Record::Transfer(TransferSample {
                    time_s: start.as_secs_f64(),
                    flow: flow(),
                    bytes,
                    fct_ms: time.map(milliseconds),
                }))
            }
            FlowEvent::Frame { track, due, delivery } => {
                let Some(Workload::Media { tracks, measure_from, .. }) = self.flow.traffic.workload() else {
                    return None;
                };
                let times =
                    delivery.map(|frame| (frame.arrived.saturating_sub(frame.made), frame.arrived.saturating_sub(due)));
                match (&mut self.tracks[track], times) {
                    _ if due < (self.flow.start + *measure_from).max(self.plan.warmup) => {}
                    (totals, Some((delay, lag))) => {
                        totals.delay.add(delay);
                        totals.lag.add(lag);
                    }
                    (totals, None) => totals.lost += 1,
                }
                let (delay_ms, lag_ms) = times.map(|(delay, lag)| (milliseconds(delay), milliseconds(lag))).unzip();
                Some(Record::Frame(FrameSample {
                    time_s: due.as_secs_f64(),
                    flow: flow(),
                    track: tracks[track].name.clone(),
                    delay_ms,
                    lag_ms,
                }))
            }
            FlowEvent::Output { suffix, bytes } => {
                // The number keeps apart flows whose names differ only in characters that a file's cannot have.
                let number = 1 + self.plan.flows.iter().position(|flow| std::ptr::eq(flow, self.flow))?;
                Some(Record::Output {
                    name: format!("{number}-{}.{suffix}", self.flow.name.chars().take(32).collect::<String>()),
                    bytes,
                })
            }
            _ => None,
        }
    }

    /// A warning if the flow did next to nothing. A program may say that it failed and still exit with 0.
    fn emptiness(&self, bytes: u64) -> Option<String> {
        let name = &self.flow.name;
        match self.flow.traffic {
            Traffic::Command { .. }
                if bytes < self.plan.mtu.into()
                    && self.flow.stack.as_ref().is_none_or(|stack| stack.size.is_none()) =>
            {
                Some(format!(
                    "flow {name} delivered {bytes} bytes of TCP or UDP, though its commands did not fail; their output is in the trial's folder under samples/"
                ))
            }
            _ => (bytes == 0).then(|| format!("flow {name} delivered nothing")),
        }
    }

    pub fn add_rows(&self, measured: &Measurements, trial: &mut Trial) {
        let (flow, end) = (self.flow, self.ended.unwrap_or(self.plan.duration));
        let short = self.is_short();
        // An unfinished download is known only to take longer than it has had.
        let counted = self.unfinished.iter().filter(|&&start| start >= self.plan.warmup);
        let ages: Vec<Duration> = counted.map(|&start| end.saturating_sub(start)).collect();
        let completion = |share| self.completion_times.censored_quantile(share, &ages);
        // A smoothed RTT leaves out the peer's ACK delay, and so can be below every raw sample.
        let raw_min = measured.rtt_min.filter(|_| self.plan.warmup <= flow.start).map(milliseconds);
        let rtt_min_ms = raw_min.into_iter().chain(self.rtts.least()).reduce(f64::min);
        // A TCP receiver reports the link's duplicates as it does needless retransmissions.
        let duplicated = flow.hops().any(|hop| self.plan[hop].mishaps.duplicate > 0.0);
        let startup = measured.began.map(|began| began.saturating_sub(flow.start));
        let from = (flow.start + startup.unwrap_or_default()).max(self.plan.warmup);
        trial.warnings.extend(measured.doubts.iter().map(|warning| format!("flow {} {warning}", flow.name)));
        if end <= self.plan.warmup {
            trial
                .warnings
                .push(format!("flow {} ended within the warm-up, so it has no goodput, delay or share", flow.name));
        }
        if measured.failure.is_none() {
            trial.warnings.extend(self.emptiness(measured.bytes));
        }
        if let Some(failure) = &measured.failure {
            trial.failed = true;
            trial.reject(
                format!("in flow {}, {failure}", flow.name),
                "its output is in the trial's folder under samples/",
            );
        }
        trial.flows.push(FlowRow {
            flow: flow.name.clone(),
            transport: flow.transport().to_owned(),
            cc: flow.cc().map(str::to_owned),
            bytes: measured.bytes,
            start_s: flow.start.as_secs_f64(),
            completion_s: measured.completed.map(|time| time.saturating_sub(startup.unwrap_or_default()).as_secs_f64()),
            goodput_mbps: self
                .warmup_bytes
                .filter(|_| end > from && !self.counts_payload)
                .map(|early| mbps((measured.bytes - early) as f64, end - from)),
            rtt_min_ms,
            rtt_p50_ms: self.rtts.quantile(0.5),
            rtt_p95_ms: self.rtts.quantile(0.95),
            rtt_max_ms: self.rtts.quantile(1.0),
            lost_packets: measured.lost_packets,
            cc_version: if let Traffic::Quic { cc, .. } = flow.traffic {
                Some(cc.version())
            } else {
                flow.stack.as_ref().map(Stack::label)
            },
            group: flow.group.clone(),
            end_s: end.as_secs_f64(),
            rtt_first_ms: self.first_rtt.map(milliseconds),
            ce_marks: measured.ce_marks,
            reordered_packets: measured.reordered_packets,
            window_conforms: measured.window_conforms,
            transfers: short.then_some(self.finished),
            transfers_unfinished: short.then_some(self.unfinished.len() as u64),
            fct_p50_ms: completion(0.5),
            fct_p95_ms: completion(0.95),
            fct_longest_ms: ages
                .iter()
                .map(|&age| milliseconds(age))
                .chain(self.completion_times.quantile(1.0))
                .reduce(f64::max),
            rtt_mean_ms: self.all_rtts.mean(),
            spurious_losses: measured.spurious_losses.filter(|_| flow.transport() == "quic" || !duplicated),
            cwnd_mean_bytes: (self.windows.1 > 0).then(|| self.windows.0 / self.windows.1 as f64),
            stack: flow.stack.as_ref().map(|stack| stack.recipe.name.clone()),
            launch_s: startup.map(|time| time.as_secs_f64()),
            rtt_inflation: self
                .rtts
                .quantile(0.95)
                .filter(|_| !self.base_rtt.is_zero())
                .map(|rtt| rtt / milliseconds(self.base_rtt)),
            ..FlowRow::default()
        });
        if let Some(Workload::Media { tracks, .. }) = flow.traffic.workload() {
            trial.media.extend(tracks.iter().zip(&self.tracks).map(|(track, totals)| MediaRow {
                flow: flow.name.clone(),
                track: track.name.clone(),
                frames: totals.lag.count + totals.lost,
                frames_lost: totals.lost,
                delay_mean_ms: totals.delay.mean(),
                delay_max_ms: totals.delay.max(),
                lag_mean_ms: totals.lag.mean(),
                lag_max_ms: totals.lag.max(),
            }));
        }
    }
}

fn controller_samples(flow: &str, point: Point) -> impl Iterator<Item = ControllerSample> {
    let values = [(ControllerSample::RTT, milliseconds(point.rtt_sample))].into_iter().chain(point.values);
    values.map(move |(name, value)| {
        let mut sample = ControllerSample::default();
        (sample.time_s, sample.flow) = (point.at.as_secs_f64(), flow.to_owned());
        (sample.state, sample.name, sample.value) = (point.state.map(str::to_owned), name.to_owned(), value);
        sample
    })
}

fn c4_sample(flow: &str, point: &Point) -> C4Sample {
    let value = |name| point.value(name).unwrap_or_default();
    C4Sample {
        time_s: point.at.as_secs_f64(),
        flow: flow.to_owned(),
        state: point.state.unwrap_or_default().to_owned(),
        probe_level: value(PROBE_LEVEL) as u64,
        nominal_rate_mbps: value(NOMINAL_RATE),
        nominal_max_rtt_ms: value(NOMINAL_MAX_RTT),
        rtt_sample_ms: milliseconds(point.rtt_sample),
    }
}
