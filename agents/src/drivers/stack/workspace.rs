//! The files that a stack's programs are given, and those that they leave.

use std::fs::{self, File};
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

/// A folder of one flow's own, which its programs may write in.
#[derive(Clone, Debug)]
pub struct Workspace(PathBuf);

impl Workspace {
    /// The name of the download in its folder.
    pub const FILE: &str = "download";

    /// Makes `folder` for `owner`, with a certificate for `localhost` and `addresses`, and `size` zeros to serve.
    pub fn create(folder: PathBuf, owner: Option<(u32, u32)>, addresses: &[IpAddr], size: u64) -> Result<Self> {
        let workspace = Self(folder);
        let names: Vec<String> = addresses.iter().map(IpAddr::to_string).chain(["localhost".to_owned()]).collect();
        let made = rcgen::generate_simple_self_signed(names).context("making a certificate")?;
        let folders = [workspace.0.clone(), workspace.content(), workspace.qlog()];
        for folder in &folders {
            fs::create_dir(folder)?;
        }
        let files = [workspace.certificate(), workspace.key(), workspace.content().join(Self::FILE)];
        fs::write(&files[0], made.cert.pem())?;
        fs::write(&files[1], made.signing_key.serialize_pem())?;
        // It is one hole, and takes no room until it is read.
        File::create(&files[2])?.set_len(size)?;
        let (user, group) = owner.unzip();
        for path in folders.iter().chain(&files) {
            std::os::unix::fs::chown(path, user, group)?;
        }
        Ok(workspace)
    }

    /// The folder itself.
    pub fn scratch(&self) -> PathBuf {
        self.0.clone()
    }

    /// In PEM. It is its own authority.
    pub fn certificate(&self) -> PathBuf {
        self.0.join("certificate.pem")
    }

    /// In PEM: ECDSA on P-256, as PKCS #8.
    pub fn key(&self) -> PathBuf {
        self.0.join("key.pem")
    }

    /// The folder that has [`Self::FILE`].
    pub fn content(&self) -> PathBuf {
        self.0.join("content")
    }

    /// An empty folder for the sender's qlog.
    pub fn qlog(&self) -> PathBuf {
        self.0.join("qlog")
    }

    /// The log at `place`, or those in it if that is a folder, with their sizes and the largest last. There is at
    /// least one. No program may be running.
    pub(super) fn find_logs(&self, place: &Path) -> Result<Vec<(u64, PathBuf)>> {
        let paths = match fs::read_dir(place) {
            Ok(entries) => entries.flatten().map(|entry| entry.path()).collect(),
            Err(_) => vec![place.to_owned()],
        };
        // This process may be root, and must not be led to a file that the programs could not read.
        let own = self.0.canonicalize()?;
        let inside = paths.iter().filter_map(|path| path.canonicalize().ok()).filter(|path| path.starts_with(&own));
        let mut logs: Vec<(u64, PathBuf)> =
            inside.filter_map(|path| Some((path.metadata().ok().filter(fs::Metadata::is_file)?.len(), path))).collect();
        logs.retain(|(size, _)| *size > 0);
        logs.sort();
        ensure!(!logs.is_empty(), "its sender left no qlog, or an empty one, at {}", place.display());
        Ok(logs)
    }
}
