//! `testbed check`.

use std::fmt::Write;

use anyhow::Result;
use netem_profiles::units::Time;
use topologies::cases::Case;
use topologies::recipes::Recipe;

use super::exit::Exit;
use crate::console::{print, say};
use crate::stacks;
use crate::study::{self, StudyArgs, count};

/// This many cases of an experiment are described in full. Later ones are only named, unless they run commands.
const DETAILED_CASES: usize = 3;

pub fn run(args: &StudyArgs) -> Result<Exit> {
    let cases = study::load(args)?.cases;
    // A fault is only a warning, since the experiment may be meant for another host.
    for recipe in recipes_of(&cases) {
        if let Some(fault) = fault_on_this_host(recipe) {
            say(&format!("warning: on this host {fault}"));
        }
    }
    let mut text = String::new();
    for experiment in cases.chunk_by(|a, b| a.experiment == b.experiment) {
        write_experiment(&mut text, experiment)?;
    }
    write_totals(&mut text, &cases)?;
    print(&text)?;
    Ok(Exit::Done)
}

/// The recipes of the outside stacks that the cases use, each once.
fn recipes_of(cases: &[Case]) -> Vec<&Recipe> {
    let mut recipes: Vec<&Recipe> = Vec::new();
    for flow in cases.iter().flat_map(|case| &case.plan.flows) {
        if let Some(stack) = &flow.stack
            && !recipes.contains(&&*stack.recipe)
        {
            recipes.push(&stack.recipe);
        }
    }
    recipes
}

/// Why a stack cannot run here, if it cannot.
fn fault_on_this_host(recipe: &Recipe) -> Option<String> {
    // A recipe from a file may be a stranger's, and checking must run none of its commands.
    if recipe.folder.is_some() {
        return stacks::missing_program(recipe);
    }
    let error = stacks::version(recipe).err()?;
    Some(format!("{error:#}"))
}

fn write_experiment(text: &mut String, cases: &[Case]) -> Result<()> {
    for (index, case) in cases.iter().enumerate() {
        let plan = &case.plan;
        let trials = count(plan.repeat.into(), "trial");
        writeln!(text, "{}: {trials} of up to {}, from seed {}", case.name, Time(plan.duration), plan.seed)?;
        if index == 0 {
            if let Some(question) = &case.question {
                writeln!(text, "  question: {question}")?;
            }
            for measure in &case.measures {
                writeln!(text, "  metric {}", measure.name)?;
            }
        }
        if index < DETAILED_CASES || plan.has_commands() {
            for line in study::describe(plan, usize::MAX) {
                writeln!(text, "  {line}")?;
            }
        }
    }
    Ok(())
}

fn write_totals(text: &mut String, cases: &[Case]) -> Result<()> {
    let seconds: f64 = cases.iter().map(|case| case.plan.duration.as_secs_f64() * f64::from(case.plan.repeat)).sum();
    let trials = count(study::total_trials(cases), "trial");
    let cases = count(cases.len() as u64, "case");
    writeln!(text, "Valid: {cases}, {trials}, at most {seconds:.0} s of traffic.")?;
    Ok(())
}
