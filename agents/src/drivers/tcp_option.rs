//! Reading a TCP socket option whose length depends on the kernel.

use std::io;
use std::os::fd::{AsFd, AsRawFd};

/// Reads `option` into `buffer`, and returns the part that the kernel has filled.
pub fn read(socket: impl AsFd, option: libc::c_int, buffer: &mut [u8]) -> io::Result<&[u8]> {
    let mut length = buffer.len() as libc::socklen_t;
    // SAFETY: the kernel writes at most `length` bytes to `buffer`, and both outlive the call.
    let status = unsafe {
        libc::getsockopt(
            socket.as_fd().as_raw_fd(),
            libc::IPPROTO_TCP,
            option,
            buffer.as_mut_ptr().cast(),
            &raw mut length,
        )
    };
    nix::errno::Errno::result(status)?;
    Ok(&buffer[..length as usize])
}
