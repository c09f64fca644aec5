//! One flow's samples and totals.

use std::time::Duration;

use agents::controller::Point;
use agents::measuring::sample::{NOMINAL_MAX_RTT, NOMINAL_RATE, Sample as FlowEvent};
use agents::measuring::{FlowTimeline, Measurements};
use anyhow::Result;
use reports::analysis::stats::{Histogram, milliseconds};
use reports::store::rows::{Details, DistributionSample, FlowRow, FlowSample};
use reports::store::{Record, Trial, WorkloadRow};
use topologies::plan::{Flow, Plan, QuicCc, Traffic};
use topologies::recipes::Stack;

use super::controller_samples::{c4_sample, controller_samples, state_sample};
use super::distribution;
use super::downloads::{CompletionTimes, DownloadMeter};
use super::inflation::InflationMeter;
use super::intervals::{mbps, next_multiple};
use super::media::MediaMeter;
use super::probe::ProbeMeter;
use super::streaming::StreamingMeter;
use super::tally::Tally;
use crate::trial::{Sample, Sink};

/// A flow's totals at its last sample.
#[derive(Clone, Copy)]
struct LastSample {
    at: Duration,
    bytes: u64,
    lost_packets: u64,
}

pub struct FlowMeter<'a> {
    plan: &'a Plan,
    pub flow: &'a Flow,
    /// The RTT readings since the warm-up.
    pub rtts: Histogram,
    /// The RTT readings since the warm-up, for their mean.
    pub rtt_tally: Tally,
    /// The bytes delivered during the warm-up, once that is over.
    warmup_bytes: Option<u64>,
    first_rtt: Option<Duration>,
    /// The RTT readings since the last sample.
    recent_rtts: Tally,
    last: LastSample,
    /// The sum of the congestion windows in the samples since the warm-up.
    cwnd_sum: f64,
    cwnd_count: u64,
    inflation: InflationMeter<'a>,
    /// Whether the flow's samples wait for its [`FlowTimeline`].
    deferred: bool,
    /// Whether the flow's bytes are its packets' payload, and so no goodput.
    counts_payload: bool,
    pub ended: Option<Duration>,
    /// A UDP flow's latest sample. Its last one gets the losses that only the links know of.
    pub held_sample: Option<FlowSample>,
    downloads: DownloadMeter<'a>,
    media: MediaMeter<'a>,
    streaming: StreamingMeter<'a>,
    pub probe: Option<ProbeMeter<'a>>,
}

impl<'a> FlowMeter<'a> {
    pub fn new(plan: &'a Plan, flow: &'a Flow) -> Self {
        Self {
            plan,
            flow,
            rtts: Histogram::default(),
            rtt_tally: Tally::default(),
            warmup_bytes: if plan.warmup.is_zero() { Some(0) } else { None },
            first_rtt: None,
            recent_rtts: Tally::default(),
            last: LastSample { at: flow.start, bytes: 0, lost_packets: 0 },
            cwnd_sum: 0.0,
            cwnd_count: 0,
            inflation: InflationMeter::new(plan, flow),
            deferred: flow.stack.as_ref().is_some_and(|stack| !stack.recipe.is_tcp()),
            counts_payload: false,
            ended: None,
            held_sample: None,
            downloads: DownloadMeter::new(plan, flow),
            media: MediaMeter::new(plan, flow),
            streaming: StreamingMeter::new(flow, plan.warmup),
            probe: ProbeMeter::new(plan, flow),
        }
    }

    pub fn has_ended(&self) -> bool {
        self.ended.is_some()
    }

    /// Takes what the flow has reported since the last call, and records it.
    pub fn drain(&mut self, measured: &mut Measurements, sink: &mut dyn Sink) -> Result<()> {
        for event in measured.samples.drain(..) {
            match event {
                FlowEvent::Rtt { at, rtt } => {
                    self.note_rtt(at, rtt);
                    if let Some(probe) = &mut self.probe {
                        sink.take(Sample::Probe(probe.note(at, rtt)))?;
                    }
                }
                FlowEvent::Segment(segment) => sink.take(Sample::Segment(self.streaming.note(segment)))?,
                FlowEvent::Controller(point) => self.record_point(point, sink)?,
                FlowEvent::State(change) if !self.flow.has_many_connections() => {
                    sink.take(Sample::State(state_sample(&self.flow.name, change)))?;
                }
                FlowEvent::Transfer { start, bytes, end } => {
                    sink.record(Record::Transfer(self.downloads.note(start, bytes, end)))?;
                }
                FlowEvent::Frame { track, due, delivery } => self.media.note(track, due, delivery, sink)?,
                FlowEvent::Row { table, values } => {
                    let values = values.into_iter().map(|(column, value)| (column.to_owned(), value)).collect();
                    sink.take(Sample::Workload(WorkloadRow::new(table, &self.flow.name, values)))?;
                }
                FlowEvent::Output { suffix, bytes } => {
                    if let Some(name) = self.output_name(&suffix) {
                        sink.record(Record::Output { name, bytes })?;
                    }
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn note_rtt(&mut self, at: Duration, rtt: Duration) {
        self.first_rtt.get_or_insert(rtt);
        if self.warmup_bytes.is_some() {
            self.rtts.record(rtt);
            self.rtt_tally.add(rtt);
            self.inflation.note(at, rtt);
        }
        self.recent_rtts.add(rtt);
    }

    /// The name of one of the flow's output files.
    fn output_name(&self, suffix: &str) -> Option<String> {
        // The number keeps apart flows whose names differ only in characters that a file's cannot have.
        let number = 1 + self.plan.flows.iter().position(|flow| std::ptr::eq(flow, self.flow))?;
        let short_name: String = self.flow.name.chars().take(32).collect();
        Some(format!("{number}-{short_name}.{suffix}"))
    }

    fn is_c4(&self) -> bool {
        matches!(self.flow.traffic, Traffic::Quic { cc: QuicCc::C4 { .. }, .. })
    }

    /// C4's points go in `c4.csv`, with a column for each value. Other controllers' go in `controller.csv`.
    fn record_point(&self, point: Point, sink: &mut dyn Sink) -> Result<()> {
        // The points of many short connections would not make one time series.
        if self.flow.has_many_connections() {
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

    /// Ends the warm-up. What the flow has done so far is no part of its rate and its RTT.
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
        let last = self.last;
        let nothing_new = now <= last.at && measured.bytes == last.bytes;
        if self.deferred || due <= self.flow.start || nothing_new {
            return Ok(());
        }
        self.last = LastSample { at: now, bytes: measured.bytes, lost_packets: measured.lost_packets.unwrap_or(0) };
        if due > self.plan.warmup
            && let Some(cwnd) = measured.cwnd
        {
            self.cwnd_sum += cwnd as f64;
            self.cwnd_count += 1;
        }
        let bytes = measured.bytes - last.bytes;
        let length = now.saturating_sub(last.at).max(Duration::from_micros(1));
        // The capacity follows from the plan, so it is taken over the interval as it was meant to be.
        let begin = due.saturating_sub(self.plan.sample_interval.min(due - self.flow.start));
        let capacity = self.flow.hops().filter_map(|hop| self.plan[hop].capacity(begin, due)).reduce(f64::min);
        let base_rtt = self.plan.base_rtt(self.flow, due - Duration::from_nanos(1));
        let point = measured.controller.as_ref();
        let sample = FlowSample {
            time_s: due.as_secs_f64(),
            flow: self.flow.name.clone(),
            bytes,
            goodput_mbps: mbps(bytes as f64, length),
            rtt_ms: std::mem::take(&mut self.recent_rtts).mean_ms(),
            cwnd_bytes: measured.cwnd,
            flight_bytes: measured.flight,
            pacing_mbps: measured.pacing_rate.map(|rate| rate * 8e-6),
            lost_packets: measured.lost_packets.map(|lost| lost.saturating_sub(last.lost_packets)),
            state: measured.state.map(str::to_owned),
            nominal_rate_mbps: point.and_then(|point| point.value(NOMINAL_RATE)),
            nominal_max_rtt_ms: point.and_then(|point| point.value(NOMINAL_MAX_RTT)),
            window_limit_bytes: measured.window_limit,
            capacity_mbps: capacity.map(|bytes| mbps(bytes, due - begin)),
            base_rtt_ms: milliseconds(base_rtt),
            target_mbps: measured.media_target.map(|rate| rate * 8e-6),
        };
        self.record_sample(sample, sink)
    }

    fn record_sample(&mut self, sample: FlowSample, sink: &mut dyn Sink) -> Result<()> {
        if !matches!(self.flow.traffic, Traffic::Udp { .. }) {
            return sink.record(Record::Flow(sample));
        }
        match self.held_sample.replace(sample) {
            Some(earlier) => sink.record(Record::Flow(earlier)),
            None => Ok(()),
        }
    }

    /// Records the distribution of the RTT readings that the flow's row sums up.
    pub fn record_rtts(&self, sink: &mut dyn Sink) -> Result<()> {
        if let Some(probe) = &self.probe {
            probe.record_distribution(sink)?;
        }
        distribution::record(&self.flow.name, DistributionSample::RTT, &self.rtts, sink)
    }

    pub fn end(&mut self, now: Duration, measured: &mut Measurements, sink: &mut dyn Sink) -> Result<()> {
        self.ended = Some(now);
        self.sample(now.min(self.plan.end_of(self.flow)), now, measured, sink)?;
        self.media.end(now, sink)
    }

    /// Measures a flow that has ended once more, from the `course` that its stack has logged.
    pub fn replay(&mut self, course: &FlowTimeline, measured: &mut Measurements, sink: &mut dyn Sink) -> Result<()> {
        let stopped = self.ended.unwrap_or(self.plan.duration);
        let known_until = course.known_until.unwrap_or(stopped).min(stopped);
        let end = course.completed.unwrap_or(known_until).max(self.flow.start);
        *self = Self { deferred: false, counts_payload: course.counts_payload, ..Self::new(self.plan, self.flow) };
        let mut followed_until = None;
        let mut due = Duration::ZERO;
        while due < end {
            due = next_multiple(due, self.plan.sample_interval).min(end);
            if self.warmup_bytes.is_none() && due >= self.plan.warmup {
                measured.follow(course, followed_until, self.plan.warmup);
                followed_until = Some(self.plan.warmup);
                self.end_warmup(measured, sink)?;
            }
            measured.follow(course, followed_until, due);
            followed_until = Some(due);
            if due < end {
                self.sample(due, due, measured, sink)?;
            } else {
                self.end(end, measured, sink)?;
            }
        }
        measured.completed = course.completed;
        self.ended = Some(end);
        Ok(())
    }

    /// A warning if the flow did next to nothing. A program may say that it failed and still exit with 0.
    fn idle_warning(&self, bytes: u64) -> Option<String> {
        let name = &self.flow.name;
        let is_command = matches!(self.flow.traffic, Traffic::Command { .. });
        let has_size = self.flow.stack.as_ref().is_some_and(|stack| stack.size.is_some());
        if is_command && !has_size && bytes < self.plan.mtu.into() {
            return Some(format!(
                "flow {name} delivered {bytes} bytes of TCP or UDP, though its commands did not fail; their output is in the trial's folder under samples/"
            ));
        }
        if bytes == 0 {
            return Some(format!("flow {name} delivered nothing"));
        }
        None
    }

    /// Adds the flow's rows, warnings and problems to the trial.
    pub fn add_rows(&self, measured: &Measurements, trial: &mut Trial) {
        let end = self.ended.unwrap_or(self.plan.duration);
        self.add_warnings(measured, end, trial);
        let mut row = self.row(measured, end);
        self.fill_rtts(measured, &mut row);
        let details = &mut trial.row.details;
        if self.flow.has_transfers() {
            self.fill_transfers(&mut row, details);
        }
        if let Some(probe) = &self.probe {
            row.latency_under_load_ms = probe.latency_under_load(details);
        }
        if self.flow.is_streaming() {
            self.streaming.add_row(details);
        }
        if self.flow.has_size() && row.completion_s.is_none() {
            let name = self.flow.in_words();
            details.note(
                "completion_s",
                format!("{name} has no completion time: not all of its data had arrived when it was stopped"),
            );
        }
        trial.flows.push(row);
        for track in self.media.rows(end) {
            if track.frames > 0 && track.frames_lost == track.frames {
                trial.warnings.push(format!("flow {} lost every frame of its track {}", track.flow, track.track));
            }
            trial.media.push(track);
        }
    }

    pub fn completion_times(&self) -> CompletionTimes {
        self.downloads.completion_times(self.ended.unwrap_or(self.plan.duration))
    }

    fn fill_transfers(&self, row: &mut FlowRow, details: &mut Details) {
        let times = self.completion_times();
        self.downloads.fill_counts(row);
        row.fct_p50_ms = times.quantile(0.5);
        row.fct_p95_ms = times.quantile(0.95);
        row.fct_longest_ms = times.longest();
        let cause =
            if row.fct_longest_ms.is_some() { "too many downloads were unfinished" } else { "no download began" };
        for (column, value) in [("fct_p50_ms", row.fct_p50_ms), ("fct_p95_ms", row.fct_p95_ms)] {
            if value.is_none() {
                details.note(column, format!("{} has no {column}: {cause}", self.flow.in_words()));
            }
        }
    }

    fn add_warnings(&self, measured: &Measurements, end: Duration, trial: &mut Trial) {
        let name = &self.flow.name;
        for warning in &measured.doubts {
            trial.warnings.push(format!("flow {name} {warning}"));
        }
        if end <= self.plan.warmup {
            trial.warnings.push(format!("flow {name} ended within the warm-up, so it has no goodput, delay or share"));
        }
        if let Some(failure) = &measured.failure {
            trial.failed = true;
            trial.reject(format!("in flow {name}, {failure}"), "its output is in the trial's folder under samples/");
        } else if let Some(warning) = self.idle_warning(measured.bytes) {
            trial.warnings.push(warning);
        }
    }

    /// The flow's row, but for its RTTs and its short downloads.
    fn row(&self, measured: &Measurements, end: Duration) -> FlowRow {
        let flow = self.flow;
        let launch = measured.began.map(|began| began.saturating_sub(flow.start));
        let launch_time = launch.unwrap_or_default();
        let cc_version = match flow.traffic {
            Traffic::Quic { cc, .. } => Some(cc.version()),
            _ => flow.stack.as_ref().map(Stack::label),
        };
        // A TCP receiver reports the link's duplicates as it does needless retransmissions.
        let duplicated = flow.hops().any(|hop| self.plan[hop].mishaps.duplicate > 0.0);
        let knows_spurious_losses = matches!(flow.transport(), "quic" | "rtp") || !duplicated;
        FlowRow {
            flow: flow.name.clone(),
            transport: flow.transport().to_owned(),
            cc: flow.cc().map(str::to_owned),
            cc_version,
            stack: flow.stack.as_ref().map(|stack| stack.recipe.name.clone()),
            group: flow.group.clone(),
            start_s: flow.start.as_secs_f64(),
            launch_s: launch.map(|time| time.as_secs_f64()),
            end_s: end.as_secs_f64(),
            completion_s: measured.completed.map(|time| time.saturating_sub(launch_time).as_secs_f64()),
            bytes: measured.bytes,
            goodput_mbps: self.goodput_mbps(measured.bytes, flow.start + launch_time, end),
            lost_packets: measured.lost_packets,
            spurious_losses: if knows_spurious_losses { measured.spurious_losses } else { None },
            ce_marks: measured.ce_marks,
            reordered_packets: measured.reordered_packets,
            window_conforms: measured.window_conforms,
            cwnd_mean_bytes: if self.cwnd_count > 0 { Some(self.cwnd_sum / self.cwnd_count as f64) } else { None },
            ..FlowRow::default()
        }
    }

    /// The goodput after the warm-up, of a flow that delivered `bytes` in all from when it `began` to its `end`.
    fn goodput_mbps(&self, bytes: u64, began: Duration, end: Duration) -> Option<f64> {
        let warmup_bytes = self.warmup_bytes?;
        let from = began.max(self.plan.warmup);
        if end <= from || self.counts_payload {
            return None;
        }
        Some(mbps((bytes - warmup_bytes) as f64, end - from))
    }

    fn fill_rtts(&self, measured: &Measurements, row: &mut FlowRow) {
        // A smoothed RTT leaves out the peer's ACK delay, and so can be below every raw sample.
        let raw_min = if self.plan.warmup <= self.flow.start { measured.rtt_min.map(milliseconds) } else { None };
        row.rtt_min_ms = raw_min.into_iter().chain(self.rtts.least()).reduce(f64::min);
        row.rtt_first_ms = self.first_rtt.map(milliseconds);
        row.rtt_mean_ms = self.rtt_tally.mean_ms();
        row.rtt_p50_ms = self.rtts.quantile(0.5);
        row.rtt_p95_ms = self.rtts.quantile(0.95);
        row.rtt_p99_ms = self.rtts.quantile(0.99);
        row.rtt_max_ms = self.rtts.quantile(1.0);
        row.rtt_inflation = self.inflation.p95();
    }
}
