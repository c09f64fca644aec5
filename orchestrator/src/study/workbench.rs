//! Running single trials that no result folder keeps, as a search and a tuning do.

use anyhow::Result;
use reports::store::Trial;
use topologies::cases::Case;

use crate::engine::facts::Facts;
use crate::engine::support::{self, LinkChoice};
use crate::engine::{GuestArgs, Launcher};
use crate::stacks;
use crate::trial::{Discard, Engine, Job, Links};

/// An engine that is ready to run trials.
pub struct Workbench {
    pub launcher: Launcher,
    facts: Option<Facts>,
    engine: Engine,
    links: LinkChoice,
}

impl Workbench {
    /// Checks that `examples` of the cases to come can run on this engine.
    pub fn new(engine: Engine, links: LinkChoice, guest: &GuestArgs, examples: &mut [Case]) -> Result<Self> {
        for case in examples.iter() {
            support::check_anywhere(case, engine, links)?;
        }
        stacks::resolve(examples)?;
        let launcher = Launcher::new(engine, guest)?;
        let facts = support::examine(examples, &launcher, links)?;
        Ok(Self { launcher, facts, engine, links })
    }

    /// What tells the guest's kernel from another, if trials run in a guest.
    pub fn guest_digest(&self) -> Option<String> {
        self.launcher.guest().map(|guest| guest.digest())
    }

    /// Runs the trial of this number. The inner error says why the case cannot run, or why its trial is invalid.
    pub fn run(&self, case: &Case, number: u32) -> Result<Result<Trial, String>> {
        let links = match self.links_for(case) {
            Ok(links) => links,
            Err(error) => return Ok(Err(format!("{error:#}"))),
        };
        let mut job = Job::new(case.plan.clone(), number, self.engine, links);
        job.userspace_takes_udp_offload = self.facts.as_ref().is_some_and(|facts| facts.udp_offload);
        let trial = self.launcher.run(job, &mut Discard)?;
        Ok(match trial.problems.first() {
            Some(problem) => Err(format!("its trial is invalid: {}", problem.cause)),
            None => Ok(trial),
        })
    }

    /// Refuses the options that a module of the guest's cannot take.
    pub fn check_options(&self, case: &Case) -> Result<()> {
        self.launcher.guest().map_or(Ok(()), |guest| guest.check(case))
    }

    /// What shapes a case's links. It is an error if the engine cannot run the case.
    fn links_for(&self, case: &Case) -> Result<Links> {
        support::check_anywhere(case, self.engine, self.links)?;
        self.check_options(case)?;
        let (links, _) = support::choose_links(case, self.facts.as_ref(), self.links)?;
        Ok(links)
    }
}
