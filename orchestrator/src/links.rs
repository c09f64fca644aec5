//! The two kinds of link of a live trial: the kernel's qdiscs, and the link model in userspace.

mod driver;
pub mod kernel;
mod session;
pub mod userspace;

use agents::drivers::Host;
use anyhow::Result;

use crate::trial::{Job, Links};
pub use driver::LinkDriver;
use kernel::KernelLinks;
pub use session::{EndOnDrop, Over, Session};
use userspace::UserspaceLinks;

/// Makes a job's network, and returns it with the hosts of [`topologies::plan::Plan::hosts`].
pub fn build(job: &Job) -> Result<(Box<dyn LinkDriver>, Vec<Host>)> {
    match job.links {
        Links::Kernel => {
            let (links, hosts) = KernelLinks::build(job)?;
            Ok((Box::new(links), hosts))
        }
        Links::Userspace => {
            let (links, hosts) = UserspaceLinks::build(job)?;
            Ok((Box::new(links), hosts))
        }
    }
}
