//! Which flows compete with which.
//!
//! A flow's bottleneck is the direction that would fill first if all flows sped up together, as in
//! max-min fairness. It follows from the plan alone, so it is the same in every trial.

use std::time::Duration;

use topologies::{DIRECTIONS, Plan};

/// Flows that share a bottleneck.
#[derive(Debug, PartialEq)]
pub struct Contest {
    /// More than one if they fill together, and some flow crosses both.
    pub directions: Vec<usize>,
    pub flows: Vec<usize>,
}

impl Contest {
    pub fn name(&self, plan: &Plan) -> String {
        let name = |&hop: &usize| format!("{} {}", plan.links[hop / 2].name, DIRECTIONS[hop % 2]);
        self.directions.iter().map(name).collect::<Vec<_>>().join(" + ")
    }
}

/// Every flow but the latency probes is in exactly one.
pub fn contests(plan: &Plan) -> Vec<Contest> {
    // Far beyond any rate, but still a number.
    const UNSHAPED: f64 = 1e30;
    let capacity = |link: &netem_profiles::Direction| {
        let span = link.period.map_or(plan.duration, |period| period.min(plan.duration));
        link.capacity(Duration::ZERO, span).map_or(UNSHAPED, |bytes| bytes / span.as_secs_f64())
    };
    let mut room: Vec<f64> = plan.directions().map(capacity).collect();
    let mut rising: Vec<usize> = (0..plan.flows.len()).filter(|&flow| !plan.flows[flow].traffic.is_probe()).collect();
    let (mut contests, crosses) = (Vec::new(), |flow: usize, hop: usize| plan.flows[flow].path.contains(&hop));
    while !rising.is_empty() {
        let on = |hop: usize| rising.iter().copied().filter(move |&flow| crosses(flow, hop));
        let shares: Vec<(usize, f64)> = (0..room.len())
            .filter(|&hop| on(hop).count() > 0)
            .map(|hop| (hop, room[hop] / on(hop).count() as f64))
            .collect();
        let least = shares.iter().map(|&(_, share)| share).fold(f64::MAX, f64::min);
        let mut full: Vec<usize> =
            shares.iter().filter(|&&(_, share)| share <= least * (1.0 + 1e-9)).map(|&(hop, _)| hop).collect();
        let mut directions = vec![full.remove(0)];
        let held = |directions: &[usize], flow: usize| directions.iter().any(|&hop| crosses(flow, hop));
        while let Some(joined) = full.iter().position(|&hop| on(hop).any(|flow| held(&directions, flow))) {
            directions.push(full.remove(joined));
        }
        let flows: Vec<usize> = rising.extract_if(.., |flow| held(&directions, *flow)).collect();
        for &hop in flows.iter().flat_map(|&flow| &plan.flows[flow].path) {
            room[hop] = (room[hop] - least).max(0.0);
        }
        contests.push(Contest { directions, flows });
    }
    contests
}

#[cfg(test)]
mod tests {
    use super::*;

    fn groups(links: &[(&str, &str, u32)], flows: &[(&str, &str)]) -> Vec<Vec<usize>> {
        let links = links.iter().map(|(from, to, mbps)| {
            format!("[[link]]\nfrom = '{from}'\nto = '{to}'\nrate = '{mbps}Mbit'\nrtt = '9ms'\n")
        });
        let flows = flows.iter().map(|(from, to)| format!("[[flow]]\ncc = 'c4'\nfrom = '{from}'\nto = '{to}'\n"));
        let plan = topologies::plan_of(&links.chain(flows).collect::<String>()).unwrap();
        contests(&plan).into_iter().map(|contest| contest.flows).collect()
    }

    #[test]
    fn flows_compete_where_their_fair_share_is_least() {
        assert_eq!(groups(&[("a", "b", 9)], &[("a", "b"), ("b", "a"), ("a", "b")]), [vec![0, 2], vec![1]]);
        let (fan, flows) = (|core| [("a", "r", 10), ("b", "r", 10), ("r", "z", core)], [("a", "z"), ("b", "z")]);
        assert_eq!(groups(&fan(15), &flows), [vec![0, 1]]);
        assert_eq!(groups(&fan(100), &flows), [vec![0], vec![1]]);
        let (lot, flows) = (|second| [("a", "b", 10), ("b", "c", second)], [("a", "c"), ("a", "b"), ("b", "c")]);
        assert_eq!(groups(&lot(10), &flows), [vec![0, 1, 2]]);
        assert_eq!(groups(&lot(30), &flows), [vec![0, 1], vec![2]]);
    }
}
