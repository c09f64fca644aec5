//! The worker's side of the way to its parent.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::Sender;
use std::time::Duration;

use anyhow::{Result, anyhow};

use super::protocol::Message;
use crate::trial::{Sample, Sink};

/// A trial's way to its parent, for any number of threads.
#[derive(Clone)]
pub struct Uplink {
    messages: Sender<Message>,
    stop: Arc<AtomicBool>,
}

impl Uplink {
    pub fn new(messages: Sender<Message>) -> Self {
        Self { messages, stop: Arc::default() }
    }

    /// Has the trial end early, as partial.
    pub fn ask_to_stop(&self) {
        self.stop.store(true, Ordering::Relaxed);
    }

    pub fn post(&self, message: Message) -> Result<()> {
        self.messages.send(message).map_err(|_| anyhow!("the parent process has gone"))
    }
}

impl Sink for Uplink {
    fn take(&mut self, sample: Sample) -> Result<()> {
        self.post(Message::Sample(sample))
    }

    fn tick(&mut self, now: Duration) -> Result<()> {
        self.post(Message::Tick(now))
    }

    fn should_stop(&self) -> bool {
        self.stop.load(Ordering::Relaxed) || crate::sys::interrupt::requested()
    }
}
