//! Finding and reading input files.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use netem_profiles::reader::{self, Node, Place, Result, suggest};
use netem_profiles::units::Bytes;

use crate::experiments;
use crate::plan::limits;

/// What the place of a built-in experiment starts with. That of a user's file never does.
pub const BUILT_IN: &str = "built-in ";

/// A parsed experiment file.
pub struct Source {
    /// The file's stem.
    pub name: String,
    pub document: Node,
    /// The command line's `key=value` assignments that named something in this experiment.
    pub overrides: Vec<String>,
}

/// The experiments that all of `targets` mean, in order.
pub fn find_all(targets: &[PathBuf], notes: &mut Vec<String>) -> Result<Vec<Source>> {
    let mut sources = Vec::new();
    for target in targets {
        sources.extend(find(target, notes)?);
    }
    Ok(sources)
}

/// The experiments that a command-line argument means. A file or folder wins over a built-in.
fn find(target: &Path, notes: &mut Vec<String>) -> Result<Vec<Source>> {
    let name = target.to_string_lossy();
    let place = Place::whole(&name);
    if target.is_dir() {
        return folder(target, &place);
    }
    let found = match experiments::file(&name) {
        Some(file) => vec![file],
        None => experiments::folder(&name),
    };
    // A file in a folder that may not be entered is neither there nor missing.
    if target.symlink_metadata().is_ok() || (target.try_exists().is_err() && found.is_empty()) {
        return Ok(vec![file(target)?]);
    }
    if found.is_empty() {
        let hint = suggest(name.trim_end_matches(".toml"), &experiments::names());
        return Err(place.error(format!("there is no such file, folder or built-in experiment; {hint}")));
    }
    notes.push(format!("there is no file {name} here, so the built-in of that name is used"));
    let parse = |(path, text): (&str, &str)| {
        let document = Node::parse(&format!("{BUILT_IN}{path}.toml"), text)?;
        Ok(Source { name: path.rsplit('/').next().unwrap_or(path).to_owned(), document, overrides: Vec::new() })
    };
    found.into_iter().map(parse).collect()
}

fn folder(path: &Path, place: &Place) -> Result<Vec<Source>> {
    let entries = fs::read_dir(path)
        .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>());
    let mut paths = entries.map_err(|error| place.error(format!("cannot read this folder: {error}")))?;
    paths.retain(|path| {
        let hidden = path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
        !hidden && path.is_file() && path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"))
    });
    paths.sort_by_key(|path| path.with_extension(""));
    match paths.len() {
        0 => Err(place.error("this folder has no .toml files")),
        count if count > limits::CASES => {
            Err(place.error(format!("{count} files are over the limit of {} cases", limits::CASES)))
        }
        _ => paths.iter().map(|path| file(path)).collect(),
    }
}

fn file(path: &Path) -> Result<Source> {
    let name = path.file_stem().unwrap_or_default().to_string_lossy().replace(char::is_control, "_");
    let mut source = path.to_string_lossy().into_owned();
    if source.starts_with(BUILT_IN) {
        source.insert_str(0, "./");
    }
    let document = Node::parse(&source, &read_text(path, limits::FILE_BYTES)?)?;
    Ok(Source { name, document, overrides: Vec::new() })
}

/// The text of a file of at most `limit` bytes.
pub fn read_text(path: &Path, limit: u64) -> Result<String> {
    let name = path.to_string_lossy();
    let place = Place::whole(&name);
    let too_large = || place.error(format!("this file is over the limit of {}", Bytes(limit)));
    if fs::metadata(path).is_ok_and(|metadata| metadata.len() > limit) {
        return Err(too_large());
    }
    let mut bytes = Vec::new();
    // A pipe or a device has no length to check beforehand.
    let read = File::open(path).and_then(|file| file.take(limit + 1).read_to_end(&mut bytes));
    let length = read.map_err(|error| place.error(format!("cannot read this file: {error}")))?;
    if length as u64 > limit {
        return Err(too_large());
    }
    reader::decode(&name, &bytes)
}
