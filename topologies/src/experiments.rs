//! The experiments that come with the program: every TOML file in this crate's folder.

include!(concat!(env!("OUT_DIR"), "/builtin.rs"));

/// The built-in file that `name` means, with or without `.toml`: its name and its text.
///
/// A file in a folder also answers to its own name, if no other has it.
pub fn file(name: &str) -> Option<(&'static str, &'static str)> {
    let name = name.strip_suffix(".toml").unwrap_or(name);
    if let Some(&exact) = FILES.iter().find(|(path, _)| *path == name) {
        return Some(exact);
    }
    let mut by_stem = FILES.iter().filter(|(path, _)| path.rsplit('/').next() == Some(name));
    match (by_stem.next(), by_stem.next()) {
        (Some(&only), None) => Some(only),
        _ => None,
    }
}

/// The files of a built-in folder; none if there is no such folder.
pub fn folder(name: &str) -> Vec<(&'static str, &'static str)> {
    let name = name.trim_end_matches('/');
    FILES.iter().filter(|(path, _)| path.split_once('/').is_some_and(|(folder, _)| folder == name)).copied().collect()
}

/// The names of all files and folders at the top level.
pub fn names() -> Vec<&'static str> {
    let mut names: Vec<&str> = FILES.iter().filter_map(|(path, _)| path.split('/').next()).collect();
    names.dedup();
    names
}
