//! Starting trials on one engine.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use clap::Args;
use reports::store::{Folder, Trial};

use super::facts::{Facts, Questions};
use super::protocol::Request;
use super::{child, guest, sim};
use crate::error::bad_input;
use crate::trial::{Discard, Engine, Job, Sink};

/// What a guest boots.
#[derive(Clone, Debug, Default, Args)]
pub struct GuestArgs {
    /// The kernel for --engine guest: user-mode Linux, or an image for QEMU [default: $TESTBED_KERNEL, or the kernel that `testbed kernel build` made]
    #[arg(long, value_name = "FILE")]
    pub kernel: Option<PathBuf>,
    /// A kernel module to build and load in the guest: a .c file, or a folder with a Makefile. It can be repeated
    #[arg(long, value_name = "SOURCE")]
    pub module: Vec<PathBuf>,
    /// The modules of a distribution's kernel, as in /lib/modules/RELEASE
    #[arg(long, value_name = "DIR")]
    pub modules: Option<PathBuf>,
}

/// `FLAG=PATH`, for a path that need not be UTF-8.
pub fn path_flag(flag: &str, path: &Path) -> OsString {
    let mut word = OsString::from(flag);
    word.push("=");
    word.push(path);
    word
}

impl GuestArgs {
    /// Each flag that was given, with its path.
    fn given(&self) -> impl Iterator<Item = (&'static str, &PathBuf)> {
        let kernel = self.kernel.iter().map(|path| ("--kernel", path));
        let own = self.module.iter().map(|path| ("--module", path));
        kernel.chain(own).chain(self.modules.iter().map(|path| ("--modules", path)))
    }

    /// The flags that were given, for another command.
    pub fn flags(&self) -> Vec<OsString> {
        self.given().map(|(flag, path)| path_flag(flag, path)).collect()
    }

    /// Refuses these flags on another engine than the guest.
    pub fn check(&self, engine: Engine) -> Result<()> {
        match self.given().next() {
            Some((flag, _)) if engine != Engine::Guest => {
                Err(bad_input(format!("{flag} is for --engine guest, and this run has the {engine} engine")))
            }
            _ => Ok(()),
        }
    }
}

/// Starts trials on one engine.
pub enum Launcher {
    Sim,
    Live,
    Guest(Box<guest::Guest>),
}

impl Launcher {
    pub fn new(engine: Engine, args: &GuestArgs) -> Result<Self> {
        args.check(engine)?;
        Ok(match engine {
            Engine::Guest => {
                Self::Guest(Box::new(guest::Guest::new(args.kernel.as_deref(), args.modules.as_deref(), &args.module)?))
            }
            Engine::Sim => Self::Sim,
            Engine::Live => Self::Live,
        })
    }

    pub fn guest(&self) -> Option<&guest::Guest> {
        if let Self::Guest(guest) = self { Some(guest) } else { None }
    }

    pub fn is_user_mode(&self) -> bool {
        self.guest().is_some_and(|guest| guest.image.machine == guest::image::Machine::UserMode)
    }

    /// Saves the source of the user's kernel modules in a result folder, if there are any.
    pub fn save_module_sources(&self, folder: &Folder) -> Result<()> {
        self.guest().map_or(Ok(()), |guest| guest.save_module_sources(folder))
    }

    pub fn run(&self, job: Job, sink: &mut dyn Sink) -> Result<Trial> {
        match self {
            Self::Sim => sim::run(job, sink),
            Self::Guest(guest) => guest.run(job, sink),
            Self::Live => child::call_worker(&Request::Trial(Box::new(job)), sink)?.into_trial(),
        }
    }

    /// Asks the kernel that trials would run on.
    pub fn ask(&self, questions: Questions) -> Result<Facts> {
        match self {
            Self::Sim => bail!("the sim engine has no kernel to ask"),
            Self::Guest(guest) => guest.ask(questions),
            Self::Live => child::call_worker(&Request::Facts(questions), &mut Discard)?.into_facts(),
        }
    }
}
