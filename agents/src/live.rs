//! Flows on real sockets, driven by one thread's epoll.

mod clock;
mod command;
mod datagram;
mod message;
mod namespace;
mod ring;
mod stack;
mod tcp;
mod tcp_info;

use std::net::IpAddr;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use nix::sys::epoll::{Epoll, EpollEvent, EpollFlags};
use socket2::{Domain, Socket, Type};

use crate::Measurements;
pub use clock::Clock;
pub use command::{CommandAgent, CommandSpec, Identity, PathBytes};
pub use datagram::DatagramAgent;
pub use namespace::Namespace;
pub use ring::Ring;
pub use stack::{StackAgent, StackSpec, Workspace};
pub use tcp::{TcpAgent, TcpSpec, algorithms as tcp_algorithms, check_algorithm};

/// Every flow has hosts of its own, so all can use one port.
pub const PORT: u16 = 4443;

/// Where one end of a flow lives.
#[derive(Clone, Debug)]
pub struct Host {
    pub namespace: Namespace,
    pub address: IpAddr,
}

impl Host {
    fn socket(&self, kind: Type) -> Result<Socket> {
        let _inside = self.namespace.enter()?;
        let domain = if self.address.is_ipv6() { Domain::IPV6 } else { Domain::IPV4 };
        Socket::new(domain, kind.nonblocking(), None).context("opening a socket")
    }
}

/// One agent's share of the epoll. The agent numbers its descriptors with keys of its own.
#[derive(Clone, Debug)]
pub struct Registry {
    pub epoll: Arc<Epoll>,
    pub agent: u32,
}

impl Registry {
    /// The agent and the key that an event is for.
    pub fn decode(event: &EpollEvent) -> (u32, u32) {
        ((event.data() >> 32) as u32, event.data() as u32)
    }

    fn event(&self, key: u32, flags: EpollFlags) -> EpollEvent {
        EpollEvent::new(flags, u64::from(self.agent) << 32 | u64::from(key))
    }

    pub fn add(&self, fd: impl AsFd, key: u32, flags: EpollFlags) -> Result<()> {
        self.epoll.add(fd, self.event(key, flags)).context("watching a socket")
    }

    fn modify(&self, fd: impl AsFd, key: u32, flags: EpollFlags) -> Result<()> {
        self.epoll.modify(fd, &mut self.event(key, flags)).context("watching a socket")
    }
}

/// A flow in real time. No call blocks, or does more than a bounded amount of work.
pub trait Agent: Send {
    /// The descriptor with this key is ready.
    fn on_ready(&mut self, clock: Clock, key: u32) -> Result<()>;

    /// The deadline has come.
    fn on_deadline(&mut self, clock: Clock) -> Result<()>;

    /// [`Duration::MAX`] for never.
    fn deadline(&self) -> Duration;

    fn is_finished(&self) -> bool;

    fn gauge(&mut self) -> &mut Measurements;

    /// Ends the flow and closes its sockets. Only [`Self::gauge`] and [`Self::close`] follow.
    fn stop(&mut self, now: Duration) -> Result<()>;

    /// Waits for what [`Self::stop`] left ending. It may block, so it comes after the trial.
    fn close(&mut self) {}
}

/// Raises a socket's receive buffer past the host's limit if the process may, or else up to it.
pub fn enlarge_receive_buffer(socket: &Socket, bytes: usize) -> std::io::Result<()> {
    use nix::sys::socket::{setsockopt, sockopt::RcvBufForce};
    setsockopt(socket, RcvBufForce, &bytes).or_else(|_| socket.set_recv_buffer_size(bytes))
}
