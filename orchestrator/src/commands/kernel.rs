//! `testbed kernel`.

use anyhow::Result;

use super::print;
use crate::cli::KernelCommand;
use crate::engine::guest::build;
use crate::exit::Exit;
use crate::interrupt;
use crate::sys::user;

pub fn run(command: &KernelCommand) -> Result<Exit> {
    let KernelCommand::Build { source, machine, out, force } = command;
    // So that Ctrl-C removes the gigabytes of the source tree.
    interrupt::install()?;
    // Building takes no privileges, and the image belongs in the caller's cache.
    let home = user::callers_home();
    user::become_caller()?;
    let image = build::build(*machine, source.as_deref(), out.as_deref(), home, *force)?;
    print(&format!("{}\n", image.display())).map(|()| Exit::Done)
}
