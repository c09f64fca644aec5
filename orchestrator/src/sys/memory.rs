//! Files in memory, and the heap.

use std::fs::File;

use anyhow::Result;
use nix::sys::memfd::{MFdFlags, memfd_create};

/// A file without a name, in memory.
pub fn memory_file(name: &str) -> Result<File> {
    Ok(memfd_create(name, MFdFlags::MFD_CLOEXEC | MFdFlags::MFD_ALLOW_SEALING)?.into())
}

/// Has the allocator fetch a few megabytes at once, for all threads, and keep what is freed. In a guest each first
/// touch of a page is a costly fault.
pub fn prepare_heap() {
    const PIECE: usize = 512 << 10;
    const PAGE: usize = 4096;
    // SAFETY: `mallopt` takes only integers, and `madvise` changes no byte of the pages, which are ours.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::mallopt(libc::M_TRIM_THRESHOLD, 256 << 20);
        libc::mallopt(libc::M_MMAP_THRESHOLD, 1 << 20);
        libc::mallopt(libc::M_ARENA_MAX, 1);
        for mut piece in [(); 8].map(|()| Vec::<u8>::with_capacity(PIECE)) {
            let start = piece.as_mut_ptr();
            libc::madvise(start.add(start.align_offset(PAGE)).cast(), PIECE - PAGE, libc::MADV_POPULATE_WRITE);
        }
    }
}
