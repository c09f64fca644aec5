//! The part of its bottleneck that each flow is due, among the flows that are sending at the moment.

use std::time::Duration;

use topologies::plan::{DirectionId, Plan};

use super::bottlenecks::Capacities;

/// A flow that has delivered nothing for this long has finished or paused.
const LEAST_SILENCE: Duration = Duration::from_secs(1);
/// On a long path the silence must also last this many base RTTs.
const SILENT_ROUND_TRIPS: u32 = 4;
/// How often the flows are looked over.
const REVIEW: Duration = Duration::from_millis(10);

pub struct FairParts<'a> {
    plan: &'a Plan,
    capacities: Capacities<'a>,
    /// For each flow, when its last packet arrived, or else its start.
    last_heard: Vec<Duration>,
    /// For each flow, the silence after which it no longer counts as sending.
    patience: Vec<Duration>,
    next_review: Duration,
    sending: Vec<usize>,
    /// For each flow, its fair rate among the `sending` ones.
    fair_rates: Vec<f64>,
}

impl<'a> FairParts<'a> {
    pub fn new(plan: &'a Plan, capacities: Capacities<'a>) -> Self {
        let patience = |flow| LEAST_SILENCE.max(SILENT_ROUND_TRIPS * plan.base_rtt(flow, Duration::ZERO));
        Self {
            plan,
            capacities,
            last_heard: plan.flows.iter().map(|flow| flow.start).collect(),
            patience: plan.flows.iter().map(patience).collect(),
            next_review: Duration::ZERO,
            sending: Vec::new(),
            fair_rates: vec![0.0; plan.flows.len()],
        }
    }

    pub fn on_arrival(&mut self, flow: usize, at: Duration) {
        self.last_heard[flow] = at;
    }

    /// The part of its `bottleneck` that a flow is due. It is 1 for a flow that asks for less than its share, since
    /// such a flow never tries to fill anything.
    pub fn of(&mut self, flow: usize, bottleneck: DirectionId, now: Duration) -> f64 {
        if now >= self.next_review {
            self.review(now);
        }
        let rate = self.fair_rates[flow];
        if rate == 0.0 || rate >= self.capacities.demand(flow) {
            return 1.0;
        }
        rate / self.capacities.rate(bottleneck)
    }

    fn review(&mut self, now: Duration) {
        self.next_review = now + REVIEW;
        let sending: Vec<usize> = (0..self.plan.flows.len()).filter(|&flow| self.is_sending(flow, now)).collect();
        if sending != self.sending {
            self.fair_rates = self.capacities.fair_rates(sending.clone());
            self.sending = sending;
        }
    }

    fn is_sending(&self, index: usize, now: Duration) -> bool {
        let flow = &self.plan.flows[index];
        let is_running = (flow.start..self.plan.end_of(flow)).contains(&now);
        is_running && !flow.traffic.is_probe() && now < self.last_heard[index] + self.patience[index]
    }
}
