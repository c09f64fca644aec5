//! The kernel's source: a tarball, or Debian's package of one.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use super::tools::output_of;
use crate::console::say;
use crate::error::bad_input;

/// The Debian suite with kernels new enough for dualpi2. `DEBIAN_SUITE` names another.
const SUITE: &str = "trixie-backports";
const KEYRING: &str = "/usr/share/keyrings/debian-archive-keyring.gpg";
const INSTEAD: &str = "name a tarball from kernel.org instead: testbed kernel build --source linux-6.18.tar.xz";

/// Unpacks `tarball`, or else Debian's newest source, under `work`. Returns the top of the tree.
pub fn unpack(tarball: Option<&Path>, work: &Path) -> Result<PathBuf> {
    let named = tarball.is_some();
    let tarball = match tarball {
        Some(path) => path.to_owned(),
        None => download(work).with_context(|| format!("Debian's source is not to be had here; {INSTEAD}"))?,
    };
    say("Unpacking");
    let tree = work.join("linux");
    fs::create_dir(&tree)?;
    match extract(&tarball, &tree).with_context(|| format!("unpacking {}", tarball.display())) {
        Ok(()) => Ok(tree),
        Err(error) if named => Err(bad_input(error)),
        Err(error) => Err(error),
    }
}

fn extract(tarball: &Path, tree: &Path) -> Result<()> {
    let mut tar = Command::new("tar");
    tar.args(["--force-local", "--no-same-owner", "--strip-components=1", "-xf"]).arg(tarball).arg("-C").arg(tree);
    output_of(&mut tar)?;
    ensure!(tree.join("net/ipv4/Kconfig").is_file(), "it is not the source of Linux");
    Ok(())
}

/// Downloads Debian's newest source into `work`, and returns its tarball.
///
/// This uses the mirror that apt already has, but lists and state of its own, so it needs no root.
fn download(work: &Path) -> Result<PathBuf> {
    let suite = std::env::var("DEBIAN_SUITE").unwrap_or_else(|_| SUITE.to_owned());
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
