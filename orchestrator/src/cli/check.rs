//! `testbed check`.

use std::fmt::Write;
use std::sync::Arc;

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

/// The output waits until every case has proved valid, unless it grows beyond this many bytes.
const MOST_WAITING_TEXT: usize = 10 << 20;

/// What the cases so far come to. The cases themselves are not kept, since a large sweep would fill the memory.
#[derive(Default)]
struct Overview {
    text: String,
    /// The recipes of the outside stacks that the cases use, each once.
    recipes: Vec<Arc<Recipe>>,
    /// The experiment of the last case.
    experiment: String,
    /// How many cases of that experiment have been described.
    described: usize,
    cases: u64,
    trials: u64,
    seconds: f64,
}

pub fn run(args: &StudyArgs) -> Result<Exit> {
    let mut overview = Overview::default();
    study::visit(args, |case| overview.add(case))?;
    // A fault is only a warning, since the experiment may be meant for another host.
    for recipe in &overview.recipes {
        if let Some(fault) = fault_on_this_host(recipe) {
            say(&format!("warning: on this host {fault}"));
        }
    }
    let Overview { text, cases, trials, seconds, .. } = overview;
    let totals = format!("{}, {}", count(cases, "case"), count(trials, "trial"));
    print(&format!("{text}Valid: {totals}, at most {seconds:.0} s of traffic.\n"))?;
    Ok(Exit::Done)
}

impl Overview {
    fn add(&mut self, case: &Case) -> Result<()> {
        let plan = &case.plan;
        self.cases += 1;
        self.trials += u64::from(plan.repeat);
        self.seconds += plan.duration.as_secs_f64() * f64::from(plan.repeat);
        for stack in plan.flows.iter().filter_map(|flow| flow.stack.as_ref()) {
            if !self.recipes.contains(&stack.recipe) {
                self.recipes.push(stack.recipe.clone());
            }
        }
        if self.experiment != case.experiment {
            self.experiment.clone_from(&case.experiment);
            self.described = 0;
        }
        write_case(&mut self.text, case, self.described)?;
        self.described += 1;
        if self.text.len() > MOST_WAITING_TEXT {
            print(&std::mem::take(&mut self.text))?;
        }
        Ok(())
    }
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

/// Describes the case at `index` of its experiment.
fn write_case(text: &mut String, case: &Case, index: usize) -> Result<()> {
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
    Ok(())
}
