//! The guest engine: a worker on a kernel of its own, in virtual time.
//!
//! The guest has no disk and no network device. This program is its init, and speaks to the host
//! over a serial port. Everything on the host's side is in memory, so a kill leaves nothing behind.

mod boot;
pub mod build;
mod console;
mod cores;
mod failure;
pub mod image;
pub mod init;
mod initramfs;
pub mod known;
mod modules;
mod own_modules;
pub mod qemu;
mod user_mode;

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Error, Result};
use nix::sys::signal::Signal;
use reports::lists::distinct;
use reports::store::{Folder, GuestInfo, Record, Trial};
use topologies::cases::Case;
use topologies::plan::Plan;

use super::child::Hang;
use super::facts::{Facts, Questions};
use super::protocol::{Answer, Request};
use crate::error::bad_input;
use crate::flows::kernel_algorithm;
use crate::net::settings;
use crate::sys;
use crate::trial::{Discard, Job, Sink, Timing};
use boot::Boot;
use console::Console;
use failure::{Failure, KERNEL_LOG, PATIENCE_VARIABLE};
use image::{Image, Machine};
use initramfs::Initramfs;
use modules::{Module, Modules};
use own_modules::{OwnModule, OwnModules};

/// The default seconds of silence. Each flow adds one.
const PATIENCE: u64 = 60;
/// The default where an outside program or a module can stop virtual time. User-mode Linux itself is never silent for long.
const PATIENCE_WITH_PROGRAMS: u64 = 15;

pub const OPTIONS_NEED_A_MODULE: &str = "options: does not apply to kernel TCP, unless its algorithm is your own module's, \
    which needs --engine guest and, to run, --module. For QUIC's algorithm, set transport = \"quic\"; \
    for one that the guest has built in, use module_parameters";

pub struct Guest {
    pub image: Image,
    modules: Option<Modules>,
    own: OwnModules,
    initramfs: Initramfs,
}

impl Guest {
    /// `modules` is the folder of a distribution's kernel, and `own` are the sources of the user's modules.
    pub fn new(kernel: Option<&Path>, modules: Option<&Path>, own: &[PathBuf]) -> Result<Self> {
        anyhow::ensure!(
            cfg!(target_arch = "x86_64"),
            "the guest engine runs this very program in an x86-64 guest, so it needs an x86-64 host"
        );
        let image = Image::open(kernel)?;
        if modules.is_some() && image.machine == Machine::UserMode {
            return Err(bad_input(format!(
                "--modules is for a distribution's kernel, and {} is user-mode Linux; name the kernel with --kernel. \
                 To build and load a module of your own, use --module",
                image.path.display()
            )));
        }
        let mut guest = Self {
            modules: modules
                .map(|folder| sys::user::as_caller(|| Modules::open(folder, image.release.as_deref())))
                .transpose()?,
            own: OwnModules::build(own, &image)?,
            image,
            initramfs: Initramfs::of_this_program().context("packing this program for the guest")?,
        };
        guest.find_own_algorithms()?;
        Ok(guest)
    }

    /// Boots with one more of the user's modules each time, to see which algorithms that module adds.
    fn find_own_algorithms(&mut self) -> Result<()> {
        if self.own.0.is_empty() {
            return Ok(());
        }
        let mut known = self.ask_with(Questions::default(), 0)?.algorithms;
        for index in 0..self.own.0.len() {
            let facts = self.ask_with(Questions::default(), index + 1);
            let all = facts.map_err(|error| self.own.0[index].refusal_to_load(&error))?.algorithms;
            self.own.0[index].algorithms = all.iter().filter(|name| !known.contains(name)).cloned().collect();
            known = all;
        }
        Ok(())
    }

    /// Tells apart kernels, and sets of modules, whose trials must not be mixed.
    pub fn digest(&self) -> String {
        format!("{:016x}", self.kernel_digest() ^ self.own.digest())
    }

    /// Like [`Self::digest`], but without the user's modules if they cannot change a trial of this plan.
    pub fn digest_for(&self, plan: &Plan) -> String {
        if self.own.matter_to(plan) { self.digest() } else { format!("{:016x}", self.kernel_digest()) }
    }

    fn kernel_digest(&self) -> u64 {
        self.image.digest ^ self.modules.as_ref().map_or(0, Modules::digest)
    }

    pub fn describe(&self, facts: &Facts) -> GuestInfo {
        let text = |path: &PathBuf| path.to_string_lossy().into_owned();
        let mut info = GuestInfo::default();
        info.machine = self.image.machine.to_string();
        info.release.clone_from(&facts.kernel);
        info.hz = facts.hz;
        info.image = text(&self.image.path);
        info.modules = self.modules.as_ref().map(|modules| text(&modules.folder));
        info.own_modules = self.own.0.iter().map(OwnModule::label).collect();
        info.module_sources = distinct(self.own.0.iter().map(|module| module.source.saved_as()));
        info
    }

    /// Saves the source of the user's modules in a result folder.
    pub fn save_module_sources(&self, folder: &Folder) -> Result<()> {
        self.own.0.iter().try_for_each(|module| module.source.save(folder))
    }

    /// Refuses the options and the parameters that the user's modules cannot take.
    pub fn check(&self, case: &Case) -> Result<()> {
        for (flow, place) in case.plan.flows.iter().zip(&case.option_places) {
            if flow.has_module_options() && self.own.of_flow(flow).is_none() {
                return Err(place.error(format!("flow {}: {OPTIONS_NEED_A_MODULE}", flow.name)).into());
            }
        }
        let Err(cause) = self.own.for_trial(&case.plan) else { return Ok(()) };
        let user = case.plan.flows.iter().position(|flow| self.own.of_flow(flow).is_some());
        Err(case.option_places[user.unwrap_or(0)].error(cause).into())
    }

    /// Boots a guest to answer the questions.
    pub fn ask(&self, questions: Questions) -> Result<Facts> {
        self.ask_with(questions, self.own.0.len())
    }

    /// Asks a guest that has only the first `count` of the user's modules.
    fn ask_with(&self, mut questions: Questions, count: usize) -> Result<Facts> {
        questions.module_parameters.retain(|setting| !self.own.takes(setting));
        let console = Console::new()?;
        match self.boot(Request::Facts(questions), self.own.first(count), &console, &mut Discard) {
            Ok(answer) => answer.into_facts(),
            Err(error) => Err(self.failure(error, &console).explained(&[])),
        }
    }

    /// Boots a guest for one trial. If its kernel fails, the trial is invalid.
    pub fn run(&self, mut job: Job, sink: &mut dyn Sink) -> Result<Trial> {
        job.timing = if self.image.machine == Machine::UserMode { Timing::Instant } else { Timing::Counted };
        job.vary_starts();
        let (own_modules, own_parameters) = self.own.for_trial(&job.plan).map_err(bad_input)?;
        job.plan.module_parameters.retain(|setting| !self.own.takes(setting));
        let has_own_modules = !own_modules.is_empty();
        let console = Console::new()?;
        let outcome = self.boot(Request::Trial(Box::new(job.clone())), own_modules, &console, sink);
        sink.record(Record::Output { name: KERNEL_LOG.to_owned(), bytes: console.log().into_bytes() })?;
        let mut trial = match outcome {
            Ok(answer) => answer.into_trial()?,
            Err(error) => self.failure(error, &console).into_trial(&job, has_own_modules)?,
        };
        self.name_versions(&job.plan, &mut trial);
        let parameters = [trial.row.module_parameters.take(), settings::record(&own_parameters)];
        trial.row.module_parameters = parameters.into_iter().flatten().reduce(|others, own| format!("{others}; {own}"));
        Ok(trial)
    }

    fn failure<'a>(&'a self, error: Error, console: &'a Console) -> Failure<'a> {
        Failure { error, console, image: &self.image, has_modules: self.modules.is_some() }
    }

    /// Starts the `cc_version` of each flow that has the kernel's algorithm with that kernel's build, and its module.
    fn name_versions(&self, plan: &Plan, trial: &mut Trial) {
        let kernel =
            format!("Linux {} #{:08x}", trial.row.kernel.as_deref().unwrap_or("?"), self.kernel_digest() >> 32);
        for (flow, row) in plan.flows.iter().zip(&mut trial.flows) {
            if kernel_algorithm(&flow.traffic).is_some() {
                let parts = [Some(kernel.clone()), self.own.of_flow(flow).map(OwnModule::label), row.cc_version.take()];
                row.cc_version = Some(parts.into_iter().flatten().collect::<Vec<_>>().join(", "));
            }
        }
    }

    fn boot(
        &self,
        request: Request,
        own_modules: Vec<Module>,
        console: &Console,
        sink: &mut dyn Sink,
    ) -> Result<Answer> {
        let machine = self.image.machine;
        let (flows, shares_files, seed) = match &request {
            Request::Trial(job) => (job.plan.flows.len(), job.plan.has_commands(), job.seed),
            Request::Facts(_) => (0, false, 0),
        };
        let can_be_stopped = machine == Machine::UserMode && (shares_files || !own_modules.is_empty());
        let modules = self.modules.as_ref().map_or(Vec::new(), |modules| modules.needed(&request));
        let directory = if shares_files { Some(std::env::current_dir()?) } else { None };
        let mut initramfs = sys::memory_file("initramfs")?;
        let orders = init::Orders { request, machine, directory, modules, own_modules, seed };
        self.initramfs.write(&orders, &mut initramfs)?;
        let boot = Boot {
            image: &self.image,
            initramfs: &initramfs,
            console: &console.file,
            init: self.initramfs.command_line(),
            shares_files,
            is_trial: flows > 0,
            seed,
        };

        let core = cores::claim()?;
        let mut process = match machine {
            Machine::UserMode => user_mode::start(&boot, core.index)?,
            Machine::Qemu => qemu::start(&boot, core.index)?,
        };
        let default = flows as u64 + if can_be_stopped { PATIENCE_WITH_PROGRAMS } else { PATIENCE };
        let patience =
            std::env::var(PATIENCE_VARIABLE).ok().and_then(|seconds| seconds.parse().ok()).unwrap_or(default);
        let outcome = process.listen(Duration::from_secs(patience), sink);
        // User-mode Linux takes this signal for a fault of its own, and shows where it was.
        if machine == Machine::UserMode && outcome.as_ref().is_err_and(Error::is::<Hang>) {
            process.provoke(Signal::SIGSEGV);
        }
        outcome
    }
}
