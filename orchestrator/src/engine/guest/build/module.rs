//! Building a user's kernel module against the guest's kernel.
//!
//! It is built from a copy, in the cache, under a digest of its source and of the kernel.

use std::fs;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use anyhow::{Context, Result, anyhow, ensure};
use netem_profiles::traces::digest;
use walkdir::WalkDir;

use super::mirror::source_files;
use super::target::Target;
use super::tools::diagnostics;
use super::tree;
use crate::console::say;
use crate::engine::guest::image::{self, Image};
use crate::error::bad_input;
use crate::sys::{self, host, user};

/// A folder with more source than this is hardly one module's.
const MOST_BYTES: usize = 16 << 20;
/// The endings of the files that a module is built from. Others, such as results, may lie beside them.
const SOURCE_ENDINGS: [&str; 6] = ["c", "h", "S", "inc", "mk", "sh"];
const MAKEFILES: [&str; 2] = ["Kbuild", "Makefile"];
const WARNINGS: &str = "warnings.txt";

/// What one `--module` has built.
pub struct Built {
    pub source_digest: u64,
    /// Each module's name and content. A folder can have several.
    pub modules: Vec<(String, Vec<u8>)>,
}

/// The files that a module is built from.
struct Sources {
    /// The folder that the user's files are in, as the user would write it.
    folder: PathBuf,
    /// Each by its path from there.
    files: Vec<(PathBuf, Vec<u8>)>,
}

impl Sources {
    fn read(path: &Path) -> Result<Self> {
        let sources = if path.is_dir() { Self::of_folder(path)? } else { Self::of_file(path)? };
        let bytes: usize = sources.files.iter().map(|(_, content)| content.len()).sum();
        ensure!(bytes <= MOST_BYTES, "it has over {} MiB of source; name the module's own folder", MOST_BYTES >> 20);
        Ok(sources)
    }

    fn of_folder(folder: &Path) -> Result<Self> {
        let has_makefile = MAKEFILES.iter().any(|name| folder.join(name).is_file());
        ensure!(
            has_makefile,
            "the folder has no Makefile; add one with a line like obj-m += tcp_mine.o, or name a .c file"
        );
        let mut files = Vec::new();
        for (path, entry) in source_files(folder)? {
            let is_makefile = MAKEFILES.iter().any(|name| entry.file_name().to_string_lossy().starts_with(name));
            let is_code = path.extension().is_some_and(|ending| SOURCE_ENDINGS.iter().any(|known| ending == *known));
            if is_makefile || (is_code && !path.to_string_lossy().ends_with(".mod.c")) {
                files.push((path, fs::read(entry.path())?));
            }
        }
        Ok(Self { folder: folder.to_owned(), files })
    }

    /// One C file, with the files beside it that it includes.
    fn of_file(file: &Path) -> Result<Self> {
        let content = fs::read(file)?;
        let name = file.file_name().and_then(|name| name.to_str()).unwrap_or_default();
        let stem = name.strip_suffix(".c").context("it must be a .c file, or a folder with a Makefile")?;
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "_-".contains(c);
        ensure!(stem.chars().all(is_plain), "a module is named after its file, so use only letters, digits, _ and -");
        let folder = file.parent().unwrap_or(Path::new("")).to_owned();
        let mut files = vec![(PathBuf::from(name), content)];
        let mut next = 0;
        while let Some((_, content)) = files.get(next) {
            for header in local_includes(content) {
                if files.iter().all(|(known, _)| *known != header) && folder.join(&header).is_file() {
                    let content = fs::read(folder.join(&header))?;
                    files.push((header, content));
                }
            }
            next += 1;
        }
        // A copy of one of the kernel's algorithms may include a header that lies beside it there.
        let kbuild = format!("obj-m += {stem}.o\nccflags-y += -I$(srctree)/net/ipv4\n");
        files.push(("Kbuild".into(), kbuild.into_bytes()));
        Ok(Self { folder, files })
    }

    fn digest(&self) -> u64 {
        let of_file = |(path, content): &(PathBuf, Vec<u8>)| {
            [digest(path.to_string_lossy().bytes()), digest(content.iter().copied())].map(u64::to_le_bytes)
        };
        digest(self.files.iter().flat_map(of_file).flatten())
    }

    fn copy_to(&self, folder: &Path) -> Result<()> {
        for (path, content) in &self.files {
            let copy = folder.join(path);
            fs::create_dir_all(copy.parent().unwrap_or(folder))?;
            fs::write(copy, content)?;
        }
        Ok(())
    }

    /// A compiler's `messages` about the copy in `work`, with the paths of the user's own files.
    fn with_own_paths(&self, messages: &str, work: &Path) -> String {
        let messages = messages.replace(&format!("{}/", work.display()), "");
        let own_path = |word: &str| {
            let file = word.split(':').next().unwrap_or_default().trim_start_matches("./");
            let is_ours = word.contains(':') && self.files.iter().any(|(path, _)| path == Path::new(file));
            if is_ours {
                self.folder.join(word.trim_start_matches("./")).display().to_string()
            } else {
                word.to_owned()
            }
        };
        let line = |line: &str| line.split(' ').map(own_path).collect::<Vec<_>>().join(" ");
        messages.lines().map(line).collect::<Vec<_>>().join("\n")
    }
}

/// The files that C source includes by a plain name in quotes.
fn local_includes(source: &[u8]) -> Vec<PathBuf> {
    let text = String::from_utf8_lossy(source);
    let included = text.lines().filter_map(|line| line.trim().strip_prefix('#')?.trim().strip_prefix("include"));
    let names = included.filter_map(|rest| rest.split('"').nth(1));
    names.filter(|name| !name.starts_with('/') && !name.contains("..")).map(PathBuf::from).collect()
}

pub fn can_build_for(image: &Image) -> bool {
    tree::source_of(&image.path, image.digest).is_some()
}

/// Builds the module at `path` for `image`, unless the cache has it.
pub fn build(path: &Path, image: &Image) -> Result<Built> {
    let refusal = |cause: anyhow::Error| bad_input(format!("--module {}: {cause:#}", path.display()));
    let sources = user::as_caller(|| Sources::read(path)).map_err(refusal)?;
    let kernel = user::as_caller(|| Ok(tree::source_of(&image.path, image.digest)))?.ok_or_else(|| {
        refusal(anyhow!(
            "{} has no build folder of its own to build a module against; make the kernel with `testbed kernel build`",
            image.path.display()
        ))
    })?;
    let source_digest = sources.digest();
    let cache = image::caches(user::callers_home()).next().context("HOME is not set")?.join("modules");
    let folder = cache.join(format!("{:016x}-{source_digest:016x}", image.digest));
    if !folder.is_dir() {
        say(&format!("building the module {}", path.display()));
        compile(&sources, &kernel, image, &folder)?.map_err(|said| refusal(anyhow!("it does not build:\n{said}")))?;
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
        Ok(Built { source_digest, modules })
    })
}

/// Builds a copy of the sources, and moves that to `folder`. The inner error is what the compiler has said.
fn compile(sources: &Sources, kernel: &Path, image: &Image, folder: &Path) -> Result<Result<(), String>> {
    let cache = folder.parent().context("the cache has no folder")?;
    let work = user::as_caller(|| {
        fs::create_dir_all(cache)?;
        let work = tempfile::Builder::new().prefix("build.").tempdir_in(cache)?.keep();
        sources.copy_to(&work)?;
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
            let said = sources.with_own_paths(&diagnostics(&output.stderr), &work);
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
