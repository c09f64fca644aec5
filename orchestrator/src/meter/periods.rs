//! A trial cut into periods wherever a flow starts or ends, with the shares and Jain's index of each.

use std::time::Duration;

use anyhow::Result;
use reports::analysis::stats::jain_within;
use reports::store::Trial;
use reports::store::rows::PeriodRow;
use topologies::plan::Plan;

use super::bottlenecks::{Capacities, SharingGroup};
use super::fairness::{against_fair, is_ample};
use super::history::{History, Outcome};
use super::intervals::mbps;
use super::link_shares::LinkShares;
use crate::trial::{Sample, Sink};

/// A period that is shorter than this, or than its flows' longest base RTT, is only the gap between two starts or ends.
const SHORTEST: Duration = Duration::from_millis(2);

/// A time during which no flow starts or ends.
struct Period<'a> {
    plan: &'a Plan,
    outcomes: &'a [Outcome],
    from: Duration,
    to: Duration,
    /// The flows that are active, by their bottlenecks.
    groups: Vec<SharingGroup>,
    /// What each flow of the plan delivered.
    bytes: Vec<f64>,
}

/// Records the periods, and gives the trial its index and each flow's shares of its links.
pub fn measure(
    plan: &Plan,
    history: &History,
    outcomes: &[Outcome],
    trial: &mut Trial,
    sink: &mut dyn Sink,
) -> Result<()> {
    let capacities = Capacities::of(plan);
    let flows: Vec<usize> = (0..plan.flows.len()).filter(|&flow| !plan.flows[flow].traffic.is_probe()).collect();
    let mut link_shares = LinkShares::new(plan);
    let mut indexes = Vec::new();
    let mut number = 0;
    for pair in cuts(plan, &flows, outcomes).windows(2) {
        let (from, to) = (pair[0], pair[1]);
        let active = flows.iter().copied().filter(|&flow| outcomes[flow].start <= from && to <= outcomes[flow].end);
        let before = history.counts_at(from, outcomes);
        let bytes = history.counts_at(to, outcomes).iter().zip(before).map(|(after, before)| after - before).collect();
        let period = Period { plan, outcomes, from, to, groups: capacities.groups_among(active.collect()), bytes };
        link_shares.add(&period.groups, &period.bytes, to - from);
        if !period.is_listed() {
            continue;
        }
        number += 1;
        let jain = period.jain();
        indexes.extend(jain.map(|jain| (jain, (to - from).as_secs_f64())));
        for row in period.rows(number, jain) {
            sink.take(Sample::Period(row))?;
        }
    }
    trial.row.details.shares = link_shares.rows(outcomes);
    fill_index(&indexes, trial);
    Ok(())
}

/// The starts and ends of `flows` in order, with those of the warm-up moved to its end.
fn cuts(plan: &Plan, flows: &[usize], outcomes: &[Outcome]) -> Vec<Duration> {
    let times = flows.iter().flat_map(|&flow| [outcomes[flow].start, outcomes[flow].end]);
    let mut cuts: Vec<Duration> = times.map(|time| time.max(plan.warmup)).collect();
    cuts.sort();
    cuts.dedup();
    cuts
}

/// Gives the trial the mean of these `indexes`, each with its period's length as its weight.
///
/// Without any, the trial keeps the index of the time when all the flows of a bottleneck were active, if it has one.
fn fill_index(indexes: &[(f64, f64)], trial: &mut Trial) {
    let seconds: f64 = indexes.iter().map(|(_, length)| length).sum();
    if seconds > 0.0 {
        trial.row.jain = Some(indexes.iter().map(|(jain, length)| jain * (length / seconds)).sum());
    }
    if trial.row.jain.is_none() && trial.flows.len() > 1 {
        let cause = "the flows whose bytes are known never competed for ten RTTs and ten full packets each";
        trial.row.details.note("jain", format!("there is no Jain's index: {cause}"));
    }
}

impl Period<'_> {
    fn longest_rtt(&self, group: &SharingGroup) -> Duration {
        let flows = group.members.iter().map(|member| &self.plan.flows[member.flow]);
        flows.map(|flow| self.plan.base_rtt(flow, flow.start)).max().unwrap_or_default()
    }

    fn is_listed(&self) -> bool {
        self.groups.iter().any(|group| self.to - self.from >= self.longest_rtt(group).max(SHORTEST))
    }

    /// What each member delivered. `None` if they cannot be compared, or delivered nothing.
    fn bytes_of(&self, group: &SharingGroup) -> Option<Vec<f64>> {
        if group.members.iter().any(|member| self.outcomes[member.flow].counts_payload()) {
            return None;
        }
        let bytes: Vec<f64> = group.members.iter().map(|member| self.bytes[member.flow]).collect();
        bytes.iter().any(|&bytes| bytes > 0.0).then_some(bytes)
    }

    /// `None` if no flows competed, or too briefly to be compared.
    fn jain(&self) -> Option<f64> {
        let mut rivals = Vec::new();
        for group in self.groups.iter().filter(|group| group.members.len() > 1) {
            if let Some(bytes) = self.bytes_of(group)
                && is_ample(self.plan, &bytes, self.to - self.from, self.longest_rtt(group))
            {
                rivals.push(against_fair(&bytes, &group.members));
            }
        }
        jain_within(&rivals)
    }

    fn rows(&self, number: u64, jain: Option<f64>) -> Vec<PeriodRow> {
        let mut rows = Vec::new();
        for group in &self.groups {
            let total = self.bytes_of(group).map(|bytes| bytes.iter().sum::<f64>());
            let fair_total: f64 = group.members.iter().map(|member| member.fair_rate).sum();
            for member in &group.members {
                let mut row = PeriodRow::default();
                row.period = number;
                row.start_s = self.from.as_secs_f64();
                row.end_s = self.to.as_secs_f64();
                row.flow = self.plan.flows[member.flow].name.clone();
                row.bottleneck = group.name(self.plan);
                row.goodput_mbps = mbps(self.bytes[member.flow], self.to - self.from);
                row.share = total.map(|total| self.bytes[member.flow] / total);
                row.fair_share = member.fair_rate / fair_total;
                row.jain = jain;
                rows.push(row);
            }
        }
        rows
    }
}
