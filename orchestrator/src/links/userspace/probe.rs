//! Finding out whether this kernel can hand an offloaded UDP packet to a packet socket.
//!
//! Linux can since 6.2, but distributions carry changes across versions, so it is tried.

use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use agents::drivers::{Clock, PORT};
use anyhow::Result;
use nix::sys::socket::{setsockopt, sockopt};

use super::UserspaceLinks;
use crate::sys::packet_socket::{Arrival, BATCH};
use crate::sys::wall_clock::Origin;
use crate::trial::{Engine, Job, Links};

pub fn takes_udp_offload() -> Result<bool> {
    let plan = topologies::cases::plan_of("[bottleneck]\nrate = '1Mbit'\nrtt = '1s'\n[[flow]]\nprobe = '1s'")?;
    let (links, hosts) = UserspaceLinks::build(&Job::new(plan, 1, Engine::Live, Links::Userspace))?;
    let socket = {
        let _inside = hosts[0].namespace.enter()?;
        UdpSocket::bind((hosts[0].address, PORT))?
    };
    let peer = SocketAddr::new(hosts[1].address, PORT);
    if setsockopt(&socket, sockopt::UdpGsoSegment, &100).is_err() || socket.send_to(&[0; 300], peer).is_err() {
        return Ok(false);
    }
    let clock = Clock(Instant::now());
    let mut buffers = std::array::from_fn(|_| vec![0; 1500]);
    for _ in 0..100 {
        match links.socket.receive(clock, Origin::read(clock), &mut buffers, &mut [Arrival::default(); BATCH]) {
            Ok(0) => std::thread::sleep(Duration::from_millis(1)),
            outcome => return Ok(outcome.is_ok()),
        }
    }
    Ok(false)
}
