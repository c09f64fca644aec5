//! Kernel links: routers in namespaces, shaped by qdiscs.
//!
//! Each node is a router. Each link has one more in its middle, so that the queue and the delay
//! are on different interfaces and an AQM never counts propagation as waiting:
//!
//! ```text
//! node A [shaper, queue] ──▶ middle [netem] ──▶ node B
//! node A ◀── [netem] middle ◀── [shaper, queue] node B
//! ```
//!
//! A link that duplicates, corrupts or holds back packets has two routers in its middle, and a
//! second netem for that on the way out of the last.

mod availability;
mod direction;
mod limits;
mod missing;
mod needs;
mod ports;
mod routers;
mod tap;
mod tracker;

use std::time::Duration;

use agents::drivers::{Host, Namespace};
use anyhow::Result;
use nix::sys::epoll::EpollEvent;
use topologies::plan::Plan;

use super::driver::LinkDriver;
use super::session::Session;
use crate::meter::{LinkMeter, LinkOutcome};
use crate::net::hosts::{self, Attachment};
use crate::sys::offloads;
use crate::sys::wall_clock::WallClock;
use crate::trial::alarm::Alarm;
use crate::trial::{Job, Timing};
pub use availability::available;
use direction::{Qdiscs, Reading};
pub use limits::{inexpressible, kernel_only, roundings};
pub use needs::{QDISCS, needed};
use routers::Routers;
use tap::Taps;

/// PIE's timer first fires half a second after it is made, or a few ticks more. Until then it is a FIFO.
const PIE_START: Duration = Duration::from_millis(600);

/// How often the taps are read. Their timestamps are the kernel's, so this costs no precision.
/// The bytes of outside commands are counted there, and must be fresh when flows are sampled.
/// In real time the thread also wakes often enough to notice stalls.
fn tap_interval(job: &Job) -> Duration {
    Duration::from_millis(match job.timing {
        Timing::Real => 1,
        Timing::Instant if !job.plan.has_commands() => 100,
        Timing::Instant | Timing::Counted => 5,
    })
}

pub struct KernelLinks {
    routers: Routers,
    /// The qdiscs of each direction, in the plan's order.
    directions: Vec<Qdiscs>,
}

impl KernelLinks {
    pub fn build(job: &Job) -> Result<(Self, Vec<Host>)> {
        let plan = &job.plan;
        let routers = Routers::create(plan)?;
        let hosts = hosts::build(plan, Attachment::Routers(&routers.nodes))?;
        routers.add_routes(plan)?;
        if !needed(plan).is_empty() {
            for host in &hosts {
                offloads::disable(&host.namespace, hosts::INTERFACE.name)?;
            }
        }
        let mut directions = Vec::new();
        for direction in plan.direction_ids() {
            directions.push(Qdiscs::create(job, direction, routers.hop(plan, direction))?);
        }
        if needed(plan).iter().any(|qdisc| ["pie", "fq_pie"].contains(qdisc)) {
            std::thread::sleep(PIE_START);
        }
        Ok((Self { routers, directions }, hosts))
    }

    fn read_counters(&mut self, plan: &Plan, taps: &Taps) -> Result<Vec<Reading>> {
        let mut readings = Vec::new();
        for (direction, qdiscs) in plan.direction_ids().zip(&mut self.directions) {
            readings.push(qdiscs.read(self.routers.hop(plan, direction), taps.marks(direction))?);
        }
        Ok(readings)
    }
}

impl LinkDriver for KernelLinks {
    fn namespaces(&self) -> Vec<Namespace> {
        self.routers.namespaces()
    }

    fn run(&mut self, session: &mut Session<'_>) -> Result<LinkOutcome> {
        let plan = &session.job.plan;
        // Plain veth has no queue to watch, and is faster unwatched.
        let watched = !needed(plan).is_empty() || plan.has_commands() || session.packets.is_capturing();
        let mut taps = Taps::open(session.job, if watched { &self.routers.nodes } else { &[] })?;
        let mut meter = LinkMeter::new(plan);
        let mut outcome = LinkOutcome::default();
        let mut alarm = Alarm::new(session.job)?;
        alarm.wake_for(session.over_fd())?;
        let clock = session.await_start()?;
        let mut wall_clock = WallClock::new(clock, session.job.timing == Timing::Real);
        while clock.now() < plan.duration && !session.is_over() {
            for (direction, qdiscs) in plan.direction_ids().zip(&mut self.directions) {
                qdiscs.follow_schedule(clock.now(), self.routers.hop(plan, direction))?;
            }
            taps.read(clock.now(), wall_clock.origin(), &mut session.packets)?;
            let now = clock.now();
            if now >= meter.next_due() {
                let readings = self.read_counters(plan, &taps)?;
                outcome.reading_time = outcome.reading_time.max(clock.now() - now);
                taps.forget_dropped(readings.iter().map(|reading| reading.backlog.packets).sum());
                meter.sample(now, now, taps.with_waits(readings), &mut *session.sink)?;
                session.packets.flush(&mut *session.sink)?;
            }
            let change = self.directions.iter().map(Qdiscs::next_change).fold(plan.duration, Duration::min);
            let wake = change.min(meter.next_due()).min(now + tap_interval(session.job));
            session.priority.review(now, alarm.idle_until(now));
            alarm.wait(clock, wake, &mut [EpollEvent::empty()])?;
        }
        taps.read(clock.now(), wall_clock.origin(), &mut session.packets)?;
        let now = clock.now();
        let readings = self.read_counters(plan, &taps)?;
        if watched {
            outcome.dropped = Some(taps.dropped(&readings));
        }
        outcome.backlogged = meter.finish(now, taps.with_waits(readings), &mut outcome.trial, &mut *session.sink)?;
        taps.finish(&mut outcome)?;
        // This thread only watches. Its own stalls stand in for the packets' where those cannot be seen.
        if outcome.lateness.is_none() {
            outcome.stalls = alarm.stalls;
        }
        Ok(outcome)
    }
}
