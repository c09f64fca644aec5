//! The connections that a receiver opens, and what it asks for on each.

use std::iter;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::time::Duration;

use anyhow::{Result, ensure};

use crate::measuring::Measurements;
use crate::measuring::sample::Sample;

/// The size in a request for a download without end.
pub(crate) const ENDLESS: u64 = u64::MAX;
/// More connections than this at once mean that the offered load is beyond the link for good.
const MOST_OPEN: usize = 5000;

/// One download, on a connection of its own.
#[derive(Clone, Copy, Debug)]
pub struct Request {
    /// When the receiver begins to connect.
    pub start: Duration,
    /// The bytes that it asks for.
    pub size: u64,
    /// Whether it is the flow's only one.
    pub sole: bool,
}

impl Request {
    /// Records that the download has ended: whole at `end`, or else cut short.
    pub fn settle(&self, end: Option<Duration>, measured: &mut Measurements) {
        if self.sole {
            measured.completed = end;
        } else {
            measured.samples.push(Sample::Transfer { start: self.start, bytes: self.size, end });
        }
    }
}

/// The requests that a receiver has still to make, in the order of time.
pub struct Requests {
    next: Option<Request>,
    later: Box<dyn Iterator<Item = Request> + Send + Sync + UnwindSafe + RefUnwindSafe>,
}

impl Requests {
    pub fn new(mut all: impl Iterator<Item = Request> + Send + Sync + UnwindSafe + RefUnwindSafe + 'static) -> Self {
        Self { next: all.next(), later: Box::new(all) }
    }

    /// A flow's only request. Without a `size`, the download has no end.
    pub fn sole(start: Duration, size: Option<u64>) -> Self {
        Self::new(iter::once(Request { start, size: size.unwrap_or(ENDLESS), sole: true }))
    }

    /// When the next request is due; [`Duration::MAX`] for never.
    pub fn next_due(&self) -> Duration {
        self.next.map_or(Duration::MAX, |request| request.start)
    }

    /// The next request if it is due, when `open` connections are under way.
    pub fn pop(&mut self, now: Duration, open: usize) -> Result<Option<Request>> {
        if now < self.next_due() {
            return Ok(None);
        }
        ensure!(
            open < MOST_OPEN,
            "{open} short downloads are under way at once, which is the limit; lower arrivals or size"
        );
        let due = self.next;
        self.next = self.later.next();
        Ok(due)
    }

    /// Makes no more requests.
    pub fn stop(&mut self) {
        self.next = None;
    }
}
