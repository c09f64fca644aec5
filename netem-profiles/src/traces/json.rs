//! Parsing a trace in JSON, within limits.

use std::collections::HashMap;

use tinyjson::{JsonParseError, JsonValue as Value};

use super::limits::{DEEPEST_JSON, MOST_JSON_VALUES};
use crate::reader::error::{Place, Result};

/// An error is a cause, without a place.
pub(super) type Outcome<T> = std::result::Result<T, String>;

fn is_comment(line: &str) -> bool {
    ["//", "/*", "#"].iter().any(|mark| line.trim_start().starts_with(mark))
}

pub(super) fn recognizes(text: &str) -> bool {
    let mut start = text.trim_start();
    while is_comment(start) {
        start = start.split_once('\n').map_or("", |(_, rest)| rest.trim_start());
    }
    start.starts_with('{') || start.strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with(['{', '[']))
}

pub(super) fn parse(file: &Place, text: &str) -> Result<Value> {
    // Each value but the outermost follows one of these.
    if text.bytes().filter(|byte| b",[{".contains(byte)).count() > MOST_JSON_VALUES {
        return Err(file.error(format!("this JSON is over the limit of {MOST_JSON_VALUES} values")));
    }
    if let Some(index) = text.lines().position(is_comment) {
        return Err(file.at_line(index + 1).error("JSON has no comments; remove this line"));
    }
    if text.contains('\\') {
        return Err(file.error("this JSON has a backslash, which no known kind of trace has"));
    }
    if is_too_deep(text) {
        return Err(file.error(format!("this JSON is nested beyond the limit of {DEEPEST_JSON} deep")));
    }
    text.parse().map_err(|error: JsonParseError| {
        file.at_line(error.line().max(1)).error(format!("this is not valid JSON, at column {}", error.column()))
    })
}

/// Whether brackets nest deeper than [`DEEPEST_JSON`]. Brackets inside strings do not count.
fn is_too_deep(text: &str) -> bool {
    let outside_strings = text.split('"').step_by(2);
    let mut depth = 0;
    for byte in outside_strings.flat_map(str::bytes) {
        match byte {
            b'[' | b'{' => depth += 1,
            b']' | b'}' => depth -= 1,
            _ => {}
        }
        if depth > DEEPEST_JSON {
            return true;
        }
    }
    false
}

pub(super) fn shown(value: &Value) -> String {
    value.stringify().unwrap_or_default().chars().take(60).collect()
}

/// The value under `key`, unless that is absent or null.
pub(super) fn optional<'a>(object: &'a Value, key: &str) -> Option<&'a Value> {
    object.get::<HashMap<_, _>>()?.get(key).filter(|value| !value.is_null())
}

pub(super) fn list(value: &Value) -> Outcome<&[Value]> {
    value.get::<Vec<_>>().map(Vec::as_slice).ok_or_else(|| format!("{} is not a list", shown(value)))
}

/// The keys of an object, in no order. Any other value has none.
pub(super) fn keys(object: &Value) -> impl Iterator<Item = &str> {
    object.get::<HashMap<String, Value>>().into_iter().flat_map(|entries| entries.keys().map(String::as_str))
}
