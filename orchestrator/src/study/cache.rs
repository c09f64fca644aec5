//! Trials of built-in baselines, kept for later evaluations.
//!
//! Each case has a folder, named by a digest of all that its trials depend on. It holds the trials by their numbers.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, Result};
use netem_profiles::traces::digest;
use reports::store::{CaseInfo, Folder, Results};

use crate::engine::guest::image::caches;
use crate::sys::user;

/// The cases that were used longest ago are removed while the cache is larger than this.
const MOST_BYTES: u64 = 1 << 30;
/// The start of the name of each case's folder. Nothing else in the cache's folder is ever removed.
const PREFIX: &str = "case-";

pub struct Cache {
    folder: Folder,
}

/// The name of a case's folder in the cache.
pub fn key(engine: &str, guest_kernel: &str, case: &CaseInfo) -> String {
    let plan = case.plan.as_ref().map_or("", |plan| plan.get());
    let parts = [env!("TESTBED_SOURCE"), engine, guest_kernel, &case.links, plan];
    format!("{PREFIX}{:016x}", digest(parts.join("\n").bytes()))
}

fn place() -> Result<PathBuf> {
    if let Some(named) = std::env::var_os("TESTBED_CACHE").filter(|named| !named.is_empty()) {
        return Ok(named.into());
    }
    Ok(caches(user::callers_home()).next().context("HOME is not set")?.join("baselines"))
}

/// The bytes of the files under `path`. It follows no symbolic link.
fn size(path: &Path) -> u64 {
    let mut bytes = 0;
    for entry in fs::read_dir(path).into_iter().flatten().flatten() {
        match entry.metadata() {
            Ok(about) if about.is_dir() => bytes += size(&entry.path()),
            Ok(about) => bytes += about.len(),
            Err(_) => {}
        }
    }
    bytes
}

impl Cache {
    pub fn open() -> Result<Self> {
        let path = place()?;
        fs::create_dir_all(&path).with_context(|| format!("making {}", path.display()))?;
        Ok(Self { folder: Folder::open(&path.canonicalize()?, None)? })
    }

    /// Copies a trial into `results`. False if the cache lacks it, or another evaluation is using that case.
    pub fn fetch(&self, key: &str, number: u32, results: &Results, case: &CaseInfo) -> bool {
        let Ok(Some(from)) = self.folder.find(key) else { return false };
        let Ok(_lock) = from.lock() else { return false };
        let _ = fs::File::open(from.path()).and_then(|folder| folder.set_modified(SystemTime::now()));
        results.import_trial(case, number, &from).unwrap_or(false)
    }

    /// Keeps a trial of `results`, unless another evaluation is using that case.
    pub fn keep(&self, key: &str, number: u32, results: &Results, case: &CaseInfo) -> Result<()> {
        let Ok(_lock) = self.folder.child(key)?.lock() else { return Ok(()) };
        results.export_trial(case, number, self.folder.child(key)?)
    }

    /// Removes the cases that were used longest ago, until the cache is within its size.
    pub fn trim(&self) -> Result<()> {
        self.trim_to(MOST_BYTES)
    }

    fn trim_to(&self, most_bytes: u64) -> Result<()> {
        let mut cases = Vec::new();
        for name in self.folder.list()?.iter().filter(|name| name.starts_with(PREFIX)) {
            let path = self.folder.path().join(name);
            cases.push((path.symlink_metadata()?.modified()?, size(&path), path));
        }
        cases.sort();
        let mut total: u64 = cases.iter().map(|(_, bytes, _)| bytes).sum();
        for (_, bytes, path) in cases {
            if total <= most_bytes {
                break;
            }
            let Ok(_lock) = Folder::open(&path, None)?.lock() else { continue };
            fs::remove_dir_all(&path).with_context(|| format!("removing {}", path.display()))?;
            total -= bytes;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn the_cases_that_were_used_longest_ago_go_first_and_nothing_else_goes() {
        let dir = tempfile::tempdir().unwrap();
        for (name, used) in [("case-a", 2), ("case-b", 1), ("case-c", 3), ("mine", 0)] {
            fs::create_dir_all(dir.path().join(name).join("1")).unwrap();
            fs::write(dir.path().join(name).join("1/trial.json"), [0; 100]).unwrap();
            let time = SystemTime::UNIX_EPOCH + Duration::from_secs(used);
            fs::File::open(dir.path().join(name)).unwrap().set_modified(time).unwrap();
        }
        let cache = Cache { folder: Folder::open(dir.path(), None).unwrap() };
        cache.trim_to(250).unwrap();
        assert_eq!(cache.folder.list().unwrap(), ["case-a", "case-c", "mine"]);
    }
}
