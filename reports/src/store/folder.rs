//! A folder that can be written safely as root in a place that someone else controls.
//!
//! Everything goes through a descriptor, one name at a time, without following symbolic links.
//! Files are always made anew, so a planted hard link is replaced rather than written through.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use nix::dir::Dir;
use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, Flock, FlockArg, OFlag, openat, readlinkat, renameat};
use nix::sys::stat::{Mode, SFlag, fstat, mkdirat};
use nix::unistd::{Gid, Uid, UnlinkatFlags, fchown, geteuid, unlinkat};
use serde::de::DeserializeOwned;

const DIRECTORY: OFlag = OFlag::O_DIRECTORY.union(OFlag::O_CLOEXEC);
/// How deeply symbolic links may lead to others.
const MOST_LINKS: u32 = 8;

/// Who gets what is created, if not the user running the process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Owner {
    pub uid: u32,
    pub gid: u32,
}

/// Walks `path` a name at a time, so that nothing can be swapped between a check and its use.
/// Root follows a symbolic link only if root made it.
fn resolve(from: BorrowedFd<'_>, path: &Path, links_left: u32) -> Result<OwnedFd> {
    let step = |from: BorrowedFd<'_>, name: &OsStr| {
        openat(from, name, OFlag::O_PATH | OFlag::O_NOFOLLOW | OFlag::O_CLOEXEC, Mode::empty()).map_err(io::Error::from)
    };
    let mut here = step(from, OsStr::new(if path.has_root() { "/" } else { "." }))?;
    for name in path {
        let next = step(here.as_fd(), name)?;
        let status = fstat(&next)?;
        let is_link = status.st_mode & SFlag::S_IFMT.bits() == SFlag::S_IFLNK.bits();
        here = if is_link {
            ensure!(
                links_left > 0 && (status.st_uid == 0 || !geteuid().is_root()),
                "{} is a symbolic link, which is not followed; name the folder itself",
                name.display()
            );
            resolve(here.as_fd(), Path::new(&readlinkat(&next, "")?), links_left - 1)?
        } else {
            next
        };
    }
    Ok(here)
}

/// Opens a directory without following a symbolic link in its last component.
fn open_directory(path: &Path) -> Result<OwnedFd> {
    let parent = resolve(AT_FDCWD, path.parent().unwrap_or(Path::new("")), MOST_LINKS)?;
    let last = path.components().next_back().unwrap_or(Component::CurDir);
    Ok(openat(parent, last.as_os_str(), DIRECTORY | OFlag::O_NOFOLLOW, Mode::empty()).map_err(io::Error::from)?)
}

/// An open folder, through which the files inside it are read and written.
#[derive(Debug)]
pub struct Folder {
    fd: OwnedFd,
    path: PathBuf,
    owner: Option<Owner>,
}

impl Folder {
    /// Opens a folder that exists. Its last component must not be a symbolic link.
    pub fn open(path: &Path, owner: Option<Owner>) -> Result<Self> {
        let plain: PathBuf = path.components().collect();
        ensure!(
            !plain.is_symlink(),
            "{} is a symbolic link, which is not followed; name the folder itself",
            path.display()
        );
        let fd = open_directory(&plain).with_context(|| format!("opening the folder {}", path.display()))?;
        Ok(Self { fd, path: plain, owner })
    }

    /// Opens a folder, first making it and any parents that are missing.
    pub fn create(path: &Path, owner: Option<Owner>) -> Result<Self> {
        let path: PathBuf = path.components().collect();
        let existing = path.ancestors().find(|ancestor| ancestor.symlink_metadata().is_ok()).unwrap_or(Path::new(""));
        let mut folder = Self::open(if existing == Path::new("") { Path::new(".") } else { existing }, owner)?;
        for name in path.strip_prefix(existing)? {
            folder = folder.child(&name.to_string_lossy())?;
        }
        Ok(Self { path, ..folder })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Keeps other runs out until the guard is dropped or the process ends.
    pub fn lock(&self) -> Result<Option<Flock<OwnedFd>>> {
        match Flock::lock(self.fd.try_clone()?, FlockArg::LockExclusiveNonblock) {
            Err((_, Errno::EWOULDBLOCK)) => bail!("another testbed is writing to {}", self.path.display()),
            // Some network file systems have no locks.
            outcome => Ok(outcome.ok()),
        }
    }

    /// Runs `action` if `name` stays inside this folder. An error says what was being done, and to which file.
    fn attempt<T>(&self, doing: &str, name: &str, action: impl FnOnce() -> nix::Result<T>) -> Result<T> {
        ensure!(
            !name.is_empty() && !name.contains('/') && name != "." && name != "..",
            "\"{name}\" would lead out of {}",
            self.path.display()
        );
        action().map_err(io::Error::from).with_context(|| format!("{doing} {}", self.path.join(name).display()))
    }

    /// Gives a new file or folder to the folder's owner, if it has one.
    fn change_owner(&self, fd: impl AsFd) -> nix::Result<()> {
        let Some(owner) = self.owner else { return Ok(()) };
        match fchown(fd, Some(Uid::from_raw(owner.uid)), Some(Gid::from_raw(owner.gid))) {
            // FAT and root-squashed NFS have no owner to give.
            Err(Errno::EPERM) => Ok(()),
            outcome => outcome,
        }
    }

    /// A folder inside this one, if it is there.
    pub fn find(&self, name: &str) -> Result<Option<Self>> {
        let fd = self.attempt("opening (without following links) the folder", name, || {
            absent_is_none(openat(&self.fd, name, DIRECTORY | OFlag::O_NOFOLLOW, Mode::empty()))
        })?;
        Ok(fd.map(|fd| Self { fd, path: self.path.join(name), owner: self.owner }))
    }

    /// Makes a folder inside this one; `None` if the name is taken.
    pub fn make(&self, name: &str) -> Result<Option<Self>> {
        let made = self.attempt("making the folder", name, || {
            match mkdirat(&self.fd, name, Mode::from_bits_truncate(0o777)) {
                Err(Errno::EEXIST) => Ok(false),
                outcome => outcome.map(|()| true),
            }
        })?;
        if !made {
            return Ok(None);
        }
        let Some(folder) = self.find(name)? else { return Ok(None) };
        self.attempt("changing the owner of", name, || self.change_owner(&folder.fd))?;
        Ok(Some(folder))
    }

    /// A folder inside this one, made if it is missing.
    pub fn child(&self, name: &str) -> Result<Self> {
        match self.make(name)? {
            Some(folder) => Ok(folder),
            None => self.find(name)?.with_context(|| format!("{} has vanished", self.path.join(name).display())),
        }
    }

    /// An empty file, in place of whatever had its name.
    pub fn create_file(&self, name: &str) -> Result<File> {
        self.attempt("creating", name, || {
            let flags = OFlag::O_WRONLY | OFlag::O_CREAT | OFlag::O_EXCL | OFlag::O_CLOEXEC;
            let create = || openat(&self.fd, name, flags, Mode::from_bits_truncate(0o666));
            let fd = match create() {
                Err(Errno::EEXIST) => {
                    unlinkat(&self.fd, name, UnlinkatFlags::NoRemoveDir)?;
                    create()?
                }
                outcome => outcome?,
            };
            self.change_owner(&fd)?;
            Ok(fd.into())
        })
    }

    /// Writes a file whole or not at all.
    pub fn write(&self, name: &str, bytes: &[u8]) -> Result<()> {
        self.stage(name)?.write_all(bytes).with_context(|| format!("writing {}", self.path.join(name).display()))?;
        self.publish(name)
    }

    /// A file that takes `name` only on [`Self::publish`].
    pub fn stage(&self, name: &str) -> Result<File> {
        self.create_file(&format!(".{name}.new"))
    }

    /// Gives a file from [`Self::stage`] its proper name.
    pub fn publish(&self, name: &str) -> Result<()> {
        self.rename(&format!(".{name}.new"), name)
    }

    pub fn rename(&self, from: &str, to: &str) -> Result<()> {
        self.attempt("putting in place", to, || renameat(&self.fd, from, &self.fd, to))
    }

    /// A regular file inside this folder, if it is there.
    pub fn open_file(&self, name: &str) -> Result<Option<File>> {
        let flags = OFlag::O_RDONLY | OFlag::O_NOFOLLOW | OFlag::O_NONBLOCK | OFlag::O_CLOEXEC;
        let open = || absent_is_none(openat(&self.fd, name, flags, Mode::empty()));
        let Some(fd) = self.attempt("opening (without following links)", name, open)? else { return Ok(None) };
        ensure!(
            fstat(&fd)?.st_mode & nix::libc::S_IFMT == nix::libc::S_IFREG,
            "{} is not a regular file",
            self.path.join(name).display()
        );
        Ok(Some(fd.into()))
    }

    /// The contents of a regular file inside this folder, if it is there.
    pub(crate) fn read(&self, name: &str) -> Result<Option<Vec<u8>>> {
        let Some(mut file) = self.open_file(name)? else { return Ok(None) };
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes).with_context(|| format!("reading {}", self.path.join(name).display()))?;
        Ok(Some(bytes))
    }

    /// The contents of a JSON file inside this folder, if it is there.
    pub(super) fn read_json<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        let Some(bytes) = self.read(name)? else { return Ok(None) };
        serde_json::from_slice(&bytes).with_context(|| format!("reading {}", self.path.join(name).display()))
    }

    /// The names inside this folder, sorted.
    pub fn list(&self) -> Result<Vec<String>> {
        let read = || -> nix::Result<Vec<String>> {
            Dir::openat(&self.fd, ".", DIRECTORY, Mode::empty())?
                .iter()
                .map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()))
                .collect()
        };
        let mut names = read().with_context(|| format!("listing {}", self.path.display()))?;
        names.retain(|name| name != "." && name != "..");
        names.sort();
        Ok(names)
    }

    /// Removes a folder that holds only files, if it is there.
    pub fn remove(&self, name: &str) -> Result<()> {
        let Some(folder) = self.find(name)? else { return Ok(()) };
        for file in folder.list()? {
            folder.attempt("removing", &file, || unlinkat(&folder.fd, file.as_str(), UnlinkatFlags::NoRemoveDir))?;
        }
        self.attempt("removing", name, || unlinkat(&self.fd, name, UnlinkatFlags::RemoveDir))
    }
}

fn absent_is_none<T>(outcome: nix::Result<T>) -> nix::Result<Option<T>> {
    match outcome {
        Err(Errno::ENOENT) => Ok(None),
        outcome => outcome.map(Some),
    }
}
