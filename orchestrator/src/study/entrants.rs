//! The names of controllers on the command line.

use std::path::Path;

use anyhow::Result;
use topologies::cases::Entrant;
use topologies::catalog::Catalog;
use topologies::plan::QuicCc;

use crate::controllers;
use crate::error::bad_input;

/// The algorithms of mainline Linux that QUIC lacks.
const KERNEL_ALGORITHMS: [&str; 14] = [
    "bic",
    "cdg",
    "dctcp",
    "highspeed",
    "htcp",
    "hybla",
    "illinois",
    "lp",
    "nv",
    "scalable",
    "vegas",
    "veno",
    "westwood",
    "yeah",
];

/// Splits a list at the commas that are outside brackets and quotes.
pub fn split_list(text: &str) -> Vec<String> {
    let mut items = vec![String::new()];
    let mut depth = 0_u32;
    let mut quote = None;
    for c in text.chars() {
        match (quote, c) {
            (Some(opening), _) if c == opening => quote = None,
            (Some(_), _) => {}
            (None, '"' | '\'') if depth > 0 => quote = Some(c),
            (None, '{' | '[') => depth += 1,
            (None, '}' | ']') => depth = depth.saturating_sub(1),
            (None, ',') if depth == 0 => {
                items.push(String::new());
                continue;
            }
            _ => {}
        }
        let last = items.len() - 1;
        items[last].push(c);
    }
    items.iter().map(|item| item.trim().to_owned()).collect()
}

fn is_recipe_file(text: &str) -> bool {
    text.ends_with(".toml") || (text.contains('/') && Path::new(text).is_file())
}

/// Whether a baseline names a result folder. A controller's name wins over a folder of that name.
pub fn is_folder(text: &str) -> bool {
    if text.contains('/') {
        return Path::new(text).is_dir() || !(is_recipe_file(text) || text.contains([':', '{']));
    }
    let is_of_quic = controllers::installed().names().contains(&text) || QuicCc::is_alias(text);
    let is_controller = is_of_quic || KERNEL_ALGORITHMS.contains(&text);
    !is_controller && !text.is_empty() && Path::new(text).join("run.json").exists()
}

/// Reads a controller that is written as `CC`, `STACK:CC` or a recipe's file, with any options after it in braces.
pub fn entrant(text: &str) -> Result<Entrant> {
    let refusal = || {
        bad_input(format!(
            "{text:?} is not a controller; write one like cubic, with its stack like ngtcp2:bbr, \
             or with options like 'c4{{variant=picoquic}}'"
        ))
    };
    let (name, options) = match text.trim().split_once('{') {
        Some((name, rest)) => (name.trim(), split_list(rest.strip_suffix('}').ok_or_else(refusal)?)),
        None => (text.trim(), Vec::new()),
    };
    let (stack, cc) = match name.rsplit_once(':') {
        _ if is_recipe_file(name) => (Some(name), ""),
        Some((stack, cc)) if !stack.is_empty() && !cc.is_empty() => (Some(stack), cc),
        None if !name.is_empty() => (None, name),
        _ => return Err(refusal()),
    };
    if text.contains(char::is_control) || cc.contains(['}', '=']) {
        return Err(refusal());
    }
    let mut entrant = Entrant::new(&cc.to_lowercase());
    entrant.stack = stack.map(str::to_owned);
    entrant.options = options.into_iter().filter(|option| !option.is_empty()).collect();
    entrant.label = short_label(&entrant);
    Ok(entrant)
}

/// The text from which [`entrant`] reads this controller.
pub fn written(entrant: &Entrant) -> String {
    let parts: Vec<&str> = entrant.stack.iter().chain([&entrant.cc]).map(String::as_str).collect();
    let name = parts.join(":").trim_end_matches(':').to_owned();
    if entrant.options.is_empty() { name } else { format!("{name}{{{}}}", entrant.options.join(",")) }
}

/// What results call an entrant. A recipe goes by the name of its file.
pub fn short_label(entrant: &Entrant) -> String {
    let stem = entrant.stack.as_ref().map(|stack| Path::new(stack).file_stem().unwrap_or_default().to_string_lossy());
    label(entrant, stem.as_deref())
}

/// The label of an entrant whose recipe has the same file name as another's.
pub fn long_label(entrant: &Entrant) -> String {
    label(entrant, entrant.stack.as_ref().map(|stack| stack.trim_start_matches("./").trim_end_matches(".toml")))
}

fn label(entrant: &Entrant, stack: Option<&str>) -> String {
    let name = match stack {
        Some(stack) if entrant.cc.is_empty() => stack.to_owned(),
        Some(stack) => format!("{stack}:{}", entrant.cc),
        None => entrant.cc.clone(),
    };
    if entrant.options.is_empty() {
        return name;
    }
    format!("{name} ({})", entrant.options.join(", ").replace(char::is_control, " "))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_keeps_each_controller_s_options_together() {
        let items = split_list("cubic, c4{a=1, b='x,}'},./it's.toml");
        assert_eq!(items, ["cubic", "c4{a=1, b='x,}'}", "./it's.toml"]);
    }

    #[test]
    fn each_form_has_its_label_and_a_broken_one_is_refused() {
        let labels = ["BBR", "quic:cubic{a=1,b=2}", "old/mine.toml:bbr", "old/mine.toml", "c4{}"];
        let labels = labels.map(|text| entrant(text).unwrap().label);
        assert_eq!(labels, ["bbr", "quic:cubic (a=1, b=2)", "mine:bbr", "mine", "c4"]);
        for text in ["", "quic:", ":bbr", "c4{a=1", "{a=1}", "c4a=1}"] {
            assert!(entrant(text).is_err(), "{text}");
        }
    }
}
