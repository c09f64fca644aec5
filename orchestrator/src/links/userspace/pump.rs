//! Moving frames from the socket into the model, and out again.

use std::rc::Rc;
use std::time::Duration;

use anyhow::{Context, Result};
use netem_profiles::model::{Delivery, Network, Packet};
use reports::stats::Histogram;
use topologies::HostId;

use super::frame::{self, Frame, Pool, Run, Segment};
use crate::links::Session;
use crate::meter::{LinkOutcome, PacketMeter, Waits};
use crate::net;
use crate::sys::packet_socket::{Arrival, BATCH, Calendar, PacketSocket};
use crate::trial::Timing;

pub struct Pump<'a> {
    socket: &'a PacketSocket,
    calendar: Calendar,
    pub network: Network<Segment, Waits>,
    /// What the model's routes are shorter by than the real ones.
    lead: Duration,
    flows: usize,
    pool: Pool,
    buffers: [Vec<u8>; BATCH],
    /// Due, and not yet sent.
    runs: Vec<Run>,
    pub outcome: LinkOutcome,
}

impl<'a> Pump<'a> {
    pub fn new(
        socket: &'a PacketSocket,
        network: Network<Segment, Waits>,
        lead: Duration,
        session: &Session<'_>,
    ) -> Self {
        let pool = Pool::default();
        Self {
            socket,
            calendar: Calendar::read(session.clock()),
            network,
            lead,
            flows: session.job.plan.flows.len(),
            buffers: std::array::from_fn(|_| pool.take()),
            pool,
            runs: Vec::new(),
            outcome: LinkOutcome::default(),
        }
    }

    /// Feeds a batch of frames to the model, and returns a time before which none is left unread.
    pub fn read(&mut self, session: &mut Session<'_>) -> Result<Duration> {
        let mut arrivals = [Arrival::default(); BATCH];
        let now = session.clock().now();
        let calendar = self.calendar.refresh(session.clock(), session.job.timing == Timing::Real);
        let count = self
            .socket
            .receive(session.clock(), calendar, &mut self.buffers, &mut arrivals)
            .context("reading from the hosts")?;
        for (slot, arrival) in arrivals[..count].iter().enumerate() {
            let Some(frame) = Frame::take(&mut self.buffers[slot], arrival.length, arrival.at, &self.pool) else {
                self.outcome.stray_drops += 1;
                continue;
            };
            // Each host has a route to its peer, and to nothing else.
            let Some(host) = frame
                .headers
                .flow_host()
                .filter(|&host| host.flow() < self.flows && net::port_of(host) == arrival.interface)
            else {
                continue;
            };
            self.collect(arrival.at, session)?;
            if frame.headers.has_transport() {
                session.packets.departed(host, arrival.at, frame.segments());
            }
            let frame = Rc::new(frame);
            for index in 0..frame.segments() {
                let packet = Packet {
                    length: frame.segment_length(index),
                    ecn: frame.headers.ecn,
                    flow: frame.headers.flow,
                    payload: Segment { frame: frame.clone(), index },
                };
                capture(&mut session.packets, host, arrival.at, &packet)?;
                self.network.send(arrival.at, host.index(), packet);
            }
        }
        Ok(match arrivals[..count].last() {
            Some(last) if count == BATCH => last.at,
            Some(last) => now.max(last.at),
            None => now,
        })
    }

    /// Gathers what the model delivers by `until`. Neighbours from one super-packet stay together.
    fn collect(&mut self, until: Duration, session: &mut Session<'_>) -> Result<()> {
        while let Some(Delivery { at, route, packet }) = self.network.receive(until) {
            let (at, host) = (at + self.lead, HostId::from_index(route).peer());
            let frame = &packet.payload.frame;
            session.packets.delivered(host, Some(frame.sent), at, packet.length as usize - frame.headers.payload);
            capture(&mut session.packets, host, at, &packet)?;
            if !self
                .runs
                .last_mut()
                .is_some_and(|run| (self.lead.is_zero() || run.due.0 == at) && run.extend(&packet, at))
            {
                if self.runs.len() == BATCH {
                    self.flush(session)?;
                }
                self.runs.push(Run::new(packet, host, at));
            }
        }
        Ok(())
    }

    pub fn deliver(&mut self, until: Duration, session: &mut Session<'_>) -> Result<()> {
        self.collect(until, session)?;
        self.flush(session)
    }

    fn flush(&mut self, session: &mut Session<'_>) -> Result<()> {
        if self.runs.is_empty() {
            return Ok(());
        }
        self.runs.iter_mut().for_each(Run::seal);
        let before = session.clock().now();
        self.outcome.stray_drops += self
            .socket
            .send(self.runs.iter().map(|run| (net::port_of(run.host), run.pieces(), run.due.0)))
            .context("sending to the hosts")?;
        // The kernel takes the frames one after another, and runs each receiver before the next.
        let each = (session.clock().now() - before) / self.runs.len() as u32;
        for (position, run) in (0..).zip(self.runs.drain(..)) {
            record_lateness(self.outcome.lateness.get_or_insert_default(), &run, before + each * position);
        }
        Ok(())
    }
}

/// Captures a segment as the packet that it would be on a wire.
fn capture(packets: &mut PacketMeter, host: HostId, at: Duration, packet: &Packet<Segment>) -> Result<()> {
    if !packets.is_capturing() {
        return Ok(());
    }
    let mut run = Run::new(packet.clone(), host, at);
    run.seal();
    let [head, payload] = run.pieces();
    packets.capture(host, at, [&head[frame::IP..], payload], packet.length as usize)
}

fn record_lateness(lateness: &mut Histogram, run: &Run, sent: Duration) {
    let (first, last) = run.due;
    let gap = (last - first) / u32::from(run.count - 1).max(1);
    for position in 0..run.count {
        lateness.record(sent.saturating_sub(first + gap * position.into()));
    }
}
