//! Changing a kernel's settings, and reading them back.

use std::fs;
use std::io::ErrorKind;
use std::path::Path;

use agents::drivers::Namespace;
use anyhow::{Result, anyhow};

/// Where a guest's init mounts sysfs. No host has it, so a host's modules are never changed.
pub const GUEST_SYSFS: &str = "/dev/testbed-guest-sysfs";

/// A name, and a value.
pub type Setting = (String, String);

/// Writes each setting, and returns it with the value that it then has. `absent` says why there may be no such file.
fn write(settings: &[Setting], file_of: impl Fn(&str) -> String, absent: &str) -> Result<Vec<Setting>> {
    let mut actual = Vec::new();
    for (name, value) in settings {
        let text = write_and_read(Path::new(&file_of(name)), value).map_err(|error| match error.kind() {
            ErrorKind::NotFound => anyhow!("{name}: {absent}"),
            ErrorKind::PermissionDenied => anyhow!("{name} cannot be changed: it is fixed, or it is the host's"),
            _ => anyhow!("the kernel does not take {value} for {name}: {error}"),
        })?;
        let words: Vec<&str> = text.split_whitespace().collect();
        actual.push((name.clone(), words.join(" ")));
    }
    Ok(actual)
}

fn write_and_read(path: &Path, value: &str) -> std::io::Result<String> {
    if !path.is_file() {
        return Err(ErrorKind::NotFound.into());
    }
    fs::write(path, value)?;
    fs::read_to_string(path)
}

/// Sets sysctls in `namespace` only: the kernel shows a namespace no other setting that it can write.
pub fn sysctl(namespace: &Namespace, settings: &[Setting]) -> Result<Vec<Setting>> {
    if settings.is_empty() {
        return Ok(Vec::new());
    }
    let _inside = namespace.enter()?;
    let absent = "this kernel has no such setting for each namespace, and the host's settings are never changed";
    write(settings, |name| format!("/proc/sys/{}", name.replace('.', "/")), absent)
}

pub fn module_parameters(settings: &[Setting]) -> Result<Vec<Setting>> {
    let file_of = |name: &str| format!("{GUEST_SYSFS}/module/{}", name.replace('-', "_").replace('.', "/parameters/"));
    write(settings, file_of, "the guest's kernel has no such module or parameter")
}

/// The cell of a result column, if there is anything to put in it.
pub fn record(settings: &[Setting]) -> Option<String> {
    let each: Vec<String> = settings.iter().map(|(name, value)| format!("{name}={value}")).collect();
    if each.is_empty() { None } else { Some(each.join("; ")) }
}

/// A warning for each value that did not read back as it was `asked`.
pub fn changes(asked: &[Setting], actual: &[Setting]) -> impl Iterator<Item = String> {
    let mut warnings = Vec::new();
    for ((name, asked), (_, actual)) in asked.iter().zip(actual) {
        // A module shows a flag as a letter.
        let same_flag = matches!((asked.as_str(), actual.as_str()), ("0", "N") | ("1", "Y"));
        if asked != actual && !same_flag {
            warnings.push(format!("{name} was set to {asked}, and reads back as {actual}"));
        }
    }
    warnings.into_iter()
}
