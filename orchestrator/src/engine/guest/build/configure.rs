//! Writing the kernel's `.config`.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};

use super::target::Target;
use super::tools::output_of;
use super::tree::{Tree, remove};
use crate::console::say;
use crate::engine::guest::image::Machine;
use crate::error::bad_input;

/// The options that a user's file sets, each with its value. One that is to be off has the value `n`.
#[derive(Debug, Default)]
pub struct Fragment(Vec<(String, String)>);

impl Fragment {
    pub fn read(path: &Path) -> Result<Self> {
        let refuse = |cause: String| bad_input(format!("--config {}{cause}", path.display()));
        let text = fs::read_to_string(path).map_err(|error| refuse(format!(": {error}")))?;
        Self::parse(&text).map_err(refuse)
    }

    fn parse(text: &str) -> Result<Self, String> {
        let mut options: Vec<(String, String)> = Vec::new();
        for (index, line) in text.trim_start_matches('\u{feff}').lines().map(str::trim).enumerate() {
            let unset = line.strip_prefix("# CONFIG_").and_then(|rest| rest.strip_suffix(" is not set"));
            let (name, value) = match (unset, line.strip_prefix("CONFIG_").and_then(|rest| rest.split_once('='))) {
                (Some(name), _) => (name, "n"),
                // Only the image is built, so what could be a module is built in.
                (None, Some((name, "m"))) => (name, "y"),
                (None, Some(setting)) => setting,
                (None, None) if line.is_empty() || line.starts_with('#') => continue,
                (None, None) => return Err(format!(", line {}: expected a line like CONFIG_NAME=y", index + 1)),
            };
            options.retain(|(earlier, _)| earlier != name);
            options.push((name.to_owned(), value.to_owned()));
        }
        Ok(Self(options))
    }

    fn sets(&self, option: &str) -> bool {
        self.0.iter().any(|(name, _)| name == option.trim_start_matches(['-', '?']))
    }

    /// The settings that the text of a `.config` lacks.
    fn refused(&self, config: &str) -> Vec<String> {
        let has_any_value = |name: &str| config.lines().any(|line| line.starts_with(&format!("CONFIG_{name}=")));
        let mut refused = Vec::new();
        for (name, value) in &self.0 {
            let setting = format!("{name}={value}");
            let is_honoured = if value == "n" { !has_any_value(name) } else { has_setting(config, &setting) };
            if !is_honoured {
                refused.push(format!("CONFIG_{setting}"));
            }
        }
        refused
    }
}

/// `suffix` goes after the number of the kernel's release.
pub fn configure(tree: &Tree, target: &Target, fragment: &Fragment, suffix: &str) -> Result<()> {
    say("Configuring");
    let source = tree.source();
    let kconfig = fs::read_to_string(source.join("net/ipv4/Kconfig"))?;
    let mut wanted: Vec<&str> = target.options().into_iter().chain(tcp_algorithms(&kconfig)).collect();
    wanted.retain(|option| !fragment.sets(option));
    let mut switches: Vec<&str> = vec!["--keep-case", "--set-str", "LOCALVERSION", suffix];
    for option in &wanted {
        switches.extend(match option.strip_prefix('-') {
            Some(name) => ["--disable", name],
            None => ["--enable", option.trim_start_matches('?')],
        });
    }
    for (name, value) in &fragment.0 {
        switches.extend(["--set-val", name, value]);
    }
    // With the same switches as last time, the .config is kept, and only what an edit has added is filled in.
    let record = tree.file("switches");
    if !fs::read_to_string(&record).is_ok_and(|last| last == switches.join(" ")) {
        remove(&record)?;
        output_of(target.make(&source).arg("tinyconfig"))?;
        output_of(Command::new(source.join("scripts/config")).current_dir(&source).args(&switches))?;
    }
    output_of(target.make(&source).arg("olddefconfig"))?;
    check(&fs::read_to_string(source.join(".config"))?, wanted, fragment)?;
    Ok(fs::write(record, switches.join(" "))?)
}

/// Fails unless the text of a `.config` has all that was asked for.
fn check(config: &str, mut wanted: Vec<&str>, fragment: &Fragment) -> Result<()> {
    let refused = fragment.refused(config);
    if !refused.is_empty() {
        return Err(bad_input(format!(
            "--config: this kernel does not take {}. It may lack the option, or one that the option depends on",
            refused.join(" ")
        )));
    }
    wanted.retain(|option| !is_honoured(option, config));
    if !has_setting(config, "HZ=1000") && !fragment.sets("HZ") {
        wanted.push("HZ=1000");
    }
    if !wanted.is_empty() {
        return Err(bad_input(format!(
            "this kernel does not take the options {}, which the guest needs; Linux 6.1 and later have them",
            wanted.join(" ")
        )));
    }
    Ok(())
}

/// User-mode Linux fixes HZ at 100, which is too coarse for TCP's and PIE's timers.
pub fn raise_user_mode_hz(tree: &Tree, machine: Machine) -> Result<()> {
    if machine != Machine::UserMode {
        return Ok(());
    }
    let path = tree.source().join("arch/um/Kconfig");
    let fixed = |hz| format!("config HZ\n\tint\n\tdefault {hz}\n");
    let text = fs::read_to_string(&path).with_context(|| format!("reading {}", path.display()))?;
    if text.contains(&fixed(100)) {
        // The file may be a link into the user's source, so it is replaced and not written to.
        remove(&path)?;
        fs::write(&path, text.replace(&fixed(100), &fixed(1000)))?;
    }
    Ok(())
}

/// Whether the text of a `.config` has `option` as it was asked for.
fn is_honoured(option: &str, config: &str) -> bool {
    match option.strip_prefix('-') {
        Some(name) => !has_setting(config, &format!("{name}=y")),
        None => option.starts_with('?') || has_setting(config, &format!("{option}=y")),
    }
}

fn has_setting(config: &str, setting: &str) -> bool {
    config.lines().any(|line| line.strip_prefix("CONFIG_") == Some(setting))
}

/// Every `TCP_CONG_*` option that a Kconfig file declares.
fn tcp_algorithms(kconfig: &str) -> impl Iterator<Item = &str> {
    kconfig
        .lines()
        .filter_map(|line| line.strip_prefix("config "))
        .map(str::trim)
        .filter(|name| name.starts_with("TCP_CONG_"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_user_s_options_are_read_and_checked_against_the_config() {
        let text = "# Mine\r\nCONFIG_A=m\r\n# CONFIG_B is not set\r\nCONFIG_C=\"x\"\r\nCONFIG_D=1\r\nCONFIG_D=2";
        let fragment = Fragment::parse(text).unwrap();
        assert_eq!(fragment.refused("CONFIG_A=y\nCONFIG_B=y\nCONFIG_D=2"), ["CONFIG_B=n", "CONFIG_C=\"x\""]);
        assert!(Fragment::parse("\nA=y").unwrap_err().starts_with(", line 2"));
    }

    #[test]
    fn every_algorithm_of_a_tree_is_found() {
        let kconfig =
            "menuconfig TCP_CONG_ADVANCED\nconfig TCP_CONG_PRAGUE\n\tselect TCP_CONG_X\nconfig DEFAULT_TCP_CONG\n";
        assert_eq!(tcp_algorithms(kconfig).collect::<Vec<_>>(), ["TCP_CONG_PRAGUE"]);
    }
}
