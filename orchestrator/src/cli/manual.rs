//! `testbed manual`: the man pages and shell completions, for packages.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::CommandFactory;
use clap_complete::Shell;

use super::args::Cli;
use super::exit::Exit;

/// Writes the man pages and completions under `share`, which has the layout of `/usr/share`.
pub fn write(share: &Path) -> Result<Exit> {
    clap_mangen::generate_to(Cli::command(), make_folder(share, "man/man1")?)?;
    for (shell, place, name) in [
        (Shell::Bash, "bash-completion/completions", "testbed"),
        (Shell::Zsh, "zsh/vendor-completions", "_testbed"),
        (Shell::Fish, "fish/vendor_completions.d", "testbed.fish"),
    ] {
        let mut file = File::create(make_folder(share, place)?.join(name))?;
        clap_complete::generate(shell, &mut Cli::command(), "testbed", &mut file);
    }
    Ok(Exit::Done)
}

fn make_folder(share: &Path, name: &str) -> Result<PathBuf> {
    let folder = share.join(name);
    fs::create_dir_all(&folder).with_context(|| format!("making a folder in {}", share.display()))?;
    Ok(folder)
}
