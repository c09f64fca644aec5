//! Building a guest kernel.

mod compile;
mod configure;
mod mirror;
pub mod module;
pub mod module_source;
mod patches;
mod source;
mod target;
mod tools;
mod tree;

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use netem_profiles::traces::digest;

use super::image::{self, Machine};
use crate::console::say;
use crate::error::bad_input;
use configure::Fragment;
use patches::Patch;
use source::Source;
use target::Target;
use tree::Tree;

/// What to build.
#[derive(Debug, clap::Args)]
pub struct BuildArgs {
    /// The source of Linux, as a tarball or a folder. A folder is only read [default: Debian's newest, through apt]
    #[arg(long, value_name = "TARBALL|DIR")]
    source: Option<PathBuf>,
    /// A patch for the source, as `patch -p1` takes it. Several are applied in their order
    #[arg(long, value_name = "FILE")]
    patch: Vec<PathBuf>,
    /// Further kernel options, as lines of a .config
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The machine that will run it
    #[arg(long = "for", value_enum, default_value = "uml", ignore_case = true)]
    pub machine: Machine,
    /// Where to put it [default: in ~/.cache/testbed, where --engine guest finds it]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Build it afresh, even if it is up to date
    #[arg(long)]
    force: bool,
}

/// All that an image is built from.
struct Inputs {
    target: Target,
    source: Source,
    patches: Vec<Patch>,
    fragment: Fragment,
}

impl Inputs {
    fn read(args: &BuildArgs) -> Result<Self> {
        Ok(Self {
            target: Target::of(args.machine),
            source: Source::open(args.source.as_deref())?,
            patches: args.patch.iter().map(|path| Patch::read(path)).collect::<Result<_>>()?,
            fragment: args.config.as_deref().map(Fragment::read).transpose()?.unwrap_or_default(),
        })
    }

    /// Trees with the same origin differ only by edits, patches and options.
    fn origin(&self) -> String {
        format!("{} {}", self.target.goal, self.source.identity())
    }

    /// A digest of all of them, but for the files in a source folder.
    fn stamp(&self) -> String {
        let mut bytes = format!("{} {:?} {:?}", self.origin(), self.target.options(), self.fragment).into_bytes();
        for patch in &self.patches {
            bytes.extend(patch.name.as_bytes());
            bytes.extend(&patch.content);
        }
        format!("{:016x}\n", digest(bytes))
    }
}

/// Builds the image and returns its path. `home` is the home folder of the user who called sudo.
pub fn build(args: &BuildArgs, home: Option<PathBuf>) -> Result<PathBuf> {
    ensure!(cfg!(target_arch = "x86_64"), "the guest engine needs an x86-64 host");
    let image = match &args.out {
        Some(path) => std::path::absolute(path)?,
        None => {
            let cache = image::caches(home).next().context("HOME is not set; name a file with --out")?;
            cache.join(args.machine.file_name())
        }
    };
    let inputs = Inputs::read(args)?;
    let stamp = inputs.stamp();
    let stamp_file = image.with_added_extension("stamp");
    let has_same_inputs = fs::read_to_string(&stamp_file).is_ok_and(|built| built == stamp);
    if has_same_inputs && !args.force && !inputs.source.is_folder() && Tree::has_built(&image) {
        say("It is up to date; --force builds it again.");
        return Ok(image);
    }
    if image.is_dir() || (args.out.is_some() && image.exists() && !stamp_file.exists()) {
        return Err(bad_input(format!("{} exists, and is not a kernel built here; name a new file", image.display())));
    }
    inputs.source.refuse_to_hold(&image)?;
    tools::check_installed()?;

    let tree = Tree::open(&image)?;
    let is_users_own = args.source.is_some() || args.config.is_some() || !args.patch.is_empty();
    if let Err(error) = make_image(&tree, &inputs, args) {
        // A tree with the user's changes is kept, so that the next try is quick.
        if !is_users_own || !tree.has_source() {
            tree.remove()?;
        }
        return Err(error);
    }
    // With an empty stamp the image is known to be ours, and is not up to date.
    fs::write(&stamp_file, "").context("saving the image")?;
    tree.publish(inputs.target.product, &image).context("saving the image")?;
    fs::write(stamp_file, stamp).context("saving the image")?;
    if !is_users_own {
        tree.keep_only_what_modules_need()?;
    }
    Ok(image)
}

fn make_image(tree: &Tree, inputs: &Inputs, args: &BuildArgs) -> Result<()> {
    let origin = inputs.origin();
    let is_new = args.force || !tree.is_from(&origin);
    tree.begin(is_new)?;
    let undone = patches::undo(tree)?;
    inputs.source.bring(tree, is_new)?;
    tree.set_origin(&origin)?;
    patches::apply(tree, &inputs.patches)?;
    configure::raise_user_mode_hz(tree, args.machine)?;
    undone.keep_times_of_unchanged()?;
    configure::configure(tree, &inputs.target, &inputs.fragment, &patches::release_suffix(&inputs.patches))?;
    compile::compile(&tree.source(), &inputs.target)
}
