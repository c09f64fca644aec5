//! What the path did to each flow's packets, seen from outside its transport.

use std::time::Duration;

use anyhow::Result;
use reports::Trial;
use reports::rows::PathSample;
use reports::stats::Histogram;
use topologies::{DirectionId, Plan};

use super::bottlenecks::contests;
use super::startup::Startup;
use super::{Tally, mbps};
use crate::trial::{Sample, Sink};

#[derive(Default)]
struct FlowPath<'a> {
    /// A latency probe has none.
    startup: Option<Startup<'a>>,
    /// Its bottleneck and the directions after it.
    beyond: Vec<DirectionId>,
    delays: Histogram,
    /// The end of the interval that is being gathered, and its bytes and delays.
    interval: Duration,
    bytes: u64,
    recent: Tally,
}

pub struct PathMeter<'a> {
    plan: &'a Plan,
    flows: Vec<FlowPath<'a>>,
    ready: Vec<PathSample>,
}

impl<'a> PathMeter<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        let mut flows: Vec<FlowPath<'a>> = plan.flows.iter().map(|_| FlowPath::default()).collect();
        for member in contests(plan).iter().flat_map(|contest| &contest.members) {
            let path = plan.flows[member.flow].hops();
            flows[member.flow].beyond = path.skip_while(|&hop| hop != member.held_at).collect();
            flows[member.flow].startup = Some(Startup::new(plan, &plan.flows[member.flow], &plan[member.held_at]));
        }
        Self { plan, flows, ready: Vec::new() }
    }

    /// A packet has left a flow's sender.
    pub fn departed(&mut self, flow: usize, at: Duration) {
        self.flows[flow].startup.iter_mut().for_each(|startup| startup.departed(at));
    }

    /// A packet with so many bytes of TCP or UDP payload has reached a flow's receiver.
    pub fn arrived(&mut self, flow: usize, sent: Duration, at: Duration, payload: usize) {
        let (plan, delay) = (self.plan, at.saturating_sub(sent));
        let propagation = self.flows[flow].beyond.iter().map(|&hop| plan[hop].conditions(at).delay);
        // Counted at this time, it lines up with the capacity that carried it.
        let passed = at.saturating_sub(propagation.sum::<Duration>() + plan.flows[flow].extra_rtt / 2);
        if passed > self.flows[flow].interval {
            self.end_interval(flow);
            let intervals = passed.as_nanos().div_ceil(plan.sample_interval.as_nanos());
            self.flows[flow].interval = plan.sample_interval * intervals as u32;
        }
        let path = &mut self.flows[flow];
        path.startup.iter_mut().for_each(|startup| startup.arrived(sent, passed, delay, payload));
        path.bytes += payload as u64;
        path.recent.add(delay);
        if sent >= plan.warmup {
            path.delays.record(delay);
        }
    }

    fn end_interval(&mut self, flow: usize) {
        let path = &mut self.flows[flow];
        let Some(delay_ms) = std::mem::take(&mut path.recent).mean() else { return };
        let mut sample = PathSample::default();
        (sample.time_s, sample.flow) = (path.interval.as_secs_f64(), self.plan.flows[flow].name.clone());
        (sample.arrived_bytes, sample.delay_ms) = (std::mem::take(&mut path.bytes), delay_ms);
        sample.arrived_mbps = mbps(sample.arrived_bytes as f64, self.plan.sample_interval);
        self.ready.push(sample);
    }

    pub fn flush(&mut self, sink: &mut dyn Sink) -> Result<()> {
        self.ready.drain(..).try_for_each(|sample| sink.take(Sample::Path(sample)))
    }

    /// Hands over the last samples, and completes the flows' rows.
    pub fn finish(&mut self, trial: &mut Trial, sink: &mut dyn Sink) -> Result<()> {
        for (flow, row) in trial.flows.iter_mut().enumerate() {
            self.end_interval(flow);
            self.flows[flow].startup.iter().for_each(|startup| startup.fill(row));
            (row.delay_p50_ms, row.delay_p95_ms) =
                (self.flows[flow].delays.quantile(0.5), self.flows[flow].delays.quantile(0.95));
        }
        self.flush(sink)
    }
}
