//! Another program's TCP connections, through `sock_diag(7)`.

use std::io::{self, Read};

use anyhow::{Context, Result};
use socket2::{Domain, Socket, Type};

use crate::live::Host;
use crate::live::tcp_info::TcpInfo;

const SOCK_DIAG_BY_FAMILY: u16 = 20;
const INET_DIAG_INFO: u16 = 2;
const INET_DIAG_CONG: u16 = 4;
/// All but TIME_WAIT, CLOSE, LISTEN and NEW_SYN_RECV, which have no `tcp_info`.
const STATES: u32 = 0xfff & !(1 << 6 | 1 << 7 | 1 << 10);

/// `struct nlmsghdr`.
const HEADER: usize = 16;
/// In `struct inet_diag_msg`.
const PORTS: std::ops::Range<usize> = 4..8;
const DESTINATION: std::ops::Range<usize> = 24..40;
const COOKIE: std::ops::Range<usize> = 44..52;
const ATTRIBUTES: usize = 72;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Connection {
    /// The kernel never gives two sockets the same.
    pub cookie: u64,
    /// The local port and the remote one.
    pub ports: (u16, u16),
    pub algorithm: String,
    pub info: TcpInfo,
}

pub struct Diag {
    socket: Socket,
    /// The address of the flow's other host, as it ends an IPv4, IPv6 or IPv4-mapped address.
    peer: Vec<u8>,
    families: &'static [libc::c_int],
    buffer: Vec<u8>,
}

impl Diag {
    pub fn open(host: &Host, peer: &Host) -> Result<Self> {
        let _inside = host.namespace.enter()?;
        let socket = Socket::new(Domain::from(libc::AF_NETLINK), Type::RAW, Some(libc::NETLINK_SOCK_DIAG.into()))
            .context("opening a sock_diag socket")?;
        // An IPv6 socket can carry IPv4.
        let (peer, families): (_, &[_]) = match peer.address {
            std::net::IpAddr::V4(address) => (address.octets().to_vec(), &[libc::AF_INET, libc::AF_INET6]),
            std::net::IpAddr::V6(address) => (address.octets().to_vec(), &[libc::AF_INET6]),
        };
        Ok(Self { socket, peer, families, buffer: vec![0; 40 << 10] })
    }

    /// Those to the peer.
    pub fn connections(&mut self) -> io::Result<Vec<Connection>> {
        let mut found = Vec::new();
        for &family in self.families {
            self.socket.send(&request(family as u8))?;
            loop {
                let length = (&self.socket).read(&mut self.buffer)?;
                if read_replies(&self.buffer[..length], &self.peer, &mut found)? {
                    break;
                }
            }
        }
        Ok(found)
    }
}

/// A header and `struct inet_diag_req_v2`.
fn request(family: u8) -> Vec<u8> {
    let wanted = 1 << (INET_DIAG_INFO - 1) | 1 << (INET_DIAG_CONG - 1);
    let body = [&[family, libc::IPPROTO_TCP as u8, wanted, 0][..], &STATES.to_ne_bytes(), &[0; 48]].concat();
    let (length, flags) = ((HEADER + body.len()) as u32, (libc::NLM_F_REQUEST | libc::NLM_F_DUMP) as u16);
    [&length.to_ne_bytes()[..], &SOCK_DIAG_BY_FAMILY.to_ne_bytes(), &flags.to_ne_bytes(), &[0; 8], &body].concat()
}

/// Says whether the dump has ended.
fn read_replies(mut bytes: &[u8], peer: &[u8], found: &mut Vec<Connection>) -> io::Result<bool> {
    while let Some(header) = bytes.first_chunk::<HEADER>() {
        let length = u32::from_ne_bytes([header[0], header[1], header[2], header[3]]) as usize;
        let body = bytes.get(HEADER..length).ok_or_else(|| io::Error::other("a sock_diag reply is cut short"))?;
        if u16::from_ne_bytes([header[4], header[5]]) != SOCK_DIAG_BY_FAMILY {
            return match body.first_chunk().map_or(0, |code| i32::from_ne_bytes(*code)) {
                0 => Ok(true),
                code => Err(io::Error::from_raw_os_error(-code)),
            };
        }
        found.extend(connection(body, peer));
        bytes = bytes.get(length.next_multiple_of(4)..).unwrap_or_default();
    }
    Ok(false)
}

fn connection(body: &[u8], peer: &[u8]) -> Option<Connection> {
    let destination = body.get(DESTINATION)?;
    let to_peer =
        if i32::from(body[0]) == libc::AF_INET { destination.starts_with(peer) } else { destination.ends_with(peer) };
    let attribute = |wanted: u16| {
        let mut rest = body.get(ATTRIBUTES..)?;
        loop {
            let [a, b, c, d] = *rest.first_chunk()?;
            let (length, kind) = (usize::from(u16::from_ne_bytes([a, b])), u16::from_ne_bytes([c, d]));
            let value = rest.get(4..length)?;
            if kind == wanted {
                return Some(value);
            }
            rest = rest.get(length.next_multiple_of(4)..)?;
        }
    };
    let [a, b, c, d] = *body.get(PORTS)?.first_chunk()?;
    let algorithm = String::from_utf8_lossy(attribute(INET_DIAG_CONG).unwrap_or_default());
    to_peer.then_some(Connection {
        cookie: u64::from_ne_bytes(*body.get(COOKIE)?.first_chunk()?),
        ports: (u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d])),
        algorithm: algorithm.trim_end_matches('\0').to_owned(),
        info: TcpInfo::parse(attribute(INET_DIAG_INFO)?)?,
    })
}
