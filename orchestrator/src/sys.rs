//! Thin wrappers of the operating system. All of this crate's `unsafe` is here.

pub mod bbr;
pub mod entropy;
pub mod host;
pub mod interrupt;
pub mod offloads;
pub mod packet_ring;
pub mod packet_socket;
pub mod priority;
pub mod sandbox;
pub mod user;

use std::fs::File;
use std::os::fd::RawFd;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::thread::ScopedJoinHandle;

use anyhow::{Result, anyhow};
use nix::sched::{CpuSet, sched_setaffinity};
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::signal::Signal;
use nix::unistd::{Pid, getpid, getppid};

/// Has the kernel kill the command when the thread that starts it ends, even by SIGKILL.
pub fn die_with_parent(command: &mut Command) {
    let parent = getpid();
    let arm = move || {
        nix::sys::prctl::set_pdeathsig(Signal::SIGKILL)?;
        // The parent may have died before the line above.
        if getppid() == parent { Ok(()) } else { Err(nix::Error::ESRCH.into()) }
    };
    // SAFETY: between fork and exec the closure makes two system calls and allocates nothing.
    unsafe { command.pre_exec(arm) };
}

/// The command cannot type into the user's shell, nor become root through a set-user-ID program.
pub fn without_terminal_or_new_privileges(command: &mut Command) {
    // SAFETY: between fork and exec the closure makes two system calls and allocates nothing.
    unsafe { command.pre_exec(|| Ok(nix::unistd::setsid().and_then(|_| nix::sys::prctl::set_no_new_privs())?)) };
}

/// Has the command run on `core` alone.
pub fn keep_to_core(command: &mut Command, core: usize) -> Result<()> {
    let mut cores = CpuSet::new();
    cores.set(core)?;
    // SAFETY: between fork and exec the closure makes one system call and allocates nothing.
    unsafe { command.pre_exec(move || Ok(sched_setaffinity(Pid::from_raw(0), &cores)?)) };
    Ok(())
}

/// Leaves these descriptors open in the command.
pub fn hand_down<const N: usize>(command: &mut Command, descriptors: [RawFd; N]) {
    // SAFETY: between fork and exec the closure makes only system calls on integers.
    unsafe {
        command.pre_exec(move || {
            Ok(descriptors
                .iter()
                .try_for_each(|&fd| nix::Error::result(libc::fcntl(fd, libc::F_SETFD, 0)).map(drop))?)
        })
    };
}

/// A thread's outcome, with a panic as an error.
pub fn join<T>(thread: ScopedJoinHandle<'_, Result<T>>) -> Result<T> {
    thread.join().unwrap_or_else(|_| Err(anyhow!("a thread panicked, which is a bug in testbed or in a controller")))
}

/// A file without a name, in memory.
pub fn memory_file(name: &str) -> Result<File> {
    Ok(memfd_create(name, MFdFlags::MFD_CLOEXEC | MFdFlags::MFD_ALLOW_SEALING)?.into())
}

/// In a guest each first touch of a page is a costly fault. So this has the allocator fetch a few
/// megabytes at once, for all threads, and keep what is freed.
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
