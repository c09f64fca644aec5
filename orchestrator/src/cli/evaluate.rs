//! `testbed evaluate`.

use anyhow::Result;

use super::args::EvaluateArgs;
use super::exit::Exit;
use super::{run, submit};
use crate::error::bad_input;
use crate::study::evaluation::{self, Evaluation};

pub fn run(args: EvaluateArgs) -> Result<Exit> {
    let EvaluateArgs { cc, against, stack, option, slurm, mut batch } = args;
    let study = &mut batch.run.study;
    let against = if against.is_empty() { evaluation::usual_baselines(study.engine) } else { against };
    study.evaluation = Some(Evaluation::new(&cc, stack.as_deref(), &option, &against)?);
    study.targets = evaluation::targets(&study.targets);
    if slurm {
        return submit::run(&batch);
    }
    if batch.shards.is_some() || batch.dry_run || !batch.sbatch.is_empty() {
        return Err(bad_input(
            "--shards, --sbatch and --dry-run are for --slurm; for one share on this machine, use --shard K/N",
        ));
    }
    run::run(&batch.run)
}
