//! Which version of BBR the running kernel has. Its release number does not say, since a patch can replace it.

use agents::drivers::CcInfo;
use socket2::{Domain, Socket, Type};

/// The names under which kernels have BBR itself, and not an algorithm derived from it.
const NAMES: [&str; 3] = ["bbr", "bbr1", "bbr3"];

/// The version of the kernel's `algorithm`, if it has that one and it is BBR.
pub fn version(algorithm: &str) -> Option<u8> {
    if !NAMES.contains(&algorithm) {
        return None;
    }
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).ok()?;
    socket.set_tcp_congestion(algorithm.as_bytes()).ok()?;
    CcInfo::read(&socket).ok()?.bbr_version()
}

/// The kernel's name for a flow's `cc`. `bbr1` is called `bbr` where that is version 1.
pub fn kernel_name(cc: &str) -> &str {
    if cc == "bbr1" && version("bbr") == Some(1) { "bbr" } else { cc }
}
