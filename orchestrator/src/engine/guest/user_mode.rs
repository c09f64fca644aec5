//! Starting a guest in user-mode Linux: a kernel that is an ordinary program, and whose clock jumps
//! to the next timer whenever it is idle.

use std::fs::File;
use std::os::fd::AsFd;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result};
use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::sys::statvfs::{FsFlags, statvfs};
use nix::unistd::geteuid;

use super::boot::Boot;
use crate::engine::child::WorkerProcess;
use crate::sys::{sandbox, user};

/// Only what the guest touches takes the host's memory.
const MEMORY: u64 = 1536 << 20;
/// Enough to answer questions, and quicker to set up.
const LITTLE_MEMORY: u64 = 256 << 20;
/// The calendar starts here in every guest, in nanoseconds since 1970, so that a seed repeats. A
/// guest that reads the host's files starts at the next midnight instead, so that they are not
/// from its future.
const FIXED_DATE: u64 = 1_767_225_600 * 1_000_000_000;

/// The kernel would keep a file with its process number in `uml_dir`, and needs none.
const OPTIONS: &str =
    "time-travel=inf-cpu quiet printk.time=1 panic=-1 root=none console=tty0 con=null ssl=null uml_dir=/dev/null/none";

pub(super) fn start(boot: &Boot<'_>, core: usize) -> Result<WorkerProcess> {
    // The kernel stirs its command line into its entropy, so these numbers are always the same. The
    // console must have an input. The kernel prints on standard output itself, so the serial port
    // does not use that.
    let [image, initramfs, no_input, messages] = [0, 1, 2, 3].map(|index| sandbox::FIRST_GIVEN + index);
    let silence = EventFd::from_flags(EfdFlags::EFD_CLOEXEC)?;
    let path = |fd| format!("/proc/self/fd/{fd}");
    let date = if boot.shares_files { next_midnight() } else { FIXED_DATE };
    let mut linux = Command::new(path(image));
    linux.arg0("testbed-guest").args(OPTIONS.split(' '));
    if boot.image.has_seccomp {
        linux.arg("seccomp=on");
    }
    linux.args([
        format!("mem={}", if boot.is_trial { MEMORY } else { LITTLE_MEMORY }),
        format!("initrd={}", path(initramfs)),
        format!("time-travel-start={date}"),
    ]);
    linux.args([format!("con0=fd:{no_input},fd:2"), format!("ssl1=fd:0,fd:{messages}")]);
    // This reaches the entropy before the kernel draws its first secrets.
    linux.arg(format!("TESTBED_SEED={:020}", boot.seed)).args(boot.init.split(' '));
    linux.env_clear().env("TMPDIR", memory_folder()?).stderr(boot.console.try_clone()?);
    if let Some((uid, gid)) = user::unprivileged(user::caller()) {
        linux.uid(uid).gid(gid);
    }
    let given = [boot.image.file.as_fd(), boot.initramfs.as_fd(), silence.as_fd()];
    sandbox::confine(&mut linux, core, &given, !boot.image.has_seccomp)?;
    WorkerProcess::spawn(&mut linux, "the guest").with_context(|| format!("starting {}", boot.image.path.display()))
}

fn next_midnight() -> u64 {
    let now = std::time::SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    now.as_secs().next_multiple_of(86_400) * 1_000_000_000
}

/// Where the kernel keeps its memory, in a file without a name. It must be able to run code there.
fn memory_folder() -> Result<PathBuf> {
    let fits = |folder: &PathBuf| {
        let roomy = statvfs(folder).is_ok_and(|about| {
            !about.flags().contains(FsFlags::ST_NOEXEC) && about.blocks_available() * about.fragment_size() >= MEMORY
        });
        let nameless = File::options().read(true).write(true).custom_flags(libc::O_TMPFILE | libc::O_EXCL).open(folder);
        // The guest is never root, so what root may do proves nothing.
        let open_to_all = folder.metadata().is_ok_and(|about| about.mode() & 0o003 == 0o003);
        roomy && nameless.is_ok() && (open_to_all || !geteuid().is_root())
    };
    let folders = [PathBuf::from("/dev/shm"), std::env::temp_dir(), "/tmp".into(), "/var/tmp".into()];
    folders.into_iter().find(fits).with_context(|| {
        format!(
            "the guest's memory needs a folder that it may write, with {} MB free, without noexec and with O_TMPFILE, as a tmpfs has; none of /dev/shm, /tmp and /var/tmp is such a folder. Name one in TMPDIR, or in Docker use --shm-size=4g and mount it with exec",
            MEMORY >> 20
        )
    })
}
