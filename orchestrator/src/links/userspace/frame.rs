//! Frames that may stand for many packets.
//!
//! With segmentation offload a host hands over up to 64 kB at once. The model queues, drops and
//! marks its MTU-sized [`Segment`]s one by one, while the bytes stay where they are. Neighbours
//! that fall due together leave as one [`Run`], much as a network card would merge them.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use netem_profiles::link_model::{Ecn, Packet};
use topologies::plan::HostId;

use crate::net::headers::{ETHERNET, Headers, TCP, get, ipv4, ipv6, put, set_ipv4_checksum, sum, tcp, udp};

/// Where the fields of `struct virtio_net_hdr` start (`include/uapi/linux/virtio_net.h`), and its
/// length. They are in this machine's byte order.
mod vnet {
    pub const FLAGS: usize = 0;
    pub const GSO_TYPE: usize = 1;
    pub const HEADERS_LENGTH: usize = 2;
    pub const GSO_SIZE: usize = 4;
    pub const HEADER: usize = 10;
    /// The bit of `FLAGS` that says that the checksum is offloaded.
    pub const NEEDS_CHECKSUM: u8 = 1;
    /// The `GSO_TYPE` of a frame that is a single packet.
    pub const GSO_NONE: u8 = 0;
    /// The bit of `GSO_TYPE` that says that the first segment has TCP's CWR flag.
    pub const GSO_ECN: u8 = 0x80;
}

/// Where the IP packet starts.
pub const IP: usize = vnet::HEADER + ETHERNET;
/// The most that the headers of a frame can take.
const LONGEST_HEADERS: usize = IP + 60 + 60;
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
    /// The bytes of payload in each segment but the last.
    segment_size: usize,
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
        let headers = Headers::parse(packet)?;
        if headers.length > packet.len() {
            return None;
        }
        let gso_size = u16::from_ne_bytes(*buffer[vnet::GSO_SIZE..].first_chunk()?);
        let segment_size = if buffer[vnet::GSO_TYPE] == vnet::GSO_NONE {
            (headers.length - headers.payload).max(1)
        } else if gso_size > 0 && headers.has_transport() {
            gso_size.into()
        } else {
            return None;
        };
        if length < LARGE {
            return Some(Self { bytes: buffer[..length].to_vec(), pool: None, headers, sent, segment_size });
        }
        let bytes = std::mem::replace(buffer, pool.take());
        Some(Self { bytes, pool: Some(pool.clone()), headers, sent, segment_size })
    }

    pub fn segments(&self) -> u16 {
        (self.headers.length - self.headers.payload).div_ceil(self.segment_size).max(1) as u16
    }

    fn payload(&self, first: u16, count: u16) -> &[u8] {
        let payload = &self.bytes[IP + self.headers.payload..IP + self.headers.length];
        let start = usize::from(first) * self.segment_size;
        &payload[start..payload.len().min(start + usize::from(count) * self.segment_size)]
    }

    /// The length of a segment as an IP packet.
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
    /// The host that the run goes to.
    pub host: HostId,
    /// When the first segment was due.
    pub first_due: Duration,
    /// When the last segment was due.
    pub last_due: Duration,
    head: [u8; LONGEST_HEADERS],
}

impl Run {
    pub fn new(packet: Packet<Segment>, host: HostId, due: Duration) -> Self {
        Self {
            first: packet.payload,
            count: 1,
            ecn: packet.ecn,
            host,
            first_due: due,
            last_due: due,
            head: [0; LONGEST_HEADERS],
        }
    }

    /// Adds `packet` if it is the next segment, and says whether it was.
    pub fn extend(&mut self, packet: &Packet<Segment>, due: Duration) -> bool {
        let next = Rc::ptr_eq(&self.first.frame, &packet.payload.frame)
            && packet.payload.index == self.first.index + self.count
            && packet.ecn == self.ecn;
        if next {
            self.count += 1;
            self.last_due = due;
        }
        next
    }

    /// Writes the headers that these segments have as a frame of their own.
    pub fn seal(&mut self) {
        let frame = &*self.first.frame;
        let first = self.first.index;
        let headers = &frame.headers;
        let length = headers.payload + frame.payload(first, self.count).len();

        let head = &mut self.head[..IP + headers.payload];
        head.copy_from_slice(&frame.bytes[..IP + headers.payload]);
        let (link, rest) = head.split_at_mut(IP);
        let (ip, transport) = rest.split_at_mut(headers.transport);
        if headers.source.is_ipv6() {
            rewrite_ipv6(ip, length, self.ecn);
        } else {
            rewrite_ipv4(ip, length, self.ecn, first);
        }
        link[vnet::FLAGS] &= vnet::NEEDS_CHECKSUM;
        link[vnet::HEADERS_LENGTH..][..2].copy_from_slice(&((ETHERNET + headers.payload) as u16).to_ne_bytes());

        if length != headers.length {
            let old_length = (headers.length - ip.len()) as u16;
            let new_length = (length - ip.len()) as u16;
            if headers.protocol == TCP {
                rewrite_tcp(transport, link, frame, first, self.count);
                adjust_checksum(transport, tcp::CHECKSUM, old_length, new_length);
            } else {
                put(transport, udp::LENGTH, new_length);
                adjust_checksum(transport, udp::CHECKSUM, old_length, new_length);
            }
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

fn rewrite_ipv6(header: &mut [u8], length: usize, ecn: Ecn) {
    header[ipv6::LOW_CLASS] = header[ipv6::LOW_CLASS] & 0xcf | (ecn as u8) << 4;
    put(header, ipv6::PAYLOAD_LENGTH, (length - ipv6::HEADER) as u16);
}

/// Makes a frame's IPv4 header that of a packet of `length` bytes, which starts at the segment `first`.
fn rewrite_ipv4(header: &mut [u8], length: usize, ecn: Ecn, first: u16) {
    header[ipv4::CLASS] = header[ipv4::CLASS] & 0xfc | ecn as u8;
    put(header, ipv4::TOTAL_LENGTH, length as u16);
    put(header, ipv4::IDENTIFICATION, get(header, ipv4::IDENTIFICATION).wrapping_add(first));
    set_ipv4_checksum(header);
}

/// Gives a copy of `frame`'s TCP header the sequence number and the flags of `count` segments from `first` on.
fn rewrite_tcp(header: &mut [u8], vnet_header: &mut [u8], frame: &Frame, first: u16, count: u16) {
    let frame_sequence = u32::from_be_bytes(std::array::from_fn(|byte| header[tcp::SEQUENCE + byte]));
    let sequence = frame_sequence.wrapping_add(u32::from(first) * frame.segment_size as u32);
    header[tcp::SEQUENCE..][..4].copy_from_slice(&sequence.to_be_bytes());
    // FIN and PSH belong to the frame's last segment, and CWR to its first.
    if first + count < frame.segments() {
        header[tcp::FLAGS] &= !tcp::FIN_AND_PSH;
    }
    if first > 0 && vnet_header[vnet::GSO_TYPE] & vnet::GSO_ECN != 0 {
        header[tcp::FLAGS] &= !tcp::CWR;
        vnet_header[vnet::GSO_TYPE] &= !vnet::GSO_ECN;
    }
}

/// Replaces the length in the checksum field `at`. In an offloaded packet that field holds the pseudo-header's sum.
fn adjust_checksum(header: &mut [u8], at: usize, old_length: u16, new_length: u16) {
    put(header, at, sum([get(header, at), !old_length, new_length]));
}

#[cfg(test)]
mod tests;
