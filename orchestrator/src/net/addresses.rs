//! Each host's IP address, and the number of the interface that faces it.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use topologies::plan::HostId;

/// 198.18.0.0/15 is set aside for benchmarks (RFC 2544), and fd00::/8 for local use (RFC 4193).
const IPV4_BASE: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 0);

const IPV6_BASE: Ipv6Addr = Ipv6Addr::new(0xfd00, 0, 0, 0, 0, 0, 0, 0);

/// Four addresses for each flow keep senders odd, receivers even, and both clear of .0 and .255.
const ADDRESSES_PER_FLOW: usize = 4;

const FIRST_PORT: u32 = 10_000;

pub fn address_of(host: HostId, ipv6: bool) -> IpAddr {
    let offset = (ADDRESSES_PER_FLOW * host.flow() + if host.is_sender() { 1 } else { 2 }) as u32;
    if ipv6 {
        Ipv6Addr::from_bits(IPV6_BASE.to_bits() + u128::from(offset)).into()
    } else {
        Ipv4Addr::from_bits(IPV4_BASE.to_bits() + offset).into()
    }
}

/// The host that has `address`. This is the inverse of [`address_of`].
pub fn host_at(address: IpAddr) -> Option<HostId> {
    let offset = match address {
        IpAddr::V4(address) => address.to_bits().checked_sub(IPV4_BASE.to_bits())?,
        IpAddr::V6(address) => address.to_bits().checked_sub(IPV6_BASE.to_bits())?.try_into().ok()?,
    } as usize;
    let [sender, receiver] = HostId::of_flow(offset / ADDRESSES_PER_FLOW);
    match offset % ADDRESSES_PER_FLOW {
        1 => Some(sender),
        2 => Some(receiver),
        _ => None,
    }
}

/// The index of the interface that faces `host`, in the namespace that it hangs from.
pub fn port_of(host: HostId) -> u32 {
    FIRST_PORT + host.index() as u32
}

/// The host that `interface` faces. This is the inverse of [`port_of`].
pub fn host_behind(interface: u32) -> Option<HostId> {
    interface.checked_sub(FIRST_PORT).map(|index| HostId::from_index(index as usize))
}
