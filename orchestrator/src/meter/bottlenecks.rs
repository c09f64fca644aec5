//! Which flows compete with which.
//!
//! If all flows sped up together, as in max-min fairness, some directions would fill. Flows that cross
//! one of those compete. It follows from the plan alone, so it is the same in every trial.

use std::time::Duration;

use netem_profiles::link::Direction;
use topologies::plan::{DirectionId, Flow, Plan, Traffic};

/// The rate of a direction without a shaper: far beyond any other, but still a number.
const UNSHAPED: f64 = 1e30;

/// Flows that are joined by the bottlenecks that they share.
#[derive(Debug, Default)]
pub struct SharingGroup {
    pub directions: Vec<DirectionId>,
    pub members: Vec<Member>,
}

#[derive(Clone, Copy, Debug)]
pub struct Member {
    pub flow: usize,
    /// The direction that holds the flow back.
    pub bottleneck: DirectionId,
    /// The flow's max-min fair rate, in bytes a second. It is no more than the flow asks for.
    pub fair_rate: f64,
}

impl SharingGroup {
    pub fn name(&self, plan: &Plan) -> String {
        let name = |hop: &DirectionId| format!("{} {}", plan.links[hop.link()].name, hop.name());
        self.directions.iter().map(name).collect::<Vec<_>>().join(" + ")
    }
}

/// The mean rate in bytes a second, over the times when the direction is shaped.
fn mean_rate(link: &Direction, duration: Duration) -> f64 {
    let span = link.period.map_or(duration, |period| period.min(duration));
    let mut time = Duration::ZERO;
    let mut bytes = 0.0;
    let mut seconds = 0.0;
    while time < span {
        let (_, phase_end) = link.phase_at(time);
        let end = phase_end.min(span);
        if let Some(capacity) = link.capacity(time, end) {
            bytes += capacity;
            seconds += (end - time).as_secs_f64();
        }
        time = end;
    }
    if seconds > 0.0 { bytes / seconds } else { UNSHAPED }
}

/// The mean rate of each direction of a plan, which its flows share out.
pub struct Capacities<'a> {
    plan: &'a Plan,
    /// In bytes a second.
    rates: Vec<f64>,
    /// What each flow asks for on average, in bytes a second.
    demands: Vec<f64>,
}

impl<'a> Capacities<'a> {
    pub fn of(plan: &'a Plan) -> Self {
        let rates: Vec<f64> = plan.directions().map(|link| mean_rate(link, plan.duration)).collect();
        let demands = plan.flows.iter().map(|flow| demand(plan, flow, &rates)).collect();
        Self { plan, rates, demands }
    }

    /// The bytes a second that a flow asks for on average.
    pub fn demand(&self, flow: usize) -> f64 {
        self.demands[flow]
    }

    /// A direction's mean rate, in bytes a second.
    pub fn rate(&self, direction: DirectionId) -> f64 {
        self.rates[direction.index()]
    }

    /// Groups the flows by progressive filling. Every flow but the latency probes is in exactly one group.
    pub fn sharing_groups(&self) -> Vec<SharingGroup> {
        let flows = &self.plan.flows;
        self.groups_among((0..flows.len()).filter(|&flow| !flows[flow].traffic.is_probe()).collect())
    }

    /// The groups that there are if only the `rising` flows send.
    pub fn groups_among(&self, mut rising: Vec<usize>) -> Vec<SharingGroup> {
        let plan = self.plan;
        let mut spare = self.rates.clone();
        let fair_rates = self.fair_rates(rising.clone());
        let mut groups: Vec<SharingGroup> = Vec::new();
        while let Some((bottleneck, rate)) = next_to_fill(plan, &rising, &spare) {
            let mut group = SharingGroup::default();
            // An earlier group joins this one if any of its flows crosses this bottleneck too.
            let overlaps =
                |other: &mut SharingGroup| other.members.iter().any(|member| crosses(plan, member.flow, bottleneck));
            for earlier in groups.extract_if(.., overlaps) {
                group.directions.extend(earlier.directions);
                group.members.extend(earlier.members);
            }
            group.directions.push(bottleneck);
            for flow in rising.extract_if(.., |flow| crosses(plan, *flow, bottleneck)) {
                take(&plan.flows[flow], rate, &mut spare);
                // A link that never carries anything still shares that equally.
                group.members.push(Member { flow, bottleneck, fair_rate: fair_rates[flow].max(1.0) });
            }
            groups.push(group);
        }
        groups
    }

    /// The max-min fair rate of each flow of the plan, if only the `rising` ones send.
    ///
    /// A flow stops rising when a direction fills, or when it has all that it asks for.
    pub fn fair_rates(&self, mut rising: Vec<usize>) -> Vec<f64> {
        let plan = self.plan;
        let mut spare = self.rates.clone();
        let demands = &self.demands;
        let mut rates = vec![0.0; plan.flows.len()];
        while let Some((bottleneck, level)) = next_to_fill(plan, &rising, &spare) {
            let mut stopped: Vec<usize> = rising.extract_if(.., |flow| demands[*flow] <= level).collect();
            // What a satisfied flow leaves raises the level, so a direction fills only once there is no such flow.
            if stopped.is_empty() {
                stopped.extend(rising.extract_if(.., |flow| crosses(plan, *flow, bottleneck)));
            }
            for flow in stopped {
                rates[flow] = demands[flow].min(level);
                take(&plan.flows[flow], rates[flow], &mut spare);
            }
        }
        rates
    }
}

/// The bytes a second that a flow asks for on average, if the plan's directions have these `rates`.
fn demand(plan: &Plan, flow: &Flow, rates: &[f64]) -> f64 {
    if let Traffic::Udp { rate, .. } = flow.traffic {
        return rate.0 as f64 / 8.0;
    }
    let Some(workload) = &flow.workload else { return f64::INFINITY };
    let path_rate = flow.hops().map(|hop| rates[hop.index()]).fold(UNSHAPED, f64::min);
    workload.mean_rate_on(plan.base_rtt(flow, flow.start), path_rate).unwrap_or(f64::INFINITY)
}

/// Takes `rate` from the `spare` rate of each direction that `flow` crosses.
fn take(flow: &Flow, rate: f64, spare: &mut [f64]) {
    for hop in flow.hops() {
        spare[hop.index()] = (spare[hop.index()] - rate).max(0.0);
    }
}

/// The direction whose `spare` rate the `rising` flows use up first, and the rate that each of its flows then has.
fn next_to_fill(plan: &Plan, rising: &[usize], spare: &[f64]) -> Option<(DirectionId, f64)> {
    let mut shares = Vec::new();
    for hop in plan.direction_ids() {
        let flows = rising.iter().filter(|&&flow| crosses(plan, flow, hop)).count();
        if flows > 0 {
            shares.push((hop, spare[hop.index()] / flows as f64));
        }
    }
    shares.into_iter().min_by(|(_, a), (_, b)| a.total_cmp(b))
}

fn crosses(plan: &Plan, flow: usize, hop: DirectionId) -> bool {
    plan.flows[flow].hops().any(|own| own == hop)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each group's flows, with their fair rates in Mbit/s.
    fn groups(links: &[(&str, &str, u32)], flows: &[(&str, &str)]) -> Vec<Vec<(usize, f64)>> {
        let links = links.iter().map(|(from, to, mbps)| {
            format!("[[link]]\nfrom = '{from}'\nto = '{to}'\nrate = '{mbps}Mbit'\nrtt = '9ms'\n")
        });
        let flows = flows.iter().map(|(from, to)| format!("[[flow]]\ncc = 'c4'\nfrom = '{from}'\nto = '{to}'\n"));
        let plan = topologies::cases::plan_of(&links.chain(flows).collect::<String>()).unwrap();
        let rates =
            |group: SharingGroup| group.members.iter().map(|member| (member.flow, member.fair_rate / 125e3)).collect();
        Capacities::of(&plan).sharing_groups().into_iter().map(rates).collect()
    }

    #[test]
    fn flows_compete_if_they_cross_a_link_that_fills() {
        let both_ways = groups(&[("a", "b", 9)], &[("a", "b"), ("b", "a"), ("a", "b")]);
        assert_eq!(both_ways, [vec![(0, 4.5), (2, 4.5)], vec![(1, 9.0)]]);
        let fan = |core| [("a", "r", 9), ("b", "r", 30), ("r", "z", core)];
        let flows = [("a", "z"), ("b", "z")];
        assert_eq!(groups(&fan(15), &flows), [vec![(0, 7.5), (1, 7.5)]]);
        assert_eq!(groups(&fan(20), &flows), [vec![(0, 9.0), (1, 11.0)]]);
        assert_eq!(groups(&fan(100), &flows), [vec![(0, 9.0)], vec![(1, 30.0)]]);
        let lot = groups(&[("a", "b", 10), ("b", "c", 30)], &[("a", "c"), ("a", "b"), ("b", "c")]);
        assert_eq!(lot, [vec![(0, 5.0), (1, 5.0), (2, 25.0)]]);
    }

    #[test]
    fn a_phase_without_a_rate_does_not_hide_a_bottleneck() {
        let link = "[bottleneck]\nrate = '8Mbit'\nrtt = '9ms'\nschedule = [{ at = '9s', rate = 'unlimited' }]";
        let plan = topologies::cases::plan_of(&format!("{link}\n[[flow]]\ncc = 'c4'")).unwrap();
        assert_eq!(mean_rate(plan.direction(0), plan.duration), 1e6);
    }
}
