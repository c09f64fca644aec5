//! The host of one end of a flow, and its sockets.

use std::net::IpAddr;

use anyhow::{Context, Result};
use nix::sys::socket::setsockopt;
use nix::sys::socket::sockopt::RcvBufForce;
use socket2::{Domain, Socket, Type};

use super::namespace::Namespace;

/// The port of every flow that has its hosts to itself.
pub const PORT: u16 = 4443;

/// What tells a flow's packets from those of other flows on its hosts.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Addressing {
    /// The sender's port and the receiver's. A TCP receiver takes any port instead.
    pub ports: [u16; 2],
    /// The Diffserv codepoint of the packets of both.
    pub dscp: u8,
}

impl Addressing {
    pub fn new(ports: [u16; 2], dscp: u8) -> Self {
        Self { ports, dscp }
    }

    /// The traffic class of a packet without ECN.
    pub(super) fn traffic_class(self) -> u8 {
        self.dscp << 2
    }
}

impl Default for Addressing {
    fn default() -> Self {
        Self::new([PORT; 2], 0)
    }
}

/// Where one end of a flow lives.
#[derive(Clone, Debug)]
pub struct Host {
    pub namespace: Namespace,
    pub address: IpAddr,
}

impl Host {
    pub(super) fn socket(&self, kind: Type) -> Result<Socket> {
        let _inside = self.namespace.enter()?;
        let domain = if self.address.is_ipv6() { Domain::IPV6 } else { Domain::IPV4 };
        Socket::new(domain, kind.nonblocking(), None).context("opening a socket")
    }

    /// A TCP socket whose packets have the DSCP of `addressing`.
    pub(super) fn tcp_socket(&self, addressing: Addressing) -> Result<Socket> {
        let socket = self.socket(Type::STREAM)?;
        let class = addressing.traffic_class().into();
        if class != 0 {
            let outcome = if self.address.is_ipv6() { socket.set_tclass_v6(class) } else { socket.set_tos_v4(class) };
            outcome.context("setting the DSCP")?;
        }
        Ok(socket)
    }
}

/// Raises a socket's receive buffer past the host's limit if the process may, or else up to it.
pub fn enlarge_receive_buffer(socket: &Socket, bytes: usize) -> std::io::Result<()> {
    setsockopt(socket, RcvBufForce, &bytes).or_else(|_| socket.set_recv_buffer_size(bytes))
}
