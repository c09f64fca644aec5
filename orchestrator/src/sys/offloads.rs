//! Turning off an interface's offloads, as `ethtool -K` does.

use std::os::fd::AsRawFd;

use agents::drivers::Namespace;
use anyhow::{Context, Result};
use socket2::{Domain, Socket, Type};

const ETHTOOL_GFEATURES: u32 = 0x3a;
const ETHTOOL_SFEATURES: u32 = 0x3b;
/// Room for this many blocks of 32 features. The kernel has two.
const BLOCKS: usize = 8;

/// `struct ethtool_gfeatures` or `struct ethtool_sfeatures`.
#[repr(C)]
struct FeaturesCommand {
    command: u32,
    blocks: u32,
    words: [u32; 4 * BLOCKS],
}

/// Has the kernel segment packets before they leave `interface`, so that no qdisc further on sees
/// one larger than the MTU.
pub fn disable(namespace: &Namespace, interface: &str) -> Result<()> {
    let socket = {
        let _inside = namespace.enter()?;
        Socket::new(Domain::IPV4, Type::DGRAM, None)?
    };
    let mut get = FeaturesCommand { command: ETHTOOL_GFEATURES, blocks: BLOCKS as u32, words: [0; 4 * BLOCKS] };
    ethtool(&socket, interface, &mut get)?;
    let blocks = get.blocks.min(BLOCKS as u32);
    let mut set = FeaturesCommand { command: ETHTOOL_SFEATURES, blocks, words: [0; 4 * BLOCKS] };
    // A block read is four words, and starts with the features that can change. A block written is two words: the
    // features to change, and their new values.
    for block in 0..BLOCKS {
        set.words[2 * block] = get.words[4 * block];
    }
    ethtool(&socket, interface, &mut set)
}

fn ethtool(socket: &Socket, interface: &str, command: &mut FeaturesCommand) -> Result<()> {
    let mut request = libc::ifreq {
        ifr_name: [0; libc::IFNAMSIZ],
        ifr_ifru: libc::__c_anonymous_ifr_ifru { ifru_data: std::ptr::from_mut(command).cast() },
    };
    for (slot, byte) in request.ifr_name.iter_mut().zip(interface.bytes()) {
        *slot = byte as libc::c_char;
    }
    // SAFETY: `request` points to `command`, which holds as many blocks as its count says.
    let status = unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &raw mut request) };
    nix::errno::Errno::result(status).context("turning off offloads")?;
    Ok(())
}
