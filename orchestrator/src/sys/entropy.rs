//! Seeding a guest kernel's random numbers (random(4)).

use std::fs::File;
use std::os::fd::AsRawFd;

use anyhow::Result;
use nix::errno::Errno;

const RNDADDENTROPY: libc::c_ulong = 0x4008_5203;
const RNDRESEEDCRNG: libc::c_ulong = 0x5207;

/// `struct rand_pool_info`.
#[repr(C)]
struct Contribution {
    bits: libc::c_int,
    length: libc::c_int,
    content: [u64; 4],
}

/// Stirs `seed` into the pool, and has the kernel count the pool as full, so that it never waits
/// for more. Where the kernel has no other source, all that it draws then follows from the seed.
pub fn seed_kernel(seed: u64) -> Result<()> {
    let device = File::open("/dev/urandom")?;
    let contribution = Contribution { bits: 256, length: 32, content: [seed; 4] };
    // SAFETY: `contribution` holds as many bytes as it says. The second call takes no argument.
    unsafe {
        Errno::result(libc::ioctl(device.as_raw_fd(), RNDADDENTROPY as _, &raw const contribution))?;
        // This only brings the next reseeding forward, and older kernels may decline.
        libc::ioctl(device.as_raw_fd(), RNDRESEEDCRNG as _, 0);
    }
    Ok(())
}
