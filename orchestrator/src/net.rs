//! Building a trial's network out of namespaces and veth pairs.

pub mod drops;
pub mod headers;
pub mod hosts;
pub mod netlink;
pub mod settings;
pub mod tc;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use topologies::HostId;

/// 198.18.0.0/15 is set aside for benchmarks (RFC 2544), and fd00::/8 for local use (RFC 4193).
const IPV4_BASE: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 0);
const IPV6_BASE: Ipv6Addr = Ipv6Addr::new(0xfd00, 0, 0, 0, 0, 0, 0, 0);
/// So many for each flow keep senders odd, receivers even, and both clear of .0 and .255.
const ADDRESSES: usize = 4;
const FIRST_PORT: u32 = 10_000;

pub fn address_of(host: HostId, ipv6: bool) -> IpAddr {
    let offset = (ADDRESSES * host.flow() + if host.is_sender() { 1 } else { 2 }) as u32;
    if ipv6 {
        Ipv6Addr::from_bits(IPV6_BASE.to_bits() + u128::from(offset)).into()
    } else {
        Ipv4Addr::from_bits(IPV4_BASE.to_bits() + offset).into()
    }
}

/// The inverse of [`address_of`].
pub fn host_at(address: IpAddr) -> Option<HostId> {
    let offset = match address {
        IpAddr::V4(address) => address.to_bits().checked_sub(IPV4_BASE.to_bits())?,
        IpAddr::V6(address) => address.to_bits().checked_sub(IPV6_BASE.to_bits())?.try_into().ok()?,
    } as usize;
    HostId::of_flow(offset / ADDRESSES).get((offset % ADDRESSES).checked_sub(1)?).copied()
}

/// The index of the interface that faces `host`, in the namespace that it hangs from.
pub fn port_of(host: HostId) -> u32 {
    FIRST_PORT + host.index() as u32
}

/// The inverse of [`port_of`].
pub fn host_behind(interface: u32) -> Option<HostId> {
    interface.checked_sub(FIRST_PORT).map(|index| HostId::from_index(index as usize))
}
