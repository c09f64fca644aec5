//! Filling a result folder with its trials, and in an evaluation with those that its comparisons turn out to need.

use std::collections::HashSet;

use anyhow::{Error, Result};
use reports::analysis::more_trials;
use reports::store::Results;

use super::cache::Cache;
use super::prepared::{Prepared, Source};
use super::runner;
use super::words::count;
use crate::console::say;
use crate::sys::{interrupt, user};

/// Gets the `pending` trials, and then each round of further ones. Returns the error of each trial that broke down.
pub fn run(
    prepared: &Prepared,
    results: &mut Results,
    mut pending: Vec<(usize, u32)>,
    jobs: usize,
) -> Result<Vec<Error>> {
    let mut cache = open_cache(prepared);
    let mut breakdowns = Vec::new();
    // The cases whose scenarios may still call for more trials.
    let mut open: HashSet<usize> = (0..results.manifest.cases.len()).collect();
    loop {
        let to_run = user::as_caller(|| copy_stored(prepared, results, cache.as_ref(), &pending))?;
        breakdowns.extend(runner::run(prepared, results, &to_run, jobs)?);
        use_cache(&mut cache, |cache| keep(prepared, results, cache, &to_run));
        if interrupt::requested() {
            break;
        }
        let wanted = more_trials(results, |case| open.contains(&case))?;
        let Some(most) = wanted.iter().map(|&(_, repeat)| repeat).max() else { break };
        open = wanted.iter().map(|&(case, _)| case).collect();
        pending = results.extend(&wanted)?;
        say(&format!(
            "adding {} where comparisons are open, up to {most} a case",
            count(pending.len() as u64, "trial")
        ));
    }
    use_cache(&mut cache, Cache::trim);
    Ok(breakdowns)
}

/// Does `work` on the cache, if there is one. After an error, the evaluation goes on without a cache.
fn use_cache(cache: &mut Option<Cache>, work: impl FnOnce(&Cache) -> Result<()>) {
    if let Some(open) = cache
        && let Err(error) = user::as_caller(|| work(open))
    {
        warn_of_cache(&error);
        *cache = None;
    }
}

fn warn_of_cache(error: &Error) {
    say(&format!("warning: the baselines are not cached: {error:#}"));
}

fn open_cache(prepared: &Prepared) -> Option<Cache> {
    if prepared.sources.iter().all(|source| source.cache_key().is_none()) {
        return None;
    }
    user::as_caller(Cache::open).inspect_err(warn_of_cache).ok()
}

/// Copies in the trials that an earlier evaluation or the cache has. Returns the others.
fn copy_stored(
    prepared: &Prepared,
    results: &Results,
    cache: Option<&Cache>,
    pending: &[(usize, u32)],
) -> Result<Vec<(usize, u32)>> {
    let mut to_run = Vec::new();
    let mut cached = 0;
    for &(index, number) in pending {
        let case = &results.manifest.cases[index];
        let source = &prepared.sources[index];
        if let Source::Earlier { run, case: stored } = *source {
            prepared.earlier[run].copy_trial(stored, number, results, case)?;
        } else if cache.zip(source.cache_key()).is_some_and(|(cache, key)| cache.fetch(key, number, results, case)) {
            cached += 1;
        } else {
            to_run.push((index, number));
        }
    }
    if cached > 0 {
        say(&format!("the cache had {} of the baselines; --no-cache runs them again", count(cached, "trial")));
    }
    Ok(to_run)
}

fn keep(prepared: &Prepared, results: &Results, cache: &Cache, trials: &[(usize, u32)]) -> Result<()> {
    for &(index, number) in trials {
        if let Some(key) = prepared.sources[index].cache_key() {
            cache.keep(key, number, results, &results.manifest.cases[index])?;
        }
    }
    Ok(())
}
