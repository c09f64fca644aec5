//! Each flow's share of each direction that it crosses, summed over the periods of its life.

use std::time::Duration;

use reports::store::rows::ShareRow;
use topologies::plan::Plan;

use super::bottlenecks::SharingGroup;
use super::history::Outcome;

/// Bytes that were delivered, and bytes that max-min fairness would have delivered.
#[derive(Clone, Copy, Default)]
struct Amount {
    actual: f64,
    fair: f64,
}

impl Amount {
    fn add(&mut self, other: Self) {
        self.actual += other.actual;
        self.fair += other.fair;
    }
}

pub struct LinkShares<'a> {
    plan: &'a Plan,
    own: Vec<Amount>,
    /// For each flow and each of its hops, the amount of all the flows there while it was active.
    of_all: Vec<Vec<Amount>>,
}

impl<'a> LinkShares<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        let of_all = plan.flows.iter().map(|flow| vec![Amount::default(); flow.path.len()]).collect();
        Self { plan, own: vec![Amount::default(); plan.flows.len()], of_all }
    }

    /// Adds a period of this `length`, in which the members of `groups` were active. `bytes` has those of each flow.
    pub fn add(&mut self, groups: &[SharingGroup], bytes: &[f64], length: Duration) {
        let members = || groups.iter().flat_map(|group| &group.members);
        let mut of_directions = vec![Amount::default(); self.plan.directions().count()];
        for member in members() {
            let amount = Amount { actual: bytes[member.flow], fair: member.fair_rate * length.as_secs_f64() };
            self.own[member.flow].add(amount);
            for hop in self.plan.flows[member.flow].hops() {
                of_directions[hop.index()].add(amount);
            }
        }
        for member in members() {
            for (sum, hop) in self.of_all[member.flow].iter_mut().zip(self.plan.flows[member.flow].hops()) {
                sum.add(of_directions[hop.index()]);
            }
        }
    }

    pub fn rows(&self, outcomes: &[Outcome]) -> Vec<ShareRow> {
        let plan = self.plan;
        let unknown = plan.flows.iter().zip(outcomes).filter(|(_, outcome)| outcome.counts_payload());
        let hops_in_doubt: Vec<_> = unknown.flat_map(|(flow, _)| flow.hops()).collect();
        let ratio = |part: f64, whole: f64| (whole > 0.0).then_some(part / whole);
        let mut rows = Vec::new();
        for (index, flow) in plan.flows.iter().enumerate().filter(|(_, flow)| !flow.traffic.is_probe()) {
            for (hop, all) in flow.hops().zip(&self.of_all[index]) {
                let mut row = ShareRow::default();
                row.flow = flow.name.clone();
                row.link = plan.links[hop.link()].name.clone();
                row.direction = hop.name().to_owned();
                row.fair_link_share = ratio(self.own[index].fair, all.fair);
                if !hops_in_doubt.contains(&hop) {
                    row.link_share = ratio(self.own[index].actual, all.actual);
                }
                rows.push(row);
            }
        }
        rows
    }
}
