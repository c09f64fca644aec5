//! Each host's IP address, and the number of the interface that faces it.
//!
//! An end of a flow usually has a host to itself, and is known by its address. On a shared host it is known by its port.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use agents::drivers::PORT;
use topologies::plan::{HostId, Plan, limits};

/// 198.18.0.0/15 is set aside for benchmarks (RFC 2544), and fd00::/8 for local use (RFC 4193).
const IPV4_BASE: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 0);

const IPV6_BASE: Ipv6Addr = Ipv6Addr::new(0xfd00, 0, 0, 0, 0, 0, 0, 0);

/// Four addresses for each flow keep senders odd, receivers even, and both clear of .0 and .255.
const ADDRESSES_PER_FLOW: usize = 4;

const FIRST_PORT: u32 = 10_000;

/// The addresses of shared hosts are this far beyond those of their first ends.
const SHARED: usize = 1 << 16;

/// The TCP and UDP ports of flows that share a host start here, below those that Linux hands out.
const FIRST_SHARED_PORT: u16 = 20_000;

fn own_offset(host: HostId) -> usize {
    ADDRESSES_PER_FLOW * host.flow() + if host.is_sender() { 1 } else { 2 }
}

/// The address of the host that one end of a flow is on.
pub fn address_of(plan: &Plan, host: HostId) -> IpAddr {
    let offset = if plan.name_of(host).is_some() { SHARED + own_offset(plan.first_on(host)) } else { own_offset(host) };
    if plan.ipv6 {
        Ipv6Addr::from_bits(IPV6_BASE.to_bits() + offset as u128).into()
    } else {
        Ipv4Addr::from_bits(IPV4_BASE.to_bits() + offset as u32).into()
    }
}

/// The TCP or UDP port of one end of a flow. A TCP receiver has any port instead.
pub fn socket_port(plan: &Plan, host: HostId) -> u16 {
    if plan.flows[host.flow()].shares_a_host() { FIRST_SHARED_PORT + host.index() as u16 } else { PORT }
}

/// The end that has sent a packet to its peer, by the packet's source and destination.
pub fn sender_of(addresses: [IpAddr; 2], ports: Option<[u16; 2]>) -> Option<HostId> {
    let source = offset_of(addresses[0])?;
    let destination = offset_of(addresses[1])?;
    if source >= SHARED || destination >= SHARED {
        let [source, destination] = ports?.map(end_with_port);
        return source.or(destination.map(HostId::peer));
    }
    let host = end_at(source)?;
    if end_at(destination)? == host.peer() { Some(host) } else { None }
}

/// Whether `address` is that of a shared host.
pub fn is_shared(address: IpAddr) -> bool {
    offset_of(address).is_some_and(|offset| offset >= SHARED)
}

fn offset_of(address: IpAddr) -> Option<usize> {
    let offset = match address {
        IpAddr::V4(address) => u128::from(address.to_bits().checked_sub(IPV4_BASE.to_bits())?),
        IpAddr::V6(address) => address.to_bits().checked_sub(IPV6_BASE.to_bits())?,
    };
    if offset < 2 * SHARED as u128 { Some(offset as usize) } else { None }
}

/// This is the inverse of [`own_offset`].
fn end_at(offset: usize) -> Option<HostId> {
    let [sender, receiver] = HostId::of_flow(offset / ADDRESSES_PER_FLOW);
    match offset % ADDRESSES_PER_FLOW {
        1 => Some(sender),
        2 => Some(receiver),
        _ => None,
    }
}

/// This is the inverse of [`socket_port`], for a flow that shares a host.
fn end_with_port(port: u16) -> Option<HostId> {
    let index = usize::from(port.checked_sub(FIRST_SHARED_PORT)?);
    if index < 2 * limits::FLOWS { Some(HostId::from_index(index)) } else { None }
}

/// The index of the interface that faces `host`, in the namespace that it hangs from. Of the ends on a shared
/// host, only the first has one.
pub fn port_of(host: HostId) -> u32 {
    FIRST_PORT + host.index() as u32
}

/// The host that `interface` faces. This is the inverse of [`port_of`].
pub fn host_behind(interface: u32) -> Option<HostId> {
    interface.checked_sub(FIRST_PORT).map(|index| HostId::from_index(index as usize))
}
