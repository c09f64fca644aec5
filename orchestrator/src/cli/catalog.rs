//! `testbed list` and `testbed show`.

use anyhow::Result;
use netem_profiles::document::suggest;
use topologies::builtin;
use topologies::stack::{RECIPES, SCRIPTS};

use super::exit::Exit;
use super::print;
use crate::error::bad_input;

/// A built-in file starts with a comment that says what it is.
fn line(name: &str, text: &str) -> String {
    format!("  {name:<30} {}\n", text.lines().next().unwrap_or_default().trim_start_matches("# "))
}

pub fn list() -> Result<Exit> {
    let mut text = String::from("Experiments (testbed run NAME; a folder's name runs all in it):\n");
    let (nested, top): (Vec<_>, Vec<_>) = builtin::FILES.iter().partition(|(name, _)| name.contains('/'));
    text.extend(top.into_iter().chain(nested).map(|&(name, file)| line(name, file)));
    text += "\nLink profiles (profile = \"NAME\" in a link; testbed show profile/NAME):\n";
    text.extend(netem_profiles::builtin::all().into_iter().map(|(name, file)| line(name, file)));
    text += "\nQUIC controllers (cc = \"NAME\" and transport = \"quic\" in a flow), each with its options:\n";
    for controller in crate::controllers::installed().entries() {
        text += &line(&controller.name, &controller.version);
        for option in controller.options()? {
            text += &line(&format!("  {}", option.name), &option.kind.to_string());
        }
    }
    text += "\nStacks (stack = \"NAME\" in a flow; testbed show stack/NAME):\n";
    text += &line("kernel", "The kernel's TCP, as with transport = \"tcp\".");
    text += &line("quic", "This program's QUIC with the controllers above, as with transport = \"quic\".");
    text += &line("noq", "The same QUIC, but cubic, reno and bbr are the noq library's own.");
    text.extend(RECIPES.iter().map(|(name, file)| line(name, file)));
    print(&text).map(|()| Exit::Done)
}

pub fn show(name: &str) -> Result<Exit> {
    // An experiment and a profile may share a name, and then the profile needs its prefix.
    let profile = netem_profiles::builtin::get(name.trim_start_matches("profile/"));
    let experiment = builtin::file(name).filter(|(path, _)| profile.is_none() || !path.contains('/'));
    let recipe = RECIPES.iter().chain(SCRIPTS).copied().find(|(known, _)| *known == name.trim_start_matches("stack/"));
    if let Some(text) = experiment.map(|(_, text)| text).or(profile).or(recipe.map(|(_, text)| text)) {
        return print(text).map(|()| Exit::Done);
    }
    if ["kernel", "quic", "noq"].contains(&name.trim_start_matches("stack/")) {
        return Err(bad_input(format!("{name} is this program's own, and has no recipe; try stack/ngtcp2")));
    }
    let files: Vec<&str> = builtin::folder(name).into_iter().map(|(name, _)| name).collect();
    Err(bad_input(match files[..] {
        [] => format!(
            "there is no built-in \"{name}\"; {}",
            suggest(
                name,
                &builtin::names()
                    .into_iter()
                    .chain(netem_profiles::builtin::all().into_iter().map(|(name, _)| name))
                    .chain(RECIPES.iter().map(|(name, _)| *name))
                    .collect::<Vec<_>>()
            )
        ),
        _ => format!("{name} is a folder; show one of {}", files.join(", ")),
    }))
}
