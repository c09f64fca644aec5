//! Engines: each turns a [`Job`] into records while it runs, and a [`Trial`] when it ends.

mod child;
pub mod guest;
pub mod live;
mod sim;
pub mod support;
pub mod worker;

use std::time::Duration;

use anyhow::{Result, bail};
use netem_profiles::Rate;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use reports::rows::{ControllerSample, PathSample, TrialRow};
use reports::{Owner, Record, Trial};
use serde::{Deserialize, Serialize};
use topologies::Plan;

use crate::cli::{Engine, RunArgs};
use crate::exit::bad_input;
use live::stalls::Injection;
use support::{Facts, Questions};
use worker::{Answer, Request};

/// What shapes the links of a trial.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Links {
    Kernel,
    Userspace,
}

impl Links {
    pub fn name(self) -> &'static str {
        match self {
            Self::Kernel => "kernel",
            Self::Userspace => "userspace",
        }
    }
}

/// How time passes where a trial runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Timing {
    Real,
    /// A nanosecond for each instruction, as in QEMU.
    Counted,
    /// Only while all sleep, as in user-mode Linux. A system call takes next to none of the trial's
    /// time there but much of the host's, and reading the clock is a system call.
    Instant,
}

/// In virtual time each flow starts up to this much late, by the seed. No two real trials have the
/// same phase between their flows, links and timers, and without this every seed would.
const START_PHASE: Duration = Duration::from_millis(1);
/// In a guest, each of several flows starts up to the time of this many packets late, if that is more.
const START_PACKETS: u64 = 2;

/// One trial to run.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Job {
    pub plan: Plan,
    pub number: u32,
    pub seed: u64,
    pub engine: Engine,
    pub links: Links,
    pub timing: Timing,
    pub stalls: Option<Injection>,
    /// Who called sudo.
    pub user: Option<Owner>,
    /// Where outside commands are looked for.
    pub search_path: Option<String>,
    /// Whether a userspace link can take UDP packets that the sender has left unsegmented.
    pub relay_takes_udp_offload: bool,
    pub pcap: bool,
    pub qlog: bool,
}

impl Job {
    /// One that keeps no captures.
    pub fn new(plan: Plan, number: u32, engine: Engine, links: Links) -> Self {
        Self {
            seed: plan.trial_seed(number),
            plan,
            number,
            engine,
            links,
            timing: Timing::Real,
            stalls: None,
            user: crate::sys::user::caller(),
            search_path: std::env::var("PATH").ok(),
            relay_takes_udp_offload: false,
            pcap: false,
            qlog: false,
        }
    }

    fn vary_starts(&mut self) {
        let mut phases = Pcg64Mcg::seed_from_u64(self.seed ^ u64::from_be_bytes(*b"phases.."));
        let rates: Vec<Rate> = self.plan.flows.iter().map(|flow| self.plan.path_rate(flow)).collect();
        for (flow, rate) in self.plan.flows.iter_mut().zip(&rates) {
            // On a slow link, rivals that start within a millisecond always queue in the same order.
            let rivals = self.engine == Engine::Guest && rates.len() > 1;
            let widest = if rivals { rate.time_for(START_PACKETS * u64::from(self.plan.mtu)) } else { Duration::ZERO };
            let room = flow.stop.unwrap_or(self.plan.duration).min(self.plan.duration) - flow.start;
            flow.start += START_PHASE.max(widest).min(room / 2).mul_f64(phases.random());
        }
    }

    /// The trial before anything has been measured.
    fn blank_trial(&self) -> Trial {
        let row = TrialRow {
            seed: self.seed,
            engine: self.engine.to_string(),
            links: self.links.name().to_owned(),
            valid: true,
            ..TrialRow::default()
        };
        Trial { number: self.number, row, ..Trial::default() }
    }
}

/// What a trial hands over as it runs, to be saved.
#[derive(Debug, Serialize, Deserialize)]
pub enum Sample {
    Record(Record),
    Path(PathSample),
    Controller(ControllerSample),
}

/// Follows a trial as it runs.
pub trait Observer {
    fn take(&mut self, sample: Sample) -> Result<()>;

    fn record(&mut self, record: Record) -> Result<()> {
        self.take(Sample::Record(record))
    }

    /// The trial has reached this time.
    fn tick(&mut self, now: Duration) -> Result<()>;

    /// Whether to end the trial early, as partial.
    fn should_stop(&self) -> bool;
}

/// Follows nothing.
pub struct Unobserved;

impl Observer for Unobserved {
    fn take(&mut self, _: Sample) -> Result<()> {
        Ok(())
    }

    fn tick(&mut self, _: Duration) -> Result<()> {
        Ok(())
    }

    fn should_stop(&self) -> bool {
        crate::interrupt::requested()
    }
}

/// Starts trials on one engine.
pub enum Launcher {
    Sim,
    Live,
    Guest(guest::Guest),
}

impl Launcher {
    pub fn new(args: &RunArgs) -> Result<Self> {
        Ok(match args.study.engine {
            Engine::Guest => Self::Guest(guest::Guest::new(args.kernel.as_deref(), args.modules.as_deref())?),
            engine if args.kernel.is_some() || args.modules.is_some() => {
                let flag = if args.kernel.is_some() { "--kernel" } else { "--modules" };
                return Err(bad_input(format!("{flag} is for --engine guest, and this run has the {engine} engine")));
            }
            Engine::Sim => Self::Sim,
            Engine::Live => Self::Live,
        })
    }

    pub fn guest(&self) -> Option<&guest::Guest> {
        if let Self::Guest(guest) = self { Some(guest) } else { None }
    }

    pub fn run(&self, job: Job, observer: &mut dyn Observer) -> Result<Trial> {
        match self.call(Request::Trial(Box::new(job)), observer)? {
            Answer::Trial(trial) => Ok(*trial),
            Answer::Facts(_) => bail!("the worker answered another question"),
        }
    }

    /// Asks the kernel that trials would run on.
    pub fn ask(&self, questions: Questions) -> Result<Facts> {
        match self.call(Request::Facts(questions), &mut Unobserved)? {
            Answer::Facts(facts) => Ok(facts),
            Answer::Trial(_) => bail!("the worker answered another question"),
        }
    }

    fn call(&self, request: Request, observer: &mut dyn Observer) -> Result<Answer> {
        match (self, request) {
            (Self::Sim, Request::Trial(job)) => Ok(Answer::Trial(Box::new(sim::run(*job, observer)?))),
            (Self::Sim, Request::Facts(_)) => bail!("the sim engine has no kernel to ask"),
            (Self::Guest(guest), request) => guest.call(request, observer),
            (Self::Live, request) => child::call_worker(&request, observer),
        }
    }
}
