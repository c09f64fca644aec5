//! A distribution's kernel modules, unpacked on the host and loaded by the guest's init.
//!
//! Each module names those that it needs, so an unpacked package will do, without `depmod`.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use memchr::memmem;
use serde::{Deserialize, Serialize};

use crate::engine::protocol::Request;
use crate::error::bad_input;
use crate::links::kernel::{self, QDISCS};

/// Every guest needs these, unless its kernel has them built in.
const BASICS: [&str; 4] = ["unix", "ipv6", "af_packet", "veth"];
/// For outside commands: the host's files, and a look at their sockets.
const SHARING: [&str; 4] = ["virtio_pci", "9pnet_virtio", "9p", "tcp_diag"];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Module {
    pub name: String,
    pub content: Vec<u8>,
    /// As `insmod` takes them.
    pub parameters: String,
}

pub struct Modules {
    pub folder: PathBuf,
    /// All that a guest may need, by name.
    unpacked: BTreeMap<String, Vec<u8>>,
}

/// The kernel makes no difference between `-` and `_` in a module's name.
pub(super) fn normal(name: &str) -> String {
    name.replace('-', "_")
}

/// Those of one of [`QDISCS`]. That of checksums fails to load before one that it does not name.
fn modules_of(qdisc: &str) -> Vec<String> {
    match qdisc {
        "police" => ["sch_htb", "cls_matchall", "act_police"].map(str::to_owned).into(),
        "pedit" => ["sch_htb", "cls_matchall", "act_pedit", "crc32c_generic", "act_csum"].map(str::to_owned).into(),
        _ => vec![format!("sch_{qdisc}")],
    }
}

fn is_tcp_algorithm(name: &str) -> bool {
    name.starts_with("tcp_") && name != "tcp_diag"
}

/// The values of the `key=value` strings in a module's `.modinfo` section.
pub(super) fn infos<'a>(module: &'a [u8], key: &str) -> Vec<&'a str> {
    let marker = format!("\0{key}=");
    let value_at = |at: usize| {
        let value = &module[at + marker.len()..];
        str::from_utf8(&value[..memchr::memchr(0, value)?]).ok()
    };
    memmem::find_iter(module, marker.as_bytes()).filter_map(value_at).collect()
}

fn info<'a>(module: &'a [u8], key: &str) -> Option<&'a str> {
    infos(module, key).first().copied()
}

pub(super) fn dependencies(module: &[u8]) -> impl Iterator<Item = String> {
    info(module, "depends").unwrap_or_default().split(',').filter(|name| !name.is_empty()).map(normal)
}

/// Adds every module under `folder`. One under `updates` replaces the kernel's own, as with modprobe.
fn list(folder: &Path, files: &mut BTreeMap<String, PathBuf>) -> std::io::Result<()> {
    let mut entries = fs::read_dir(folder)?.collect::<Result<Vec<_>, _>>()?;
    entries.sort_by_key(|entry| (entry.file_name() == "updates", entry.file_name()));
    for entry in entries {
        if entry.file_type()?.is_dir() {
            list(&entry.path(), files)?;
        } else if let Some((name, "" | ".xz" | ".zst" | ".gz")) = entry.file_name().to_string_lossy().split_once(".ko")
        {
            files.insert(normal(name), entry.path());
        }
    }
    Ok(())
}

/// Whether the list that a kernel's build leaves beside its modules says that the kernel itself has `module`.
fn is_built_in(folder: &Path, module: &str) -> bool {
    let list = fs::read_to_string(folder.join("modules.builtin")).unwrap_or_default();
    list.lines().any(|line| Path::new(line).file_stem().is_some_and(|name| name == module))
}

fn unpack(path: &Path) -> Result<Vec<u8>> {
    let file = BufReader::new(File::open(path)?);
    let mut reader: Box<dyn Read> = match path.extension().and_then(|ending| ending.to_str()) {
        Some("xz") => Box::new(lzma_rust2::XzReader::new(file, true)),
        Some("zst") => Box::new(ruzstd::decoding::StreamingDecoder::new(file)?),
        Some("gz") => Box::new(flate2::read::GzDecoder::new(file)),
        _ => Box::new(file),
    };
    let mut content = Vec::new();
    reader.read_to_end(&mut content)?;
    Ok(content)
}

impl Modules {
    /// `folder` is like `/lib/modules/RELEASE`, or holds that of `release` as `/lib/modules` does.
    pub fn open(folder: &Path, release: Option<&str>) -> Result<Self> {
        let inner = release.into_iter().flat_map(|release| {
            ["", "lib/modules", "usr/lib/modules"].map(|between| folder.join(between).join(release))
        });
        let folder = inner.into_iter().find(|inner| inner.is_dir()).unwrap_or_else(|| folder.to_owned());
        Self::read(&folder, release).map_err(|error| bad_input(format!("--modules {}: {error:#}", folder.display())))
    }

    fn read(folder: &Path, release: Option<&str>) -> Result<Self> {
        let mut files = BTreeMap::new();
        list(folder, &mut files)?;
        anyhow::ensure!(!files.is_empty(), "it holds no kernel module; name a folder such as /lib/modules/RELEASE");
        let mut wanted: Vec<String> = BASICS.iter().chain(&SHARING).map(|&name| name.to_owned()).collect();
        wanted.extend(QDISCS.into_iter().flat_map(modules_of));
        wanted.extend(files.keys().filter(|name| is_tcp_algorithm(name)).cloned());
        let mut unpacked = BTreeMap::new();
        while let Some(name) = wanted.pop() {
            if unpacked.contains_key(&name) {
                continue;
            }
            let Some(path) = files.get(&name) else { continue };
            let content = unpack(path).with_context(|| format!("unpacking {}", path.display()))?;
            let built_for = info(&content, "vermagic").and_then(|magic| magic.split(' ').next());
            if let (Some(built_for), Some(release)) = (built_for, release)
                && built_for != release
            {
                anyhow::bail!("these modules are for Linux {built_for}, and the kernel is {release}");
            }
            wanted.extend(dependencies(&content));
            unpacked.insert(name, content);
        }
        anyhow::ensure!(
            unpacked.contains_key("veth") || is_built_in(folder, "veth"),
            "it lacks the kernel's own modules: it has no veth.ko, and no modules.builtin that lists one. Name the kernel's whole folder, such as /lib/modules/RELEASE, with your own modules in its updates/"
        );
        Ok(Self { folder: folder.to_owned(), unpacked })
    }

    pub fn digest(&self) -> u64 {
        netem_profiles::traces::digest(self.unpacked.values().flatten().copied())
    }

    /// Those that answering `request` may take, each after those that it needs.
    pub fn needed(&self, request: &Request) -> Vec<Module> {
        let mut names: Vec<String> = BASICS.map(str::to_owned).into();
        let every_algorithm = self.unpacked.keys().filter(|name| is_tcp_algorithm(name)).cloned();
        match request {
            Request::Facts(questions) => {
                names.extend(questions.qdiscs.iter().flat_map(|qdisc| modules_of(qdisc)).chain(every_algorithm));
            }
            // A program may choose any algorithm, or set up any queue.
            Request::Trial(job) if job.plan.has_commands() => {
                names.extend(QDISCS.into_iter().flat_map(modules_of).chain(self.unpacked.keys().cloned()));
            }
            Request::Trial(job) => {
                names.extend(kernel::needed(&job.plan).into_iter().flat_map(modules_of));
                if job.plan.flows.iter().any(|flow| flow.sender_qdisc.is_some()) {
                    names.extend(modules_of("fq"));
                }
                let mut algorithms = job.plan.flows.iter().filter_map(|flow| flow.traffic.cc());
                let own = |algorithm: &str| format!("tcp_{}", normal(algorithm));
                // A module is nearly always named after its algorithm, and Reno is always built in.
                let by_name = |cc: &str| ["c4", "reno", "cubic"].contains(&cc) || self.unpacked.contains_key(&own(cc));
                if algorithms.clone().all(by_name) {
                    names.extend(algorithms.by_ref().map(own));
                } else {
                    names.extend(every_algorithm);
                }
            }
        }
        names.extend(request.module_parameters().iter().filter_map(|(name, _)| name.split('.').next()).map(normal));
        let mut ordered = Vec::new();
        for name in &names {
            self.add(name, &mut Vec::new(), &mut ordered);
        }
        ordered
    }

    /// `path` has the modules that wait for this one, so that a circle of them ends.
    fn add(&self, name: &str, path: &mut Vec<String>, ordered: &mut Vec<Module>) {
        let Some(content) = self.unpacked.get(name) else { return };
        if ordered.iter().map(|module| &module.name).chain(path.iter()).any(|seen| seen == name) {
            return;
        }
        path.push(name.to_owned());
        for other in dependencies(content) {
            self.add(&other, path, ordered);
        }
        path.pop();
        ordered.push(Module { name: name.to_owned(), content: content.clone(), parameters: String::new() });
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;
    use crate::engine::facts::Questions;

    fn module(depends: &str) -> Vec<u8> {
        format!("\x7fELF\0depends={depends}\0vermagic=6.1.0-test SMP\0").into_bytes()
    }

    fn tree() -> tempfile::TempDir {
        let root = tempfile::tempdir().unwrap();
        let folder = root.path().join("lib/modules/6.1.0-test/kernel");
        fs::create_dir_all(&folder).unwrap();
        fs::write(folder.join("tcp_yeah.ko"), module("tcp_vegas,some-helper")).unwrap();
        fs::write(folder.join("../modules.builtin"), "kernel/drivers/net/veth.ko\n").unwrap();
        fs::write(folder.join("snd.ko"), module("")).unwrap();
        let zstd = ruzstd::encoding::compress_to_vec(&module("")[..], ruzstd::encoding::CompressionLevel::Fastest);
        fs::write(folder.join("tcp_vegas.ko.zst"), zstd).unwrap();
        let file = File::create(folder.join("some-helper.ko.gz")).unwrap();
        flate2::write::GzEncoder::new(file, flate2::Compression::fast()).write_all(&module("")).unwrap();
        root
    }

    #[test]
    fn modules_are_unpacked_and_follow_those_that_they_need() {
        let modules = Modules::open(tree().path(), Some("6.1.0-test")).unwrap();
        let needed = modules.needed(&Request::Facts(Questions::default()));
        let names: Vec<&str> = needed.iter().map(|module| module.name.as_str()).collect();
        assert_eq!(names, ["tcp_vegas", "some_helper", "tcp_yeah"]);
        assert_eq!((&needed[0].content, &needed[1].content), (&module(""), &module("")));
    }

    #[test]
    fn a_folder_without_the_kernel_s_own_modules_is_refused() {
        let root = tree();
        let folder = root.path().join("lib/modules/6.1.0-test");
        fs::write(folder.join("modules.builtin"), "kernel/net/unix/unix.ko\n").unwrap();
        let error = Modules::open(root.path(), Some("6.1.0-test")).err().unwrap().to_string();
        assert!(error.contains(&format!("--modules {}: it lacks", folder.display())), "{error}");
        assert!(error.contains("no veth.ko"), "{error}");
        fs::write(folder.join("kernel/veth.ko"), module("")).unwrap();
        assert!(Modules::open(root.path(), Some("6.1.0-test")).is_ok());
    }

    #[test]
    fn the_modules_of_another_kernel_are_refused() {
        let error = Modules::open(tree().path(), Some("6.12.0")).err().unwrap().to_string();
        assert!(error.contains("are for Linux 6.1.0-test, and the kernel is 6.12.0"), "{error}");
    }
}
