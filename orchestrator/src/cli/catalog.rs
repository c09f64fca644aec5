//! `testbed list` and `testbed show`.

use anyhow::Result;
use netem_profiles::profiles::builtin as profiles;
use netem_profiles::reader::suggest;
use topologies::experiments;
use topologies::recipes::{RECIPES, SCRIPTS};

use super::exit::Exit;
use crate::console::print;
use crate::controllers::{self, Entry};
use crate::error::bad_input;

/// The stacks that are part of this program, and so have no recipe: each one's name, and what it is.
const OWN_STACKS: [(&str, &str); 3] = [
    ("kernel", "The kernel's TCP, as with transport = \"tcp\"."),
    ("quic", "This program's QUIC with the controllers above, as with transport = \"quic\"."),
    ("noq", "The same QUIC, but cubic, reno and bbr are the noq library's own."),
];

/// A name beside the first line of `text`. A built-in file starts with a comment that says what it is.
fn line(name: &str, text: &str) -> String {
    let summary = text.lines().next().unwrap_or_default().trim_start_matches("# ");
    format!("  {name:<30} {summary}\n")
}

/// The controllers that are `wanted`, each with its options.
fn controller_lines(wanted: fn(&Entry) -> bool) -> Result<String> {
    let mut text = String::new();
    for controller in controllers::installed().entries().filter(|entry| wanted(entry)) {
        text += &line(&controller.name, &controller.version);
        for option in controller.options()? {
            text += &line(&format!("  {}", option.name), &option.kind.to_string());
        }
    }
    Ok(text)
}

pub fn list() -> Result<Exit> {
    let mut text = String::from("Experiments (testbed run NAME; a folder's name runs all in it):\n");
    let mut experiments = experiments::FILES.to_vec();
    // Experiments in folders come last.
    experiments.sort_by_key(|(name, _)| name.contains('/'));
    for (name, file) in experiments {
        text += &line(name, file);
    }

    text += "\nLink profiles (profile = \"NAME\" in a link; testbed show profile/NAME):\n";
    for (name, file) in profiles::all() {
        text += &line(name, file);
    }

    text += "\nQUIC controllers (cc = \"NAME\" and transport = \"quic\" in a flow), each with its options:\n";
    text += &controller_lines(|controller| !controller.is_rtp())?;

    text += "\nRTP controllers (cc = \"NAME\" and call = true in a flow), each with its options:\n";
    text += &controller_lines(Entry::is_rtp)?;

    text += "\nStacks (stack = \"NAME\" in a flow; testbed show stack/NAME):\n";
    for (name, summary) in OWN_STACKS.iter().chain(RECIPES) {
        text += &line(name, summary);
    }
    print(&text)?;
    Ok(Exit::Done)
}

pub fn show(name: &str) -> Result<Exit> {
    let Some(text) = built_in_file(name) else { return Err(bad_input(why_not_shown(name))) };
    print(text)?;
    Ok(Exit::Done)
}

/// The text of the experiment, profile, recipe or script with this name.
///
/// If a profile shares its name with an experiment that is in no folder, the profile needs the prefix `profile/`.
fn built_in_file(name: &str) -> Option<&'static str> {
    let profile = profiles::get(name.trim_start_matches("profile/"));
    if let Some((path, experiment)) = experiments::file(name)
        && (profile.is_none() || !path.contains('/'))
    {
        return Some(experiment);
    }
    if profile.is_some() {
        return profile;
    }
    let stack = name.trim_start_matches("stack/");
    let (_, text) = RECIPES.iter().chain(SCRIPTS).find(|(known, _)| *known == stack)?;
    Some(text)
}

/// The error message for a name that no built-in file has.
fn why_not_shown(name: &str) -> String {
    let stack = name.trim_start_matches("stack/");
    if OWN_STACKS.iter().any(|(own, _)| *own == stack) {
        return format!("{name} is this program's own, and has no recipe; try stack/ngtcp2");
    }
    let files: Vec<&str> = experiments::folder(name).into_iter().map(|(name, _)| name).collect();
    if !files.is_empty() {
        return format!("{name} is a folder; show one of {}", files.join(", "));
    }
    let mut names = experiments::names();
    names.extend(profiles::all().into_iter().map(|(name, _)| name));
    names.extend(RECIPES.iter().map(|(name, _)| *name));
    format!("there is no built-in \"{name}\"; {}", suggest(name, &names))
}
