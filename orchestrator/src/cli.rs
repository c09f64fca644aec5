//! The command line, with one file for each command.

mod args;
mod catalog;
mod check;
mod compare;
mod doctor;
mod evaluate;
mod exit;
mod kernel;
mod manual;
mod merge;
mod report;
mod run;
mod search;
mod submit;

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::Parser;

use crate::console::say;
use crate::controllers::{self, Registry};
use crate::engine;
use args::{Cli, Command};
use exit::Exit;

pub fn main(controllers: Registry) -> ExitCode {
    let exit = controllers.install().and_then(|()| dispatch()).unwrap_or_else(|error| {
        say(&format!("error: {error:#}"));
        Exit::of(&error)
    });
    ExitCode::from(exit as u8)
}

fn dispatch() -> Result<Exit> {
    let command = Cli::parse().command;
    if !matches!(command, Command::GuestInit | Command::Worker) {
        for note in controllers::installed().notes() {
            say(&format!("note: {note}"));
        }
    }
    match command {
        Command::Run(args) => run::run(&args),
        Command::Evaluate(args) => evaluate::run(args),
        Command::Search(args) => search::run(&args),
        Command::Check(args) => check::run(&args),
        Command::List => catalog::list(),
        Command::Show { name } => catalog::show(&name),
        Command::Report(args) => report::run(&args),
        Command::Compare(args) => compare::run(&args),
        Command::Merge(args) => merge::run(&args),
        Command::Submit(args) => submit::run(&args),
        Command::Doctor => doctor::run(),
        Command::Kernel(command) => kernel::run(&command),
        Command::Manual { share } => manual::write(&share),
        Command::GuestInit => engine::guest::init::run().map(|()| Exit::Done),
        Command::Worker => engine::worker::serve_parent().map(|()| Exit::Done),
    }
}

/// Writes to standard output. A reader that has gone, as `head` does, is no error.
fn print(text: &str) -> Result<()> {
    match std::io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome.context("writing to standard output"),
    }
}
