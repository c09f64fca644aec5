//! Another program's TCP connections, through `sock_diag(7)`.

use std::io::{self, Read};
use std::net::IpAddr;

use anyhow::{Context, Result};
use socket2::{Domain, Socket, Type};

use super::opens::Opens;
use crate::drivers::Host;
use crate::drivers::tcp_info::TcpInfo;

const SOCK_DIAG_BY_FAMILY: u16 = 20;
const INET_DIAG_INFO: u16 = 2;
const INET_DIAG_CONG: u16 = 4;
/// All but TIME_WAIT, CLOSE, LISTEN and NEW_SYN_RECV, which have no `tcp_info`.
const STATES: u32 = 0xfff & !(1 << 6 | 1 << 7 | 1 << 10);
/// Each takes a request of its own, so for more than these a list is as quick.
const MOST_LOOKED_UP: usize = 200;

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

/// What names a socket to the kernel: its family, and `struct inet_diag_sockid`.
type Name = (u8, [u8; 48]);

pub struct Diag {
    socket: Socket,
    /// The address of the flow's other host, as it ends an IPv4, IPv6 or IPv4-mapped address.
    peer: Vec<u8>,
    families: &'static [libc::c_int],
    buffer: Vec<u8>,
    opens: Opens,
    known: Vec<Name>,
}

impl Diag {
    pub fn open(host: &Host, peer: &Host) -> Result<Self> {
        let _inside = host.namespace.enter()?;
        Self::here(peer.address)
    }

    fn here(peer: IpAddr) -> Result<Self> {
        let socket = Socket::new(Domain::from(libc::AF_NETLINK), Type::RAW, Some(libc::NETLINK_SOCK_DIAG.into()))
            .context("opening a sock_diag socket")?;
        // An IPv6 socket can carry IPv4.
        let (peer, families): (_, &[_]) = match peer {
            IpAddr::V4(address) => (address.octets().to_vec(), &[libc::AF_INET, libc::AF_INET6]),
            IpAddr::V6(address) => (address.octets().to_vec(), &[libc::AF_INET6]),
        };
        Ok(Self { socket, peer, families, buffer: vec![0; 40 << 10], opens: Opens::here(), known: Vec::new() })
    }

    /// Those to the peer.
    pub fn connections(&mut self) -> io::Result<Vec<Connection>> {
        if self.opens.any_new() || self.known.len() > MOST_LOOKED_UP { self.list() } else { self.look_up() }
    }

    /// This walks the table that all namespaces share, which takes milliseconds on a host with much memory.
    /// A kernel without preemption runs nothing else on that core meanwhile.
    fn list(&mut self) -> io::Result<Vec<Connection>> {
        let mut found = Vec::new();
        self.known.clear();
        for &family in self.families {
            self.socket.send(&request((family as u8, [0; 48]), libc::NLM_F_DUMP))?;
            while !self.receive(&mut found)? {}
        }
        Ok(found)
    }

    /// Those of the last list that are still open.
    fn look_up(&mut self) -> io::Result<Vec<Connection>> {
        let mut found = Vec::new();
        for name in std::mem::take(&mut self.known) {
            self.socket.send(&request(name, 0))?;
            match self.receive(&mut found) {
                Err(error) if !matches!(error.raw_os_error(), Some(libc::ENOENT | libc::ESTALE)) => return Err(error),
                _ => {}
            }
        }
        Ok(found)
    }

    /// Reads one datagram of replies, and says whether a list has ended.
    fn receive(&mut self, found: &mut Vec<Connection>) -> io::Result<bool> {
        let length = (&self.socket).read(&mut self.buffer)?;
        let mut bytes = &self.buffer[..length];
        while let Some(header) = bytes.first_chunk::<HEADER>() {
            let length = u32::from_ne_bytes([header[0], header[1], header[2], header[3]]) as usize;
            let body = bytes.get(HEADER..length).ok_or_else(|| io::Error::other("a sock_diag reply is cut short"))?;
            if u16::from_ne_bytes([header[4], header[5]]) != SOCK_DIAG_BY_FAMILY {
                return match body.first_chunk().map_or(0, |code| i32::from_ne_bytes(*code)) {
                    0 => Ok(true),
                    code => Err(io::Error::from_raw_os_error(-code)),
                };
            }
            if let Some((connection, name)) = connection(body, &self.peer).zip(name(body)) {
                found.push(connection);
                self.known.push(name);
            }
            bytes = bytes.get(length.next_multiple_of(4)..).unwrap_or_default();
        }
        Ok(false)
    }
}

/// A header and `struct inet_diag_req_v2`.
fn request((family, id): Name, flags: libc::c_int) -> Vec<u8> {
    let wanted = 1 << (INET_DIAG_INFO - 1) | 1 << (INET_DIAG_CONG - 1);
    let body = [&[family, libc::IPPROTO_TCP as u8, wanted, 0][..], &STATES.to_ne_bytes(), &id].concat();
    let length = (HEADER + body.len()) as u32;
    let flags = (libc::NLM_F_REQUEST | flags) as u16;
    [&length.to_ne_bytes()[..], &SOCK_DIAG_BY_FAMILY.to_ne_bytes(), &flags.to_ne_bytes(), &[0; 8], &body].concat()
}

fn name(body: &[u8]) -> Option<Name> {
    Some((*body.first()?, *body.get(PORTS.start..)?.first_chunk()?))
}

/// The value of a reply's attribute of the kind `wanted`.
fn attribute(body: &[u8], wanted: u16) -> Option<&[u8]> {
    let mut rest = body.get(ATTRIBUTES..)?;
    loop {
        let [a, b, c, d] = *rest.first_chunk()?;
        let length = usize::from(u16::from_ne_bytes([a, b]));
        let kind = u16::from_ne_bytes([c, d]);
        let value = rest.get(4..length)?;
        if kind == wanted {
            return Some(value);
        }
        rest = rest.get(length.next_multiple_of(4)..)?;
    }
}

fn connection(body: &[u8], peer: &[u8]) -> Option<Connection> {
    let destination = body.get(DESTINATION)?;
    let to_peer =
        if i32::from(body[0]) == libc::AF_INET { destination.starts_with(peer) } else { destination.ends_with(peer) };
    let [a, b, c, d] = *body.get(PORTS)?.first_chunk()?;
    let algorithm = String::from_utf8_lossy(attribute(body, INET_DIAG_CONG).unwrap_or_default());
    to_peer.then_some(Connection {
        cookie: u64::from_ne_bytes(*body.get(COOKIE)?.first_chunk()?),
        ports: (u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d])),
        algorithm: algorithm.trim_end_matches('\0').to_owned(),
        info: TcpInfo::parse(attribute(body, INET_DIAG_INFO)?)?,
    })
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::net::{TcpListener, TcpStream};

    use super::*;

    #[test]
    fn a_listed_connection_is_followed_by_its_name_until_it_closes() {
        // Only this test's clients have this peer. The second one's socket is of the other family.
        let listener = TcpListener::bind("127.0.0.77:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        for address in ["127.0.0.77", "::ffff:127.0.0.77"] {
            let mut diag = Diag::here("127.0.0.77".parse().unwrap()).unwrap();
            let mut client = TcpStream::connect((address, port)).unwrap();
            let mut server = listener.accept().unwrap().0;
            let received = |found: Vec<Connection>| -> Vec<_> {
                let ours = found.into_iter().filter(|connection| connection.ports.1 == port);
                ours.map(|connection| connection.info.bytes_received).collect()
            };
            assert_eq!(received(diag.look_up().unwrap()), []);
            assert_eq!(received(diag.list().unwrap()), [Some(0)]);
            server.write_all(b"hello").unwrap();
            client.read_exact(&mut [0; 5]).unwrap();
            assert_eq!(received(diag.look_up().unwrap()), [Some(5)]);
            socket2::SockRef::from(&client).set_linger(Some(std::time::Duration::ZERO)).unwrap();
            drop(client);
            assert_eq!(received(diag.look_up().unwrap()), []);
        }
    }
}
