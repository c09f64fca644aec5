//! Copying a user's source folder, so that nothing is ever written in it.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use walkdir::{DirEntry, WalkDir};

use super::tree::remove;

/// What `make` leaves in a folder without a record of its command.
const PRODUCTS: [&str; 7] =
    [".config", ".config.old", ".version", "Module.symvers", "System.map", "modules.order", "modules.builtin"];

/// The size, the mode and the time of the last change of each file that has been copied.
type Listing = BTreeMap<PathBuf, (u64, u32, i64, i64)>;

/// Whether a file or a folder is none of the source: it is git's, or an earlier build made it.
fn is_left_out(entry: &DirEntry) -> bool {
    let name = entry.file_name().to_string_lossy();
    let path = entry.path();
    if name == ".git" || path.ends_with("include/generated") || path.ends_with("include/config") {
        return true;
    }
    if entry.file_type().is_dir() {
        return false;
    }
    // The kernel's build records how it made NAME in .NAME.cmd.
    let is_record = name.starts_with('.') && name.ends_with(".cmd");
    is_record || PRODUCTS.contains(&&*name) || path.with_file_name(format!(".{name}.cmd")).exists()
}

/// The source files and the links under `folder`, each with its path from there, in order.
pub fn source_files(folder: &Path) -> Result<Vec<(PathBuf, DirEntry)>> {
    let mut files = Vec::new();
    let walk = WalkDir::new(folder).min_depth(1).sort_by_file_name();
    for entry in walk.into_iter().filter_entry(|entry| !is_left_out(entry)) {
        let entry = entry?;
        if entry.file_type().is_file() || entry.file_type().is_symlink() {
            files.push((entry.path().strip_prefix(folder)?.to_owned(), entry));
        }
    }
    Ok(files)
}

/// Makes `to` a copy of the source in `from`. It touches only the files that have changed since the call that wrote
/// the `record`, so that `make` builds only what depends on them.
pub fn mirror(from: &Path, to: &Path, record: &Path) -> Result<()> {
    let mut before: Listing =
        fs::read(record).ok().and_then(|bytes| postcard::from_bytes(&bytes).ok()).unwrap_or_default();
    let mut after = Listing::new();
    let mut changed = Vec::new();
    for (path, entry) in source_files(from)? {
        let about = entry.metadata()?;
        let state = (about.len(), about.mode(), about.ctime(), about.ctime_nsec());
        if before.remove(&path) != Some(state) {
            changed.push((path.clone(), entry));
        }
        after.insert(path, state);
    }
    for gone in before.keys() {
        remove(&to.join(gone))?;
    }
    for (path, entry) in changed {
        copy(&entry, &to.join(path)).with_context(|| format!("copying {}", entry.path().display()))?;
    }
    Ok(fs::write(record, postcard::to_stdvec(&after)?)?)
}

fn copy(entry: &DirEntry, to: &Path) -> Result<()> {
    fs::create_dir_all(to.parent().context("it has no folder")?)?;
    if entry.file_type().is_symlink() {
        remove(to)?;
        return Ok(symlink(fs::read_link(entry.path())?, to)?);
    }
    let content = fs::read(entry.path())?;
    if !fs::read(to).is_ok_and(|known| known == content) {
        remove(to)?;
        fs::write(to, content)?;
    }
    // The copy of a read-only source must still take patches.
    Ok(fs::set_permissions(to, fs::Permissions::from_mode(entry.metadata()?.mode() & 0o777 | 0o200))?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_second_copy_touches_only_what_has_changed_and_no_product_of_a_build_is_copied() {
        let root = tempfile::tempdir().unwrap();
        let [from, to, record] = ["from", "to", "record"].map(|name| root.path().join(name));
        fs::create_dir_all(from.join("include/generated")).unwrap();
        for name in ["same.c", "edited.c", "gone.c", "same.o", ".same.o.cmd", ".config", "include/generated/a.h"] {
            fs::write(from.join(name), "old").unwrap();
        }
        mirror(&from, &to, &record).unwrap();
        let long_ago = std::time::SystemTime::UNIX_EPOCH;
        fs::File::open(to.join("same.c")).unwrap().set_modified(long_ago).unwrap();
        fs::write(to.join("ours.o"), "built").unwrap();
        fs::write(from.join("same.c"), "old").unwrap();
        fs::write(from.join("edited.c"), "newer").unwrap();
        fs::remove_file(from.join("gone.c")).unwrap();
        mirror(&from, &to, &record).unwrap();

        let names: Vec<PathBuf> = source_files(&to).unwrap().into_iter().map(|(name, _)| name).collect();
        assert_eq!(names, ["edited.c", "ours.o", "same.c"].map(PathBuf::from));
        assert_eq!(fs::read_to_string(to.join("edited.c")).unwrap(), "newer");
        assert_eq!(fs::metadata(to.join("same.c")).unwrap().modified().unwrap(), long_ago);
    }
}
