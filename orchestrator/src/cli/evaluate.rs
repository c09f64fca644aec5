//! `testbed evaluate`.

use anyhow::Result;

use super::args::{EvaluateArgs, SubmitArgs};
use super::exit::Exit;
use super::{run, submit};
use crate::error::bad_input;
use crate::study::contest::{self, Contest};

pub fn run(args: EvaluateArgs) -> Result<Exit> {
    let EvaluateArgs { cc, against, stack, option, slurm, mut batch } = args;
    let study = &mut batch.run.study;
    let against = if against.is_empty() { contest::usual_baselines(study.engine) } else { against };
    study.contest = Some(Contest::new(&cc, stack.as_deref(), &option, &against)?);
    study.targets = contest::targets(&study.targets);
    match &batch {
        _ if slurm => submit::run(&batch),
        SubmitArgs { shards: None, dry_run: false, sbatch, run } if sbatch.is_empty() => run::run(run),
        _ => Err(bad_input(
            "--shards, --sbatch and --dry-run are for --slurm; for one share on this machine, use --shard K/N",
        )),
    }
}
