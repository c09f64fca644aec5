//! Finding a guest kernel, and telling which machine it is for.

use std::fmt;
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use memchr::memmem;
use nix::fcntl::{FcntlArg, SealFlag, fcntl};
use nix::unistd::User;
use serde::{Deserialize, Serialize};

use crate::error::bad_input;
use crate::sys::{self, user};

/// What runs a guest kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
pub enum Machine {
    /// User-mode Linux: needs no other program, and is faster than real time
    #[value(name = "uml")]
    UserMode,
    /// A bzImage for QEMU, whose processor has a finite speed
    Qemu,
}

impl fmt::Display for Machine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::UserMode => "user-mode Linux",
            Self::Qemu => "QEMU",
        })
    }
}

impl Machine {
    /// The name of its image in the cache.
    pub fn file_name(self) -> &'static str {
        match self {
            Self::UserMode => "linux",
            Self::Qemu => "bzImage",
        }
    }
}

pub struct Image {
    pub path: PathBuf,
    pub machine: Machine,
    /// As `uname -r` will give it, if the image says.
    pub release: Option<String>,
    pub digest: u64,
    /// Whether it is user-mode Linux that can run programs without tracing them, which is faster.
    pub has_seccomp: bool,
    /// A copy in memory, which a guest can run without the rights to open `path`, and which stays
    /// the same for a whole run.
    pub file: File,
}

fn variable(name: &str) -> Option<PathBuf> {
    std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from)
}

/// Where built kernels are looked for, in order. Under sudo the caller's come before root's.
pub fn caches(callers_home: Option<PathBuf>) -> impl Iterator<Item = PathBuf> {
    let homes = [callers_home, variable("HOME")].into_iter().flatten();
    variable("XDG_CACHE_HOME")
        .into_iter()
        .chain(homes.map(|home| home.join(".cache")))
        .map(|cache| cache.join("testbed"))
}

/// The kernel named, or else that of `TESTBED_KERNEL`, or else one that `testbed kernel build` made.
fn find(named: Option<&Path>) -> Result<PathBuf> {
    if let Some(path) = named.map(Path::to_owned).or_else(|| variable("TESTBED_KERNEL")) {
        return if path.is_file() {
            Ok(path)
        } else {
            Err(bad_input(format!("the guest kernel {} is not a file", path.display())))
        };
    }
    let built = |machine: Machine| {
        caches(user::callers_home()).map(|cache| cache.join(machine.file_name())).find(|path| path.is_file())
    };
    built(Machine::UserMode)
        .or_else(|| built(Machine::Qemu))
        .context("there is no guest kernel yet; build one with `testbed kernel build`, or name one with --kernel")
}

impl Image {
    pub fn open(named: Option<&Path>) -> Result<Self> {
        let path = find(named)?;
        let read = || {
            fs::read(&path).map_err(|error| bad_input(format!("reading the guest kernel {}: {error}", path.display())))
        };
        // Root's own cache is the only place that the caller cannot have chosen.
        let roots = User::from_uid(0.into()).ok().flatten().map(|root| root.dir.join(".cache/testbed"));
        let built_by_root = roots.is_some_and(|cache| {
            [Machine::UserMode, Machine::Qemu].iter().any(|machine| cache.join(machine.file_name()) == path)
        });
        let bytes = if built_by_root { read() } else { user::as_caller(read) }?;
        let machine = machine_of(&bytes).map_err(|why| bad_input(format!("{} {why}", path.display())))?;
        let mut file = sys::memory_file("kernel")?;
        file.write_all(&bytes).context("copying the guest kernel")?;
        fcntl(&file, FcntlArg::F_ADD_SEALS(SealFlag::F_SEAL_WRITE | SealFlag::F_SEAL_GROW | SealFlag::F_SEAL_SHRINK))?;
        let has_seccomp = memmem::find(&bytes, b"seccomp=<").is_some();
        let release = release_of(&bytes);
        Ok(Self { path, machine, release, digest: netem_profiles::traces::digest(bytes), has_seccomp, file })
    }
}

/// User-mode Linux is an ELF program with the text of its `--help`. All else is for QEMU to judge.
fn machine_of(image: &[u8]) -> Result<Machine, &'static str> {
    let offers = |option: &str| memmem::find(image, option.as_bytes()).is_some();
    if !image.starts_with(b"\x7fELF") || !offers("uml_dir=<") {
        Ok(Machine::Qemu)
    } else if !offers("time-travel=inf-cpu") {
        Err(
            "is user-mode Linux without time travel, so it has no virtual time; `testbed kernel build` makes a kernel that has",
        )
    } else {
        Ok(Machine::UserMode)
    }
}

/// From a bzImage's header (the kernel's `Documentation/arch/x86/boot.rst`).
fn release_of(image: &[u8]) -> Option<String> {
    const MAGIC: usize = 0x202;
    const VERSION_POINTER: usize = 0x20e;
    const POINTER_BASE: usize = 0x200;
    if !image.get(MAGIC..)?.starts_with(b"HdrS") {
        return None;
    }
    let offset = usize::from(u16::from_le_bytes(*image.get(VERSION_POINTER..)?.first_chunk()?));
    let word = image.get(POINTER_BASE + offset..)?.split(|&byte| byte == b' ' || byte == 0).next()?;
    String::from_utf8(word.to_vec()).ok().filter(|release| offset > 0 && !release.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_image_says_which_machine_it_is_for() {
        assert_eq!(machine_of(b"\x7fELF uml_dir=<d> seccomp=<on> time-travel=inf-cpu"), Ok(Machine::UserMode));
        assert_eq!(machine_of(b"\x7fELF Linux version 6.1"), Ok(Machine::Qemu));
        assert_eq!(machine_of(b"MZ uml_dir=<d>"), Ok(Machine::Qemu));
        assert!(machine_of(b"\x7fELF uml_dir=<d> seccomp=<on>").unwrap_err().contains("without time travel"));
        assert_eq!(machine_of(b"\x7fELF uml_dir=<d> time-travel=inf-cpu"), Ok(Machine::UserMode));
    }

    #[test]
    fn a_compressed_image_names_its_release() {
        let mut image = vec![0; 0x300];
        image[0x202..0x206].copy_from_slice(b"HdrS");
        image[0x20e..0x210].copy_from_slice(&[0, 1]);
        image.extend(b"6.1.0-50-amd64 (builder) #1 SMP\0");
        assert_eq!(release_of(&image).as_deref(), Some("6.1.0-50-amd64"));
        assert_eq!(release_of(b"not a kernel"), None);
    }
}
