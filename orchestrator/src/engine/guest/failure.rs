//! Why a guest gave no answer: a fault of its kernel, a hang, or something else.

use anyhow::{Error, anyhow};
use reports::store::Trial;
use topologies::plan::{Flow, Traffic};

use super::console::Console;
use super::image::{Image, Machine};
use crate::engine::child::Hang;
use crate::sys::interrupt;
use crate::trial::Job;

/// The file in a trial's folder that has the kernel's log.
pub const KERNEL_LOG: &str = "kernel.log";
/// The seconds of silence after which a guest counts as hung, if not the default.
pub const PATIENCE_VARIABLE: &str = "TESTBED_GUEST_TIMEOUT";

/// A guest that has ended without an answer.
pub struct Failure<'a> {
    pub error: Error,
    pub console: &'a Console,
    pub image: &'a Image,
    /// Whether it had the modules of a distribution's kernel.
    pub has_modules: bool,
}

impl Failure<'_> {
    /// The record of the job's trial, if the kernel ended it. Another attempt would end in the same way.
    pub fn into_trial(self, job: &Job, has_own_modules: bool) -> Result<Trial, Error> {
        let Some(cause) = self.kernels_fault(has_own_modules) else {
            let programs: Vec<String> = job.plan.flows.iter().filter_map(programs_of).collect();
            return Err(self.explained(&programs));
        };
        let mut trial = job.blank_trial();
        trial.failed = true;
        trial.reject(cause, format!("the kernel's log is {KERNEL_LOG}, in the trial's folder under samples/"));
        Ok(trial)
    }

    /// The error, with what the console says. `programs` are the outside programs that the guest ran.
    pub fn explained(&self, programs: &[String]) -> Error {
        let cause = self.kernels_fault(programs.is_empty()).unwrap_or_else(|| format!("{:#}", self.error));
        let tail = self.console.last_lines();
        let path = self.image.path.display();
        let hint = self.likely_cause(programs);
        anyhow!("{cause}\nThe last lines of the guest's console, on {path}:\n  {tail}{hint}")
    }

    /// What the kernel has done, if it is to blame. It is blamed for a hang only with `blames_hang`.
    fn kernels_fault(&self, blames_hang: bool) -> Option<String> {
        if interrupt::requested() {
            return None;
        }
        if !self.error.is::<Hang>() {
            return self.console.fault().map(|words| format!("the guest's kernel failed: {words}"));
        }
        let place = self.console.place().map(|place| format!(", and its kernel was in {place}")).unwrap_or_default();
        blames_hang.then(|| format!("{}{place}", self.error))
    }

    /// A line to add to the message, or nothing.
    fn likely_cause(&self, programs: &[String]) -> String {
        match self.image.machine {
            Machine::UserMode if !programs.is_empty() => format!(
                "\nIn user-mode Linux, time stands still while a program computes, \
                 so one that waits in a busy loop stops the guest. This trial runs {}; try --engine live. \
                 If it only computes for long, {PATIENCE_VARIABLE} sets the seconds to wait.",
                programs.join(", ")
            ),
            Machine::Qemu if !self.has_modules && self.image.release.is_some() => {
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
