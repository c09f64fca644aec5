//! The headers of an IP packet.

use std::hash::BuildHasher;
use std::net::IpAddr;

use netem_profiles::link_model::Ecn;
use topologies::plan::{HostId, Plan};

use super::addresses::{address_of, sender_of, socket_port};

pub const TCP: u8 = 6;
pub const UDP: u8 = 17;
/// The length of an Ethernet header.
pub const ETHERNET: usize = 14;

/// Where the fields of an IPv4 header start (RFC 791), and its least length.
pub mod ipv4 {
    pub const VERSION_AND_WORDS: usize = 0;
    pub const CLASS: usize = 1;
    pub const TOTAL_LENGTH: usize = 2;
    pub const IDENTIFICATION: usize = 4;
    pub const FRAGMENT: usize = 6;
    pub const TIME_TO_LIVE: usize = 8;
    pub const PROTOCOL: usize = 9;
    pub const CHECKSUM: usize = 10;
    pub const SOURCE: usize = 12;
    pub const DESTINATION: usize = 16;
    pub const HEADER: usize = 20;
    /// Bits of the fragment field.
    pub const FRAGMENT_OFFSET: u16 = 0x1fff;
    pub const DONT_FRAGMENT: u16 = 0x4000;
}

/// Where the fields of an IPv6 header start (RFC 8200), and its length.
pub mod ipv6 {
    /// The upper half of this byte is the lower half of the traffic class.
    pub const LOW_CLASS: usize = 1;
    pub const PAYLOAD_LENGTH: usize = 4;
    pub const NEXT_HEADER: usize = 6;
    pub const SOURCE: usize = 8;
    pub const DESTINATION: usize = 24;
    pub const HEADER: usize = 40;
    /// The number of the fragment header, its length, and where in it the offset is.
    pub const FRAGMENT: u8 = 44;
    pub const FRAGMENT_HEADER: usize = 8;
    pub const FRAGMENT_OFFSET: usize = 2;
}

/// Where the fields of a TCP header start (RFC 9293), and its least length.
pub mod tcp {
    pub const SEQUENCE: usize = 4;
    pub const DATA_OFFSET: usize = 12;
    pub const FLAGS: usize = 13;
    pub const CHECKSUM: usize = 16;
    pub const HEADER: usize = 20;
    /// Bits of the flags.
    pub const FIN_AND_PSH: u8 = 0x09;
    pub const CWR: u8 = 0x80;
}

/// Where the fields of a UDP header start (RFC 768), and its length.
pub mod udp {
    pub const LENGTH: usize = 4;
    pub const CHECKSUM: usize = 6;
    pub const HEADER: usize = 8;
}

const HOP_LIMIT: u8 = 64;

/// Reads the 16-bit field `at`, in network byte order.
pub fn get(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([bytes[at], bytes[at + 1]])
}

/// Writes the 16-bit field `at`, in network byte order.
pub fn put(bytes: &mut [u8], at: usize, value: u16) {
    bytes[at..at + 2].copy_from_slice(&value.to_be_bytes());
}

/// The ones' complement sum of RFC 1071.
pub fn sum(words: impl IntoIterator<Item = u16>) -> u16 {
    words.into_iter().fold(0, |sum: u16, word| {
        let (sum, carry) = sum.overflowing_add(word);
        sum + u16::from(carry)
    })
}

/// Fills in the checksum of an IPv4 header.
pub fn set_ipv4_checksum(header: &mut [u8]) {
    put(header, ipv4::CHECKSUM, 0);
    let checksum = !sum((0..header.len()).step_by(2).map(|at| get(header, at)));
    put(header, ipv4::CHECKSUM, checksum);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Headers {
    pub source: IpAddr,
    pub destination: IpAddr,
    pub ecn: Ecn,
    pub protocol: u8,
    /// The length of the whole packet, as its header gives it.
    pub length: usize,
    /// Where the IP header ends, and the TCP or UDP header starts.
    pub transport: usize,
    /// Where the TCP or UDP payload starts. It equals `transport` for other protocols and for later fragments.
    pub payload: usize,
    /// The source port and the destination port.
    ports: Option<[u16; 2]>,
    /// A hash of the addresses, the protocol and the ports.
    pub flow: u64,
}

impl Headers {
    /// Reads the headers of `packet`, which may be cut short after them.
    pub fn parse(packet: &[u8]) -> Option<Self> {
        let ip = match packet.first()? >> 4 {
            4 => IpHeader::parse_v4(packet)?,
            6 => IpHeader::parse_v6(packet)?,
            _ => return None,
        };
        let transport = ip.header_length;
        let transport_length = match ip.protocol {
            _ if ip.is_later_fragment => 0,
            TCP => tcp_header_length(packet.get(transport..)?)?,
            UDP => udp::HEADER,
            _ => 0,
        };
        let payload = transport + transport_length;
        if payload > ip.total_length {
            return None;
        }
        let ports = packet.get(transport..payload)?.first_chunk::<4>();
        Some(Self {
            source: ip.source,
            destination: ip.destination,
            ecn: ip.ecn,
            protocol: ip.protocol,
            length: ip.total_length,
            transport,
            payload,
            ports: ports.map(|ports| [get(ports, 0), get(ports, 2)]),
            flow: rustc_hash::FxBuildHasher.hash_one((ip.source, ip.destination, ip.protocol, ports)),
        })
    }

    /// Whether `packet`, which has these headers, is a TCP reset.
    pub fn is_reset(&self, packet: &[u8]) -> bool {
        const RST: u8 = 0x04;
        let flags = packet.get(self.transport + tcp::FLAGS);
        self.protocol == TCP && self.has_transport() && flags.is_some_and(|flags| flags & RST != 0)
    }

    /// Whether the packet has a TCP or UDP header.
    pub fn has_transport(&self) -> bool {
        self.payload > self.transport
    }

    /// The TCP or UDP payload in a packet of `length` bytes with these headers. Other protocols, such as ICMP, have none.
    pub fn payload_bytes(&self, length: usize) -> usize {
        if matches!(self.protocol, TCP | UDP) { length - self.payload } else { 0 }
    }

    /// The host that sent the packet, if it is addressed to that host's peer.
    pub fn flow_host(&self) -> Option<HostId> {
        sender_of([self.source, self.destination], self.ports)
    }
}

/// What IPv4 and IPv6 headers have in common.
struct IpHeader {
    source: IpAddr,
    destination: IpAddr,
    ecn: Ecn,
    protocol: u8,
    header_length: usize,
    total_length: usize,
    /// Whether the packet is a fragment other than the first, and so has no transport header.
    is_later_fragment: bool,
}

impl IpHeader {
    fn parse_v4(packet: &[u8]) -> Option<Self> {
        let header: &[u8; ipv4::HEADER] = packet.first_chunk()?;
        let header_length = usize::from(header[ipv4::VERSION_AND_WORDS] & 15) * 4;
        if header_length < ipv4::HEADER {
            return None;
        }
        Some(Self {
            source: IpAddr::from(*header[ipv4::SOURCE..].first_chunk::<4>()?),
            destination: IpAddr::from(*header[ipv4::DESTINATION..].first_chunk::<4>()?),
            ecn: Ecn::from_bits(header[ipv4::CLASS]),
            protocol: header[ipv4::PROTOCOL],
            header_length,
            total_length: get(header, ipv4::TOTAL_LENGTH).into(),
            is_later_fragment: get(header, ipv4::FRAGMENT) & ipv4::FRAGMENT_OFFSET != 0,
        })
    }

    fn parse_v6(packet: &[u8]) -> Option<Self> {
        let header: &[u8; ipv6::HEADER] = packet.first_chunk()?;
        let mut ip = Self {
            source: IpAddr::from(*header[ipv6::SOURCE..].first_chunk::<16>()?),
            destination: IpAddr::from(*header[ipv6::DESTINATION..].first_chunk::<16>()?),
            ecn: Ecn::from_bits(header[ipv6::LOW_CLASS] >> 4),
            protocol: header[ipv6::NEXT_HEADER],
            header_length: ipv6::HEADER,
            total_length: ipv6::HEADER + usize::from(get(header, ipv6::PAYLOAD_LENGTH)),
            is_later_fragment: false,
        };
        if ip.protocol == ipv6::FRAGMENT {
            let fragment: &[u8; ipv6::FRAGMENT_HEADER] = packet[ipv6::HEADER..].first_chunk()?;
            ip.protocol = fragment[0];
            ip.header_length += ipv6::FRAGMENT_HEADER;
            // The lowest three bits are flags.
            ip.is_later_fragment = get(fragment, ipv6::FRAGMENT_OFFSET) >> 3 != 0;
        }
        Some(ip)
    }
}

/// The length that a TCP header gives itself, if a header can be that long.
fn tcp_header_length(header: &[u8]) -> Option<usize> {
    let words = header.get(tcp::DATA_OFFSET)? >> 4;
    let length = usize::from(words) * 4;
    if length >= tcp::HEADER { Some(length) } else { None }
}

/// The length of the IP and UDP headers on a datagram.
pub fn udp_overhead(ipv6: bool) -> usize {
    udp::HEADER + if ipv6 { ipv6::HEADER } else { ipv4::HEADER }
}

/// The IP and UDP headers of a datagram from `host` to its peer, without a UDP checksum.
pub fn for_udp(plan: &Plan, host: HostId, ecn: Ecn, payload: usize) -> Vec<u8> {
    let udp_length = (udp::HEADER + payload) as u16;
    let [source_port, destination_port] = [host, host.peer()].map(|end| socket_port(plan, end).to_be_bytes());
    let class = plan.flows[host.flow()].dscp << 2 | ecn as u8;
    let mut header = match (address_of(plan, host), address_of(plan, host.peer())) {
        (IpAddr::V4(source), IpAddr::V4(destination)) => [
            &[0x45, class][..],
            &(ipv4::HEADER as u16 + udp_length).to_be_bytes(),
            &[0, 0],
            &ipv4::DONT_FRAGMENT.to_be_bytes(),
            &[HOP_LIMIT, UDP, 0, 0],
            &source.octets(),
            &destination.octets(),
        ]
        .concat(),
        (IpAddr::V6(source), IpAddr::V6(destination)) => [
            &[0x60 | class >> 4, class << 4, 0, 0][..],
            &udp_length.to_be_bytes(),
            &[UDP, HOP_LIMIT],
            &source.octets(),
            &destination.octets(),
        ]
        .concat(),
        _ => unreachable!("both addresses are of one family"),
    };
    if !plan.ipv6 {
        set_ipv4_checksum(&mut header);
    }
    header.extend([source_port, destination_port, udp_length.to_be_bytes(), [0, 0]].concat());
    header
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The payload in an IPv6 packet of 100 bytes, whose header names `next` and is followed by `rest`.
    fn payload(next: u8, rest: [u8; 8]) -> usize {
        let packet = [&[0x60, 0, 0, 0, 0, 60, next, HOP_LIMIT][..], &[0; 32], &rest, &[0; 52]].concat();
        Headers::parse(&packet).unwrap().payload_bytes(packet.len())
    }

    #[test]
    fn the_fragments_of_a_datagram_have_payload_and_icmp_has_none() {
        const ICMP: u8 = 58;
        assert_eq!(payload(UDP, [0; 8]), 52);
        assert_eq!(payload(ipv6::FRAGMENT, [UDP, 0, 0, 1, 0, 0, 0, 7]), 44);
        assert_eq!(payload(ipv6::FRAGMENT, [UDP, 0, 5, 0xa8, 0, 0, 0, 7]), 52);
        assert_eq!(payload(ICMP, [0; 8]), 0);
    }
}
