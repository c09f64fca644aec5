//! Notes the commit, and takes digests of the source, so that stored trials are never mistaken for those of other code.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::process::Command;
use std::{fs, io};

const LINK_MODEL: &[&str] = &["../netem-profiles/src"];
/// All that a trial of built-in controllers depends on, besides its plan.
const SOURCE: &[&str] =
    &["../agents/src", "../agents/c4/src", "../netem-profiles/src", "../reports/src", "../topologies/src", "src"];

fn hash_files(path: &Path, hasher: &mut DefaultHasher) -> io::Result<()> {
    if !path.is_dir() {
        fs::read(path)?.hash(hasher);
        return Ok(());
    }
    let mut paths = Vec::new();
    for entry in fs::read_dir(path)? {
        paths.push(entry?.path());
    }
    paths.sort();
    for path in paths {
        // An editor's own files are hidden.
        if !path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b".")) {
            hash_files(&path, hasher)?;
        }
    }
    Ok(())
}

/// What git prints, if it succeeds.
fn git(arguments: &[&str]) -> Option<String> {
    let output = Command::new("git").arg("--no-optional-locks").args(arguments).output().ok()?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).trim().to_owned())
}

/// The commit, followed by `+` if the source has changes.
fn commit() -> Option<String> {
    // A copy of the source may lie inside some other repository.
    git(&["ls-files", "--error-unmatch", "build.rs"])?;
    let has_changes = !git(&["status", "--porcelain", "--untracked-files=no"])?.is_empty();
    Some(git(&["rev-parse", "--short=12", "HEAD"])? + if has_changes { "+" } else { "" })
}

fn main() -> io::Result<()> {
    println!("cargo::rustc-env=TESTBED_COMMIT={}", commit().unwrap_or_default());
    for (variable, folders) in [("TESTBED_LINK_MODEL", LINK_MODEL), ("TESTBED_SOURCE", SOURCE)] {
        let mut hasher = DefaultHasher::new();
        for folder in folders {
            println!("cargo::rerun-if-changed={folder}");
            hash_files(Path::new(folder), &mut hasher)?;
        }
        println!("cargo::rustc-env={variable}={:016x}", hasher.finish());
    }
    Ok(())
}
