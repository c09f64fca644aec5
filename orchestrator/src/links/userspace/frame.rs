//! Frames that may stand for many packets.
//!
//! With segmentation offload a host hands over up to 64 kB at once. The model queues, drops and
//! marks its MTU-sized [`Segment`]s one by one, while the bytes stay where they are. Neighbours
//! that fall due together leave as one [`Run`], much as a network card would merge them.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use netem_profiles::model::{Ecn, Packet};
use topologies::HostId;

use crate::net::headers::{ETHERNET, Headers, TCP, get, ipv4, ipv6, put, set_ipv4_checksum, sum, tcp, udp};

/// Where the fields of `struct virtio_net_hdr` start (`include/uapi/linux/virtio_net.h`), and its
/// length. They are in this machine's byte order.
mod vnet {
    pub const FLAGS: usize = 0;
    pub const GSO_TYPE: usize = 1;
    pub const HEADERS_LENGTH: usize = 2;
    pub const GSO_SIZE: usize = 4;
    pub const HEADER: usize = 10;
    /// A flag, and two values of the type.
    pub const NEEDS_CHECKSUM: u8 = 1;
    pub const GSO_NONE: u8 = 0;
    pub const GSO_ECN: u8 = 0x80;
}

/// Where the IP packet starts.
pub const IP: usize = vnet::HEADER + ETHERNET;
/// The most that the headers of a frame can take.
const HEAD: usize = IP + 60 + 60;
const BUFFER: usize = IP + 65_536 + ipv6::HEADER;
/// A smaller frame is copied out rather than left to hold on to a whole buffer.
const LARGE: usize = 16_000;

/// Receive buffers that are free to use again.
#[derive(Clone, Default)]
pub struct Pool(Rc<RefCell<Vec<Vec<u8>>>>);

impl Pool {
    pub fn take(&self) -> Vec<u8> {
        self.0.borrow_mut().pop().unwrap_or_else(|| vec![0; BUFFER])
    }
}

pub struct Frame {
    bytes: Vec<u8>,
    pool: Option<Pool>,
    pub headers: Headers,
    /// When its host sent it.
    pub sent: Duration,
    /// The payload of each segment but the last.
    stride: usize,
}

impl Drop for Frame {
    fn drop(&mut self) {
        if let Some(pool) = &self.pool {
            pool.0.borrow_mut().push(std::mem::take(&mut self.bytes));
        }
    }
}

impl Frame {
    /// Takes the first `length` bytes out of `buffer`, which stays usable. `None` if they are not
    /// one whole IP packet.
    pub fn take(buffer: &mut Vec<u8>, length: usize, sent: Duration, pool: &Pool) -> Option<Self> {
        let packet = buffer.get(IP..length)?;
        let headers = Headers::parse(packet).filter(|headers| headers.length <= packet.len())?;
        let stride = match (buffer[vnet::GSO_TYPE], u16::from_ne_bytes(*buffer[vnet::GSO_SIZE..].first_chunk()?)) {
            (vnet::GSO_NONE, _) => (headers.length - headers.payload).max(1),
            (_, size) if size > 0 && headers.payload > headers.transport => size.into(),
            _ => return None,
        };
        let large = length >= LARGE;
        let bytes = if large { std::mem::replace(buffer, pool.take()) } else { buffer[..length].to_vec() };
        Some(Self { bytes, pool: large.then(|| pool.clone()), headers, sent, stride })
    }

    pub fn segments(&self) -> u16 {
        (self.headers.length - self.headers.payload).div_ceil(self.stride).max(1) as u16
    }

    fn payload(&self, first: u16, count: u16) -> &[u8] {
        let payload = &self.bytes[IP + self.headers.payload..IP + self.headers.length];
        let start = usize::from(first) * self.stride;
        &payload[start..payload.len().min(start + usize::from(count) * self.stride)]
    }

    /// In IP bytes.
    pub fn segment_length(&self, index: u16) -> u32 {
        (self.headers.payload + self.payload(index, 1).len()) as u32
    }
}

/// One MTU-sized packet of a frame.
#[derive(Clone)]
pub struct Segment {
    pub frame: Rc<Frame>,
    pub index: u16,
}

/// Consecutive segments of one frame, with one ECN codepoint.
pub struct Run {
    first: Segment,
    pub count: u16,
    ecn: Ecn,
    /// Where it goes.
    pub host: HostId,
    /// When its first and last segments were due.
    pub due: (Duration, Duration),
    head: [u8; HEAD],
}

impl Run {
    pub fn new(packet: Packet<Segment>, host: HostId, due: Duration) -> Self {
        Self { first: packet.payload, count: 1, ecn: packet.ecn, host, due: (due, due), head: [0; HEAD] }
    }

    /// Adds `packet` if it is the next segment, and says whether it was.
    pub fn extend(&mut self, packet: &Packet<Segment>, due: Duration) -> bool {
        let next = Rc::ptr_eq(&self.first.frame, &packet.payload.frame)
            && packet.payload.index == self.first.index + self.count
            && packet.ecn == self.ecn;
        if next {
            (self.count, self.due.1) = (self.count + 1, due);
        }
        next
    }

    /// Writes the headers that these segments have as a frame of their own.
    pub fn seal(&mut self) {
        let (frame, first) = (&*self.first.frame, self.first.index);
        let Headers { transport, payload, protocol, length: whole, .. } = frame.headers;
        let length = payload + frame.payload(first, self.count).len();
        let head = &mut self.head[..IP + payload];
        head.copy_from_slice(&frame.bytes[..IP + payload]);
        let (link, ip) = head.split_at_mut(IP);
        let (ip, transport) = ip.split_at_mut(transport);
        if frame.headers.source.is_ipv6() {
            ip[ipv6::LOW_CLASS] = ip[ipv6::LOW_CLASS] & 0xcf | (self.ecn as u8) << 4;
            put(ip, ipv6::PAYLOAD_LENGTH, (length - ipv6::HEADER) as u16);
        } else {
            ip[ipv4::CLASS] = ip[ipv4::CLASS] & 0xfc | self.ecn as u8;
            put(ip, ipv4::TOTAL_LENGTH, length as u16);
            put(ip, ipv4::IDENTIFICATION, get(ip, ipv4::IDENTIFICATION).wrapping_add(first));
            set_ipv4_checksum(ip);
        }
        link[vnet::FLAGS] &= vnet::NEEDS_CHECKSUM;
        link[vnet::HEADERS_LENGTH..][..2].copy_from_slice(&((ETHERNET + payload) as u16).to_ne_bytes());
        if length != whole {
            if protocol == TCP {
                let sequence = u32::from_be_bytes(std::array::from_fn(|byte| transport[tcp::SEQUENCE + byte]));
                transport[tcp::SEQUENCE..][..4]
                    .copy_from_slice(&sequence.wrapping_add(u32::from(first) * frame.stride as u32).to_be_bytes());
                if first + self.count < frame.segments() {
                    transport[tcp::FLAGS] &= !tcp::FIN_AND_PSH;
                }
                if first > 0 && link[vnet::GSO_TYPE] & vnet::GSO_ECN != 0 {
                    transport[tcp::FLAGS] &= !tcp::CWR;
                    link[vnet::GSO_TYPE] &= !vnet::GSO_ECN;
                }
            } else {
                put(transport, udp::LENGTH, (length - ip.len()) as u16);
            }
            // The checksum field of an offloaded packet holds the pseudo-header's sum, length included.
            let at = if protocol == TCP { tcp::CHECKSUM } else { udp::CHECKSUM };
            put(transport, at, sum([get(transport, at), !((whole - ip.len()) as u16), (length - ip.len()) as u16]));
        }
        if self.count == 1 {
            link[vnet::GSO_TYPE] = vnet::GSO_NONE;
            link[vnet::GSO_SIZE..][..2].fill(0);
        }
    }

    /// The headers and the payload, once sealed.
    pub fn pieces(&self) -> [&[u8]; 2] {
        let frame = &*self.first.frame;
        [&self.head[..IP + frame.headers.payload], frame.payload(self.first.index, self.count)]
    }
}

#[cfg(test)]
mod tests;
