//! Building a guest kernel.

mod compile;
mod configure;
mod source;
mod target;
mod tools;

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use netem_profiles::traces::digest;
use tempfile::TempDir;

use super::image::{self, Machine};
use crate::console::say;
use crate::error::bad_input;
use target::Target;

/// Builds the image and returns its path. An image from the same source and options is kept, unless `force` is set.
///
/// `home` is the home folder of the user who called sudo.
pub fn build(
    machine: Machine,
    tarball: Option<&Path>,
    out: Option<&Path>,
    home: Option<PathBuf>,
    force: bool,
) -> Result<PathBuf> {
    ensure!(cfg!(target_arch = "x86_64"), "the guest engine needs an x86-64 host");
    let target = Target::of(machine);
    let image = match out {
        Some(path) => std::path::absolute(path)?,
        None => {
            image::caches(home).next().context("HOME is not set; name a file with --out")?.join(machine.file_name())
        }
    };
    let stamp = stamp(&target, tarball)?;
    let stamp_file = image.with_added_extension("stamp");
    if !force && image.is_file() && fs::read_to_string(&stamp_file).is_ok_and(|built| built == stamp) {
        say("It is up to date; --force builds it again.");
        return Ok(image);
    }
    if image.is_dir() || (out.is_some() && image.exists() && !stamp_file.exists()) {
        return Err(bad_input(format!("{} exists, and is not a kernel built here; name a new file", image.display())));
    }
    tools::check_installed()?;

    let folder = image.parent().context("the image needs a folder")?;
    let work = work_folder(folder).with_context(|| format!("making a folder to build in, in {}", folder.display()))?;
    let tree = source::unpack(tarball, work.path())?;
    configure::configure(&tree, machine, &target)?;
    compile::compile(&tree, &target)?;
    // A run that starts meanwhile finds the old image or the new one, whole.
    let product = fs::canonicalize(tree.join(target.product))?;
    fs::rename(product, &image).context("saving the image")?;
    fs::write(stamp_file, stamp).context("saving the image")?;
    Ok(image)
}

/// A digest of what an image is built from: its options, and the tarball if one is named.
fn stamp(target: &Target, tarball: Option<&Path>) -> Result<String> {
    let mut inputs = target.options().join(" ").into_bytes();
    if let Some(path) = tarball {
        inputs.extend(fs::read(path).map_err(|error| bad_input(format!("reading {}: {error}", path.display())))?);
    }
    Ok(format!("{:016x}\n", digest(inputs)))
}

fn work_folder(parent: &Path) -> std::io::Result<TempDir> {
    fs::create_dir_all(parent)?;
    tempfile::Builder::new().prefix("build.").tempdir_in(parent)
}
