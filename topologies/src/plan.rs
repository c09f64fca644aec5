//! A validated experiment, with every default filled in.

pub(crate) mod expectation;
pub(crate) mod flow;
pub(crate) mod ids;
pub mod limits;
pub(crate) mod quic_cc;
pub(crate) mod registered;
pub(crate) mod released_workload;
pub(crate) mod traffic;

use std::ops::{Index, Range};
use std::time::Duration;

pub use expectation::{Expectation, Rows};
pub use flow::{Flow, LossThresholds, SenderQdisc};
pub use ids::{DIRECTIONS, DirectionId, HostId};
use netem_profiles::link::Direction;
use netem_profiles::link_model::Route;
use netem_profiles::units::Rate;
pub use quic_cc::{Baseline, C4Variant, Increase, QuicCc};
pub use registered::Registered;
use serde::{Deserialize, Serialize};
pub use traffic::Traffic;

/// Everything that one case asks for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    pub duration: Duration,
    pub repeat: u32,
    /// The first trial's seed. Each later trial takes the next number.
    pub seed: u64,
    pub sample_interval: Duration,
    pub ipv6: bool,
    pub mtu: u32,
    pub nodes: Vec<String>,
    pub links: Vec<Link>,
    pub flows: Vec<Flow>,
    pub expectations: Vec<Expectation>,
    /// The start of a trial, which rates, delays and shares leave out.
    #[serde(default)]
    pub warmup: Duration,
    /// Parameters for the modules of the guest's kernel: each as `module.parameter`, with its value.
    #[serde(default)]
    pub module_parameters: Vec<(String, String)>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Link {
    pub name: String,
    /// The node at which the forward direction starts, as an index into [`Plan::nodes`].
    pub from: usize,
    /// The node at which the forward direction ends, as an index into [`Plan::nodes`].
    pub to: usize,
    pub forward: Direction,
    pub reverse: Direction,
}

impl Plan {
    /// Each link's forward direction, then its reverse.
    pub fn directions(&self) -> impl Iterator<Item = &Direction> {
        self.links.iter().flat_map(|link| [&link.forward, &link.reverse])
    }

    pub fn direction(&self, index: usize) -> &Direction {
        &self[DirectionId::from_index(index)]
    }

    /// Each flow's route for data, then its route for ACKs.
    pub fn routes(&self) -> Vec<Route> {
        let mut routes = Vec::new();
        for flow in &self.flows {
            let extra_delay = flow.extra_rtt / 2;
            let back = flow.hops().rev().map(|hop| hop.opposite().index()).collect();
            routes.push(Route { hops: flow.path.clone(), extra_delay });
            routes.push(Route { hops: back, extra_delay });
        }
        routes
    }

    /// The propagation delay of `flow`'s round trip at `time`.
    pub fn base_rtt(&self, flow: &Flow, time: Duration) -> Duration {
        let hops = flow.hops().flat_map(|hop| [hop, hop.opposite()]);
        flow.extra_rtt
            + hops.map(|hop| self[hop].conditions(time).delay + self[hop].mishaps.usual_hold()).sum::<Duration>()
    }

    /// The shortest that `flow`'s round trip can ever be.
    pub fn least_rtt(&self, flow: &Flow) -> Duration {
        let hops = flow.hops().flat_map(|hop| [hop, hop.opposite()]);
        flow.extra_rtt + hops.map(|hop| self[hop].least_delay()).sum::<Duration>()
    }

    /// When `flow` is stopped, unless it has finished by then.
    pub fn end_of(&self, flow: &Flow) -> Duration {
        flow.stop.unwrap_or(self.duration).min(self.duration)
    }

    /// The fastest that `flow`'s path ever is.
    pub fn path_rate(&self, flow: &Flow) -> Rate {
        flow.hops().map(|hop| self[hop].peak_rate()).min().unwrap_or(Rate::UNLIMITED)
    }

    pub fn has_commands(&self) -> bool {
        self.flows.iter().any(|flow| matches!(flow.traffic, Traffic::Command { .. }))
    }

    /// Whether any flow is an outside stack's.
    pub fn has_stacks(&self) -> bool {
        self.flows.iter().any(|flow| flow.stack.is_some())
    }

    /// The seed of a trial, counted from 1.
    pub fn trial_seed(&self, trial: u32) -> u64 {
        self.seed + u64::from(trial) - 1
    }
}

impl Index<DirectionId> for Plan {
    type Output = Direction;

    fn index(&self, direction: DirectionId) -> &Direction {
        let link = &self.links[direction.link()];
        if direction.is_forward() { &link.forward } else { &link.reverse }
    }
}

impl Plan {
    /// Each flow's sender, then its receiver.
    pub fn hosts(&self) -> impl Iterator<Item = HostId> + use<> {
        (0..self.flows.len()).flat_map(HostId::of_flow)
    }

    /// The identifier of each of [`Self::directions`], in the same order.
    pub fn direction_ids(&self) -> impl Iterator<Item = DirectionId> + use<> {
        (0..2 * self.links.len()).map(DirectionId::from_index)
    }

    /// The node that a host hangs from, as an index into [`Self::nodes`].
    pub fn node_of(&self, host: HostId) -> usize {
        let flow = &self.flows[host.flow()];
        if host.is_sender() { flow.from } else { flow.to }
    }

    /// The name of the host that one end of a flow is on, if other ends may be on it too.
    pub fn name_of(&self, host: HostId) -> Option<&str> {
        let flow = &self.flows[host.flow()];
        if host.is_sender() { flow.sender_host.as_deref() } else { flow.receiver_host.as_deref() }
    }

    /// The first of the ends that are on the same host as this one. It stands for them all in the network.
    pub fn first_on(&self, host: HostId) -> HostId {
        let Some(name) = self.name_of(host) else { return host };
        self.hosts().find(|&other| self.name_of(other) == Some(name)).unwrap_or(host)
    }

    /// The flows of each `[[flow]]`, as ranges of indices into [`Self::flows`].
    pub fn groups(&self) -> Vec<Range<usize>> {
        let mut groups = Vec::new();
        let mut start = 0;
        for members in self.flows.chunk_by(|a, b| a.group == b.group) {
            groups.push(start..start + members.len());
            start += members.len();
        }
        groups
    }

    /// The node that a direction starts from, as an index into [`Self::nodes`].
    pub fn start_of(&self, direction: DirectionId) -> usize {
        let link = &self.links[direction.link()];
        if direction.is_forward() { link.from } else { link.to }
    }
}
