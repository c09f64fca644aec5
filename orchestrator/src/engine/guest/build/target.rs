//! What is built for each machine, and with which options.

use std::path::Path;
use std::process::Command;

use crate::engine::guest::image::Machine;

const OPTIONS: &str = include_str!("../../../../guest/kernel-options.txt");

/// What differs between the two machines' builds.
pub struct Target {
    /// The machine's heading in the file of options.
    section: &'static str,
    architecture: &'static str,
    /// What to ask `make` for.
    pub goal: &'static str,
    /// Where in the source tree the image appears.
    pub product: &'static str,
    /// About how many files are compiled, for showing progress.
    pub objects: u64,
}

impl Target {
    pub fn of(machine: Machine) -> Self {
        match machine {
            Machine::UserMode => {
                Self { section: "[uml]", architecture: "um", goal: "linux", product: "linux", objects: 760 }
            }
            Machine::Qemu => Self {
                section: "[qemu]",
                architecture: "x86_64",
                goal: "bzImage",
                product: "arch/x86/boot/bzImage",
                objects: 1330,
            },
        }
    }

    /// The options before the first heading, and those under this machine's.
    ///
    /// An option is to be off if it starts with `-`. One that starts with `?` is to be on if the kernel has it.
    pub fn options(&self) -> Vec<&'static str> {
        let lines = OPTIONS.lines().filter(|line| !line.starts_with('#'));
        let mut options = Vec::new();
        let mut applies = true;
        for word in lines.flat_map(str::split_whitespace) {
            if word.starts_with('[') {
                applies = word == self.section;
            } else if applies {
                options.push(word);
            }
        }
        options
    }

    /// A `make` for this machine in the source `tree`.
    pub fn make(&self, tree: &Path) -> Command {
        let mut make = Command::new("make");
        make.current_dir(tree).arg(format!("ARCH={}", self.architecture));
        // A make that called this program may have set these.
        for inherited in
            ["MAKEFLAGS", "MFLAGS", "MAKELEVEL", "KBUILD_OUTPUT", "KBUILD_EXTMOD", "LOCALVERSION", "KCONFIG_CONFIG"]
        {
            make.env_remove(inherited);
        }
        // The kernel stirs these into its entropy, and they would name the host that built it.
        make.envs([
            ("KBUILD_BUILD_USER", "testbed"),
            ("KBUILD_BUILD_HOST", "testbed"),
            ("KBUILD_BUILD_TIMESTAMP", "@0"),
            ("KBUILD_BUILD_VERSION", "1"),
        ]);
        // Older user-mode Linux lets GCC use SSE, and then faults on a structure that is not aligned for it.
        if self.architecture == "um" {
            make.env("KCFLAGS", format!("-fno-tree-vectorize {}", std::env::var("KCFLAGS").unwrap_or_default()));
        }
        make
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_machine_gets_the_common_options_and_only_its_own() {
        let has = |machine, option| Target::of(machine).options().contains(&option);
        assert!(has(Machine::UserMode, "?NET_SCH_DUALPI2") && has(Machine::Qemu, "?NET_SCH_DUALPI2"));
        assert!(has(Machine::UserMode, "NET_SCH_CAKE") && has(Machine::Qemu, "NET_SCH_CAKE"));
        assert!(has(Machine::UserMode, "HOSTFS") && !has(Machine::Qemu, "HOSTFS"));
        assert!(has(Machine::Qemu, "9P_FS") && !has(Machine::UserMode, "9P_FS"));
    }
}
