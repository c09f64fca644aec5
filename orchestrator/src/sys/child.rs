//! What a command does between fork and exec.

use std::os::fd::RawFd;
use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::Result;
use nix::errno::Errno;
use nix::sched::{CpuSet, sched_setaffinity};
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

/// Keeps the command from typing into the user's shell, and from becoming root through a set-user-ID program.
pub fn without_terminal_or_new_privileges(command: &mut Command) {
    let detach = || {
        nix::unistd::setsid()?;
        nix::sys::prctl::set_no_new_privs()?;
        Ok(())
    };
    // SAFETY: between fork and exec the closure makes two system calls and allocates nothing.
    unsafe { command.pre_exec(detach) };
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
    let keep_open = move || {
        for descriptor in descriptors {
            // SAFETY: this call takes only integers.
            Errno::result(unsafe { libc::fcntl(descriptor, libc::F_SETFD, 0) })?;
        }
        Ok(())
    };
    // SAFETY: between fork and exec the closure makes only system calls, and allocates nothing.
    unsafe { command.pre_exec(keep_open) };
}
