//! The epoll that all agents share.

use std::os::fd::AsFd;
use std::sync::Arc;

use anyhow::{Context, Result};
use nix::sys::epoll::{Epoll, EpollEvent, EpollFlags};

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

    pub(super) fn event(&self, key: u32, flags: EpollFlags) -> EpollEvent {
        EpollEvent::new(flags, u64::from(self.agent) << 32 | u64::from(key))
    }

    pub fn add(&self, fd: impl AsFd, key: u32, flags: EpollFlags) -> Result<()> {
        self.epoll.add(fd, self.event(key, flags)).context("watching a socket")
    }

    pub(super) fn modify(&self, fd: impl AsFd, key: u32, flags: EpollFlags) -> Result<()> {
        self.epoll.modify(fd, &mut self.event(key, flags)).context("watching a socket")
    }
}
