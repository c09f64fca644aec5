//! The headers of an IP packet.

use std::hash::BuildHasher;
use std::net::IpAddr;

use netem_profiles::model::Ecn;
use topologies::HostId;

use crate::net;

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

/// The same for IPv6 (RFC 8200).
pub mod ipv6 {
    /// The upper half of this byte is the lower half of the traffic class.
    pub const LOW_CLASS: usize = 1;
    pub const PAYLOAD_LENGTH: usize = 4;
    pub const NEXT_HEADER: usize = 6;
    pub const SOURCE: usize = 8;
    pub const DESTINATION: usize = 24;
    pub const HEADER: usize = 40;
}

/// The same for TCP (RFC 9293).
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

/// The same for UDP (RFC 768).
pub mod udp {
    pub const LENGTH: usize = 4;
    pub const CHECKSUM: usize = 6;
    pub const HEADER: usize = 8;
}

const HOP_LIMIT: u8 = 64;

pub fn get(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([bytes[at], bytes[at + 1]])
}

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
    /// The whole packet's, as its header gives it.
    pub length: usize,
    /// Where the TCP or UDP header starts, and where its payload does. They are equal for other
    /// protocols and for later fragments.
    pub transport: usize,
    pub payload: usize,
    /// A hash of the addresses, the protocol and the ports.
    pub flow: u64,
}

impl Headers {
    /// `packet` may be cut short after its headers.
    pub fn parse(packet: &[u8]) -> Option<Self> {
        let short = |at: usize| Some(usize::from(u16::from_be_bytes(*packet.get(at..)?.first_chunk()?)));
        let (source, destination, class, protocol, length, transport, later_fragment): (IpAddr, IpAddr, _, _, _, _, _) =
            match packet.first()? >> 4 {
                4 => {
                    let address = |at: usize| Some(IpAddr::from(*packet.get(at..)?.first_chunk::<4>()?));
                    let words = usize::from(packet[ipv4::VERSION_AND_WORDS] & 15);
                    let transport = Some(words * 4).filter(|&length| length >= ipv4::HEADER)?;
                    let (source, destination) = (address(ipv4::SOURCE)?, address(ipv4::DESTINATION)?);
                    let later = get(packet, ipv4::FRAGMENT) & ipv4::FRAGMENT_OFFSET != 0;
                    let (class, protocol) = (packet[ipv4::CLASS], packet[ipv4::PROTOCOL]);
                    (source, destination, class, protocol, short(ipv4::TOTAL_LENGTH)?, transport, later)
                }
                6 => {
                    let address = |at: usize| Some(IpAddr::from(*packet.get(at..)?.first_chunk::<16>()?));
                    let (source, destination) = (address(ipv6::SOURCE)?, address(ipv6::DESTINATION)?);
                    let (class, protocol) = (packet[ipv6::LOW_CLASS] >> 4, packet[ipv6::NEXT_HEADER]);
                    (
                        source,
                        destination,
                        class,
                        protocol,
                        ipv6::HEADER + short(ipv6::PAYLOAD_LENGTH)?,
                        ipv6::HEADER,
                        false,
                    )
                }
                _ => return None,
            };
        let payload = transport
            + match protocol {
                TCP if !later_fragment => Some(usize::from(packet.get(transport + tcp::DATA_OFFSET)? >> 4) * 4)
                    .filter(|&length| length >= tcp::HEADER)?,
                UDP if !later_fragment => udp::HEADER,
                _ => 0,
            };
        let ports = packet.get(transport..payload)?.first_chunk::<4>();
        let flow = rustc_hash::FxBuildHasher.hash_one((source, destination, protocol, ports));
        (payload <= length).then_some(Self {
            source,
            destination,
            ecn: Ecn::from_bits(class),
            protocol,
            length,
            transport,
            payload,
            flow,
        })
    }

    /// Whether it has a TCP or UDP header.
    pub fn has_transport(&self) -> bool {
        self.payload > self.transport
    }

    /// The host that sent the packet, if it is addressed to that host's peer.
    pub fn flow_host(&self) -> Option<HostId> {
        net::host_at(self.source).filter(|host| net::host_at(self.destination) == Some(host.peer()))
    }
}

/// The length of the IP and UDP headers on a datagram.
pub fn udp_overhead(ipv6: bool) -> usize {
    udp::HEADER + if ipv6 { ipv6::HEADER } else { ipv4::HEADER }
}

/// The IP and UDP headers of a datagram from `host` to its peer, without a UDP checksum.
pub fn for_udp(host: HostId, ipv6: bool, ecn: Ecn, payload: usize) -> Vec<u8> {
    let (udp_length, port) = ((udp::HEADER + payload) as u16, agents::live::PORT.to_be_bytes());
    let mut header = match (net::address_of(host, ipv6), net::address_of(host.peer(), ipv6)) {
        (IpAddr::V4(source), IpAddr::V4(destination)) => [
            &[0x45, ecn as u8][..],
            &(ipv4::HEADER as u16 + udp_length).to_be_bytes(),
            &[0, 0],
            &ipv4::DONT_FRAGMENT.to_be_bytes(),
            &[HOP_LIMIT, UDP, 0, 0],
            &source.octets(),
            &destination.octets(),
        ]
        .concat(),
        (IpAddr::V6(source), IpAddr::V6(destination)) => [
            &[0x60, (ecn as u8) << 4, 0, 0][..],
            &udp_length.to_be_bytes(),
            &[UDP, HOP_LIMIT],
            &source.octets(),
            &destination.octets(),
        ]
        .concat(),
        _ => unreachable!("both addresses are of one family"),
    };
    if !ipv6 {
        set_ipv4_checksum(&mut header);
    }
    header.extend([port, port, udp_length.to_be_bytes(), [0, 0]].concat());
    header
}
