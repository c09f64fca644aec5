//! Building a guest kernel.

mod source;

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail, ensure};

use super::image::{self, Machine};
use crate::console::{Steps, say};
use crate::error::bad_input;
use crate::sys::{self, host};

const OPTIONS: &str = include_str!("../../../guest/kernel-options.txt");
const TOOLS: [&str; 8] = ["make", "gcc", "flex", "bison", "bc", "perl", "tar", "xz"];
const PACKAGES: &str = "on Debian: apt-get install build-essential flex bison bc libelf-dev xz-utils";

/// What differs between the two machines' builds.
struct Target {
    /// Its heading in the file of options.
    section: &'static str,
    architecture: &'static str,
    goal: &'static str,
    product: &'static str,
    /// About how many files are compiled, for showing progress.
    objects: u64,
}

fn target(machine: Machine) -> Target {
    match machine {
        Machine::UserMode => {
            Target { section: "[uml]", architecture: "um", goal: "linux", product: "linux", objects: 760 }
        }
        Machine::Qemu => Target {
            section: "[qemu]",
            architecture: "x86_64",
            goal: "bzImage",
            product: "arch/x86/boot/bzImage",
            objects: 1330,
        },
    }
}

/// The options before the first heading, and those under `section`.
fn options(section: &str) -> Vec<&'static str> {
    let mut applies = true;
    let words = OPTIONS.lines().filter(|line| !line.starts_with('#')).flat_map(str::split_whitespace);
    let keep = |word: &&str| {
        if word.starts_with('[') {
            applies = *word == section;
            return false;
        }
        applies
    };
    words.filter(keep).collect()
}

/// Builds the image, unless the one that is there was built from the same, and returns its path.
/// `home` is that of the user who called sudo.
pub fn build(
    machine: Machine,
    tarball: Option<&Path>,
    out: Option<&Path>,
    home: Option<PathBuf>,
    force: bool,
) -> Result<PathBuf> {
    ensure!(cfg!(target_arch = "x86_64"), "the guest engine needs an x86-64 host");
    let target = target(machine);
    let image = match out {
        Some(path) => std::path::absolute(path)?,
        None => {
            image::caches(home).next().context("HOME is not set; name a file with --out")?.join(machine.file_name())
        }
    };
    let mut recipe = options(target.section).join(" ").into_bytes();
    if let Some(path) = tarball {
        recipe.extend(fs::read(path).map_err(|error| bad_input(format!("reading {}: {error}", path.display())))?);
    }
    let stamp = format!("{:016x}\n", netem_profiles::trace::digest(recipe));
    let stamp_file = image.with_added_extension("stamp");
    if !force && image.is_file() && fs::read_to_string(&stamp_file).is_ok_and(|built| built == stamp) {
        say("It is up to date; --force builds it again.");
        return Ok(image);
    }
    if image.is_dir() || (out.is_some() && image.exists() && !stamp_file.exists()) {
        return Err(bad_input(format!("{} exists, and is not a kernel built here; name a new file", image.display())));
    }
    let on_path = |tool: &&str| {
        std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default()).any(|folder| folder.join(tool).is_file())
    };
    let missing: Vec<&str> = TOOLS.into_iter().filter(|tool| !on_path(tool)).collect();
    ensure!(missing.is_empty(), "building a kernel needs {}; {PACKAGES}", missing.join(", "));

    let folder = image.parent().context("the image needs a folder")?;
    let work = fs::create_dir_all(folder)
        .and_then(|()| tempfile::Builder::new().prefix("build.").tempdir_in(folder))
        .with_context(|| format!("making a folder to build in, in {}", folder.display()))?;
    let tree = source::unpack(tarball, work.path())?;
    configure(&tree, machine, &target)?;
    compile(&tree, &target)?;
    // A run that starts meanwhile finds the old image or the new one, whole.
    let product = fs::canonicalize(tree.join(target.product))?;
    fs::rename(product, &image).and_then(|()| fs::write(stamp_file, stamp)).context("saving the image")?;
    Ok(image)
}

/// Runs a tool to its end, and returns what it printed.
fn output_of(command: &mut Command) -> Result<String> {
    let name = command.get_program().to_string_lossy().into_owned();
    sys::die_with_parent(command);
    let output = command.stdin(Stdio::null()).output().with_context(|| format!("starting {name}"))?;
    ensure!(output.status.success(), "{name} failed ({}):\n{}", output.status, last_lines(&output.stderr));
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

fn last_lines(text: &[u8]) -> String {
    let text = String::from_utf8_lossy(text);
    let lines: Vec<&str> = text.lines().collect();
    lines[lines.len().saturating_sub(20)..].join("\n")
}

fn make(tree: &Path, target: &Target) -> Command {
    let mut make = Command::new("make");
    make.current_dir(tree).arg(format!("ARCH={}", target.architecture));
    // Those of a make that called this program.
    for inherited in ["MAKEFLAGS", "MFLAGS", "MAKELEVEL", "KBUILD_OUTPUT", "KCONFIG_CONFIG"] {
        make.env_remove(inherited);
    }
    // The kernel stirs these into its entropy, and they would name the host that built it.
    make.envs([("KBUILD_BUILD_USER", "testbed"), ("KBUILD_BUILD_HOST", "testbed"), ("KBUILD_BUILD_TIMESTAMP", "@0")]);
    make
}

/// Every `TCP_CONG_*` option that a Kconfig file declares.
fn tcp_algorithms(kconfig: &str) -> impl Iterator<Item = &str> {
    kconfig
        .lines()
        .filter_map(|line| line.strip_prefix("config "))
        .map(str::trim)
        .filter(|name| name.starts_with("TCP_CONG_"))
}

fn configure(tree: &Path, machine: Machine, target: &Target) -> Result<()> {
    say("Configuring");
    if machine == Machine::UserMode {
        // It is fixed at 100 there, which is too coarse for TCP's and PIE's timers.
        let path = tree.join("arch/um/Kconfig");
        let fixed = |hz| format!("config HZ\n\tint\n\tdefault {hz}\n");
        fs::write(&path, fs::read_to_string(&path)?.replace(&fixed(100), &fixed(1000)))?;
    }
    let kconfig = fs::read_to_string(tree.join("net/ipv4/Kconfig"))?;
    let wanted: Vec<&str> = options(target.section).into_iter().chain(tcp_algorithms(&kconfig)).collect();
    output_of(make(tree, target).arg("tinyconfig"))?;
    let switches = wanted.iter().flat_map(|option| match option.strip_prefix('-') {
        Some(name) => ["--disable", name],
        None => ["--enable", option.trim_start_matches('?')],
    });
    output_of(Command::new(tree.join("scripts/config")).current_dir(tree).args(switches))?;
    output_of(make(tree, target).arg("olddefconfig"))?;

    let config = fs::read_to_string(tree.join(".config"))?;
    let has = |setting: String| config.lines().any(|line| line.strip_prefix("CONFIG_") == Some(&setting));
    let took = |option: &&str| match option.strip_prefix('-') {
        Some(name) => !has(format!("{name}=y")),
        None => option.starts_with('?') || has(format!("{option}=y")),
    };
    let mut wrong: Vec<&str> = wanted.into_iter().filter(|option| !took(option)).collect();
    wrong.extend((!has("HZ=1000".to_owned())).then_some("HZ=1000"));
    if !wrong.is_empty() {
        return Err(bad_input(format!(
            "this kernel does not take the options {}; use Linux 6.17 or later",
            wrong.join(" ")
        )));
    }
    Ok(())
}

fn compile(tree: &Path, target: &Target) -> Result<()> {
    let version = output_of(make(tree, target).args(["-s", "kernelversion"]))?;
    let mut steps = Steps::new(format!("Compiling Linux {}", version.trim()), target.objects);
    let errors = tree.join("errors.log");
    let mut command = make(tree, target);
    command.args([&format!("-j{}", host::cores()), target.goal]);
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(File::create(&errors)?);
    sys::die_with_parent(&mut command);
    let mut child = command.spawn().context("starting make")?;
    for line in BufReader::new(child.stdout.take().context("make has no output")?).split(b'\n') {
        if crate::sys::interrupt::requested() {
            // On this signal make ends its compilers first.
            let _ = nix::sys::signal::kill(nix::unistd::Pid::from_raw(child.id() as i32), nix::sys::signal::SIGTERM);
            break;
        }
        if line?.starts_with(b"  CC ") {
            steps.advance();
        }
    }
    match child.wait()? {
        status if status.success() => Ok(()),
        _ if crate::sys::interrupt::requested() => bail!("interrupted"),
        _ => bail!("the build failed; is a package missing? ({PACKAGES})\n{}", last_lines(&fs::read(errors)?)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_machine_gets_the_common_options_and_only_its_own() {
        let has = |machine, option| options(target(machine).section).contains(&option);
        assert!(has(Machine::UserMode, "NET_SCH_DUALPI2") && has(Machine::Qemu, "NET_SCH_DUALPI2"));
        assert!(has(Machine::UserMode, "HOSTFS") && !has(Machine::Qemu, "HOSTFS"));
        assert!(has(Machine::Qemu, "9P_FS") && !has(Machine::UserMode, "9P_FS"));
    }

    #[test]
    fn every_algorithm_of_a_tree_is_found() {
        let kconfig =
            "menuconfig TCP_CONG_ADVANCED\nconfig TCP_CONG_PRAGUE\n\tselect TCP_CONG_X\nconfig DEFAULT_TCP_CONG\n";
        assert_eq!(tcp_algorithms(kconfig).collect::<Vec<_>>(), ["TCP_CONG_PRAGUE"]);
    }
}
