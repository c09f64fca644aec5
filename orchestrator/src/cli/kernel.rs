//! `testbed kernel`.

use anyhow::Result;

use super::args::KernelCommand;
use super::exit::Exit;
use crate::console::{print, say};
use crate::engine::guest::image::Machine;
use crate::engine::guest::{build, known};
use crate::links::kernel::QDISCS;
use crate::sys::{interrupt, user};

pub fn run(command: &KernelCommand) -> Result<Exit> {
    let KernelCommand::Build(args) = command;
    // With the handler in place, Ctrl-C still removes the gigabytes of the source tree.
    interrupt::install()?;
    // Building takes no privileges, and the image belongs in the caller's cache.
    let home = user::callers_home();
    user::become_caller()?;
    let image = build::build(args, home)?;
    if args.machine == Machine::UserMode {
        match known::learn(&image).map(|facts| facts.missing_qdiscs(&QDISCS)) {
            Ok(missing) if missing.is_empty() => {}
            Ok(missing) => say(&format!("note: this kernel lacks {}", missing.join(", "))),
            Err(error) => say(&format!("warning: the kernel is built, but trying it here failed: {error:#}")),
        }
    }
    print(&format!("{}\n", image.display()))?;
    Ok(Exit::Done)
}
