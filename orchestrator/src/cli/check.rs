//! `testbed check`.

use std::fmt::Write;

use anyhow::Result;
use netem_profiles::units::Time;
use topologies::stack::Recipe;

use super::exit::Exit;
use super::print;
use crate::console::say;
use crate::study::StudyArgs;
use crate::{stacks, study};

/// Later cases of a sweep are listed by name, and by the commands that they run.
const DETAILED_CASES: usize = 3;

pub fn run(args: &StudyArgs) -> Result<Exit> {
    let study = study::load(args)?;
    let flows = study.cases.iter().flat_map(|case| &case.plan.flows);
    let mut recipes: Vec<&Recipe> = Vec::new();
    for recipe in flows.filter_map(|flow| Some(&*flow.stack.as_ref()?.recipe)) {
        recipes.extend((!recipes.contains(&recipe)).then_some(recipe));
    }
    // The file may be meant for another host. And checking must run no command of a stranger's.
    let fault = |recipe: &Recipe| match recipe.folder {
        Some(_) => stacks::missing_program(recipe),
        None => stacks::version(recipe).err().map(|error| format!("{error:#}")),
    };
    recipes.into_iter().filter_map(fault).for_each(|fault| say(&format!("warning: on this host {fault}")));
    let mut text = String::new();
    for cases in study.cases.chunk_by(|a, b| a.experiment == b.experiment) {
        for (index, case) in cases.iter().enumerate() {
            let plan = &case.plan;
            writeln!(
                text,
                "{}: {} of up to {}, from seed {}",
                case.name,
                study::count(plan.repeat.into(), "trial"),
                Time(plan.duration),
                plan.seed
            )?;

            if index == 0 {
                case.question.iter().try_for_each(|question| writeln!(text, "  question: {question}"))?;
                case.measures.iter().try_for_each(|measure| writeln!(text, "  metric {}", measure.name))?;
            }
            if index < DETAILED_CASES || plan.has_commands() {
                study::describe(plan, usize::MAX).iter().try_for_each(|line| writeln!(text, "  {line}"))?;
            }
        }
    }
    let trials = study.cases.iter().map(|case| u64::from(case.plan.repeat)).sum();
    let seconds: f64 =
        study.cases.iter().map(|case| case.plan.duration.as_secs_f64() * f64::from(case.plan.repeat)).sum();
    writeln!(
        text,
        "Valid: {}, {}, at most {seconds:.0} s of traffic.",
        study::count(study.cases.len() as u64, "case"),
        study::count(trials, "trial")
    )?;
    print(&text).map(|()| Exit::Done)
}
