//! The routers of kernel links, the veth pairs between them, and their routes.

use std::collections::HashSet;

use agents::drivers::Namespace;
use anyhow::Result;
use topologies::plan::{DirectionId, Plan};

use super::ports::{middle_port, node_port};
use crate::net::addresses::{address_of, port_of};
use crate::net::netlink::{End, Netlink};
use crate::net::tc::{Slot, netem};

pub struct Routers {
    /// One router for each node of the plan.
    pub nodes: Vec<Netlink>,
    /// The one or two routers inside each link, in the order of its forward direction.
    middles: Vec<Vec<Netlink>>,
}

/// The routers that one direction of a link passes.
#[derive(Clone, Copy)]
pub struct Hop<'a> {
    /// The node where the direction starts, which has its shaper and its queue.
    pub node: &'a Netlink,
    /// The first router inside the link, which delays and loses packets.
    pub first_middle: &'a Netlink,
    /// The last router inside the link. In most links it is also the first.
    pub last_middle: &'a Netlink,
}

impl Routers {
    /// Makes the routers of `plan`, and joins them.
    pub fn create(plan: &Plan) -> Result<Self> {
        let nodes = create_routers(plan.nodes.len(), plan.ipv6)?;
        let mut middles = Vec::new();
        for link in &plan.links {
            let needs_second_netem = link.forward.mishaps.follow_the_wire() || link.reverse.mishaps.follow_the_wire();
            let count = if needs_second_netem { 2 } else { 1 };
            middles.push(create_routers(count, plan.ipv6)?);
        }
        let routers = Self { nodes, middles };
        for direction in plan.direction_ids() {
            if direction.is_forward() && routers.middles[direction.link()].len() == 2 {
                routers.join_middles(plan, direction)?;
            }
            routers.join_node(plan, direction)?;
        }
        Ok(routers)
    }

    pub fn hop(&self, plan: &Plan, direction: DirectionId) -> Hop<'_> {
        let node = &self.nodes[plan.start_of(direction)];
        let middles = &self.middles[direction.link()];
        let first = &middles[0];
        let last = &middles[middles.len() - 1];
        if direction.is_forward() {
            Hop { node, first_middle: first, last_middle: last }
        } else {
            Hop { node, first_middle: last, last_middle: first }
        }
    }

    pub fn namespaces(&self) -> Vec<Namespace> {
        let middles = self.middles.iter().flatten();
        self.nodes.iter().chain(middles).map(|router| router.namespace.clone()).collect()
    }

    /// Joins the two routers inside a link.
    fn join_middles(&self, plan: &Plan, forward: DirectionId) -> Result<()> {
        let hop = self.hop(plan, forward);
        let near = End { index: middle_port(forward), name: "inner", bypasses_ip: false };
        let far = End { index: middle_port(forward.opposite()), name: "inner", bypasses_ip: false };
        hop.first_middle.join(near, hop.last_middle, far, plan.mtu)?;
        hop.first_middle.add_gateway(near.index, plan.ipv6)?;
        hop.last_middle.add_gateway(far.index, plan.ipv6)
    }

    /// Joins the node where `direction` starts to the middle of its link.
    fn join_node(&self, plan: &Plan, direction: DirectionId) -> Result<()> {
        let hop = self.hop(plan, direction);
        let near_name = format!("link{}", direction.index());
        let far_name = format!("side{}", direction.index());
        let near = End { index: node_port(direction), name: &near_name, bypasses_ip: false };
        let far = End { index: middle_port(direction.opposite()), name: &far_name, bypasses_ip: false };
        hop.node.join(near, hop.first_middle, far, plan.mtu)?;
        hop.node.add_gateway(near.index, plan.ipv6)?;
        hop.first_middle.add_gateway(far.index, plan.ipv6)
    }

    /// Adds the route to each host, with a netem at its end if the flow has extra delay. The hosts must exist.
    pub fn add_routes(&self, plan: &Plan) -> Result<()> {
        // The flows of a shared host share the routes to it.
        let mut routed = HashSet::new();
        for (source, route) in plan.hosts().zip(plan.routes()) {
            let host = plan.first_on(source.peer());
            let address = Some(address_of(plan, host));
            for direction in route.hops.into_iter().map(DirectionId::from_index) {
                if !routed.insert((host, direction)) {
                    continue;
                }
                self.nodes[plan.start_of(direction)].add_route(address, node_port(direction), plan.ipv6)?;
                for router in &self.middles[direction.link()] {
                    router.add_route(address, middle_port(direction), plan.ipv6)?;
                }
            }
            if host != source.peer() {
                continue;
            }
            let last = &self.nodes[plan.node_of(host)];
            last.add_gateway(port_of(host), plan.ipv6)?;
            last.add_route(address, port_of(host), plan.ipv6)?;
            if !route.extra_delay.is_zero() {
                Slot::root(port_of(host)).create(last, &netem::delay(route.extra_delay))?;
            }
        }
        Ok(())
    }
}

/// Makes `count` namespaces that forward packets.
fn create_routers(count: usize, ipv6: bool) -> Result<Vec<Netlink>> {
    let forwarding: &[_] = if ipv6 {
        &[("ipv6/conf/all/forwarding", "1")]
    } else {
        &[("ipv4/ip_forward", "1"), ("ipv4/conf/all/rp_filter", "0"), ("ipv4/conf/default/rp_filter", "0")]
    };
    let mut routers = Vec::new();
    for _ in 0..count {
        let router = Netlink::create(ipv6)?;
        router.namespace.sysctl(forwarding)?;
        routers.push(router);
    }
    Ok(routers)
}
