//! Starting trials on one engine.

use std::path::Path;

use anyhow::{Result, bail};
use reports::store::Trial;

use super::facts::{Facts, Questions};
use super::protocol::{Answer, Request};
use super::{child, guest, sim};
use crate::error::bad_input;
use crate::trial::{Discard, Engine, Job, Sink};

/// Starts trials on one engine.
pub enum Launcher {
    Sim,
    Live,
    Guest(guest::Guest),
}

impl Launcher {
    pub fn new(engine: Engine, kernel: Option<&Path>, modules: Option<&Path>) -> Result<Self> {
        Ok(match engine {
            Engine::Guest => Self::Guest(guest::Guest::new(kernel, modules)?),
            engine if kernel.is_some() || modules.is_some() => {
                let flag = if kernel.is_some() { "--kernel" } else { "--modules" };
                return Err(bad_input(format!("{flag} is for --engine guest, and this run has the {engine} engine")));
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

    pub fn run(&self, job: Job, sink: &mut dyn Sink) -> Result<Trial> {
        match self.call(Request::Trial(Box::new(job)), sink)? {
            Answer::Trial(trial) => Ok(*trial),
            Answer::Facts(_) => bail!("the worker answered another question"),
        }
    }

    /// Asks the kernel that trials would run on.
    pub fn ask(&self, questions: Questions) -> Result<Facts> {
        match self.call(Request::Facts(questions), &mut Discard)? {
            Answer::Facts(facts) => Ok(facts),
            Answer::Trial(_) => bail!("the worker answered another question"),
        }
    }

    fn call(&self, request: Request, sink: &mut dyn Sink) -> Result<Answer> {
        match (self, request) {
            (Self::Sim, Request::Trial(job)) => Ok(Answer::Trial(Box::new(sim::run(*job, sink)?))),
            (Self::Sim, Request::Facts(_)) => bail!("the sim engine has no kernel to ask"),
            (Self::Guest(guest), request) => guest.call(request, sink),
            (Self::Live, request) => child::call_worker(&request, sink),
        }
    }
}
