//! Turning a user's text into the name of a file, a folder or a case.

use super::inputs::INPUTS;

const LONGEST_NAME_BYTES: usize = 160;

/// A user's text as a harmless file name: one component, not hidden, and short enough.
pub fn file_name(text: &str) -> String {
    harmless(text, "-_.")
}

/// `text` with `_` for every character but letters, digits and the `allowed` ones.
fn harmless(text: &str, allowed: &str) -> String {
    let safe = |c: char| if c.is_alphanumeric() || allowed.contains(c) { c } else { '_' };
    let mut name: String = text.chars().map(safe).collect();
    while name.len() > LONGEST_NAME_BYTES {
        name.pop();
    }
    if name.starts_with(char::is_alphanumeric) { name } else { format!("_{name}") }
}

/// A [`file_name`] for a folder of plots, which must not take the name of one of a result folder's own files.
pub fn folder_name(text: &str) -> String {
    apart_from_files(file_name(text))
}

/// The [`folder_name`] of a case that sweeps a table. It keeps the signs with which its name spells that table.
pub fn folder_name_with_tables(case: &str) -> String {
    apart_from_files(harmless(case, "-_.=+"))
}

fn apart_from_files(name: String) -> String {
    let looks_like_a_file =
        [".csv", ".json", ".html", ".md", ".xml", ".tex", ".png", ".svg"].iter().any(|ending| name.ends_with(ending));
    if name == "samples" || name == INPUTS || looks_like_a_file { name + "_" } else { name }
}

/// A swept value for people to read. A list or a table loses its punctuation, so `["a", "b"]` becomes `a+b`.
pub(crate) fn readable(value: &str) -> String {
    if !value.starts_with(['[', '{']) {
        return value.to_owned();
    }
    if value == "{}" {
        return "default".to_owned();
    }
    if value == "[]" {
        return "none".to_owned();
    }
    let bare = value.replace("kind = ", "").replace(" = ", "=").replace("}, {", "|").replace("], [", "|");
    bare.replace(['[', ']', '{', '}', '"', '\''], "").replace(", ", "+").split_whitespace().collect()
}
