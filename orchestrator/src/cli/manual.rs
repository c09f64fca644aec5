//! `testbed manual`: the man pages and shell completions, for packages.

use std::path::Path;

use anyhow::{Context, Result};
use clap::CommandFactory;
use clap_complete::Shell;

use super::args::Cli;
use super::exit::Exit;

/// Writes them under `share`, where `/usr/share` has them.
pub fn write(share: &Path) -> Result<Exit> {
    let folder = |name: &str| {
        std::fs::create_dir_all(share.join(name))
            .map(|()| share.join(name))
            .with_context(|| format!("making a folder in {}", share.display()))
    };
    clap_mangen::generate_to(Cli::command(), folder("man/man1")?)?;
    for (shell, place, name) in [
        (Shell::Bash, "bash-completion/completions", "testbed"),
        (Shell::Zsh, "zsh/vendor-completions", "_testbed"),
        (Shell::Fish, "fish/vendor_completions.d", "testbed.fish"),
    ] {
        clap_complete::generate(
            shell,
            &mut Cli::command(),
            "testbed",
            &mut std::fs::File::create(folder(place)?.join(name))?,
        );
    }
    Ok(Exit::Done)
}
