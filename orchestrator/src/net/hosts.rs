//! The namespaces that senders and receivers live in.

use std::time::Duration;

use agents::drivers::Host;
use anyhow::Result;
use netem_profiles::units::Rate;
use topologies::plan::{DirectionId, Flow, HostId, Plan, Traffic};

use super::addresses::{address_of, port_of};
use super::netlink::{End, Netlink};
use super::tc::{self, Options, Slot, filter, shaper};
use crate::sys::bbr;

pub const INTERFACE: End<'static> = End { index: 1000, name: "eth0", bypasses_ip: false };

/// What the hosts are joined to.
#[derive(Clone, Copy)]
pub enum Attachment<'a> {
    /// The router of each host's node.
    Routers(&'a [Netlink]),
    /// One namespace, which leaves the hosts' frames to a packet socket.
    PacketSocket(&'a Netlink),
}

/// Whether a flow's packets get their DSCP from a filter on its hosts. Our own sockets set it themselves.
pub fn is_marked_by_filter(flow: &Flow) -> bool {
    flow.dscp != 0 && matches!(flow.traffic, Traffic::Command { .. })
}

/// Makes every host of `plan`, and joins each to the network. Returns the host of each end of each flow.
pub fn build(plan: &Plan, attachment: Attachment<'_>) -> Result<Vec<Host>> {
    let mut hosts: Vec<Host> = Vec::new();
    for end in plan.hosts() {
        let first = plan.first_on(end);
        hosts.push(if first == end { build_host(plan, end, attachment)? } else { hosts[first.index()].clone() });
    }
    Ok(hosts)
}

/// The ends that are on the host of `first`.
fn ends_on(plan: &Plan, first: HostId) -> Vec<HostId> {
    match plan.name_of(first) {
        Some(name) => plan.hosts().filter(|&end| plan.name_of(end) == Some(name)).collect(),
        None => vec![first],
    }
}

fn build_host(plan: &Plan, host: HostId, attachment: Attachment<'_>) -> Result<Host> {
    let ends = ends_on(plan, host);
    let flows = || ends.iter().map(|end| &plan.flows[end.flow()]);
    // The TCP flows of one host agree on its settings, and other flows have none.
    let flow = flows().find(|flow| matches!(flow.traffic, Traffic::Tcp { .. })).unwrap_or(&plan.flows[host.flow()]);
    let netlink = Netlink::create(plan.ipv6)?;
    let network = match attachment {
        Attachment::Routers(routers) => &routers[plan.node_of(host)],
        Attachment::PacketSocket(fabric) => fabric,
    };
    let name = format!("host{}", host.index());
    let port =
        End { index: port_of(host), name: &name, bypasses_ip: matches!(attachment, Attachment::PacketSocket(_)) };
    network.join(port, &netlink, INTERFACE, plan.mtu)?;

    let address = address_of(plan, host);
    netlink.add_address(INTERFACE.index, address)?;
    netlink.add_gateway(INTERFACE.index, plan.ipv6)?;
    // An outside program gets its congestion controller from the route.
    let algorithm = match flow.traffic {
        Traffic::Command { .. } => flow.traffic.cc().map(bbr::kernel_name),
        _ => None,
    };
    netlink.add_tcp_route(None, INTERFACE.index, plan.ipv6, algorithm, flow.initial_window)?;
    tune_tcp(&netlink, flow, flows().map(|flow| socket_buffer(plan, flow)).max().unwrap_or(0))?;
    let mut slot = Slot::root(INTERFACE.index);
    // No queue of a userspace link reads the DSCP.
    if is_marked_by_filter(flow) && matches!(attachment, Attachment::Routers(_)) {
        slot = mark_packets(&netlink, flow.dscp, plan.ipv6)?;
    }
    if ends.iter().any(|end| end.is_sender() && plan.flows[end.flow()].sender_qdisc.is_some()) {
        slot.create(&netlink, &Options::new("fq"))?;
    }
    Ok(Host { namespace: netlink.namespace.clone(), address })
}

/// Sets the DSCP of all that a host sends. The filter needs an HTB to hang from, which holds nothing back.
/// Returns the slot under that HTB.
fn mark_packets(host: &Netlink, dscp: u8, ipv6: bool) -> Result<Slot> {
    let root = Slot::root(INTERFACE.index);
    root.create(host, &shaper::htb())?;
    filter::attach(host, root, ipv6, &filter::set_dscp(ipv6, dscp))?;
    let class = Slot { parent: root.handle, handle: tc::handle(1, 1), ..root };
    class.create(host, &shaper::htb_class(Rate::UNLIMITED, Duration::from_millis(1)))?;
    Ok(Slot { parent: class.handle, handle: tc::handle(2, 0), ..root })
}

/// Sets up TCP for `flow`, with sockets that can hold `buffer` bytes.
fn tune_tcp(host: &Netlink, flow: &Flow, buffer: u64) -> Result<()> {
    let (Traffic::Tcp { ecn, .. } | Traffic::Command { ecn, .. }) = flow.traffic else { return Ok(()) };
    host.namespace.sysctl(&[
        // The receive buffer starts at its largest, so that autotuning never holds a sender back.
        ("ipv4/tcp_rmem", &format!("4096 {buffer} {buffer}")),
        ("ipv4/tcp_wmem", &format!("4096 16384 {buffer}")),
        // Each connection starts as the first did.
        ("ipv4/tcp_no_metrics_save", "1"),
        ("ipv4/tcp_ecn", if ecn { "1" } else { "0" }),
        // Otherwise a SYN that was lost is sent again without ECN, and the connection never has it.
        ("ipv4/tcp_ecn_fallback", "0"),
        // A connection outlasts any outage.
        ("ipv4/tcp_syn_retries", "127"),
        ("ipv4/tcp_synack_retries", "127"),
        ("ipv4/tcp_retries2", "255"),
    ])
}

/// The size of a flow's socket buffers: all that the path can hold, twice over for loss recovery, twice again for slow
/// start's overshoot, and twice more for the kernel's own overhead.
fn socket_buffer(plan: &Plan, flow: &Flow) -> u64 {
    let rate = plan.path_rate(flow);
    if rate == Rate::UNLIMITED && plan.base_rtt(flow, flow.start).is_zero() {
        return 16 << 20;
    }
    let holds = |hop: DirectionId| {
        let direction = &plan[hop];
        let back = &plan[hop.opposite()];
        let buffer = direction.phases.iter().map(|phase| phase.buffer.bytes(direction.mtu)).max().unwrap_or(0);
        let bucket = direction.bucket().map_or(0, |bytes| bytes.0);
        rate.bytes_in(direction.longest_delay() + back.longest_delay()).saturating_add(buffer + bucket)
    };
    let held = flow.hops().map(holds).fold(rate.bytes_in(flow.extra_rtt), u64::saturating_add);
    held.saturating_mul(8).clamp(16 << 20, 1_000_000_000)
}
