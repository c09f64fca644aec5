//! Changing a kernel's settings, and reading them back.

use std::fs;
use std::io::ErrorKind;
use std::path::Path;

use agents::live::Namespace;
use anyhow::{Result, anyhow};

/// Where a guest's init mounts sysfs. No host has it, so a host's modules are never changed.
pub const GUEST_SYSFS: &str = "/dev/testbed-guest-sysfs";

/// A name, and a value.
pub type Setting = (String, String);

/// Returns each with the value that it then has. `absent` says why there may be no such file.
fn write(settings: &[Setting], file_of: impl Fn(&str) -> String, absent: &str) -> Result<Vec<Setting>> {
    let one = |(name, value): &Setting| {
        let path = file_of(name);
        let written = match Path::new(&path).is_file() {
            true => fs::write(&path, value).and_then(|()| fs::read_to_string(&path)),
            false => Err(ErrorKind::NotFound.into()),
        };
        let read = written.map_err(|error| match error.kind() {
            ErrorKind::NotFound => anyhow!("{name}: {absent}"),
            ErrorKind::PermissionDenied => anyhow!("{name} cannot be changed: it is fixed, or it is the host's"),
            _ => anyhow!("the kernel does not take {value} for {name}: {error}"),
        })?;
        Ok((name.clone(), read.split_whitespace().collect::<Vec<_>>().join(" ")))
    };
    settings.iter().map(one).collect()
}

/// In `namespace` only: the kernel shows a namespace no other setting that it can write.
pub fn sysctl(namespace: &Namespace, settings: &[Setting]) -> Result<Vec<Setting>> {
    if settings.is_empty() {
        return Ok(Vec::new());
    }
    let _inside = namespace.enter()?;
    let absent = "this kernel has no such setting for each namespace, and the host's are never changed";
    write(settings, |name| format!("/proc/sys/{}", name.replace('.', "/")), absent)
}

pub fn module_parameters(settings: &[Setting]) -> Result<Vec<Setting>> {
    let file_of = |name: &str| format!("{GUEST_SYSFS}/module/{}", name.replace('-', "_").replace('.', "/parameters/"));
    write(settings, file_of, "the guest's kernel has no such module or parameter")
}

/// The cell of a result column, if there is anything to put in it.
pub fn record(settings: &[Setting]) -> Option<String> {
    let each: Vec<String> = settings.iter().map(|(name, value)| format!("{name}={value}")).collect();
    (!each.is_empty()).then(|| each.join("; "))
}

/// A warning for each value that did not read back as it was `asked`.
pub fn changes<'a>(asked: &'a [Setting], actual: &'a [Setting]) -> impl Iterator<Item = String> + 'a {
    // A module shows a flag as a letter.
    let same = |asked: &str, actual: &str| asked == actual || [("0", "N"), ("1", "Y")].contains(&(asked, actual));
    let changed = asked.iter().zip(actual).filter(move |((_, asked), (_, actual))| !same(asked, actual));
    changed.map(|((name, asked), (_, actual))| format!("{name} was set to {asked}, and reads back as {actual}"))
}
