//! When flows are sampled and stopped, and when the trial is over.

use std::time::Duration;

use agents::measuring::Measurements;
use anyhow::Result;
use reports::store::Trial;
use reports::store::rows::FlowSample;
use topologies::plan::Plan;

use super::fairness::Fairness;
use super::flow::FlowMeter;
use super::history::{History, Outcome};
use super::intervals::next_multiple;
use super::{groups, periods, replay};
use crate::trial::Sink;

/// The longest that the sink goes without hearing how far the trial is.
const TICK: Duration = Duration::from_millis(100);

/// An engine's flows, by their index in the plan.
pub trait Flows {
    fn measure(&mut self, flow: usize) -> &mut Measurements;
    fn stop(&mut self, flow: usize, now: Duration) -> Result<()>;
    /// Waits for a flow to hand in the last of its output. All have been stopped.
    fn close(&mut self, _flow: usize) {}
}

pub struct Timeline<'a> {
    plan: &'a Plan,
    meters: Vec<FlowMeter<'a>>,
    fairness: Fairness<'a>,
    history: History,
    /// When the warm-up ends, until it has.
    warmup: Option<Duration>,
    running: usize,
    next_sample: Duration,
    next_due: Duration,
}

impl<'a> Timeline<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        let meters = plan.flows.iter().map(|flow| FlowMeter::new(plan, flow)).collect();
        let mut timeline = Self {
            plan,
            meters,
            fairness: Fairness::new(plan),
            history: History::new(plan),
            warmup: if plan.warmup.is_zero() { None } else { Some(plan.warmup) },
            running: plan.flows.len(),
            next_sample: plan.sample_interval,
            next_due: Duration::ZERO,
        };
        timeline.plan_next(Duration::ZERO);
        timeline
    }

    /// When to call [`Self::advance`].
    pub fn next_due(&self) -> Duration {
        self.next_due
    }

    pub fn is_over(&self, now: Duration) -> bool {
        self.running == 0 || now >= self.plan.duration
    }

    fn plan_next(&mut self, now: Duration) {
        let stops = self.meters.iter().filter(|meter| !meter.has_ended()).filter_map(|meter| meter.flow.stop);
        self.next_due = stops
            .chain(self.warmup)
            .chain([self.next_sample, self.fairness.next_due(), self.history.next_due(), next_multiple(now, TICK)])
            .fold(self.plan.duration, Duration::min);
    }

    fn observe(&mut self, now: Duration, flows: &mut impl Flows) {
        self.fairness.observe(now, |flow| flows.measure(flow).bytes);
        self.history.observe(now, |flow| flows.measure(flow).bytes);
    }

    /// Does what has fallen due.
    pub fn advance(&mut self, now: Duration, flows: &mut impl Flows, sink: &mut dyn Sink) -> Result<()> {
        self.observe(now, flows);
        if self.warmup.is_some_and(|end| now >= end) {
            self.warmup = None;
            for (flow, meter) in self.meters.iter_mut().enumerate() {
                meter.end_warmup(flows.measure(flow), sink)?;
            }
        }
        for flow in 0..self.meters.len() {
            if self.plan.end_of(self.meters[flow].flow) <= now {
                self.end_flow(flow, now, flows, sink)?;
            }
        }
        if now >= self.next_sample {
            self.next_sample = next_multiple(now, self.plan.sample_interval);
            let due = self.next_sample - self.plan.sample_interval;
            for (flow, meter) in self.meters.iter_mut().enumerate() {
                if !meter.has_ended() {
                    meter.sample(due, now, flows.measure(flow), sink)?;
                }
            }
        }
        self.plan_next(now);
        sink.tick(now)
    }

    /// Ends a flow, unless it has ended already.
    pub fn end_flow(&mut self, flow: usize, now: Duration, flows: &mut impl Flows, sink: &mut dyn Sink) -> Result<()> {
        if self.meters[flow].has_ended() {
            return Ok(());
        }
        self.running -= 1;
        self.observe(now, flows);
        flows.stop(flow, now)?;
        let measured = flows.measure(flow);
        let end = measured.completed.or(measured.cut_short).unwrap_or(now).max(self.plan.flows[flow].start);
        self.fairness.on_end(flow, end, measured.bytes);
        self.history.pin(end);
        for probe in self.meters.iter_mut().filter_map(|meter| meter.probe.as_mut()) {
            probe.on_end_of(flow, end);
        }
        self.meters[flow].end(end, measured, sink)
    }

    /// Ends the trial, and adds the flows' rows to it. Returns the sample that each flow has held back, if any.
    pub fn finish(
        mut self,
        now: Duration,
        flows: &mut impl Flows,
        trial: &mut Trial,
        sink: &mut dyn Sink,
    ) -> Result<Vec<Option<FlowSample>>> {
        for flow in 0..self.meters.len() {
            self.end_flow(flow, now, flows, sink)?;
        }
        let mut outcomes = Vec::new();
        for (flow, meter) in self.meters.iter_mut().enumerate() {
            flows.close(flow);
            sink.tick(now)?;
            let measured = flows.measure(flow);
            meter.drain(measured, sink)?;
            let course = measured.course.take();
            if let Some(course) = &course {
                meter.replay(course, measured, sink)?;
            }
            meter.add_rows(measured, trial);
            meter.record_rtts(sink)?;
            outcomes.push(Outcome {
                start: measured.began.unwrap_or(meter.flow.start),
                end: meter.ended.unwrap_or(now),
                bytes: measured.bytes,
                course,
            });
        }
        if self.plan.has_stacks() {
            self.fairness = replay::fairness(self.plan, &self.history, &outcomes);
        }
        self.fairness.fill(trial);
        periods::measure(self.plan, &self.history, &outcomes, trial, sink)?;
        for group in self.plan.groups() {
            let row = groups::row(&self.meters[group.clone()], &trial.flows[group], self.plan.warmup);
            trial.row.details.groups.push(row);
        }
        trial.row.duration_s = now.min(self.plan.duration).as_secs_f64();
        Ok(self.meters.into_iter().map(|meter| meter.held_sample).collect())
    }
}
