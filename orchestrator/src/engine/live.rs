//! The live engine: real sockets in namespaces, in real time.
//!
//! One thread drives every flow, and another drives the links. Both read one clock.

mod agents;
pub mod stalls;
mod validity;

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, SyncSender};
use std::time::{Duration, Instant};

use ::agents::live::{Clock, Namespace};
use anyhow::{Context, Result};
use nix::sys::eventfd::{EfdFlags, EventFd};
use reports::Trial;
use reports::stats::Histogram;

use super::worker::Uplink;
use super::{Job, Links};
use crate::meter::Backlogged;
use crate::net::drops;
use crate::qdiscs::Qdiscs;
use crate::relay::Relay;
use crate::sys;
use crate::sys::host::{self, Ticks};
use crate::sys::priority::{Priority, Rank};
use crate::witness::Witness;
use agents::Agents;
use stalls::Stalls;
use validity::Evidence;

/// A kind of link.
pub trait LinkDriver: Send {
    /// Those that it made, apart from the hosts.
    fn namespaces(&self) -> Vec<Namespace>;

    /// Carries packets until the trial is over, in a thread of its own.
    fn run(&mut self, session: &mut Session<'_>) -> Result<LinkOutcome>;
}

#[derive(Default)]
pub struct LinkOutcome {
    /// Has the links' rows.
    pub trial: Trial,
    /// How long after their time packets left the links, if that could be seen.
    pub lateness: Option<Histogram>,
    pub stalls: Stalls,
    /// On kernel links, the share of the packets that a stall held up.
    pub stalled_packets: f64,
    pub backlogged: Vec<Backlogged>,
    /// The longest that reading the counters took, which is how far a reading may be from its time.
    pub reading_time: Duration,
    pub stray_drops: u64,
    /// Packets that passed, but that the measurement had no room to note.
    pub unobserved: u64,
    /// How long the thread could hardly keep up.
    pub saturated: Duration,
}

/// Tells both threads that the trial is over.
struct Over {
    flag: AtomicBool,
    event: EventFd,
}

/// Ends the trial when its thread ends, whether by finishing, by an error or by a panic.
struct EndOnDrop<'a>(&'a Over);

impl Drop for EndOnDrop<'_> {
    fn drop(&mut self) {
        self.0.flag.store(true, Ordering::Relaxed);
        let _ = self.0.event.write(1);
    }
}

/// What the links' thread shares with the rest of the trial.
pub struct Session<'a> {
    pub job: &'a Job,
    pub uplink: Uplink,
    pub witness: Witness<'a>,
    pub priority: Priority,
    clock: Clock,
    start: SyncSender<Clock>,
    over: &'a Over,
}

impl<'a> Session<'a> {
    /// Starts the trial's clock, now that the links are ready.
    pub fn await_start(&mut self) -> Result<Clock> {
        // A moment ahead, so that the other thread has woken by then.
        self.clock = Clock(Instant::now() + Duration::from_millis(1));
        self.start.send(self.clock).context("the flows' thread has gone")?;
        std::thread::sleep(self.clock.0 - Instant::now());
        Ok(self.clock)
    }

    pub fn clock(&self) -> Clock {
        self.clock
    }

    pub fn is_over(&self) -> bool {
        self.over.flag.load(Ordering::Relaxed)
    }

    /// Readable once the trial is over.
    pub fn over_fd(&self) -> BorrowedFd<'a> {
        self.over.event.as_fd()
    }
}

pub fn run(job: &Job, mut uplink: Uplink) -> Result<Trial> {
    let (mut links, hosts): (Box<dyn LinkDriver>, _) = match job.links {
        Links::Kernel => Qdiscs::build(job).map(|(qdiscs, hosts)| (Box::new(qdiscs) as _, hosts))?,
        Links::Userspace => Relay::build(job).map(|(relay, hosts)| (Box::new(relay) as _, hosts))?,
    };
    let over = Over { flag: AtomicBool::new(false), event: EventFd::from_flags(EfdFlags::EFD_CLOEXEC)? };
    let witness = Witness::new(job)?;
    let mut agents = Agents::new(job, &hosts, &witness, &mut uplink)?;
    let (start, started) = mpsc::sync_channel(1);
    let mut trial = job.blank_trial();
    let (ticks, cpu_time) = (Ticks::read(), host::process_time());

    let (driver, second_uplink) = (&mut links, uplink.clone());
    let (link_outcome, flow_outcome) = std::thread::scope(|scope| {
        let over = &over;
        let thread = scope.spawn(move || {
            let _end = EndOnDrop(over);
            let (priority, clock) = (
                Priority::raise(if job.links == Links::Kernel { Rank::Watching } else { Rank::Relaying }),
                Clock(Instant::now()),
            );
            let mut session = Session { job, uplink: second_uplink, witness, priority, clock, start, over };
            let outcome = driver.run(&mut session)?;
            Ok((LinkOutcome { saturated: session.priority.saturated, ..outcome }, session.witness))
        });
        let end = EndOnDrop(over);
        let flows = started
            .recv()
            .context("the links did not start")
            .and_then(|clock| agents.run(clock, &over.flag, &mut trial, &mut uplink));
        drop(end);
        (sys::join(thread), flows)
    });
    let ((mut link_outcome, witness), flows) = (link_outcome?, flow_outcome?);
    witness.finish(&mut trial, &mut uplink)?;
    let (ticks, cpu_time) = (Ticks::read().since(ticks), host::process_time() - cpu_time);

    for namespace in links.namespaces().iter().chain(hosts.iter().map(|host| &host.namespace)) {
        link_outcome.stray_drops += drops::count(namespace)?;
    }
    trial.links = std::mem::take(&mut link_outcome.trial.links);
    trial.warnings.append(&mut link_outcome.trial.warnings);
    trial.row.kernel = Some(host::kernel());
    Evidence { links: link_outcome, flows, ticks, cpu_time }.judge(job, &mut trial);
    Ok(trial)
}
