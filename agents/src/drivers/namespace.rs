//! Anonymous network namespaces.

use std::fs::{self, File};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;

use anyhow::{Context, Result};
use nix::sched::{CloneFlags, setns, unshare};

/// A network namespace without a name. The kernel removes it, and its interfaces, when the last
/// descriptor and socket in it closes, however the process ends.
#[derive(Clone, Debug)]
pub struct Namespace(Arc<File>);

/// Keeps the calling thread in a namespace until it is dropped.
#[must_use]
pub struct Inside {
    previous: Namespace,
}

impl Namespace {
    /// Makes a namespace. The calling thread stays where it is.
    pub fn create() -> Result<Self> {
        let _back = Inside { previous: Self::current()? };
        unshare(CloneFlags::CLONE_NEWNET).context("creating a network namespace")?;
        Self::current()
    }

    fn current() -> Result<Self> {
        Ok(Self(Arc::new(File::open("/proc/thread-self/ns/net").context("opening this thread's network namespace")?)))
    }

    pub fn enter(&self) -> Result<Inside> {
        let previous = Self::current()?;
        setns(self, CloneFlags::CLONE_NEWNET).context("entering a network namespace")?;
        Ok(Inside { previous })
    }

    /// Sets values under `/proc/sys/net`, in this namespace only.
    pub fn sysctl(&self, settings: &[(&str, &str)]) -> Result<()> {
        let _inside = self.enter()?;
        for (key, value) in settings {
            fs::write(format!("/proc/sys/net/{key}"), value)
                .with_context(|| format!("setting net/{key} to {value} in a namespace"))?;
        }
        Ok(())
    }
}

impl AsFd for Namespace {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl Drop for Inside {
    fn drop(&mut self) {
        // Going on in the wrong namespace would configure the wrong host.
        setns(&self.previous, CloneFlags::CLONE_NEWNET).expect("a thread can return to the namespace it came from");
    }
}
