//! The command line, with one file for each command.

mod args;
mod catalog;
mod check;
mod compare;
mod doctor;
mod evaluate;
mod exit;
mod folders;
mod kernel;
mod manual;
mod merge;
mod plot;
mod report;
mod rerun;
mod run;
mod search;
mod submit;
mod tune;

use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;

use crate::console::say;
use crate::controllers::{self, Registry};
use crate::engine::guest::init;
use crate::engine::worker;
use args::{Cli, Command};
use exit::Exit;

pub fn main(controllers: Registry) -> ExitCode {
    let exit = match run_command(controllers) {
        Ok(exit) => exit,
        Err(error) => {
            say(&format!("error: {error:#}"));
            Exit::of(&error)
        }
    };
    ExitCode::from(exit as u8)
}

fn run_command(controllers: Registry) -> Result<Exit> {
    controllers.install()?;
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
        Command::Tune(args) => tune::run(&args),
        Command::Check(args) => check::run(&args),
        Command::List => catalog::list(),
        Command::Show { name } => catalog::show(&name),
        Command::Report(args) => report::run(&args),
        Command::Plot(args) => plot::run(&args),
        Command::Rerun(args) => rerun::run(&args),
        Command::Compare(args) => compare::run(&args),
        Command::Merge(args) => merge::run(&args),
        Command::Submit(args) => submit::run(&args),
        Command::Doctor => doctor::run(),
        Command::Kernel(command) => kernel::run(&command),
        Command::Manual { share } => manual::write(&share),
        Command::GuestInit => init::run().map(|()| Exit::Done),
        Command::Worker => worker::serve_parent().map(|()| Exit::Done),
    }
}
