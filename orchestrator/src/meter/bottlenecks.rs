//! Which flows compete with which.
//!
//! If all flows sped up together, as in max-min fairness, some directions would fill. Flows that cross
//! one of those compete. It follows from the plan alone, so it is the same in every trial.

use std::time::Duration;

use netem_profiles::Direction;
use topologies::{DirectionId, Plan};

/// Far beyond any rate, but still a number.
const UNSHAPED: f64 = 1e30;

/// Flows that are joined by the bottlenecks that they share.
#[derive(Debug, Default)]
pub struct Contest {
    pub directions: Vec<DirectionId>,
    pub members: Vec<Member>,
}

#[derive(Clone, Copy, Debug)]
pub struct Member {
    pub flow: usize,
    /// The direction that holds it back, and its max-min fair rate in bytes a second.
    pub held_at: DirectionId,
    pub fair_rate: f64,
}

impl Contest {
    pub fn name(&self, plan: &Plan) -> String {
        let name = |hop: &DirectionId| format!("{} {}", plan.links[hop.link()].name, hop.name());
        self.directions.iter().map(name).collect::<Vec<_>>().join(" + ")
    }
}

/// In bytes a second, over the times when the direction is shaped.
fn mean_rate(link: &Direction, duration: Duration) -> f64 {
    let span = link.period.map_or(duration, |period| period.min(duration));
    let (mut time, mut bytes, mut seconds) = (Duration::ZERO, 0.0, 0.0);
    while time < span {
        let end = link.phase_at(time).1.min(span);
        if let Some(more) = link.capacity(time, end) {
            (bytes, seconds) = (bytes + more, seconds + (end - time).as_secs_f64());
        }
        time = end;
    }
    if seconds > 0.0 { bytes / seconds } else { UNSHAPED }
}

/// Every flow but the latency probes is in exactly one.
pub fn contests(plan: &Plan) -> Vec<Contest> {
    let mut room: Vec<f64> = plan.directions().map(|link| mean_rate(link, plan.duration)).collect();
    let mut rising: Vec<usize> = (0..plan.flows.len()).filter(|&flow| !plan.flows[flow].traffic.is_probe()).collect();
    let crosses = |flow: usize, hop: DirectionId| plan.flows[flow].hops().any(|own| own == hop);
    let mut contests: Vec<Contest> = Vec::new();
    loop {
        let share = |hop: DirectionId| {
            let count = rising.iter().filter(|&&flow| crosses(flow, hop)).count();
            (count > 0).then(|| (hop, room[hop.index()] / count as f64))
        };
        let Some((held_at, fair_rate)) = plan.direction_ids().filter_map(share).min_by(|a, b| a.1.total_cmp(&b.1))
        else {
            return contests;
        };
        let mut contest = Contest::default();
        for earlier in contests.extract_if(.., |other| other.members.iter().any(|member| crosses(member.flow, held_at)))
        {
            contest.directions.extend(earlier.directions);
            contest.members.extend(earlier.members);
        }
        contest.directions.push(held_at);
        for flow in rising.extract_if(.., |flow| crosses(*flow, held_at)) {
            plan.flows[flow].hops().for_each(|hop| room[hop.index()] = (room[hop.index()] - fair_rate).max(0.0));
            // A link that never carries anything still shares that equally.
            contest.members.push(Member { flow, held_at, fair_rate: fair_rate.max(1.0) });
        }
        contests.push(contest);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each contest's flows, with their fair rates in Mbit/s.
    fn groups(links: &[(&str, &str, u32)], flows: &[(&str, &str)]) -> Vec<Vec<(usize, f64)>> {
        let links = links.iter().map(|(from, to, mbps)| {
            format!("[[link]]\nfrom = '{from}'\nto = '{to}'\nrate = '{mbps}Mbit'\nrtt = '9ms'\n")
        });
        let flows = flows.iter().map(|(from, to)| format!("[[flow]]\ncc = 'c4'\nfrom = '{from}'\nto = '{to}'\n"));
        let plan = topologies::plan_of(&links.chain(flows).collect::<String>()).unwrap();
        let rates =
            |contest: Contest| contest.members.iter().map(|member| (member.flow, member.fair_rate / 125e3)).collect();
        contests(&plan).into_iter().map(rates).collect()
    }

    #[test]
    fn flows_compete_if_they_cross_a_link_that_fills() {
        let both_ways = groups(&[("a", "b", 9)], &[("a", "b"), ("b", "a"), ("a", "b")]);
        assert_eq!(both_ways, [vec![(0, 4.5), (2, 4.5)], vec![(1, 9.0)]]);
        let (fan, flows) = (|core| [("a", "r", 9), ("b", "r", 30), ("r", "z", core)], [("a", "z"), ("b", "z")]);
        assert_eq!(groups(&fan(15), &flows), [vec![(0, 7.5), (1, 7.5)]]);
        assert_eq!(groups(&fan(20), &flows), [vec![(0, 9.0), (1, 11.0)]]);
        assert_eq!(groups(&fan(100), &flows), [vec![(0, 9.0)], vec![(1, 30.0)]]);
        let lot = groups(&[("a", "b", 10), ("b", "c", 30)], &[("a", "c"), ("a", "b"), ("b", "c")]);
        assert_eq!(lot, [vec![(0, 5.0), (1, 5.0), (2, 25.0)]]);
    }

    #[test]
    fn a_phase_without_a_rate_does_not_hide_a_bottleneck() {
        let link = "[bottleneck]\nrate = '8Mbit'\nrtt = '9ms'\nschedule = [{ at = '9s', rate = 'unlimited' }]";
        let plan = topologies::plan_of(&format!("{link}\n[[flow]]\ncc = 'c4'")).unwrap();
        assert_eq!(mean_rate(plan.direction(0), plan.duration), 1e6);
    }
}
