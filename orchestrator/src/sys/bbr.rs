//! Which version of BBR the running kernel has. Its release number does not say, since a patch can replace it.

use std::os::fd::AsRawFd;

use socket2::{Domain, Socket, Type};

/// The names under which kernels have BBR itself, and not an algorithm derived from it.
const NAMES: [&str; 3] = ["bbr", "bbr1", "bbr3"];
/// The size of mainline Linux's `struct tcp_bbr_info`.
const VERSION_1_INFO_BYTES: usize = 20;
/// Where Google's longer `struct tcp_bbr_info` has `bbr_version`.
const VERSION_OFFSET: usize = 39;

/// The version of the kernel's `algorithm`, if it has that one and it is BBR.
pub fn version(algorithm: &str) -> Option<u8> {
    if !NAMES.contains(&algorithm) {
        return None;
    }
    version_in(&algorithm_info(algorithm)?)
}

/// The kernel's name for a flow's `cc`. `bbr1` is called `bbr` where that is version 1.
pub fn kernel_name(cc: &str) -> &str {
    if cc == "bbr1" && version("bbr") == Some(1) { "bbr" } else { cc }
}

/// What `TCP_CC_INFO` gives for a new socket with `algorithm`.
fn algorithm_info(algorithm: &str) -> Option<Vec<u8>> {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).ok()?;
    socket.set_tcp_congestion(algorithm.as_bytes()).ok()?;
    let mut info = vec![0u8; 256];
    let mut length = info.len() as libc::socklen_t;
    // SAFETY: the kernel writes at most `length` bytes to `info`, and both outlive the call.
    let status = unsafe {
        libc::getsockopt(
            socket.as_raw_fd(),
            libc::IPPROTO_TCP,
            libc::TCP_CC_INFO,
            info.as_mut_ptr().cast(),
            &raw mut length,
        )
    };
    if status != 0 {
        return None;
    }
    info.truncate(length as usize);
    Some(info)
}

/// A kernel with version 3 may keep version 1 beside it, which leaves the longer structure's version at zero.
fn version_in(info: &[u8]) -> Option<u8> {
    match info.get(VERSION_OFFSET) {
        Some(&version) => Some(version.max(1)),
        None if info.len() == VERSION_1_INFO_BYTES => Some(1),
        None => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_version_follows_from_the_size_of_the_information_and_its_version_byte() {
        // Nine 32-bit fields, then the mode, the phase, a spare byte and the version, then three more fields.
        let googles = |version| [&[0xee; 36][..], &[2, 3, 0, version], &[0xff; 12]].concat();
        assert_eq!(version_in(&googles(3)), Some(3));
        assert_eq!(version_in(&googles(0)), Some(1));
        assert_eq!(version_in(&[0xee; 20]), Some(1));
        assert_eq!(version_in(&[]), None);
    }
}
