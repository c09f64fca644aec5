//! A thread that watches a pair of programs: their TCP connections, and how busy they are.
//!
//! Listing a kernel's sockets takes too long for the thread that drives the flows.

use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::Duration;

use super::diag::Diag;
use super::load::{Load, Need, Strain};
use super::path::PathBytes;
use super::process::Running;
use super::sockets::Sockets;
use crate::drivers::Clock;
use crate::measuring::sample::RTT_INTERVAL;

/// A reading comes this long before each multiple of its interval, so that a sample then is fresh.
const LEAD: Duration = Duration::from_micros(500);
const REVIEW_PERIOD: Duration = Duration::from_millis(100);

#[derive(Debug, Default)]
pub struct Seen {
    pub sockets: Sockets,
    pub strain: Strain,
    /// Why the connections could not be read.
    pub error: Option<String>,
}

pub struct Monitor {
    seen: Arc<Mutex<Seen>>,
    /// Dropping it ends the thread.
    alive: Option<Sender<()>>,
    thread: Option<JoinHandle<()>>,
}

/// What there is to watch.
pub struct Watched {
    /// The sender's host and the receiver's, if the programs may use TCP.
    pub diags: Option<[Diag; 2]>,
    pub ecn: bool,
    pub has_fq: bool,
    pub programs: Vec<Running>,
    pub path: Arc<PathBytes>,
}

impl Monitor {
    pub fn start(clock: Clock, mut watched: Watched) -> Self {
        let seen = Arc::new(Mutex::new(Seen { sockets: Sockets::new(watched.ecn, watched.has_fq), ..Seen::default() }));
        let (alive, ended) = mpsc::channel();
        let shared = seen.clone();
        let thread = std::thread::spawn(move || {
            let mut loads = [Load::default(), Load::default()];
            let mut reviewed = None;
            loop {
                let interval = if watched.diags.is_some() { RTT_INTERVAL } else { REVIEW_PERIOD };
                let now = clock.now() + LEAD;
                let wait = interval * (now.as_nanos() / interval.as_nanos() + 1) as u32 - now;
                if ended.recv_timeout(wait) != Err(RecvTimeoutError::Timeout) {
                    return;
                }
                watched.read_sockets(clock, &shared);
                watched.review_load(clock.now(), &mut loads, &mut reviewed, &shared);
            }
        });
        Self { seen, alive: Some(alive), thread: Some(thread) }
    }

    pub fn seen(&self) -> MutexGuard<'_, Seen> {
        lock(&self.seen)
    }

    pub fn stop(&mut self) {
        self.alive = None;
    }
}

impl Drop for Monitor {
    fn drop(&mut self) {
        self.stop();
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

fn lock(seen: &Mutex<Seen>) -> MutexGuard<'_, Seen> {
    seen.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Watched {
    fn read_sockets(&mut self, clock: Clock, seen: &Mutex<Seen>) {
        let Some([sender, receiver]) = &mut self.diags else { return };
        match sender.connections().and_then(|senders| Ok([senders, receiver.connections()?])) {
            Ok(connections) => lock(seen).sockets.note(clock.now(), connections),
            Err(error) => {
                lock(seen).error = Some(error.to_string());
                self.diags = None;
            }
        }
    }

    /// A program's start-up may take all of a core, so only what follows the first packet counts.
    fn review_load(
        &self,
        now: Duration,
        loads: &mut [Load; 2],
        reviewed: &mut Option<(Duration, u64)>,
        seen: &Mutex<Seen>,
    ) {
        if self.path.first_packet().is_none()
            || reviewed.is_some_and(|(then, _)| now + RTT_INTERVAL / 2 < then + REVIEW_PERIOD)
        {
            return;
        }
        let needed = |(program, load): (&Running, &mut Load)| load.busiest(program.pid());
        let busiest = self.programs.iter().zip(loads).map(needed).fold(Need::default(), Need::greater);
        let bytes = self.path.bytes();
        if let Some((then, before)) = reviewed.replace((now, bytes)) {
            lock(seen).strain.note(now - then, busiest, bytes - before);
        }
    }
}
