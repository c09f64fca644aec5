//! The kernel's source: a folder, a tarball, or Debian's package of one.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use netem_profiles::traces::digest;

use super::mirror::mirror;
use super::tools::output_of;
use super::tree::{self, Tree};
use crate::console::say;
use crate::error::bad_input;

/// The Debian suite with kernels new enough for dualpi2. `DEBIAN_SUITE` names another.
const SUITE: &str = "trixie-backports";
const KEYRING: &str = "/usr/share/keyrings/debian-archive-keyring.gpg";
const INSTEAD: &str = "name a tarball from kernel.org instead: testbed kernel build --source linux-6.18.tar.xz";

pub enum Source {
    Debian { suite: String },
    Tarball { path: PathBuf, digest: u64 },
    Folder(PathBuf),
}

impl Source {
    /// The source that `--source` names, or else Debian's newest.
    pub fn open(named: Option<&Path>) -> Result<Self> {
        let Some(path) = named else {
            return Ok(Self::Debian { suite: std::env::var("DEBIAN_SUITE").unwrap_or_else(|_| SUITE.to_owned()) });
        };
        if !path.is_dir() {
            let bytes = fs::read(path).map_err(|error| bad_input(format!("reading {}: {error}", path.display())))?;
            return Ok(Self::Tarball { path: path.to_owned(), digest: digest(bytes) });
        }
        if !is_linux(path) {
            return Err(bad_input(format!("--source {}: it is not the top of Linux's source", path.display())));
        }
        Ok(Self::Folder(path.canonicalize()?))
    }

    pub fn is_folder(&self) -> bool {
        matches!(self, Self::Folder(_))
    }

    /// What tells this source from another. A folder stays the same source when it is edited.
    pub fn identity(&self) -> String {
        match self {
            Self::Debian { suite } => format!("Debian {suite}"),
            Self::Tarball { digest, .. } => format!("tarball {digest:016x}"),
            Self::Folder(path) => format!("folder {}", path.display()),
        }
    }

    /// Refuses an `image` that would be built inside a source folder, or whose own tree that folder is.
    pub fn refuse_to_hold(&self, image: &Path) -> Result<()> {
        let Self::Folder(folder) = self else { return Ok(()) };
        let place = image.ancestors().find_map(|above| above.canonicalize().ok());
        let own_tree = tree::folder_of(image).canonicalize();
        if place.is_some_and(|place| place.starts_with(folder)) || own_tree.is_ok_and(|own| folder.starts_with(own)) {
            let cause = "the image would be built in the source folder, which is only ever read";
            return Err(bad_input(format!("{}: {cause}; name another file with --out", image.display())));
        }
        Ok(())
    }

    /// Puts the source in the tree. If the tree is not new, it has this source already, and only a folder can have changed.
    pub fn bring(&self, tree: &Tree, is_new: bool) -> Result<()> {
        match self {
            Self::Folder(folder) => {
                say("Copying");
                mirror(folder, &tree.source(), &tree.file("copied"))
            }
            _ if !is_new => Ok(()),
            Self::Tarball { path, .. } => unpack(path, tree).map_err(bad_input),
            Self::Debian { suite } => {
                let work = tree.file("download");
                let tarball = download(suite, &work)
                    .with_context(|| format!("Debian's source is not to be had here; {INSTEAD}"))?;
                unpack(&tarball, tree)?;
                tree::remove(&work)
            }
        }
    }
}

fn is_linux(folder: &Path) -> bool {
    folder.join("net/ipv4/Kconfig").is_file()
}

fn unpack(tarball: &Path, tree: &Tree) -> Result<()> {
    say("Unpacking");
    extract(tarball, &tree.source()).with_context(|| format!("unpacking {}", tarball.display()))
}

fn extract(tarball: &Path, tree: &Path) -> Result<()> {
    let mut tar = Command::new("tar");
    tar.args(["--force-local", "--no-same-owner", "--strip-components=1", "-xf"]).arg(tarball).arg("-C").arg(tree);
    output_of(&mut tar)?;
    ensure!(is_linux(tree), "it is not the source of Linux");
    Ok(())
}

/// Downloads Debian's newest source into `work`, and returns its tarball.
///
/// This uses the mirror that apt already has, but lists and state of its own, so it needs no root.
fn download(suite: &str, work: &Path) -> Result<PathBuf> {
    let mirrors =
        output_of(Command::new("apt-get").args(["indextargets", "--format", "$(REPO_URI)", "Label: Debian"]))?;
    let mirror = mirrors.lines().next().context("apt knows no Debian mirror; on Debian, run apt-get update")?;
    for name in ["lists/partial", "cache", "none"] {
        fs::create_dir_all(work.join(name))?;
    }
    fs::write(work.join("sources.list"), format!("deb [signed-by={KEYRING}] {mirror} {suite} main\n"))?;
    apt(work, "apt-get", &["-qq", "update"])?;
    let packages = apt(work, "apt-cache", &["pkgnames", "linux-source-"])?;
    let package =
        newest(&packages).with_context(|| format!("{suite} has no linux-source package; set DEBIAN_SUITE"))?;
    say(&format!("Downloading {package}"));
    apt(work, "apt-get", &["-qq", "download", package])?;
    let mut files = fs::read_dir(work)?.flatten().map(|entry| entry.path());
    let file =
        files.find(|path| path.extension().is_some_and(|ending| ending == "deb")).context("apt saved no package")?;
    output_of(Command::new("dpkg-deb").arg("-x").arg(file).arg(work.join("package")))?;
    Ok(work.join(format!("package/usr/src/{package}.tar.xz")))
}

/// Runs one of apt's programs with its sources, lists and cache under `work`.
fn apt(work: &Path, program: &str, words: &[&str]) -> Result<String> {
    let places = [
        ("Etc::sourcelist", "sources.list"),
        ("Etc::sourceparts", "none"),
        ("State::lists", "lists"),
        ("Cache", "cache"),
    ];
    let mut command = Command::new(program);
    for (key, name) in places {
        command.arg(format!("-oDir::{key}={}", work.join(name).display()));
    }
    // apt's own user may not write here.
    command.arg("-oAPT::Sandbox::User=root");
    output_of(command.args(words).current_dir(work))
}

fn newest(packages: &str) -> Option<&str> {
    let version = |name: &&str| name.split(['-', '.']).filter_map(|part| part.parse().ok()).collect::<Vec<u32>>();
    packages.lines().max_by_key(version)
}

#[cfg(test)]
mod tests {
    #[test]
    fn versions_are_compared_as_numbers() {
        assert_eq!(super::newest("linux-source-6.9\nlinux-source-6.17\nlinux-source-5.20"), Some("linux-source-6.17"));
    }
}
