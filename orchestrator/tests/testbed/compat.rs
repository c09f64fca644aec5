//! Nothing in the project imports a released name through a crate's `compat`.

use std::fs;
use std::path::{Path, PathBuf};

use crate::imports::File;

/// Each library with a `compat`, as its folder and its name in paths.
const LIBRARIES: [(&str, &str); 4] =
    [("agents", "agents"), ("netem-profiles", "netem_profiles"), ("reports", "reports"), ("topologies", "topologies")];

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

/// The Rust files under `folder`, but for `compat` itself and the tests of released names.
fn source_files(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if ["compat", "released"].iter().any(|name| path.file_stem().unwrap() == *name) {
            continue;
        }
        if path.is_dir() {
            files.extend(source_files(&path));
        } else if path.extension().is_some_and(|ending| ending == "rs") {
            files.push(path);
        }
    }
    files
}

/// Whether `path` leads into a library by anything but one of its rooms. `crate` stands for the library in `own_folder`.
fn is_through_compat(path: &[String], own_folder: &str) -> bool {
    let [first, second, ..] = path else { return false };
    let named = LIBRARIES.iter().find(|(folder, name)| first == name || (first == "crate" && *folder == own_folder));
    let Some((folder, _)) = named else { return false };
    second == "compat" || !root().join(folder).join(format!("src/{second}.rs")).is_file()
}

#[test]
fn no_file_imports_from_compat() {
    let mut paths_read = 0;
    let mut faults = Vec::new();
    for folder in LIBRARIES.map(|(folder, _)| folder).into_iter().chain(["orchestrator"]) {
        for file in source_files(&root().join(folder)) {
            let is_library = file.starts_with(root().join(folder).join("src"));
            let own_folder = if is_library { folder } else { "" };
            let source = File::parse(&fs::read_to_string(&file).unwrap());
            for path in source.paths.iter().chain(source.names.values()) {
                paths_read += 1;
                if is_through_compat(path, own_folder) {
                    faults.push(format!("{} imports {}", file.display(), path.join("::")));
                }
            }
        }
    }
    assert!(paths_read > 1000);
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn a_released_path_is_told_from_a_room() {
    let check = |path: &str, own_folder| {
        let segments: Vec<String> = path.split("::").map(str::to_owned).collect();
        is_through_compat(&segments, own_folder)
    };
    assert!(check("topologies::Plan", ""));
    assert!(check("crate::compat::Plan", "topologies"));
    assert!(!check("topologies::plan::Plan", ""));
    assert!(!check("crate::Plan", "orchestrator"));
}
