//! Finding out, before any traffic, whether a stack can run here and which version it is.

use std::io::{Read, Seek};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use topologies::cases::Case;
use topologies::recipes::{Recipe, fill};

use super::{of_recipe, search_path, write_script};
use crate::sys::{self, user};
use crate::trial::python;

/// Parts the cause from the remedy in a message.
pub const TO_INSTALL: &str = ". To install it: ";
const PATIENCE: Duration = Duration::from_secs(20);
const VERSION_CHARS: usize = 64;

/// Gives each stack of the cases its version, or says at its flow why it cannot run.
pub fn resolve(cases: &mut [Case]) -> Result<()> {
    let mut known: Vec<(Arc<Recipe>, Option<String>)> = Vec::new();
    for case in cases {
        for (flow, place) in case.plan.flows.iter_mut().zip(&case.flow_places) {
            let Some(stack) = &mut flow.stack else { continue };
            if let Some((_, found)) = known.iter().find(|(recipe, _)| *recipe == stack.recipe) {
                stack.version.clone_from(found);
                continue;
            }
            stack.version = version(&stack.recipe).map_err(|error| place.error(format!("stack: {error:#}")))?;
            known.push((stack.recipe.clone(), stack.version.clone()));
        }
    }
    Ok(())
}

fn cannot_run(recipe: &Recipe, cause: &str) -> String {
    let remedy = recipe.install.as_ref().map(|install| format!("{TO_INSTALL}{install}")).unwrap_or_default();
    format!("{} cannot run, since {cause}{remedy}", recipe.name)
}

fn path_variable() -> String {
    search_path(std::env::var("PATH").ok().as_deref())
}

/// Whether the user that outside programs run as may enter or run each part of `path`.
fn is_open_to_programs(path: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;
    // A named user may have groups and access lists, which only trying would show.
    if user::caller().is_some_and(|caller| caller.uid != 0) {
        return true;
    }
    let Some((nobody, _)) = user::unprivileged(user::caller()) else { return true };
    let is_open = |part: &Path| part.metadata().is_ok_and(|about| about.mode() & 1 == 1 || about.uid() == nobody);
    let real_path = path.canonicalize().unwrap_or_default();
    path.ancestors().all(is_open) && real_path.ancestors().all(is_open)
}

/// The files that `name` could mean as a program.
fn find_programs(name: &str) -> Vec<PathBuf> {
    let mut places: Vec<PathBuf> = if name.contains('/') {
        std::path::absolute(name).into_iter().collect()
    } else {
        std::env::split_paths(&path_variable()).map(|folder| folder.join(name)).collect()
    };
    places.retain(|path| path.metadata().is_ok_and(|about| about.is_file() && about.permissions().mode() & 0o111 != 0));
    places
}

/// Why the first word of one of a recipe's commands cannot be run, if it cannot.
fn fault_of_program(word: &str, recipe: &Recipe) -> Option<String> {
    let python = python();
    let name = fill(word, |placeholder| match placeholder {
        "script" => None,
        _ => of_recipe(placeholder, recipe, &python, Path::new("")),
    });
    // Such a name is known only in a trial.
    if name.contains('{') {
        return None;
    }
    let found = find_programs(&name);
    let Some(first) = found.first() else { return Some(format!("there is no program {name}")) };
    if found.iter().any(|path| is_open_to_programs(path)) {
        return None;
    }
    Some(format!(
        "outside programs never run as root, and the user nobody may not run {}; put it outside root's home",
        first.display()
    ))
}

/// Says which of a recipe's programs is not there, if one is not. It runs nothing.
pub fn missing_program(recipe: &Recipe) -> Option<String> {
    let mut programs = recipe.commands.iter().chain([&recipe.version]).filter_map(|words| words.first());
    let cause = programs.find_map(|word| fault_of_program(word, recipe))?;
    Some(cannot_run(recipe, &cause))
}

/// The stack's version, if its recipe says how to read that. An error if it is not installed.
pub fn version(recipe: &Recipe) -> Result<Option<String>> {
    if let Some(missing) = missing_program(recipe) {
        bail!(missing);
    }
    if recipe.version.is_empty() {
        return Ok(None);
    }
    let scratch = tempfile::Builder::new().permissions(std::fs::Permissions::from_mode(0o755)).tempdir()?;
    write_script(recipe, scratch.path())?;
    let python = python();
    let words: Vec<String> =
        recipe.version.iter().map(|word| fill(word, |name| of_recipe(name, recipe, &python, scratch.path()))).collect();
    let said = output(&words).map_err(|error| anyhow!(cannot_run(recipe, &format!("{} {error:#}", words[0]))))?;
    Ok(version_in(&said))
}

/// The first line from its first word that looks like a number on, or else all of that line.
fn version_in(output: &str) -> Option<String> {
    let words: Vec<&str> = output.lines().find(|line| !line.trim().is_empty())?.split_whitespace().collect();
    let number = words.iter().position(|word| word.trim_start_matches('v').starts_with(|c: char| c.is_ascii_digit()));
    Some(words[number.unwrap_or(0)..].join(" ").chars().filter(|c| !c.is_control()).take(VERSION_CHARS).collect())
}

/// Runs a command as a trial would, but for its network. An error completes a sentence about it.
fn output(words: &[String]) -> Result<String> {
    let mut files = [sys::memory_file("stdout")?, sys::memory_file("stderr")?];
    let mut command = Command::new(&words[0]);
    command.args(&words[1..]).env("PATH", path_variable()).stdin(Stdio::null());
    command.stdout(files[0].try_clone()?).stderr(files[1].try_clone()?);
    if let Some((uid, gid)) = user::unprivileged(user::caller()) {
        command.uid(uid).gid(gid);
    }
    sys::without_terminal_or_new_privileges(&mut command);
    sys::die_with_parent(&mut command);
    let mut child = command.spawn().context("could not be started")?;
    let began = Instant::now();
    while child.try_wait()?.is_none() && began.elapsed() < PATIENCE {
        std::thread::sleep(Duration::from_millis(5));
    }
    child.kill()?;
    let status = child.wait()?;
    let [out, errors] = files.each_mut().map(|file| {
        let mut bytes = Vec::new();
        let _ = file.rewind().and_then(|()| file.take(1 << 16).read_to_end(&mut bytes));
        String::from_utf8_lossy(&bytes).replace(|c: char| c.is_control() && c != '\n', " ")
    });
    ensure!(began.elapsed() < PATIENCE, "gave no version within {} s", PATIENCE.as_secs());
    let last_words = errors.lines().rfind(|line| !line.trim().is_empty()).unwrap_or("nothing");
    ensure!(status.success(), "failed to give its version ({status}), and said {:?}", last_words.trim());
    Ok(if out.trim().is_empty() { errors } else { out })
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_version_begins_with_its_number() {
        let outputs = ["\niperf3 3.12 (cJSON 1.7)\nLinux", "server v2", "nightly build", " \n"];
        let expected = [Some("3.12 (cJSON 1.7)"), Some("v2"), Some("nightly build"), None];
        assert_eq!(outputs.map(super::version_in), expected.map(|version| version.map(str::to_owned)));
    }
}
