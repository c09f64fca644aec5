//! A probe's round trips, and how much longer they are under load than on the idle path.

use std::ops::Range;
use std::time::Duration;

use anyhow::Result;
use reports::analysis::stats::{Histogram, milliseconds};
use reports::store::rows::{Details, DistributionSample, ProbeSample};
use topologies::plan::{Flow, Plan};

use super::distribution;
use crate::trial::Sink;

const COLUMN: &str = "latency_under_load_ms";

pub struct ProbeMeter<'a> {
    plan: &'a Plan,
    flow: &'a Flow,
    /// Each flow that crosses one of the probe's links either way, with the time for which it runs.
    loads: Vec<(usize, Range<Duration>)>,
    /// The round trips under load since the warm-up.
    loaded: Histogram,
    /// The longest round trip under load, which is also how long a queue may take to drain.
    longest: Duration,
    /// The round trips under load and on the idle path, each as if the base RTT had stayed as it first was.
    levelled_loaded: Histogram,
    levelled_idle: Histogram,
}

impl<'a> ProbeMeter<'a> {
    /// `None` unless the flow is a probe.
    pub fn new(plan: &'a Plan, flow: &'a Flow) -> Option<Self> {
        if !flow.traffic.is_probe() {
            return None;
        }
        let mut loads = Vec::new();
        for (index, other) in plan.flows.iter().enumerate() {
            let shares_a_link = other.hops().any(|hop| flow.hops().any(|own| own.link() == hop.link()));
            if shares_a_link && !other.traffic.is_probe() {
                loads.push((index, other.start..plan.end_of(other)));
            }
        }
        Some(Self {
            plan,
            flow,
            loads,
            loaded: Histogram::default(),
            longest: Duration::ZERO,
            levelled_loaded: Histogram::default(),
            levelled_idle: Histogram::default(),
        })
    }

    /// The plan's flow at `index` ended `at` that time.
    pub fn on_end_of(&mut self, index: usize, at: Duration) {
        if let Some((_, time)) = self.loads.iter_mut().find(|(flow, _)| *flow == index) {
            time.end = at;
        }
    }

    /// Counts a round trip that ended `at` that time, and returns its sample.
    pub fn note(&mut self, at: Duration, rtt: Duration) -> ProbeSample {
        let sent = at.saturating_sub(rtt);
        let is_loaded = self.loads.iter().any(|(_, time)| time.contains(&sent));
        let is_idle = self.loads.iter().all(|(_, time)| at < time.start || sent > time.end + self.longest);
        let levelled = (rtt + self.first_base()).saturating_sub(self.plan.base_rtt(self.flow, sent));
        if is_loaded {
            self.longest = self.longest.max(rtt);
        }
        if is_loaded && sent >= self.plan.warmup {
            self.loaded.record(rtt);
            self.levelled_loaded.record(levelled);
        } else if is_idle {
            self.levelled_idle.record(levelled);
        }
        let mut sample = ProbeSample::default();
        sample.time_s = sent.as_secs_f64();
        sample.flow = self.flow.name.clone();
        sample.rtt_ms = milliseconds(rtt);
        sample.loaded = is_loaded;
        sample
    }

    fn first_base(&self) -> Duration {
        self.plan.base_rtt(self.flow, self.flow.start)
    }

    /// The median under load less the median on the idle path, in milliseconds. `details` gets a note if either lacks.
    pub fn latency_under_load(&self, details: &mut Details) -> Option<f64> {
        let name = self.flow.in_words();
        let Some(loaded) = self.levelled_loaded.quantile(0.5) else {
            details
                .note(COLUMN, format!("{name} has no {COLUMN}: none of its round trips was made beside another flow"));
            return None;
        };
        if let Some(idle) = self.levelled_idle.quantile(0.5) {
            return Some(loaded - idle);
        }
        let remedy = "start the other flows later to measure it";
        details.note(
            COLUMN,
            format!("{name} never found the path idle, so {COLUMN} is measured against the RTT that was set; {remedy}"),
        );
        Some(loaded - milliseconds(self.first_base()))
    }

    pub fn record_distribution(&self, sink: &mut dyn Sink) -> Result<()> {
        distribution::record(&self.flow.name, DistributionSample::LOADED_RTT, &self.loaded, sink)
    }
}
