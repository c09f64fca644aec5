//! The orchestrator's modules use each other in one order only.

use std::fs;
use std::path::Path;

/// From the bottom up, as in `docs/development.md`.
const ORDER: [&str; 14] = [
    "error",
    "console",
    "sys",
    "net",
    "trial",
    "meter",
    "setup",
    "controllers",
    "stacks",
    "flows",
    "links",
    "engine",
    "study",
    "cli",
];

/// The code of a module and of all below it.
fn source(path: &Path) -> String {
    let children = fs::read_dir(path.with_extension("")).into_iter().flatten().map(|entry| entry.unwrap().path());
    let text = fs::read_to_string(path).unwrap();
    let code = text.lines().filter(|line| !line.trim_start().starts_with("//")).map(|line| format!("{line}\n"));
    code.chain(children.filter(|child| child.is_file()).map(|child| source(&child))).collect()
}

#[test]
fn no_module_uses_one_above_it() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let library = fs::read_to_string(root.join("lib.rs")).unwrap();
    assert_eq!(library.lines().filter(|line| line.starts_with("mod ")).count(), ORDER.len());
    for (floor, module) in ORDER.iter().enumerate() {
        for path in source(&root.join(format!("{module}.rs"))).split("crate::").skip(1) {
            let first = match path.strip_prefix('{') {
                Some(list) => list.split('}').next(),
                None => path.split([':', ';']).next(),
            };
            for used in first.unwrap().split(", ") {
                assert!(ORDER[..=floor].contains(&used), "{module} uses {used}");
            }
        }
    }
}
