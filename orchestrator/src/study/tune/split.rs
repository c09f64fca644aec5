//! Choosing which scenarios are tuned on, and which are kept for the judgement.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::suite::Scenario;

/// The most draws in the search for a split in which both halves have every term.
const DRAWS: usize = 100;

/// The names of the scenarios in each half, in the suite's order.
#[derive(Debug, PartialEq, Eq)]
pub struct Split {
    pub tuning: Vec<String>,
    pub judging: Vec<String>,
}

/// The indices of the scenarios in each half.
type Halves = [Vec<usize>; 2];

impl Split {
    /// Deals the scenarios out in pairs of neighbours that have the same terms, so that the halves are alike.
    ///
    /// A scenario is in both halves only if one half would otherwise lack a term.
    pub fn new(scenarios: &[Scenario], terms: usize, seed: u64) -> Self {
        let groups = equal_plans(scenarios);
        let group_has = |group: &[usize], term| group.iter().any(|&index| scenarios[index].has_term(term));
        let has_term: Vec<Vec<bool>> =
            groups.iter().map(|group| (0..terms).map(|term| group_has(group, term)).collect()).collect();
        let [tuning, judging] = halves(&has_term, seed).map(|half| {
            let mut members: Vec<usize> = half.into_iter().flat_map(|group| groups[group].clone()).collect();
            members.sort_unstable();
            members.into_iter().map(|index| scenarios[index].name.clone()).collect()
        });
        Self { tuning, judging }
    }

    /// The scenarios that are in both halves.
    pub fn shared(&self) -> Vec<&str> {
        self.judging.iter().filter(|name| self.tuning.contains(name)).map(String::as_str).collect()
    }
}

/// The indices of the scenarios, in groups that differ only in their names. Tuning on one of a group is tuning on all.
fn equal_plans(scenarios: &[Scenario]) -> Vec<Vec<usize>> {
    let mut groups: Vec<Vec<usize>> = Vec::new();
    for (index, scenario) in scenarios.iter().enumerate() {
        match groups.iter_mut().find(|group| scenarios[group[0]].case.plan == scenario.case.plan) {
            Some(group) => group.push(index),
            None => groups.push(vec![index]),
        }
    }
    groups
}

/// `has_term` says for each scenario which terms apply to it.
fn halves(has_term: &[Vec<bool>], seed: u64) -> Halves {
    let mut random = Pcg64Mcg::seed_from_u64(seed);
    let mut order: Vec<usize> = (0..has_term.len()).collect();
    order.sort_by_key(|&index| &has_term[index]);
    let draws = (0..DRAWS).map(|_| completed(deal(&order, &mut random), has_term));
    draws.min_by_key(|[tuning, judging]| tuning.len() + judging.len()).unwrap_or_default()
}

/// Gives one scenario of each pair to each half.
fn deal(order: &[usize], random: &mut Pcg64Mcg) -> Halves {
    let mut halves = Halves::default();
    for pair in order.chunks(2) {
        let first = random.random_range(0..2);
        for (offset, &index) in pair.iter().enumerate() {
            halves[(first + offset) % 2].push(index);
        }
    }
    halves
}

/// Adds to each half a scenario for each term that it lacks.
fn completed(mut halves: Halves, has_term: &[Vec<bool>]) -> Halves {
    let terms = has_term.first().map_or(0, Vec::len);
    for half in &mut halves {
        for term in 0..terms {
            if !half.iter().any(|&index| has_term[index][term]) {
                half.extend(has_term.iter().position(|terms| terms[term]));
            }
        }
        half.sort_unstable();
    }
    halves
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_halves_have_every_term_and_share_a_scenario_only_if_they_must() {
        let only_first = vec![true, false, false];
        let mut has_term = vec![only_first; 7];
        has_term[0][1] = true;
        has_term[5][1] = true;
        has_term[3][2] = true;
        for seed in 0..50 {
            let [tuning, judging] = halves(&has_term, seed);
            let shared: Vec<&usize> = tuning.iter().filter(|index| judging.contains(index)).collect();
            assert_eq!(shared, [&3]);
            assert_eq!(tuning.len() + judging.len(), 8);
            assert_ne!(tuning.contains(&0), tuning.contains(&5));
        }
    }
}
