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
mod sleeper;

use std::time::Duration;

use agents::drivers::{Host, Namespace};
use anyhow::{Context, Result};
use netem_profiles::link_model::Network;

use super::driver::LinkDriver;
use super::session::Session;
use crate::meter::{LinkMeter, LinkOutcome};
use crate::net::hosts::{self, Attachment};
use crate::net::netlink::Netlink;
use crate::sys::packet_socket::PacketSocket;
use crate::trial::Job;
use pump::Pump;
use sleeper::Sleeper;

pub struct UserspaceLinks {
    /// The namespace that all hosts hang from.
    fabric: Namespace,
    socket: PacketSocket,
    /// How far ahead of its time a packet is handed to the kernel.
    lead: Duration,
}

impl UserspaceLinks {
    pub fn build(job: &Job) -> Result<(Self, Vec<Host>)> {
        let plan = &job.plan;
        let fabric = Netlink::create(plan.ipv6)?;
        let hosts = hosts::build(plan, Attachment::PacketSocket(&fabric))?;
        let protocol = if plan.ipv6 { libc::ETH_P_IPV6 } else { libc::ETH_P_IP };
        let socket = PacketSocket::open(&fabric.namespace, protocol as u16)?.with_offloads()?;
        let lead = lead::arrange(job, &fabric)?;
        Ok((Self { fabric: fabric.namespace.clone(), socket, lead }, hosts))
    }
}

impl LinkDriver for UserspaceLinks {
    fn namespaces(&self) -> Vec<Namespace> {
        vec![self.fabric.clone()]
    }

    fn run(&mut self, session: &mut Session<'_>) -> Result<LinkOutcome> {
        let job = session.job;
        let lead = self.lead;
        let plan = &job.plan;
        let network = Network::seeded(lead::shortened(plan, lead).iter().zip(job.link_seeds()), plan.routes())
            .context("the link model lacks one of these queues")?;
        let mut meter = LinkMeter::new(plan);
        let mut sleeper = Sleeper::new(session, &self.socket)?;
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
                // A tenth of the lead is kept in reserve, for this thread's own lateness.
                sleeper.ignore_frames(clock, latest.min(now + lead * 9 / 10))?;
            }
        };
        let mut outcome = pump.outcome;
        outcome.stray_drops += self.socket.take_drops()?;
        outcome.backlogged = meter.finish(now, pump.network.inspect(now), &mut outcome.trial, &mut *session.sink)?;
        outcome.dropped = Some(pump.network.dropped());
        Ok(outcome)
    }
}
