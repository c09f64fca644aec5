//! The source of a user's kernel module: a C file with its headers, or a folder with a Makefile.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use netem_profiles::traces::digest;
use reports::store::{Folder, Inputs};

use super::mirror::source_files;

/// A folder with more source than this is hardly one module's.
const MOST_BYTES: usize = 16 << 20;
/// The endings of the files that a module is built from. Others, such as results, may lie beside them.
const SOURCE_ENDINGS: [&str; 6] = ["c", "h", "S", "inc", "mk", "sh"];
const MAKEFILES: [&str; 2] = ["Kbuild", "Makefile"];
/// How the path of a copy starts, in a result folder.
const SAVED_PREFIX: &str = "inputs/module-";

/// The files that a module is built from.
pub struct ModuleSource {
    /// The folder that the user's files are in, as the user would write it.
    folder: PathBuf,
    /// Each by its path from there.
    files: Vec<(PathBuf, Vec<u8>)>,
    /// The name of the C file, if the user has given one and not a folder.
    c_file: Option<String>,
    /// Of the files' paths and contents.
    pub digest: u64,
}

impl ModuleSource {
    fn new(folder: PathBuf, files: Vec<(PathBuf, Vec<u8>)>, c_file: Option<String>) -> Self {
        let of_file = |(path, content): &(PathBuf, Vec<u8>)| {
            [digest(path.to_string_lossy().bytes()), digest(content.iter().copied())].map(u64::to_le_bytes)
        };
        let digest = digest(files.iter().flat_map(of_file).flatten());
        Self { folder, files, c_file, digest }
    }

    pub fn read(path: &Path) -> Result<Self> {
        let sources = if path.is_dir() { Self::of_folder(path)? } else { Self::of_file(path)? };
        let bytes: usize = sources.files.iter().map(|(_, content)| content.len()).sum();
        ensure!(bytes <= MOST_BYTES, "it has over {} MiB of source; name the module's own folder", MOST_BYTES >> 20);
        Ok(sources)
    }

    fn of_folder(folder: &Path) -> Result<Self> {
        let has_makefile = MAKEFILES.iter().any(|name| folder.join(name).is_file());
        ensure!(
            has_makefile,
            "the folder has no Makefile; add one with a line like obj-m += tcp_mine.o, or name a .c file"
        );
        let mut files = Vec::new();
        for (path, entry) in source_files(folder)? {
            // Results may lie in the module's folder, and they hold copies of its source.
            if path.to_string_lossy().contains(&format!("/{SAVED_PREFIX}")) {
                continue;
            }
            let is_makefile = MAKEFILES.iter().any(|name| entry.file_name().to_string_lossy().starts_with(name));
            let is_code = path.extension().is_some_and(|ending| SOURCE_ENDINGS.iter().any(|known| ending == *known));
            if is_makefile || (is_code && !path.to_string_lossy().ends_with(".mod.c")) {
                files.push((path, fs::read(entry.path())?));
            }
        }
        Ok(Self::new(folder.to_owned(), files, None))
    }

    /// One C file, with the files beside it that it includes.
    fn of_file(file: &Path) -> Result<Self> {
        let content = fs::read(file)?;
        let name = file.file_name().and_then(|name| name.to_str()).unwrap_or_default();
        let stem = name.strip_suffix(".c").context("it must be a .c file, or a folder with a Makefile")?;
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "_-".contains(c);
        ensure!(stem.chars().all(is_plain), "a module is named after its file, so use only letters, digits, _ and -");
        let folder = file.parent().unwrap_or(Path::new("")).to_owned();
        let mut files = vec![(PathBuf::from(name), content)];
        let mut next = 0;
        while let Some((includer, content)) = files.get(next).cloned() {
            for name in local_includes(&content) {
                let header = includer.with_file_name(&name);
                if !folder.join(&header).is_file() || files.iter().any(|(known, _)| *known == header) {
                    continue;
                }
                if name.contains("..") {
                    bail!("{} includes {name}; name a folder that holds both, with a Makefile", includer.display());
                }
                let content = fs::read(folder.join(&header))?;
                files.push((header, content));
            }
            next += 1;
        }
        // A copy of one of the kernel's algorithms may include a header that lies beside it there.
        let kbuild = format!("obj-m += {stem}.o\nccflags-y += -I$(srctree)/net/ipv4\n");
        files.push(("Kbuild".into(), kbuild.into_bytes()));
        Ok(Self::new(folder, files, Some(name.to_owned())))
    }

    pub fn copy_to(&self, folder: &Path) -> Result<()> {
        for (path, content) in &self.files {
            let copy = folder.join(path);
            fs::create_dir_all(copy.parent().unwrap_or(folder))?;
            fs::write(copy, content)?;
        }
        Ok(())
    }

    fn folder_in_inputs(&self) -> String {
        format!("module-{:08x}", self.digest >> 32)
    }

    /// Saves a copy in a result folder.
    pub fn save(&self, results: &Folder) -> Result<()> {
        let folder = self.folder_in_inputs();
        for (path, content) in &self.files {
            Inputs(results).save(&folder, &path.to_string_lossy(), content)?;
        }
        Ok(())
    }

    /// The path of that copy in the result folder, as `--module` takes it.
    pub fn saved_as(&self) -> String {
        let folder = format!("inputs/{}", self.folder_in_inputs());
        match &self.c_file {
            Some(name) => format!("{folder}/{name}"),
            None => folder,
        }
    }

    /// A compiler's `messages` about the copy in `work`, with the paths of the user's own files.
    pub fn with_own_paths(&self, messages: &str, work: &Path) -> String {
        let messages = messages.replace(&format!("{}/", work.display()), "");
        let own_path = |word: &str| {
            let file = word.split(':').next().unwrap_or_default().trim_start_matches("./");
            let is_ours = word.contains(':') && self.files.iter().any(|(path, _)| path == Path::new(file));
            if is_ours {
                self.folder.join(word.trim_start_matches("./")).display().to_string()
            } else {
                word.to_owned()
            }
        };
        let line = |line: &str| line.split(' ').map(own_path).collect::<Vec<_>>().join(" ");
        messages.lines().map(line).collect::<Vec<_>>().join("\n")
    }
}

/// The files that C source includes by a relative path in quotes.
fn local_includes(source: &[u8]) -> Vec<String> {
    let text = String::from_utf8_lossy(source);
    let included = text.lines().filter_map(|line| line.trim().strip_prefix('#')?.trim().strip_prefix("include"));
    let names = included.filter_map(|rest| rest.split('"').nth(1));
    names.filter(|name| !name.starts_with('/')).map(str::to_owned).collect()
}
