//! `testbed check`.

use std::fmt::Write;

use anyhow::Result;
use netem_profiles::units::Time;

use super::exit::Exit;
use super::print;
use crate::study;
use crate::study::StudyArgs;

/// Later cases of a sweep are listed by name, and by the commands that they run.
const DETAILED_CASES: usize = 3;

pub fn run(args: &StudyArgs) -> Result<Exit> {
    let study = study::load(args)?;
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
