//! The guest's only file system: this program, its libraries, and its orders.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use cpio::newc::{Builder, trailer};

use super::init::{ORDERS, Orders};

const PROGRAM: &str = "/testbed";
const FILE: u32 = 0o100_755;
const FOLDER: u32 = 0o040_755;

pub struct Initramfs {
    folders: BTreeSet<PathBuf>,
    libraries: Vec<PathBuf>,
}

fn header(path: &Path, mode: u32) -> Builder {
    Builder::new(path.to_string_lossy().trim_start_matches('/')).mode(mode)
}

fn add(out: &mut File, path: &Path, mode: u32, content: &[u8]) -> Result<()> {
    let mut entry = header(path, mode).write(out, content.len().try_into()?);
    entry.write_all(content)?;
    entry.finish()?;
    Ok(())
}

fn copy(out: &mut File, path: &Path, from: &Path) -> Result<()> {
    let file = File::open(from).with_context(|| format!("reading {} for the guest", from.display()))?;
    let mut entry = header(path, FILE).write(out, file.metadata()?.len().try_into()?);
    std::io::copy(&mut BufReader::with_capacity(1 << 18, file), &mut entry)?;
    entry.finish()?;
    Ok(())
}

impl Initramfs {
    pub fn of_this_program() -> Result<Self> {
        // This has the dynamic loader list the libraries, as ldd does. A static program has none.
        let listing =
            Command::new("/proc/self/exe").arg("--version").env("LD_TRACE_LOADED_OBJECTS", "1").output()?.stdout;
        let libraries: Vec<PathBuf> = String::from_utf8_lossy(&listing)
            .split_whitespace()
            .filter(|word| word.starts_with('/'))
            .map(PathBuf::from)
            .collect();
        let parents =
            libraries.iter().flat_map(|library| library.ancestors().skip(1)).filter(|folder| *folder != Path::new("/"));
        let folders = parents.chain(["/dev", "/proc", "/host"].map(Path::new)).map(Path::to_owned).collect();
        Ok(Self { folders, libraries })
    }

    /// The kernel hands init the settings that it does not know, and the words after `--`.
    pub fn command_line(&self) -> String {
        let folders: Vec<_> = self.libraries.iter().filter_map(|library| library.parent()?.to_str()).collect();
        format!("rdinit={PROGRAM} LD_LIBRARY_PATH={} -- guest-init", folders.join(":"))
    }

    pub fn write(&self, orders: &Orders, out: &mut File) -> Result<()> {
        for folder in &self.folders {
            add(out, folder, FOLDER, &[])?;
        }
        for library in &self.libraries {
            copy(out, library, library)?;
        }
        copy(out, Path::new(PROGRAM), Path::new("/proc/self/exe"))?;
        add(out, Path::new(ORDERS), FILE, &postcard::to_stdvec(orders)?)?;
        trailer(out)?;
        Ok(())
    }
}
