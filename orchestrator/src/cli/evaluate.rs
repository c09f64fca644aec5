//! `testbed evaluate`.

use anyhow::Result;
use reports::analysis::FEWEST_PAIRS;

use super::args::EvaluateArgs;
use super::exit::Exit;
use super::{run, submit};
use crate::console::say;
use crate::error::bad_input;
use crate::study::evaluation::{self, Evaluation};

pub fn run(args: EvaluateArgs) -> Result<Exit> {
    let EvaluateArgs { evaluation, slurm, mut batch } = args;
    let study = &mut batch.run.study;
    let evaluation = Evaluation::new(evaluation, study.engine, study.given_repeat())?;
    let most_trials = evaluation.max_repeat.or(study.given_repeat()).unwrap_or(u32::MAX);
    if (most_trials as usize) < FEWEST_PAIRS {
        let cause = format!("a verdict takes at least {FEWEST_PAIRS} trials, and this has {most_trials}");
        if batch.run.output.fail_on.is_some() {
            return Err(bad_input(format!("--fail-on: {cause}")));
        }
        say(&format!("warning: {cause}, so every comparison will be undecided"));
    }
    study.evaluation = Some(evaluation);
    study.targets = evaluation::targets(&study.targets);
    if slurm {
        return submit::run(&batch);
    }
    if batch.shards.is_some() || batch.dry_run || !batch.sbatch.is_empty() {
        return Err(bad_input(
            "--shards, --sbatch and --dry-run are for --slurm; to run one shard on this machine, use --shard K/N",
        ));
    }
    run::run(&batch.run)
}
