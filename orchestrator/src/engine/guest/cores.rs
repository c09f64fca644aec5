//! Giving each guest a core.
//!
//! User-mode Linux and its programs are host processes that hand over to each other at every system
//! call, and QEMU's threads do at every timer. On one core that is a context switch; across two it is
//! a wake-up, many times slower.

use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

use anyhow::{Context, Result};
use nix::sched::{CpuSet, sched_getaffinity, sched_getcpu};
use nix::unistd::Pid;

/// Beyond this many guests on every core, it no longer matters where the next one goes.
const MOST_SHARING: usize = 64;

/// A place on a core. Other runs on this host see that it is taken, until it is dropped.
pub struct Core {
    pub index: usize,
    /// Its name is abstract, so the kernel frees it however this process ends.
    _place: Option<UnixDatagram>,
}

/// One of the cores with the fewest guests.
pub fn claim() -> Result<Core> {
    let allowed = sched_getaffinity(Pid::from_raw(0)).context("asking which cores this process may use")?;
    // The scheduler chose the present one, so it is likely to be free of other work.
    let here = sched_getcpu()?;
    let cores = || (here..CpuSet::count()).chain(0..here).filter(|&core| allowed.is_set(core).unwrap_or(false));
    let take = |(index, turn): (usize, usize)| {
        let name = SocketAddr::from_abstract_name(format!("testbed/core/{index}/{turn}")).ok()?;
        Some(Core { index, _place: Some(UnixDatagram::bind_addr(&name).ok()?) })
    };
    let mut places = (0..MOST_SHARING).flat_map(|turn| cores().map(move |core| (core, turn)));
    Ok(places.find_map(take).unwrap_or(Core { index: here, _place: None }))
}
