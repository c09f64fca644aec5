//! Userspace links: the link model between the hosts' veth ends.
//!
//! All hosts hang from one namespace, where one packet socket reads what any of them sends. A
//! packet enters the model at the kernel's timestamp, so reading it late adds no delay.
//!
//! After a stall the link delivers at once all that is overdue. It does not pause its clock instead:
//! senders go on through a stall, so the time lost would stay in the queue.

mod frame;
mod lead;
pub mod probe;
mod pump;

use std::time::Duration;

use agents::live::{Clock, Host, Namespace};
use anyhow::{Context, Result};
use netem_profiles::model::Network;
use nix::sys::epoll::EpollEvent;

use super::{LinkDriver, Session};
use crate::meter::{LinkMeter, LinkOutcome};
use crate::net::hosts;
use crate::net::netlink::Netlink;
use crate::sys::packet_socket::PacketSocket;
use crate::trial::alarm::Alarm;
use crate::trial::{Job, Timing};
use pump::Pump;

/// The longest that the thread spins for one packet.
const LONGEST_SPIN: Duration = Duration::from_micros(250);

pub struct UserspaceLinks {
    fabric: Namespace,
    socket: PacketSocket,
    /// How far ahead of its time a packet is handed to the kernel.
    lead: Duration,
}

impl UserspaceLinks {
    pub fn build(job: &Job) -> Result<(Self, Vec<Host>)> {
        let plan = &job.plan;
        let fabric = Netlink::create(plan.ipv6)?;
        let hosts = hosts::build(plan, true, |_| &fabric)?;
        let protocol = if plan.ipv6 { libc::ETH_P_IPV6 } else { libc::ETH_P_IP };
        let socket = PacketSocket::open(&fabric.namespace, protocol as u16)?.with_offloads()?;
        Ok((Self { fabric: fabric.namespace.clone(), socket, lead: lead::arrange(job, &fabric)? }, hosts))
    }
}

impl LinkDriver for UserspaceLinks {
    fn namespaces(&self) -> Vec<Namespace> {
        vec![self.fabric.clone()]
    }

    fn run(&mut self, session: &mut Session<'_>) -> Result<LinkOutcome> {
        let (job, lead) = (session.job, self.lead);
        let plan = &job.plan;
        let network = Network::cloning(&lead::shortened(plan, lead), plan.routes(), job.seed)
            .context("the link model lacks one of these queues")?;
        let (mut meter, mut sleeper) = (LinkMeter::new(plan), Sleeper::new(session, &self.socket)?);
        let clock = session.await_start()?;
        if !lead.is_zero() {
            self.socket.send_with_times(clock)?;
        }
        let mut pump = Pump::new(&self.socket, network, lead, session);
        // When the thread next has a packet to deliver, and is no longer busy with others.
        let mut expected = Duration::MAX;
        let now = loop {
            let began = clock.now();
            pump.outcome.stalls.note(expected, began);
            let now = pump.read(session)?;
            pump.deliver(now, session)?;
            if now >= plan.duration || session.is_over() {
                break now;
            }
            if now >= meter.next_due() {
                meter.sample(now, clock.now(), pump.network.inspect(now), &mut *session.sink)?;
                session.packets.flush(&mut *session.sink)?;
            }
            session.priority.review(clock.now(), sleeper.idle_until(clock.now()));
            let latest = meter.next_due().min(plan.duration);
            if lead.is_zero() {
                let due = pump.network.next_event();
                expected = due.max(began);
                sleeper.wait(clock, now, due, latest)?;
            } else if now >= began {
                // A tenth is to spare, for this thread's own lateness.
                sleeper.ignore_frames(clock, latest.min(now + lead * 9 / 10))?;
            }
        };
        let mut outcome = pump.outcome;
        outcome.stray_drops += self.socket.take_drops()?;
        outcome.backlogged = meter.finish(now, pump.network.inspect(now), &mut outcome.trial, &mut *session.sink)?;
        Ok(outcome)
    }
}

/// Waits for the next packet to fall due.
struct Sleeper {
    alarm: Alarm,
    /// One that only the end of the trial disturbs, where frames may be left for long.
    deaf: Option<Alarm>,
    /// How long frames can be left unread, because none of them could be due yet.
    unwatched: Duration,
    /// The time spent spinning. `None` in a guest, where timers are punctual and spinning is very slow.
    spun: Option<Duration>,
}

impl Sleeper {
    fn new(session: &Session<'_>, socket: &PacketSocket) -> Result<Self> {
        let job = session.job;
        let until_over = || Alarm::new(job).and_then(|alarm| alarm.wake_for(session.over_fd()).map(|()| alarm));
        let (alarm, deaf) = (until_over()?, (job.timing == Timing::Instant).then(until_over).transpose()?);
        alarm.wake_for(socket)?;
        // Unless reading takes no time, a backlog of frames would make the next packet late.
        let longest = Duration::from_millis(if job.timing == Timing::Instant { 20 } else { 1 });
        let routes = job.plan.routes();
        let unwatched =
            routes.iter().map(|route| job.plan.direction(route.hops[0]).least_delay()).fold(longest, Duration::min);
        Ok(Self { alarm, deaf, unwatched, spun: (job.timing == Timing::Real).then_some(Duration::ZERO) })
    }

    fn ignore_frames(&mut self, clock: Clock, until: Duration) -> Result<()> {
        match &mut self.deaf {
            Some(deaf) => drop(deaf.wait(clock, until, &mut [EpollEvent::empty()])?),
            None => self.alarm.sleep(clock, until),
        }
        Ok(())
    }

    fn idle_until(&self, now: Duration) -> Duration {
        self.alarm.idle_until(now) + self.spun.unwrap_or_default()
    }

    /// All frames from before `read` are in the model, which next delivers at `due`.
    fn wait(&mut self, clock: Clock, read: Duration, due: Duration, latest: Duration) -> Result<()> {
        let (wake, before) = (due.min(latest), clock.now());
        // A sleep ends late, and later the longer it was. So it is cut short, and the rest is spun.
        let early = match self.spun {
            Some(_) if wake == due => (wake.saturating_sub(before) / 10).min(LONGEST_SPIN),
            _ => Duration::ZERO,
        };
        if wake > read + self.unwatched {
            self.alarm.wait(clock, wake - early, &mut [EpollEvent::empty()])?;
        } else if wake > before {
            self.ignore_frames(clock, wake - early)?;
        }
        let Some(spun) = self.spun.as_mut().filter(|_| !early.is_zero()) else { return Ok(()) };
        let left = wake.saturating_sub(clock.now());
        if left <= early {
            while clock.now() < wake {
                std::hint::spin_loop();
            }
            *spun += left;
        }
        Ok(())
    }
}
