//! Patching the source, and taking the patches of the last build out again.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::SystemTime;

use anyhow::{Context, Result};
use netem_profiles::traces::digest;
use walkdir::WalkDir;

use super::tools::last_lines;
use super::tree::{Tree, remove};
use crate::console::say;
use crate::error::bad_input;

/// The folder that has, for each patch by its number, the files as they were before it.
const ORIGINALS: &str = "originals";
/// The kernel's release has at most 64 bytes.
const MOST_SUFFIX: usize = 40;

pub struct Patch {
    path: PathBuf,
    pub name: String,
    pub content: Vec<u8>,
}

impl Patch {
    pub fn read(path: &Path) -> Result<Self> {
        let content = fs::read(path).map_err(|error| bad_input(format!("--patch {}: {error}", path.display())))?;
        if content.trim_ascii().is_empty() {
            return Err(bad_input(format!("--patch {}: the file is empty", path.display())));
        }
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        let name = stem.replace(|c: char| !c.is_ascii_alphanumeric() && !"-_.".contains(c), "_");
        Ok(Self { path: path.to_owned(), name, content })
    }
}

/// What the kernel's release gets after its number, so that every result names the patches.
pub fn release_suffix(patches: &[Patch]) -> String {
    let names: String = patches.iter().map(|patch| format!("+{}", patch.name)).collect();
    if names.len() <= MOST_SUFFIX {
        return names;
    }
    let of_all = digest(patches.iter().flat_map(|patch| patch.content.iter().copied()));
    format!("+{}-patches-{:08x}", patches.len(), of_all >> 32)
}

pub fn apply(tree: &Tree, patches: &[Patch]) -> Result<()> {
    for (number, patch) in patches.iter().enumerate() {
        say(&format!("Applying {}", patch.path.display()));
        let input = tree.file("patch");
        fs::write(&input, &patch.content)?;
        let originals = tree.file(ORIGINALS).join(format!("{number:04}/"));
        let mut command = Command::new("patch");
        command.args(["-p1", "--batch", "--forward", "--reject-file=-", "--backup", "--prefix"]).arg(originals);
        command.arg("--input").arg(input).current_dir(tree.source()).stdin(Stdio::null());
        let output = command.output().context("starting patch")?;
        if !output.status.success() {
            let said = last_lines(&complaints(&[output.stdout, output.stderr].concat()));
            return Err(bad_input(format!("--patch {} does not apply to this source:\n{said}", patch.path.display())));
        }
    }
    Ok(())
}

/// What `patch` has said, without the files that it had no trouble with.
fn complaints(output: &[u8]) -> Vec<u8> {
    let text = String::from_utf8_lossy(output);
    let mut kept: Vec<&str> = Vec::new();
    for line in text.lines().filter(|line| !line.contains(" succeeded at ")).chain(["patching file"]) {
        if line.starts_with("patching file") {
            kept.pop_if(|last| last.starts_with("patching file"));
        }
        kept.push(line);
    }
    kept.pop();
    kept.join("\n").into_bytes()
}

/// The files that the last build's patches had changed, as they then were.
#[derive(Default)]
pub struct Undone(Vec<(PathBuf, Vec<u8>, SystemTime)>);

/// Puts back the files that the last build patched.
pub fn undo(tree: &Tree) -> Result<Undone> {
    let mut undone = Undone::default();
    let folder = tree.file(ORIGINALS);
    if !folder.exists() {
        return Ok(undone);
    }
    let last_patch_first = WalkDir::new(&folder).sort_by(|a, b| b.file_name().cmp(a.file_name()));
    for entry in last_patch_first {
        let entry = entry?;
        if entry.file_type().is_dir() {
            continue;
        }
        let file = tree.source().join(entry.path().strip_prefix(&folder)?.iter().skip(1).collect::<PathBuf>());
        if file.is_file() && undone.0.iter().all(|(known, ..)| *known != file) {
            undone.0.push((file.clone(), fs::read(&file)?, fs::metadata(&file)?.modified()?));
        }
        remove(&file)?;
        // An empty original stands for a file that the patch made. A copy is new to `make`, as it must be.
        if entry.metadata()?.len() > 0 {
            fs::create_dir_all(file.parent().context("a patched file has no folder")?)?;
            fs::copy(entry.path(), &file)?;
        }
    }
    remove(&folder)?;
    Ok(undone)
}

impl Undone {
    /// Gives its old time to each file that is again as it was, so that `make` does not build it again.
    pub fn keep_times_of_unchanged(self) -> Result<()> {
        for (file, content, modified) in self.0 {
            if fs::read(&file).is_ok_and(|now| now == content) {
                File::open(file)?.set_modified(modified)?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn patch(file: &str, old: &str, new: &str) -> Patch {
        let hunk =
            if old.is_empty() { format!("@@ -0,0 +1 @@\n+{new}\n") } else { format!("@@ -1 +1 @@\n-{old}\n+{new}\n") };
        let content = format!("--- a/{file}\n+++ b/{file}\n{hunk}").into_bytes();
        Patch { path: "my.patch".into(), name: "my".to_owned(), content }
    }

    #[test]
    fn other_patches_replace_the_last_build_s_and_leave_the_time_of_a_file_that_ends_up_the_same() {
        let root = tempfile::tempdir().unwrap();
        let tree = Tree::open(&root.path().join("linux")).unwrap();
        tree.begin(true).unwrap();
        let file = |name: &str| tree.source().join(name);
        fs::write(file("a"), "1\n").unwrap();
        fs::write(file("b"), "1\n").unwrap();
        apply(&tree, &[patch("a", "1", "2"), patch("a", "2", "3"), patch("b", "1", "2"), patch("c", "", "1")]).unwrap();
        File::open(file("b")).unwrap().set_modified(SystemTime::UNIX_EPOCH).unwrap();

        let undone = undo(&tree).unwrap();
        apply(&tree, &[patch("b", "1", "2")]).unwrap();
        undone.keep_times_of_unchanged().unwrap();
        assert_eq!(["a", "b"].map(|name| fs::read_to_string(file(name)).unwrap()), ["1\n", "2\n"]);
        assert!(!file("c").exists());
        assert_eq!(fs::metadata(file("b")).unwrap().modified().unwrap(), SystemTime::UNIX_EPOCH);

        let error = apply(&tree, &[patch("a", "7", "8")]).unwrap_err().to_string();
        assert!(error.contains("my.patch does not apply") && error.contains("Hunk #1 FAILED at 1"), "{error}");
    }
}
