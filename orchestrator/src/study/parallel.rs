//! Working through a list in several threads.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use anyhow::Result;

use crate::sys::{interrupt, join};

/// The items that several threads share out.
struct Queue<'a, T> {
    items: &'a [T],
    /// The index of the first item that no thread has taken.
    next: AtomicUsize,
    failed: AtomicBool,
}

impl<T> Queue<'_, T> {
    /// One thread's part: does `work` on items until none is left. Returns each result after its item's index.
    fn work_through<R>(&self, work: impl Fn(&T) -> Result<R>) -> Result<Vec<(usize, R)>> {
        let mut done = Vec::new();
        loop {
            let index = self.next.fetch_add(1, Ordering::Relaxed);
            if index >= self.items.len() || self.failed.load(Ordering::Relaxed) || interrupt::requested() {
                return Ok(done);
            }
            match work(&self.items[index]) {
                Ok(result) => done.push((index, result)),
                // A signal that is sent to every process, as Slurm's is, may end a trial's process before this one.
                Err(_) if interrupt::requested() => return Ok(done),
                Err(error) => {
                    self.failed.store(true, Ordering::Relaxed);
                    return Err(error);
                }
            }
        }
    }
}

/// Does `work` on each item, in up to `jobs` threads, and returns the results in the items' order.
///
/// No new item starts after an error or an interrupt, so after an interrupt some results are missing.
pub fn side_by_side<T: Sync, R: Send>(
    items: &[T],
    jobs: usize,
    work: impl Fn(&T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let queue = Queue { items, next: AtomicUsize::new(0), failed: AtomicBool::new(false) };
    let mut done = Vec::new();
    std::thread::scope(|scope| -> Result<()> {
        let mut threads = Vec::new();
        for _ in 0..jobs.min(items.len()) {
            threads.push(scope.spawn(|| queue.work_through(&work)));
        }
        for thread in threads {
            done.extend(join(thread)?);
        }
        Ok(())
    })?;
    done.sort_by_key(|(index, _)| *index);
    Ok(done.into_iter().map(|(_, result)| result).collect())
}
