//! The namespaces that senders and receivers live in.

use agents::drivers::Host;
use anyhow::Result;
use netem_profiles::units::Rate;
use topologies::plan::{DirectionId, Flow, HostId, Plan, Traffic};

use super::addresses::{address_of, port_of};
use super::netlink::{End, Netlink};
use super::tc::{Options, Slot};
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

/// Makes every host of `plan`, and joins each to the network.
pub fn build(plan: &Plan, attachment: Attachment<'_>) -> Result<Vec<Host>> {
    plan.hosts().map(|host| build_host(plan, host, attachment)).collect()
}

fn build_host(plan: &Plan, host: HostId, attachment: Attachment<'_>) -> Result<Host> {
    let flow = &plan.flows[host.flow()];
    let netlink = Netlink::create(plan.ipv6)?;
    let network = match attachment {
        Attachment::Routers(routers) => &routers[plan.node_of(host)],
        Attachment::PacketSocket(fabric) => fabric,
    };
    let name = format!("host{}", host.index());
    let port =
        End { index: port_of(host), name: &name, bypasses_ip: matches!(attachment, Attachment::PacketSocket(_)) };
    network.join(port, &netlink, INTERFACE, plan.mtu)?;

    let address = address_of(host, plan.ipv6);
    netlink.add_address(INTERFACE.index, address)?;
    netlink.add_gateway(INTERFACE.index, plan.ipv6)?;
    // An outside program gets its congestion controller from the route.
    let algorithm = match flow.traffic {
        Traffic::Command { .. } => flow.traffic.cc().map(bbr::kernel_name),
        _ => None,
    };
    netlink.add_tcp_route(None, INTERFACE.index, plan.ipv6, algorithm, flow.initial_window)?;
    tune_tcp(&netlink, plan, flow)?;
    if host.is_sender() && flow.sender_qdisc.is_some() {
        Slot::root(INTERFACE.index).create(&netlink, &Options::new("fq"))?;
    }
    Ok(Host { namespace: netlink.namespace.clone(), address })
}

fn tune_tcp(host: &Netlink, plan: &Plan, flow: &Flow) -> Result<()> {
    let (Traffic::Tcp { ecn, .. } | Traffic::Command { ecn, .. }) = flow.traffic else { return Ok(()) };
    let buffer = socket_buffer(plan, flow);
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
