//! `testbed rerun`.

use anyhow::Result;
use reports::analysis::Reproduction;
use reports::store::Results;
use topologies::cases::Case;

use super::args::RerunArgs;
use super::exit::Exit;
use super::{folders, run};
use crate::console::{print, say};
use crate::error::bad_input;
use crate::study::{OutputArgs, Prepared, RunArgs, command_line, count, quote, repetition};
use crate::sys::{interrupt, user};
use crate::trial::Engine;

pub fn run(args: &RerunArgs) -> Result<Exit> {
    interrupt::install()?;
    let old = folders::open_results(&args.dir)?;
    let run_args = RunArgs {
        study: repetition::study_args(&old.manifest)?,
        out: args.out.clone(),
        guest: args.guest.clone(),
        jobs: args.jobs,
        retries: 0,
        resume: args.resume,
        shard: old.manifest.shard,
        pcap: false,
        qlog: false,
        output: OutputArgs { strict: false, all_plots: false, json: false, fail_on: None },
    };
    refuse_own_trials(args, &old)?;
    check_modules(args, &old)?;
    let engine = run_args.study.engine;
    let mut study = repetition::load(&old, engine)?;
    check_commands(&study.cases, args.allow_commands)?;
    let (exit, new) = run::carry_out(&Prepared::again(old, &mut study, &run_args)?)?;
    if exit == Exit::Interrupted {
        return Ok(exit);
    }
    let old = folders::open_results(&args.dir)?;
    let reproduction = user::as_caller(|| Reproduction::of(&old, &new))?;
    print(&in_words(&reproduction))?;
    let is_copied = |&(case, _): &(usize, u32)| repetition::is_copied(&new.manifest, &new.manifest.cases[case]);
    let copied = new.manifest.trials().filter(is_copied).count();
    if copied > 0 {
        print(&format!("{copied} trials are from an earlier evaluation. They were copied, and were not run again.\n"))?;
    }
    if reproduction.differences.is_empty() {
        return Ok(Exit::Done);
    }
    let paths = [args.dir.as_path(), new.folder.path()].map(|path| path.to_string_lossy().into_owned());
    let compare = command_line(&[&["compare".to_owned()], &paths[..]].concat());
    if engine == Engine::Live {
        print("Live trials never repeat exactly.\n")?;
    }
    print(&format!("To see whether the differences matter: {compare}\n"))?;
    Ok(Exit::Failed)
}

/// Refuses an `--out` that is the old folder, or a copy of it. With `--resume`, no trial would run.
fn refuse_own_trials(args: &RerunArgs, old: &Results) -> Result<()> {
    if let Some(out) = &args.out
        && let Ok(Results { manifest, .. }) = folders::open_results(out)
        && manifest.started == old.manifest.started
        && manifest.command == old.manifest.command
    {
        return Err(bad_input("--out holds the run that is to be repeated; name a new folder"));
    }
    Ok(())
}

/// A module's Makefile can run any command, so the user must name the folder's copy, and it is never taken unasked.
fn check_modules(args: &RerunArgs, old: &Results) -> Result<()> {
    let Some(guest) = &old.manifest.guest else { return Ok(()) };
    if guest.module_sources.is_empty() || !args.guest.module.is_empty() {
        return Ok(());
    }
    let flag = |source: &String| quote(&format!("--module={}", args.dir.join(source).display()));
    let flags: Vec<String> = guest.module_sources.iter().map(flag).collect();
    Err(bad_input(format!(
        "this run had kernel modules, and building one can run any command. If you trust their source, add {}",
        flags.join(" ")
    )))
}

/// Shows the outside commands of the cases, and refuses them unless they are allowed.
fn check_commands(cases: &[Case], are_allowed: bool) -> Result<()> {
    let commands = repetition::outside_commands(cases);
    if commands.is_empty() {
        return Ok(());
    }
    say("this folder runs outside commands:");
    for command in &commands {
        say(&format!("  {command}"));
    }
    if !are_allowed {
        return Err(bad_input("nothing was run. If you trust these commands, add --allow-commands"));
    }
    Ok(())
}

fn in_words(reproduction: &Reproduction) -> String {
    let Reproduction { widened, lacking, differences, setup, .. } = reproduction;
    let mut text = "\n".to_owned();
    if !differences.is_empty() {
        text += "The new results DIFFER from the old:\n";
        for difference in differences {
            text += &format!("  {difference}\n");
        }
    } else if widened.is_empty() {
        let tables = count(reproduction.identical_tables as u64, "table");
        let files = count(reproduction.identical_samples as u64, "file");
        text += &format!("The new results equal the old, byte for byte: {tables}, and {files} of samples.\n");
    } else {
        text += &format!(
            "The new results equal the old in all shared columns. The columns differ in {}.\n",
            widened.join(", ")
        );
    }
    if !lacking.is_empty() {
        text += &format!("Not compared, because the old folder lacks them: {}.\n", lacking.join(", "));
    }
    text += if setup.is_empty() { "The set-up is the same.\n" } else { "The set-up differs:\n" };
    for line in setup {
        text += &format!("  {line}\n");
    }
    text
}
