//! The guest's first and only process.

use std::ffi::CString;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use nix::mount::{MsFlags, mount};
use nix::sys::reboot::{RebootMode, reboot};
use nix::sys::termios::{self, SetArg};
use serde::{Deserialize, Serialize};

use super::image::Machine;
use super::modules::Module;
use crate::console::say;
use crate::engine::protocol::Request;
use crate::engine::worker;
use crate::net::settings::GUEST_SYSFS;
use crate::sys::{self, entropy, kernel_log, priority};
use crate::trial::SCRATCH;

pub const ORDERS: &str = "/orders";
pub const HOST_TAG: &str = "host";
/// Limits of the whole kernel that a fast, long path passes: the packets of one burst that wait between two interfaces,
/// and the pages that all TCP sockets may hold.
const ROOM: [(&str, &str); 2] = [("core/netdev_max_backlog", "1000000"), ("ipv4/tcp_mem", "200000 220000 240000")];

#[derive(Debug, Serialize, Deserialize)]
pub struct Orders {
    pub(super) request: Request,
    pub(super) machine: Machine,
    /// Where outside commands start, in the host's files, if there are any to run.
    pub(super) directory: Option<PathBuf>,
    /// In the order of loading.
    pub(super) modules: Vec<Module>,
    /// The user's, which are loaded once the kernel's log is kept.
    pub(super) own_modules: Vec<Module>,
    /// For the kernel's random numbers.
    pub(super) seed: u64,
}

/// The serial port to the host.
struct Port {
    file: File,
    /// The most bytes that one write takes.
    piece: usize,
}

impl Write for Port {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(&bytes[..bytes.len().min(self.piece)])
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn attach(source: &str, target: &str, kind: &str, flags: MsFlags, options: &str) -> Result<()> {
    mount(Some(source), target, Some(kind), flags, Some(options))
        .with_context(|| format!("mounting {kind} on {target}; does this kernel have it?"))
}

pub fn run() -> Result<()> {
    ensure!(std::process::id() == 1, "guest-init is for the guest engine's own use");
    let orders: Orders = postcard::from_bytes(&fs::read(ORDERS)?)?;
    // QEMU exits when its guest restarts, and user-mode Linux when it powers off.
    let ending = if orders.machine == Machine::Qemu { RebootMode::RB_AUTOBOOT } else { RebootMode::RB_POWER_OFF };
    if let Err(error) = serve(orders) {
        say(&format!("error: {error:#}"));
    }
    // Leaving would be a kernel panic, and bury the message.
    let _ = termios::tcdrain(io::stderr());
    match reboot(ending)? {}
}

fn load(modules: Vec<Module>) -> Result<()> {
    for Module { name, content, parameters } in modules {
        nix::kmod::init_module(&content, &CString::new(parameters)?)
            .with_context(|| format!("loading the module {name}"))?;
    }
    Ok(())
}

fn serve(Orders { request, machine, directory, modules, own_modules, seed }: Orders) -> Result<()> {
    load(modules)?;
    if directory.is_some() {
        enter_hosts_files(machine)?;
    }
    attach("proc", "/proc", "proc", MsFlags::empty(), "")?;
    attach("dev", "/dev", "devtmpfs", MsFlags::empty(), "")?;
    for (name, value) in ROOM {
        fs::write(format!("/proc/sys/net/{name}"), value).with_context(|| format!("setting the guest's {name}"))?;
    }
    // In user-mode Linux work takes no time, so a packet that waits for a program is not late.
    if machine == Machine::Qemu {
        priority::raise_soft_interrupts().context("raising the priority of the guest's ksoftirqd")?;
    }
    if !request.module_parameters().is_empty() {
        fs::create_dir(GUEST_SYSFS)?;
        attach("sys", GUEST_SYSFS, "sysfs", MsFlags::empty(), "")?;
    }
    if let Some(directory) = &directory {
        fs::create_dir(SCRATCH)?;
        attach("scratch", SCRATCH, "tmpfs", MsFlags::empty(), "mode=1777")?;
        enter_directory(directory, machine)?;
    }
    if let Request::Trial(_) = request {
        sys::prepare_heap();
    }
    entropy::seed_kernel(seed).context("seeding the kernel's random numbers")?;
    kernel_log::begin()?;
    load(own_modules)?;
    let port = File::options()
        .read(true)
        .write(true)
        .custom_flags(libc::O_NOCTTY)
        .open("/dev/ttyS1")
        .context("opening the second serial port")?;
    let mut settings = termios::tcgetattr(&port)?;
    termios::cfmakeraw(&mut settings);
    termios::tcsetattr(&port, SetArg::TCSANOW, &settings)?;
    // QEMU's serial driver sends all that it has with interrupts off, which would make timers late.
    let piece = if machine == Machine::Qemu { 64 } else { usize::MAX };
    worker::serve(request, port.try_clone()?, Port { file: port.try_clone()?, piece })?;
    Ok(termios::tcdrain(&port)?)
}

/// Makes the host's files the root, read-only.
fn enter_hosts_files(machine: Machine) -> Result<()> {
    let (kind, options) = match machine {
        Machine::Qemu => ("9p", "trans=virtio,version=9p2000.L,msize=262144,cache=loose"),
        Machine::UserMode => ("hostfs", "/"),
    };
    attach(HOST_TAG, "/host", kind, MsFlags::MS_RDONLY | MsFlags::MS_NOSUID, options)?;
    std::env::set_current_dir("/host")?;
    // After a plain chroot, no program could make a user namespace.
    mount(Some("."), "/", None::<&str>, MsFlags::MS_MOVE, None::<&str>).context("moving the root")?;
    Ok(nix::unistd::chroot(".")?)
}

fn enter_directory(directory: &Path, machine: Machine) -> Result<()> {
    const ELSEWHERE: &str = "/dev/cwd";
    match std::env::set_current_dir(directory) {
        // The kernel's own process is there already, though its user may not walk the path to it.
        Err(_) if machine == Machine::UserMode => {
            fs::create_dir(ELSEWHERE)?;
            let flags = MsFlags::MS_RDONLY | MsFlags::MS_NOSUID;
            // If its user may not read it either, commands start in an empty folder.
            let _ = attach(HOST_TAG, ELSEWHERE, "hostfs", flags, "/proc/self/cwd/.");
            Ok(std::env::set_current_dir(ELSEWHERE)?)
        }
        outcome => outcome.with_context(|| format!("entering {} in the guest", directory.display())),
    }
}
