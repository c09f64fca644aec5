//! Writing the kernel's `.config`.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::Result;

use super::target::Target;
use super::tools::output_of;
use crate::console::say;
use crate::engine::guest::image::Machine;
use crate::error::bad_input;

pub fn configure(tree: &Path, machine: Machine, target: &Target) -> Result<()> {
    say("Configuring");
    if machine == Machine::UserMode {
        raise_user_mode_hz(tree)?;
    }
    let kconfig = fs::read_to_string(tree.join("net/ipv4/Kconfig"))?;
    let wanted: Vec<&str> = target.options().into_iter().chain(tcp_algorithms(&kconfig)).collect();
    output_of(target.make(tree).arg("tinyconfig"))?;
    let switches = wanted.iter().flat_map(|option| match option.strip_prefix('-') {
        Some(name) => ["--disable", name],
        None => ["--enable", option.trim_start_matches('?')],
    });
    output_of(Command::new(tree.join("scripts/config")).current_dir(tree).args(switches))?;
    output_of(target.make(tree).arg("olddefconfig"))?;

    let config = fs::read_to_string(tree.join(".config"))?;
    let mut refused: Vec<&str> = wanted.into_iter().filter(|option| !is_honoured(option, &config)).collect();
    if !has_setting(&config, "HZ=1000") {
        refused.push("HZ=1000");
    }
    if !refused.is_empty() {
        return Err(bad_input(format!(
            "this kernel does not take the options {}; use Linux 6.17 or later",
            refused.join(" ")
        )));
    }
    Ok(())
}

/// User-mode Linux fixes HZ at 100, which is too coarse for TCP's and PIE's timers.
fn raise_user_mode_hz(tree: &Path) -> Result<()> {
    let path = tree.join("arch/um/Kconfig");
    let fixed = |hz| format!("config HZ\n\tint\n\tdefault {hz}\n");
    let text = fs::read_to_string(&path)?;
    fs::write(&path, text.replace(&fixed(100), &fixed(1000)))?;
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
    fn every_algorithm_of_a_tree_is_found() {
        let kconfig =
            "menuconfig TCP_CONG_ADVANCED\nconfig TCP_CONG_PRAGUE\n\tselect TCP_CONG_X\nconfig DEFAULT_TCP_CONG\n";
        assert_eq!(tcp_algorithms(kconfig).collect::<Vec<_>>(), ["TCP_CONG_PRAGUE"]);
    }
}
