//! Joining the shards of a run.

use std::collections::HashSet;

use anyhow::{Context, Result, bail, ensure};

use super::inputs::Inputs;
use super::manifest::{Manifest, Shard};
use super::results::Results;
use crate::lists::distinct;

/// Folders that are known to be all the shards of one run, each once and each complete.
pub struct Merge<'a> {
    shards: &'a [Results],
}

fn shard_of(results: &Results) -> Shard {
    results.manifest.shard_or_whole()
}

impl<'a> Merge<'a> {
    pub fn check(shards: &'a [Results]) -> Result<Self> {
        let first = shards.first().context("there are no folders to merge")?;
        let name = |results: &Results| results.folder.path().display().to_string();
        for (at, shard) in shards.iter().enumerate() {
            if let Some(difference) = first.manifest.difference(&shard.manifest) {
                bail!("{} is foreign: it is not of the same run as {}, since {difference}", name(shard), name(first));
            }
            ensure!(
                shard_of(shard).count == shard_of(first).count,
                "{} is foreign: it is shard {}, and {} is shard {}",
                name(shard),
                shard_of(shard),
                name(first),
                shard_of(first)
            );
            if let Some(twin) = shards[..at].iter().find(|other| shard_of(other) == shard_of(shard)) {
                bail!("shard {} is doubled: both {} and {} hold it", shard_of(shard), name(twin), name(shard));
            }
        }
        let count = shard_of(first).count;
        let missing = (1..=count).filter(|&index| shards.iter().all(|shard| shard_of(shard).index != index));
        let missing: Vec<String> = missing.take(20).map(|index| Shard { index, count }.to_string()).collect();
        ensure!(missing.is_empty(), "shards are missing: {}", missing.join(", "));
        for shard in shards {
            if let Some(damage) = shard.all_damage()?.first() {
                bail!("{damage}; run that trial of shard {} again with --resume", shard_of(shard));
            }
            let pending = shard.pending()?.len();
            ensure!(
                pending == 0,
                "{} is missing {pending} of its trials; finish shard {} with --resume",
                name(shard),
                shard_of(shard)
            );
        }
        Ok(Self { shards })
    }

    /// The manifest of the whole run.
    pub fn manifest(&self) -> Manifest {
        let mut manifest = Manifest { shard: None, ..self.shards[0].manifest.clone() };
        // Only the shard that has a scenario knows how many trials were added to it.
        for shard in self.shards {
            for (case, in_shard) in manifest.cases.iter_mut().zip(&shard.manifest.cases) {
                case.repeat = case.repeat.max(in_shard.repeat);
            }
        }
        let hosts = distinct(
            self.shards.iter().map(|shard| format!("Linux {} on {}", shard.manifest.kernel, shard.manifest.cpu)),
        );
        if hosts.len() > 1 {
            manifest.warnings.push(format!("the shards ran on different kinds of host: {}", hosts.join("; ")));
        }
        manifest
    }

    /// Whether `results` is a merge of these same shards, finished or not.
    pub fn has_made(&self, results: &Results) -> bool {
        let wanted = self.manifest();
        let found = &results.manifest;
        let has_same_origin = found.started == wanted.started && found.command == wanted.command;
        found.shard.is_none() && has_same_origin && wanted.difference(found).is_none()
    }

    /// Copies into `merged` each of the shards' trials that it lacks.
    pub fn copy_into(&self, merged: &Results) -> Result<()> {
        let lacking: HashSet<(usize, u32)> = merged.pending()?.into_iter().collect();
        let inputs = Inputs(&merged.folder);
        inputs.copy_from(&self.shards[0].folder)?;
        for shard in self.shards {
            for build in Inputs(&shard.folder).builds()? {
                inputs.add_build(build)?;
            }
            for (case, number) in shard.manifest.trials().filter(|trial| lacking.contains(trial)) {
                let trial = shard
                    .trial_folder(&shard.manifest.cases[case], number)?
                    .with_context(|| format!("a trial has vanished from {}", shard.folder.path().display()))?;
                merged.begin_trial(&merged.manifest.cases[case], number)?.copy(&trial)?;
            }
        }
        Ok(())
    }
}
