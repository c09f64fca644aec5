//! Hosts that several flows share. A host has one place in the network and one set of settings.

use std::collections::HashMap;

use netem_profiles::reader::{Result, Table};

use crate::plan::Plan;
use crate::plan::flow::Flow;
use crate::plan::ids::{DirectionId, HostId};
use crate::plan::traffic::Traffic;

/// The ends that are on each named host so far.
#[derive(Default)]
pub struct SharedHosts(HashMap<String, Vec<HostId>>);

impl SharedHosts {
    /// Puts the plan's last flow on its hosts, unless it conflicts with a flow that is there. `table` is that flow's.
    pub fn add_last(&mut self, plan: &Plan, table: &Table<'_>) -> Result<()> {
        let index = plan.flows.len() - 1;
        for (end, key) in HostId::of_flow(index).into_iter().zip(["sender_host", "receiver_host"]) {
            let Some(name) = plan.name_of(end) else { continue };
            if matches!(plan.flows[index].traffic, Traffic::Command { .. }) {
                return Err(
                    table.error(key, "outside programs choose their own ports, so they need hosts of their own")
                );
            }
            let ends = self.0.entry(name.to_owned()).or_default();
            for &other in ends.iter() {
                if let Some(cause) = conflict(plan, end, other) {
                    let rival = &plan.flows[other.flow()].name;
                    return Err(table.error(key, format!("flow {rival} is on the host \"{name}\" too, but {cause}")));
                }
            }
            // The flows of one count are alike but for their times, so the next need be checked against only one.
            if ends.last().is_none_or(|&last| !is_same_group(plan, last, end)) {
                ends.push(end);
            }
        }
        Ok(())
    }
}

fn is_same_group(plan: &Plan, a: HostId, b: HostId) -> bool {
    plan.flows[a.flow()].group == plan.flows[b.flow()].group
}

/// Why two ends cannot be on one host, if they cannot.
fn conflict(plan: &Plan, a: HostId, b: HostId) -> Option<String> {
    if plan.node_of(a) != plan.node_of(b) {
        let [here, there] = [a, b].map(|end| &plan.nodes[plan.node_of(end)]);
        return Some(format!("at the node {there}, and this end is at {here}"));
    }
    if are_routed_apart(plan, a, b) {
        return Some("its packets take another route to that host, and a router has one route to each host".to_owned());
    }
    let key = differing_key(plan, a, b)?;
    Some(format!("with another \"{key}\", which a host has only one of"))
}

/// The first setting of a host that the flows of two ends disagree on.
fn differing_key(plan: &Plan, a: HostId, b: HostId) -> Option<&'static str> {
    let [ours, theirs] = [a, b].map(|end| &plan.flows[end.flow()]);
    if ours.extra_rtt != theirs.extra_rtt {
        return Some("extra_rtt");
    }
    if a.is_sender() && b.is_sender() && ours.sender_qdisc != theirs.sender_qdisc {
        return Some("sender_qdisc");
    }
    let (Traffic::Tcp { ecn: our_ecn, .. }, Traffic::Tcp { ecn: their_ecn, .. }) = (&ours.traffic, &theirs.traffic)
    else {
        return if settings(ours, false) == settings(theirs, false) { None } else { Some("sysctl") };
    };
    if our_ecn != their_ecn {
        return Some("ecn");
    }
    if ours.initial_window != theirs.initial_window {
        return Some("initial_window");
    }
    if settings(ours, true) == settings(theirs, true) { None } else { Some("sysctl") }
}

/// A flow's `sysctl` in order, with TCP's own settings or without them.
fn settings(flow: &Flow, with_tcp: bool) -> Vec<&(String, String)> {
    let mut settings: Vec<_> = flow.sysctl.iter().filter(|(name, _)| with_tcp || !name.contains(".tcp_")).collect();
    settings.sort();
    settings
}

/// Whether the packets to two ends leave some node by different links.
fn are_routed_apart(plan: &Plan, a: HostId, b: HostId) -> bool {
    let to_b = way_to(plan, b);
    way_to(plan, a)
        .iter()
        .any(|&hop| to_b.iter().any(|&other| hop != other && plan.start_of(hop) == plan.start_of(other)))
}

fn way_to(plan: &Plan, end: HostId) -> Vec<DirectionId> {
    plan.flows[end.flow()].hops().map(|hop| if end.is_sender() { hop.opposite() } else { hop }).collect()
}
