//! The kernel's congestion control algorithms.

use std::io::ErrorKind;

use anyhow::{Context, Result, bail};
use socket2::{Domain, Socket, Type};

/// The TCP algorithms that are built in or loaded.
pub fn algorithms() -> Vec<String> {
    let listed = std::fs::read_to_string("/proc/sys/net/ipv4/tcp_available_congestion_control").unwrap_or_default();
    listed.split_whitespace().map(str::to_owned).collect()
}

/// Fails, with a list of what there is, unless the kernel has `algorithm` or can load it.
pub fn check_algorithm(algorithm: &str) -> Result<()> {
    use_algorithm(&Socket::new(Domain::IPV4, Type::STREAM, None)?, algorithm)
}

pub fn use_algorithm(socket: &Socket, algorithm: &str) -> Result<()> {
    match socket.set_tcp_congestion(algorithm.as_bytes()) {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            let available = algorithms().join(", ");
            // For root the kernel has just tried to load the module. It does not for anyone else.
            let remedy = if nix::unistd::geteuid().is_root() {
                "A kernel that has it can run with --engine guest --kernel FILE, and a module of your own with --module"
                    .to_owned()
            } else {
                format!(
                    "It may be a module, which only root can load: run `sudo modprobe tcp_{algorithm}` first, or this command with sudo, or use --engine guest"
                )
            };
            bail!("this kernel has no TCP algorithm \"{algorithm}\"; it has {available}. {remedy}")
        }
        outcome => outcome.with_context(|| format!("choosing the TCP algorithm {algorithm}")),
    }
}
