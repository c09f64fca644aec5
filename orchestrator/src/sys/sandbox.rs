//! Confining user-mode Linux.
//!
//! A program in the guest can reach its kernel's memory, and so make any system call that the
//! kernel's process may. A seccomp filter leaves that process only those that it needs. None of them
//! writes, makes, removes or changes a file that has a name, or opens a socket to anywhere.

use std::collections::BTreeMap;
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, RawFd};
use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::Result;
use nix::errno::Errno;
use nix::sys::resource::{Resource, setrlimit};
use seccompiler::{
    BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition, SeccompFilter, SeccompRule,
};

use super::child::keep_to_core;

/// The system calls that are allowed with any arguments. `getrandom` is not among them: without the host's entropy,
/// the guest's random numbers follow from its seed.
#[cfg(target_arch = "x86_64")]
const ALLOWED: &[libc::c_long] = {
    use libc::*;
    &[
        // Memory.
        SYS_brk,
        SYS_mmap,
        SYS_mprotect,
        SYS_mremap,
        SYS_munmap,
        SYS_madvise,
        SYS_msync,
        SYS_memfd_create,
        // Its own processes and threads.
        SYS_clone,
        SYS_clone3,
        SYS_execve,
        SYS_execveat,
        SYS_exit,
        SYS_exit_group,
        SYS_wait4,
        SYS_futex,
        SYS_arch_prctl,
        SYS_prctl,
        SYS_seccomp,
        SYS_personality,
        SYS_set_tid_address,
        SYS_set_robust_list,
        SYS_rseq,
        SYS_setsid,
        SYS_getpid,
        SYS_gettid,
        SYS_getppid,
        SYS_getpgrp,
        SYS_getuid,
        SYS_geteuid,
        SYS_getgid,
        SYS_getegid,
        SYS_getrlimit,
        SYS_uname,
        SYS_sched_yield,
        SYS_sched_getaffinity,
        // Signals and time.
        SYS_kill,
        SYS_tgkill,
        SYS_rt_sigaction,
        SYS_rt_sigprocmask,
        SYS_rt_sigreturn,
        SYS_rt_sigpending,
        SYS_rt_sigsuspend,
        SYS_signalfd4,
        SYS_rt_sigtimedwait,
        SYS_sigaltstack,
        SYS_pause,
        SYS_restart_syscall,
        SYS_clock_gettime,
        SYS_gettimeofday,
        SYS_clock_nanosleep,
        SYS_timer_create,
        SYS_timer_settime,
        SYS_timer_gettime,
        SYS_timer_delete,
        // Descriptors that it has, or makes for itself.
        SYS_read,
        SYS_pread64,
        SYS_write,
        SYS_writev,
        SYS_lseek,
        SYS_close,
        SYS_close_range,
        SYS_dup,
        SYS_dup2,
        SYS_fcntl,
        SYS_pipe2,
        SYS_socketpair,
        SYS_sendmsg,
        SYS_recvmsg,
        SYS_shutdown,
        SYS_poll,
        SYS_ppoll,
        SYS_epoll_create,
        SYS_epoll_create1,
        SYS_epoll_ctl,
        SYS_epoll_wait,
        SYS_epoll_pwait,
        // Looking at files.
        SYS_access,
        SYS_faccessat,
        SYS_faccessat2,
        SYS_stat,
        SYS_lstat,
        SYS_fstat,
        SYS_newfstatat,
        SYS_statx,
        SYS_statfs,
        SYS_fstatfs,
        SYS_readlink,
        SYS_readlinkat,
        SYS_getdents64,
    ]
};
#[cfg(not(target_arch = "x86_64"))]
const ALLOWED: &[libc::c_long] = &[];

/// The filter that refuses all else, and one that answers `mkdir` with "it exists": after any
/// other error, the kernel would crash while looking for a place for its process number.
fn filters(may_trace: bool) -> Result<[BpfProgram; 2]> {
    const MKDIR: libc::c_long = 83;
    let argument = |index, operation, value: libc::c_int| {
        SeccompRule::new(vec![SeccompCondition::new(index, SeccompCmpArgLen::Dword, operation, value as u64)?])
    };
    let masked = |mask: libc::c_int| SeccompCmpOp::MaskedEq(mask as u64);
    let nameless = libc::O_TMPFILE | libc::O_EXCL;
    let mut rules: BTreeMap<i64, Vec<SeccompRule>> = ALLOWED.iter().map(|&call| (call, Vec::new())).collect();
    rules.insert(MKDIR, Vec::new());
    rules.insert(
        libc::SYS_openat,
        vec![
            argument(2, masked(libc::O_ACCMODE | libc::O_CREAT | libc::O_TRUNC), libc::O_RDONLY)?,
            argument(2, masked(nameless), nameless)?,
        ],
    );
    // The guest may read its own limits, and lower that of its stack. Another limit could allow a core file.
    let own = |resource| {
        let equals = |index, value| SeccompCondition::new(index, SeccompCmpArgLen::Dword, SeccompCmpOp::Eq, value);
        SeccompRule::new(vec![equals(0, 0)?, equals(1, resource)?])
    };
    let sets_nothing = SeccompCondition::new(2, SeccompCmpArgLen::Qword, SeccompCmpOp::Eq, 0)?;
    rules.insert(libc::SYS_prlimit64, vec![own(libc::RLIMIT_STACK as u64)?, SeccompRule::new(vec![sets_nothing])?]);
    // A pair of datagram sockets could still send to any other by its name.
    rules.insert(libc::SYS_socketpair, vec![argument(1, masked(0xf), libc::SOCK_STREAM)?]);
    if may_trace {
        // Without these two requests it can trace only its own children, which are under this filter too.
        let is_not = |request| SeccompCondition::new(0, SeccompCmpArgLen::Dword, SeccompCmpOp::Ne, request);
        let only_children = vec![is_not(libc::PTRACE_ATTACH as u64)?, is_not(libc::PTRACE_SEIZE as u64)?];
        rules.insert(libc::SYS_ptrace, vec![SeccompRule::new(only_children)?]);
    }
    let compile = |rules, otherwise, matched| -> Result<BpfProgram> {
        Ok(SeccompFilter::new(rules, otherwise, matched, std::env::consts::ARCH.try_into()?)?.try_into()?)
    };
    Ok([
        compile([(MKDIR, Vec::new())].into(), SeccompAction::Allow, SeccompAction::Errno(libc::EEXIST as u32))?,
        compile(rules, SeccompAction::Errno(libc::ENOSYS as u32), SeccompAction::Allow)?,
    ])
}

/// A confined program finds the descriptors that it is given from this number on. It is above those
/// that the standard library uses while it starts a program.
pub const FIRST_GIVEN: RawFd = 900;

/// Has `command` run on `core` alone, under the filter. It has no file of this process but its
/// standard three and those `given`. Its standard output follows those, and in its usual place is
/// another copy of standard error.
///
/// With `may_trace` it can trace its own children, which is how user-mode Linux runs programs before 6.16.
pub fn confine(command: &mut Command, core: usize, given: &[BorrowedFd<'_>], may_trace: bool) -> Result<()> {
    let mut given: Vec<_> = given.iter().map(AsRawFd::as_raw_fd).chain([libc::STDOUT_FILENO]).collect();
    let filters = filters(may_trace)?;
    keep_to_core(command, core)?;
    // The open descriptors include any that this process was itself given.
    let numbers =
        std::fs::read_dir("/proc/self/fd")?.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
    let open: Vec<RawFd> = numbers.filter(|&fd| fd > libc::STDERR_FILENO).collect();
    let enter = move || -> io::Result<()> {
        // Only a limit of 1 also keeps a core from a handler such as apport.
        if setrlimit(Resource::RLIMIT_CORE, 1, 1).is_err() {
            setrlimit(Resource::RLIMIT_CORE, 0, 0)?;
        }
        // SAFETY: these calls take only integers, and a pointer to a struct that outlives its call.
        unsafe {
            for &fd in &open {
                libc::fcntl(fd, libc::F_SETFD, libc::FD_CLOEXEC);
            }
            // The given descriptors first move beyond their places, so that none overwrites another.
            let beyond = FIRST_GIVEN + given.len() as RawFd;
            for fd in &mut given {
                *fd = Errno::result(libc::fcntl(*fd, libc::F_DUPFD_CLOEXEC, beyond))?;
            }
            for (&fd, place) in given.iter().zip(FIRST_GIVEN..) {
                Errno::result(libc::dup2(fd, place))?;
            }
            Errno::result(libc::dup2(libc::STDERR_FILENO, libc::STDOUT_FILENO))?;
            // Otherwise the guest's kernel would set this itself, and start again by a path that it lacks.
            // Where the call is refused, as by Docker's default profile, it is refused to that kernel too, which
            // then goes on at the addresses that it has.
            libc::personality(libc::ADDR_NO_RANDOMIZE as _);
            // A process that wakes the other is about to sleep, and need not be preempted first.
            libc::sched_setscheduler(0, libc::SCHED_BATCH, &std::mem::zeroed());
        }
        for filter in &filters {
            seccompiler::apply_filter(filter).map_err(|_| io::Error::last_os_error())?;
        }
        Ok(())
    };
    // SAFETY: between fork and exec the closure makes only system calls, and allocates nothing.
    unsafe { command.pre_exec(enter) };
    Ok(())
}

#[cfg(all(test, target_arch = "x86_64"))]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn a_confined_program_reads_files_and_changes_none() {
        assert_only_reads(false);
    }

    #[test]
    fn a_confined_program_that_may_trace_changes_none_either() {
        assert_only_reads(true);
    }

    fn assert_only_reads(may_trace: bool) {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("precious");
        fs::write(&path, "untouched").unwrap();
        let before = fs::metadata(&path).unwrap();
        let run = |words: &[&str]| {
            let mut command = Command::new(words[0]);
            command.args(&words[1..]).current_dir(folder.path());
            confine(&mut command, nix::sched::sched_getcpu().unwrap(), &[], may_trace).unwrap();
            command.output().unwrap()
        };
        assert_eq!(run(&["cat", "precious"]).stderr, b"untouched");
        for words in [
            &["sh", "-c", "echo x > precious"][..],
            &["sh", "-c", "echo x >> precious"],
            &["sh", "-c", "echo x > new"],
            &["truncate", "-s", "0", "precious"],
            &["rm", "precious"],
            &["mv", "precious", "new"],
            &["ln", "precious", "new"],
            &["ln", "-s", "precious", "new"],
            &["chmod", "0", "precious"],
            &["touch", "precious"],
            &["mkdir", "new"],
        ] {
            assert!(!run(words).status.success(), "{words:?} succeeded");
        }
        let after = fs::metadata(&path).unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), "untouched");
        assert_eq!(
            (after.permissions(), after.modified().unwrap()),
            (before.permissions(), before.modified().unwrap())
        );
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}
