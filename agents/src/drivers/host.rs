//! The host of one end of a flow, and its sockets.

use std::net::IpAddr;

use anyhow::{Context, Result};
use nix::sys::socket::setsockopt;
use nix::sys::socket::sockopt::RcvBufForce;
use socket2::{Domain, Socket, Type};

use super::namespace::Namespace;

/// Every flow has hosts of its own, so all can use one port.
pub const PORT: u16 = 4443;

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
}

/// Raises a socket's receive buffer past the host's limit if the process may, or else up to it.
pub fn enlarge_receive_buffer(socket: &Socket, bytes: usize) -> std::io::Result<()> {
    setsockopt(socket, RcvBufForce, &bytes).or_else(|_| socket.set_recv_buffer_size(bytes))
}
