//! A UDP datagram with its control messages, as `sendmsg` and `recvmsg` take them (cmsg(3)).

use std::io;
use std::os::fd::AsRawFd;
use std::time::Duration;

use bytes::BytesMut;
use nix::sys::socket::{setsockopt, sockopt};
use socket2::{SockAddr, Socket};

use crate::transports::Transmit;

/// The most that the kernel gives in one call, with offloads.
const LONGEST: usize = 1 << 16;
const HEADER: usize = size_of::<libc::cmsghdr>();
const ALIGNMENT: usize = size_of::<usize>();

pub struct Received {
    pub datagrams: BytesMut,
    /// The size of each but the last.
    pub stride: usize,
    pub ecn: u8,
    /// When the kernel saw it, by the calendar.
    pub stamp: Option<Duration>,
}

pub struct Message {
    header: libc::msghdr,
    piece: libc::iovec,
    peer: Option<SockAddr>,
    control: Vec<u8>,
    content: Vec<u8>,
}

// SAFETY: its pointers lead only into itself, and are set anew before each use.
unsafe impl Send for Message {}

/// Has each datagram come with its time. Its codepoint and its stride are asked for already.
pub fn ask_for_details(socket: &Socket) -> io::Result<()> {
    Ok(setsockopt(socket, sockopt::ReceiveTimestampns, &true)?)
}

fn add_control(control: &mut Vec<u8>, level: libc::c_int, kind: libc::c_int, value: &[u8]) {
    control.extend((HEADER + value.len()).to_ne_bytes());
    control.extend(level.to_ne_bytes().into_iter().chain(kind.to_ne_bytes()).chain(value.iter().copied()));
    control.resize(control.len().next_multiple_of(ALIGNMENT), 0);
}

/// Each control message's level, kind and value.
fn controls(mut rest: &[u8]) -> impl Iterator<Item = (libc::c_int, libc::c_int, &[u8])> {
    std::iter::from_fn(move || {
        let (length, fields) = rest.split_first_chunk()?;
        let (level, fields) = fields.split_first_chunk()?;
        let length = usize::from_ne_bytes(*length);
        let kind = fields.first_chunk()?;
        let value = rest.get(HEADER..length)?;
        rest = rest.get(length.next_multiple_of(ALIGNMENT)..).unwrap_or_default();
        Some((i32::from_ne_bytes(*level), i32::from_ne_bytes(*kind), value))
    })
}

impl Message {
    pub fn new() -> Box<Self> {
        // SAFETY: these are C structs of integers and pointers, for which all zeros is a value.
        let (header, piece) = unsafe { std::mem::zeroed() };
        Box::new(Self { header, piece, peer: None, control: Vec::new(), content: Vec::new() })
    }

    fn header(&mut self) -> *mut libc::msghdr {
        self.piece = libc::iovec { iov_base: self.content.as_mut_ptr().cast(), iov_len: self.content.len() };
        let header = &mut self.header;
        header.msg_iov = &raw mut self.piece;
        header.msg_iovlen = 1;
        header.msg_control = self.control.as_mut_ptr().cast();
        header.msg_controllen = self.control.len() as _;
        if let Some(peer) = &self.peer {
            header.msg_name = peer.as_ptr().cast_mut().cast();
            header.msg_namelen = peer.len();
        }
        header
    }

    fn describe(&mut self, peer: &SockAddr, length: usize, about: Transmit) {
        let (level, kind) =
            if peer.is_ipv6() { (libc::IPPROTO_IPV6, libc::IPV6_TCLASS) } else { (libc::IPPROTO_IP, libc::IP_TOS) };
        self.control.clear();
        add_control(&mut self.control, level, kind, &i32::from(about.ecn).to_ne_bytes());
        if about.segment < length {
            add_control(&mut self.control, libc::SOL_UDP, libc::UDP_SEGMENT, &(about.segment as u16).to_ne_bytes());
        }
        self.peer = Some(peer.clone());
    }

    /// Takes a copy, to be sent later.
    pub fn for_sending(&mut self, peer: &SockAddr, bytes: &[u8], about: Transmit) -> *const libc::msghdr {
        self.describe(peer, bytes.len(), about);
        bytes.clone_into(&mut self.content);
        self.header()
    }

    /// Sends at once. An error of `WouldBlock` means that the kernel dropped it.
    pub fn send(&mut self, socket: &Socket, peer: &SockAddr, bytes: &[u8], about: Transmit) -> io::Result<()> {
        self.describe(peer, bytes.len(), about);
        self.header();
        self.piece = libc::iovec { iov_base: bytes.as_ptr().cast_mut().cast(), iov_len: bytes.len() };
        // SAFETY: the header points into `self` and to `bytes`, which outlive the call and are only read.
        let sent = unsafe { libc::sendmsg(socket.as_raw_fd(), &raw const self.header, 0) };
        Ok(nix::errno::Errno::result(sent).map(drop)?)
    }

    pub fn for_receiving(&mut self) -> *mut libc::msghdr {
        if self.content.is_empty() {
            self.content = vec![0; LONGEST];
            self.control = vec![0; 256];
        }
        self.header()
    }

    pub fn received(&self, length: usize) -> Received {
        let mut received = Received { datagrams: self.content[..length].into(), stride: length, ecn: 0, stamp: None };
        let control = self.control.get(..self.header.msg_controllen as _).unwrap_or_default();
        for (level, kind, value) in controls(control) {
            let integer = || value.first_chunk().map_or(0, |bytes| i32::from_ne_bytes(*bytes));
            match (level, kind, value) {
                (libc::IPPROTO_IP, libc::IP_TOS, [class]) => received.ecn = class & 3,
                (libc::IPPROTO_IPV6, libc::IPV6_TCLASS, _) => received.ecn = integer() as u8 & 3,
                (libc::SOL_UDP, libc::UDP_GRO, _) => received.stride = integer() as usize,
                (libc::SOL_SOCKET, libc::SCM_TIMESTAMPNS, _) => {
                    if let ([seconds, nanos], _) = value.as_chunks() {
                        let stamp = Duration::new(u64::from_ne_bytes(*seconds), u64::from_ne_bytes(*nanos) as u32);
                        received.stamp = Some(stamp);
                    }
                }
                _ => {}
            }
        }
        received
    }
}

#[cfg(all(test, target_pointer_width = "64", target_endian = "little"))]
mod tests {
    use super::*;

    #[test]
    fn control_messages_are_a_header_and_a_padded_value() {
        let mut control = Vec::new();
        add_control(&mut control, 17, 103, &[0xc0, 5]);
        assert_eq!(control, [18, 0, 0, 0, 0, 0, 0, 0, 17, 0, 0, 0, 103, 0, 0, 0, 0xc0, 5, 0, 0, 0, 0, 0, 0]);
        add_control(&mut control, 0, 1, &[3]);
        assert_eq!(controls(&control).collect::<Vec<_>>(), [(17, 103, &[0xc0, 5][..]), (0, 1, &[3][..])]);
    }
}
