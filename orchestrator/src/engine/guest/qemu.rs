//! Starting a guest in QEMU, whose clock counts instructions.

use std::fs::File;
use std::io::ErrorKind;
use std::os::fd::AsRawFd;
use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::{Result, anyhow};

use super::boot::Boot;
use super::init;
use crate::engine::child::WorkerProcess;
use crate::sys::{self, user};

pub const PROGRAM: &str = "qemu-system-x86_64";

/// The HPET stands in for the APIC timer, whose calibration spins for ten seconds of real time.
/// A distribution's kernel would also spend time on self-tests, and on guarding a processor that
/// does not speculate. Listing a program's sockets walks TCP's whole hash table, so that is kept small.
const OPTIONS: &str = "console=ttyS0 quiet printk.time=1 panic=-1 noapictimer no_timer_check tsc=reliable mitigations=off cryptomgr.notests thash_entries=1024";

pub(super) fn start(boot: &Boot<'_>, core: usize) -> Result<WorkerProcess> {
    let path = |file: &File| format!("/proc/self/fd/{}", file.as_raw_fd());
    let mut qemu = Command::new(PROGRAM);
    sys::hand_down(&mut qemu, [&boot.image.file, boot.initramfs, boot.console].map(File::as_raw_fd));
    sys::keep_to_core(&mut qemu, core)?;
    // It shows the guest the host's files with its own rights.
    if let Some(caller) = user::caller() {
        qemu.uid(caller.uid).gid(caller.gid);
    }
    qemu.args("-nodefaults -no-user-config -display none -nic none -no-reboot -accel tcg -cpu max -m 1536".split(' '));
    // The clock counts instructions and skips idle time, so the host's load does not show.
    qemu.args(["-icount", "shift=0,sleep=off", "-rtc", "clock=vm"]);
    qemu.args(["-kernel", &path(&boot.image.file), "-initrd", &path(boot.initramfs)]);
    qemu.args(["-append", &format!("{OPTIONS} {}", boot.init)]);
    qemu.args(["-chardev", &format!("file,id=console,append=on,path={}", path(boot.console))]);
    qemu.args([
        "-serial",
        "chardev:console",
        "-chardev",
        "stdio,id=messages,signal=off",
        "-serial",
        "chardev:messages",
    ]);
    if boot.shares_files {
        qemu.args([
            "-virtfs",
            &format!("local,path=/,mount_tag={},security_model=none,readonly=on,multidevs=remap", init::HOST_TAG),
        ]);
    }
    qemu.stderr(File::options().append(true).open(path(boot.console))?);
    WorkerProcess::spawn(&mut qemu, "the guest").map_err(|error| match error.kind() {
        ErrorKind::NotFound => anyhow!(
            "{} boots in {PROGRAM}, which is not installed; on Debian: apt-get install qemu-system-x86. The guest of `testbed kernel build` needs no other program",
            boot.image.path.display()
        ),
        _ => anyhow!("starting {PROGRAM}: {error}"),
    })
}
