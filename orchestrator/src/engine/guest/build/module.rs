//! Building a user's kernel module against the guest's kernel.
//!
//! It is built from a copy, in the cache, under a digest of its source and of the kernel.

use std::fs;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Stdio;

use anyhow::{Context, Result, anyhow};
use walkdir::WalkDir;

use super::module_source::ModuleSource;
use super::target::Target;
use super::tools::diagnostics;
use super::tree;
use crate::console::say;
use crate::engine::guest::image::{self, Image};
use crate::error::bad_input;
use crate::sys::{self, host, user};

const WARNINGS: &str = "warnings.txt";

/// What one `--module` has built.
pub struct Built {
    pub source: ModuleSource,
    /// Each module's name and content. A folder can have several.
    pub modules: Vec<(String, Vec<u8>)>,
}

pub fn can_build_for(image: &Image) -> bool {
    tree::source_of(&image.path, image.digest).is_some()
}

/// Builds the module at `path` for `image`, unless the cache has it.
pub fn build(path: &Path, image: &Image) -> Result<Built> {
    let refusal = |cause: anyhow::Error| bad_input(format!("--module {}: {cause:#}", path.display()));
    let source = user::as_caller(|| ModuleSource::read(path)).map_err(refusal)?;
    let kernel = user::as_caller(|| Ok(tree::source_of(&image.path, image.digest)))?.ok_or_else(|| {
        refusal(anyhow!(
            "{} has no build folder of its own to build a module against; make the kernel with `testbed kernel build`",
            image.path.display()
        ))
    })?;
    let cache = image::caches(user::callers_home()).next().context("HOME is not set")?.join("modules");
    let folder = cache.join(format!("{:016x}-{:016x}", image.digest, source.digest));
    if !folder.is_dir() {
        say(&format!("building the module {}", path.display()));
        compile(&source, &kernel, image, &folder)?.map_err(|said| refusal(anyhow!("it does not build:\n{said}")))?;
    }
    user::as_caller(|| {
        let warnings = fs::read_to_string(folder.join(WARNINGS))?;
        if !warnings.is_empty() {
            say(&warnings);
        }
        let modules = modules_in(&folder)?;
        if modules.is_empty() {
            return Err(refusal(anyhow!("its Makefile builds no module; it needs a line like obj-m += tcp_mine.o")));
        }
        Ok(Built { source, modules })
    })
}

/// Builds a copy of the source, and moves that to `folder`. The inner error is what the compiler has said.
fn compile(source: &ModuleSource, kernel: &Path, image: &Image, folder: &Path) -> Result<Result<(), String>> {
    let cache = folder.parent().context("the cache has no folder")?;
    let work = user::as_caller(|| {
        fs::create_dir_all(cache)?;
        let work = tempfile::Builder::new().prefix("build.").tempdir_in(cache)?.keep();
        source.copy_to(&work)?;
        Ok(work)
    })
    .with_context(|| format!("making a folder to build in, in {}", cache.display()))?;

    let mut make = Target::of(image.machine).make(&work);
    make.args(["-s", &format!("-j{}", host::cores()), "-C"]).arg(kernel);
    make.args([&format!("M={}", work.display()), &format!("PWD={}", work.display()), "modules"]);
    // A Makefile can run any command, so under sudo it has only the caller's rights.
    if let Some(caller) = user::caller() {
        make.uid(caller.uid).gid(caller.gid);
    }
    sys::die_with_parent(&mut make);
    let output = make.stdin(Stdio::null()).output().context("starting make");

    user::as_caller(|| {
        let outcome = output.and_then(|output| {
            let said = source.with_own_paths(&diagnostics(&output.stderr), &work);
            if !output.status.success() {
                return Ok(Err(if said.is_empty() {
                    String::from_utf8_lossy(&output.stderr).into_owned()
                } else {
                    said
                }));
            }
            fs::write(work.join(WARNINGS), said)?;
            // This fails if another run has just built the same module.
            let _ = fs::rename(&work, folder);
            Ok(Ok(()))
        });
        tree::remove(&work)?;
        outcome
    })
}

fn modules_in(folder: &Path) -> Result<Vec<(String, Vec<u8>)>> {
    let mut modules = Vec::new();
    for entry in WalkDir::new(folder).sort_by_file_name() {
        let entry = entry?;
        if let Some(name) = entry.file_name().to_string_lossy().strip_suffix(".ko") {
            modules.push((name.to_owned(), fs::read(entry.path())?));
        }
    }
    Ok(modules)
}
