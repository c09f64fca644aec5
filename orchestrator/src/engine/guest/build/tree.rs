//! The folder in which an image is built. It stays beside the image, for later builds and for modules.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use netem_profiles::traces::digest;
use walkdir::WalkDir;

use crate::error::bad_input;

/// This file is locked during a build, and marks the folder as ours.
const LOCK: &str = "testbed.lock";
/// This file says what the source was taken from, while the whole source is there.
const ORIGIN: &str = "origin";
/// This file has the digest of the image, while the tree is the one that built it.
const BUILT: &str = "built";
/// The folders of the source that a module is built against.
const FOR_MODULES: [&str; 6] = ["include", "scripts", "arch/um", "arch/x86", "tools/objtool", "net/ipv4"];

pub struct Tree {
    folder: PathBuf,
    _lock: File,
}

pub fn folder_of(image: &Path) -> PathBuf {
    image.with_added_extension("build")
}

/// Removes a file or a whole folder, if it exists.
pub fn remove(path: &Path) -> Result<()> {
    let outcome = match path.symlink_metadata() {
        Ok(about) if about.is_dir() => fs::remove_dir_all(path),
        Ok(_) => fs::remove_file(path),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        Err(error) => Err(error),
    };
    outcome.with_context(|| format!("removing {}", path.display()))
}

/// The configured source that built the image with this path and digest, if it is still there.
pub fn source_of(image: &Path, image_digest: u64) -> Option<PathBuf> {
    let folder = folder_of(&image.canonicalize().ok()?);
    let built = fs::read_to_string(folder.join(BUILT)).ok()?;
    (built == format!("{image_digest:016x}")).then(|| folder.join("linux"))
}

impl Tree {
    /// Whether the image exists, and its tree is the one that built it.
    pub fn has_built(image: &Path) -> bool {
        fs::read(image).is_ok_and(|bytes| source_of(image, digest(bytes)).is_some())
    }

    /// Opens or makes the tree of an image, once no other build is using it.
    pub fn open(image: &Path) -> Result<Self> {
        let folder = folder_of(image);
        let is_used = fs::read_dir(&folder).is_ok_and(|mut entries| entries.next().is_some());
        if is_used && !folder.join(LOCK).exists() {
            return Err(bad_input(format!("{} exists, and is not a build's own; name another file", folder.display())));
        }
        let open = || -> std::io::Result<File> {
            fs::create_dir_all(&folder)?;
            let lock = File::create(folder.join(LOCK))?;
            lock.lock()?;
            Ok(lock)
        };
        let lock = open().with_context(|| format!("making the folder to build in, {}", folder.display()))?;
        Ok(Self { folder, _lock: lock })
    }

    /// The top of the kernel's source.
    pub fn source(&self) -> PathBuf {
        self.file("linux")
    }

    /// A place beside the source, for the build's own records.
    pub fn file(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    pub fn has_source(&self) -> bool {
        self.file(ORIGIN).exists()
    }

    pub fn is_from(&self, origin: &str) -> bool {
        fs::read_to_string(self.file(ORIGIN)).is_ok_and(|known| known == origin)
    }

    pub fn set_origin(&self, origin: &str) -> Result<()> {
        Ok(fs::write(self.file(ORIGIN), origin)?)
    }

    /// The tree is about to change, so no module may be built against it. A new one starts empty.
    pub fn begin(&self, is_new: bool) -> Result<()> {
        remove(&self.file(BUILT))?;
        if is_new {
            remove(&self.file(ORIGIN))?;
            for entry in fs::read_dir(&self.folder)? {
                let path = entry?.path();
                if !path.ends_with(LOCK) {
                    remove(&path)?;
                }
            }
        }
        Ok(fs::create_dir_all(self.source())?)
    }

    /// Copies the `product` of the build to `image`. A run that starts meanwhile finds the old image or the new one.
    pub fn publish(&self, product: &str, image: &Path) -> Result<()> {
        let copy = self.file("image");
        fs::copy(self.source().join(product), &copy)?;
        let image_digest = digest(fs::read(&copy)?);
        fs::rename(copy, image)?;
        Ok(fs::write(self.file(BUILT), format!("{image_digest:016x}"))?)
    }

    /// Removes most of the source. The next build then starts afresh.
    pub fn keep_only_what_modules_need(&self) -> Result<()> {
        remove(&self.file(ORIGIN))?;
        let source = self.source();
        for entry in WalkDir::new(&source).min_depth(1).contents_first(true) {
            let entry = entry?;
            let path = entry.path().strip_prefix(&source)?;
            if entry.file_type().is_dir() {
                // This fails for a folder that has kept some files.
                let _ = fs::remove_dir(entry.path());
            } else if !is_needed_by_modules(path) {
                fs::remove_file(entry.path())?;
            }
        }
        Ok(())
    }

    pub fn remove(self) -> Result<()> {
        remove(&self.folder)
    }
}

fn is_needed_by_modules(file: &Path) -> bool {
    let name = file.file_name().unwrap_or_default().to_string_lossy();
    let is_object = name.ends_with(".a") || (name.ends_with(".o") && !file.starts_with("scripts"));
    if file.components().count() == 1 {
        return ["Makefile", "Kbuild", ".config", "Module.symvers"].contains(&&*name);
    }
    FOR_MODULES.iter().any(|folder| file.starts_with(folder)) && !is_object
}
