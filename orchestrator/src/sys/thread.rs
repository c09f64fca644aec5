//! Waiting for a thread.

use std::thread::ScopedJoinHandle;

use anyhow::{Result, anyhow};

/// A thread's outcome, with a panic as an error.
pub fn join<T>(thread: ScopedJoinHandle<'_, Result<T>>) -> Result<T> {
    thread.join().unwrap_or_else(|_| Err(anyhow!("a thread panicked, which is a bug in testbed or in a controller")))
}
