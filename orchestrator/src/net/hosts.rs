//! The namespaces that senders and receivers live in.

use agents::live::Host;
use anyhow::Result;
use rtnetlink::packet_route::tc::TcHandle;
use topologies::{DirectionId, Flow, HostId, Plan, Traffic};

use super::netlink::{End, Netlink};
use super::tc::{Options, Slot, handle};
use super::{address_of, port_of};

pub const INTERFACE: End<'static> = End { index: 1000, name: "eth0", deaf: false };

/// Makes every host, and joins each to the namespace that `attach` gives for its node.
///
/// With `deaf`, that namespace leaves the hosts' frames to a packet socket.
pub fn build<'a>(plan: &Plan, deaf: bool, attach: impl Fn(usize) -> &'a Netlink) -> Result<Vec<Host>> {
    let build_one = |host: HostId| {
        let (flow, node) = (&plan.flows[host.flow()], plan.node_of(host));
        let netlink = Netlink::create(plan.ipv6)?;
        attach(node).join(
            End { index: port_of(host), name: &format!("host{}", host.index()), deaf },
            &netlink,
            INTERFACE,
            plan.mtu,
        )?;
        let address = address_of(host, plan.ipv6);

        netlink.add_address(INTERFACE.index, address)?;
        netlink.add_gateway(INTERFACE.index, plan.ipv6)?;
        let algorithm = flow.traffic.cc().filter(|_| matches!(flow.traffic, Traffic::Command { .. }));
        let algorithm = algorithm.map(crate::sys::bbr::kernel_name);
        netlink.add_tcp_route(None, INTERFACE.index, plan.ipv6, algorithm, flow.initial_window)?;
        tune_tcp(&netlink, plan, flow)?;
        if host.is_sender() && flow.sender_qdisc.is_some() {
            let root =
                Slot { interface: INTERFACE.index, parent: TcHandle::ROOT, handle: handle(1, 0), overhead: None };
            root.create(&netlink, &Options::new("fq"))?;
        }
        Ok(Host { namespace: netlink.namespace.clone(), address })
    };
    plan.hosts().map(build_one).collect()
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
        // A connection outlasts any outage.
        ("ipv4/tcp_syn_retries", "127"),
        ("ipv4/tcp_synack_retries", "127"),
        ("ipv4/tcp_retries2", "255"),
    ])
}

/// Enough for all that the path can hold, twice over for loss recovery, twice again for slow
/// start's overshoot, and twice more for the kernel's own overhead.
fn socket_buffer(plan: &Plan, flow: &Flow) -> u64 {
    let rate = plan.path_rate(flow);
    if rate == netem_profiles::Rate::UNLIMITED && plan.base_rtt(flow, flow.start).is_zero() {
        return 16 << 20;
    }
    let holds = |hop: DirectionId| {
        let (direction, back) = (&plan[hop], &plan[hop.opposite()]);
        let buffer = direction.phases.iter().map(|phase| phase.buffer.bytes(direction.mtu)).max().unwrap_or(0);
        let bucket = direction.bucket().map_or(0, |bytes| bytes.0);
        rate.bytes_in(direction.longest_delay() + back.longest_delay()).saturating_add(buffer + bucket)
    };
    let held = flow.hops().map(holds).fold(rate.bytes_in(flow.extra_rtt), u64::saturating_add);
    held.saturating_mul(8).clamp(16 << 20, 1_000_000_000)
}
