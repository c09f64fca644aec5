//! The guest engine: a worker on a kernel of its own, in virtual time.
//!
//! The guest has no disk and no network device. This program is its init, and speaks to the host
//! over a serial port. Everything on the host's side is in memory, so a kill leaves nothing behind.

mod boot;
pub mod build;
mod cores;
pub mod image;
pub mod init;
mod initramfs;
pub mod known;
mod modules;
pub mod qemu;
mod user_mode;

use std::fs::File;
use std::io::{Read, Seek};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use reports::store::GuestInfo;
use topologies::plan::{Flow, Traffic};

use super::facts::Facts;
use super::protocol::{Answer, Request};
use crate::error::bad_input;
use crate::sys;
use crate::trial::{Sink, Timing};
use boot::Boot;
use image::{Image, Machine};
use initramfs::Initramfs;
use modules::Modules;

const CONSOLE_LINES: usize = 20;
/// The seconds of silence after which a guest counts as hung, if not the default.
const PATIENCE_VARIABLE: &str = "TESTBED_GUEST_TIMEOUT";
/// The default seconds of silence. Each flow adds one.
const PATIENCE: u64 = 60;
/// The default where an outside program can stop virtual time. User-mode Linux itself is never silent for long.
const PATIENCE_WITH_PROGRAMS: u64 = 15;

pub struct Guest {
    pub image: Image,
    modules: Option<Modules>,
    initramfs: Initramfs,
}

impl Guest {
    pub fn new(kernel: Option<&Path>, modules: Option<&Path>) -> Result<Self> {
        anyhow::ensure!(
            cfg!(target_arch = "x86_64"),
            "the guest engine runs this very program in an x86-64 guest, so it needs an x86-64 host"
        );
        let image = Image::open(kernel)?;
        if modules.is_some() && image.machine == Machine::UserMode {
            return Err(bad_input(format!(
                "--modules is for a distribution's kernel, and {} is user-mode Linux; name the kernel with --kernel",
                image.path.display()
            )));
        }
        Ok(Self {
            modules: modules
                .map(|folder| sys::user::as_caller(|| Modules::open(folder, image.release.as_deref())))
                .transpose()?,
            image,
            initramfs: Initramfs::of_this_program().context("packing this program for the guest")?,
        })
    }

    /// Tells apart kernels, and sets of modules, whose trials must not be mixed.
    pub fn digest(&self) -> String {
        format!("{:016x}", self.image.digest ^ self.modules.as_ref().map_or(0, Modules::digest))
    }

    pub fn describe(&self, facts: &Facts) -> GuestInfo {
        let text = |path: &PathBuf| path.to_string_lossy().into_owned();
        let mut info = GuestInfo::default();
        info.machine = self.image.machine.to_string();
        info.release.clone_from(&facts.kernel);
        info.hz = facts.hz;
        info.image = text(&self.image.path);
        info.modules = self.modules.as_ref().map(|modules| text(&modules.folder));
        info
    }

    /// Boots a guest to answer `request`.
    pub fn call(&self, mut request: Request, sink: &mut dyn Sink) -> Result<Answer> {
        let machine = self.image.machine;
        let mut flows = 0;
        let mut shares_files = false;
        let mut programs = Vec::new();
        let mut seed = 0;
        if let Request::Trial(job) = &mut request {
            job.timing = if machine == Machine::UserMode { Timing::Instant } else { Timing::Counted };
            job.vary_starts();
            flows = job.plan.flows.len();
            shares_files = job.plan.has_commands();
            programs = job.plan.flows.iter().filter_map(programs_of).collect();
            seed = job.seed;
        }
        let modules = self.modules.as_ref().map_or(Vec::new(), |modules| modules.needed(&request));
        let is_trial = flows > 0;
        let directory = if shares_files { Some(std::env::current_dir()?) } else { None };
        let mut initramfs = sys::memory_file("initramfs")?;
        let mut console = sys::memory_file("console")?;
        self.initramfs.write(&init::Orders { request, machine, directory, modules, seed }, &mut initramfs)?;
        let init = self.initramfs.command_line();
        let boot =
            Boot { image: &self.image, initramfs: &initramfs, console: &console, init, shares_files, is_trial, seed };

        let core = cores::claim()?;
        let process = match machine {
            Machine::UserMode => user_mode::start(&boot, core.index)?,
            Machine::Qemu => qemu::start(&boot, core.index)?,
        };
        let can_be_stopped = machine == Machine::UserMode && !programs.is_empty();
        let default = flows as u64 + if can_be_stopped { PATIENCE_WITH_PROGRAMS } else { PATIENCE };
        let patience =
            std::env::var(PATIENCE_VARIABLE).ok().and_then(|seconds| seconds.parse().ok()).unwrap_or(default);
        process.listen(Duration::from_secs(patience), sink).map_err(|error| {
            let tail = last_lines(&mut console);
            let path = self.image.path.display();
            let hint = self.likely_cause_of_failure(&programs);
            anyhow!("{error:#}\nThe last lines of the guest's console, on {path}:\n  {tail}{hint}")
        })
    }

    /// A line to add to the message about a guest that has died or hung, or nothing.
    fn likely_cause_of_failure(&self, programs: &[String]) -> String {
        match self.image.machine {
            Machine::UserMode if !programs.is_empty() => format!(
                "\nIn user-mode Linux, time stands still while a program computes, \
                 so one that waits in a busy loop stops the guest. This trial runs {}; try --engine live. \
                 If it only computes for long, {PATIENCE_VARIABLE} sets the seconds to wait.",
                programs.join(", ")
            ),
            Machine::Qemu if self.modules.is_none() && self.image.release.is_some() => {
                "\nA distribution's kernel needs its modules: --modules /lib/modules/RELEASE.".to_owned()
            }
            _ => String::new(),
        }
    }
}

/// The outside programs of a flow that has any, for a message.
fn programs_of(flow: &Flow) -> Option<String> {
    let Traffic::Command { sender, receiver, .. } = &flow.traffic else { return None };
    Some(match &flow.stack {
        Some(stack) => format!("the stack {} in flow {}", stack.label(), flow.name),
        None => format!("{:?} and {:?} in flow {}", sender.first()?, receiver.first()?, flow.name),
    })
}

fn last_lines(console: &mut File) -> String {
    let mut bytes = Vec::new();
    let _ = console.rewind().and_then(|()| console.read_to_end(&mut bytes));
    let text = String::from_utf8_lossy(&bytes).replace(|c: char| c.is_control() && c != '\n', "");
    let lines: Vec<&str> = text.lines().collect();
    if lines.is_empty() {
        "(nothing)".to_owned()
    } else {
        lines[lines.len().saturating_sub(CONSOLE_LINES)..].join("\n  ")
    }
}
