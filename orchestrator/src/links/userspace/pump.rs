//! Moving frames from the socket into the model, and out again.

use std::rc::Rc;
use std::time::Duration;

use anyhow::{Context, Result};
use netem_profiles::link_model::{Delivery, Network, Packet};
use reports::analysis::stats::Histogram;
use topologies::plan::HostId;

use super::frame::{self, Frame, Pool, Run, Segment};
use crate::links::session::Session;
use crate::meter::{LinkOutcome, PacketMeter, Waits};
use crate::net::addresses::port_of;
use crate::sys::packet_socket::{Arrival, BATCH, Outgoing, PacketSocket};
use crate::sys::wall_clock::WallClock;
use crate::trial::Timing;

pub struct Pump<'a> {
    socket: &'a PacketSocket,
    wall_clock: WallClock,
    pub network: Network<Segment, Waits>,
    /// How much shorter the model's routes are than the real ones.
    lead: Duration,
    /// The interface that faces each end of each flow.
    interfaces: Vec<u32>,
    pool: Pool,
    buffers: [Vec<u8>; BATCH],
    /// The segments that are due, and not yet sent.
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
        let plan = &session.job.plan;
        Self {
            socket,
            wall_clock: WallClock::new(session.clock(), session.job.timing == Timing::Real),
            network,
            lead,
            interfaces: plan.hosts().map(|host| port_of(plan.first_on(host))).collect(),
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
        let origin = self.wall_clock.origin();
        let count = self
            .socket
            .receive(session.clock(), origin, &mut self.buffers, &mut arrivals)
            .context("reading from the hosts")?;
        for (slot, arrival) in arrivals[..count].iter().enumerate() {
            match Frame::take(&mut self.buffers[slot], arrival.length, arrival.at, &self.pool) {
                Some(frame) => self.admit(frame, arrival, session)?,
                None => self.outcome.stray_drops += 1,
            }
        }
        Ok(match arrivals[..count].last() {
            Some(last) if count == BATCH => last.at,
            Some(last) => now.max(last.at),
            None => now,
        })
    }

    /// Puts the segments of a frame into the model, unless the frame belongs to no flow.
    fn admit(&mut self, frame: Frame, arrival: &Arrival, session: &mut Session<'_>) -> Result<()> {
        // Each host has a route to its peer, and to nothing else.
        let Some(host) = frame.headers.flow_host() else { return Ok(()) };
        if self.interfaces.get(host.index()) != Some(&arrival.interface) {
            return Ok(());
        }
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
        Ok(())
    }

    /// Gathers what the model delivers by `until`. Neighbours from one super-packet stay together.
    fn collect(&mut self, until: Duration, session: &mut Session<'_>) -> Result<()> {
        while let Some(Delivery { at, route, packet }) = self.network.receive(until) {
            let at = at + self.lead;
            let host = HostId::from_index(route).peer();
            let frame = &packet.payload.frame;
            session.packets.delivered(host, Some(frame.sent), at, frame.headers.payload_bytes(packet.length as usize));
            if frame.headers.has_transport() {
                session.packets.count_for_commands(host, frame.sent, at, packet.ecn);
            }
            capture(&mut session.packets, host, at, &packet)?;
            if self.extend_last_run(&packet, at) {
                continue;
            }
            if self.runs.len() == BATCH {
                self.flush(session)?;
            }
            self.runs.push(Run::new(packet, host, at));
        }
        Ok(())
    }

    /// Adds `packet` to the last run if it can leave with that run, and says whether it did.
    fn extend_last_run(&mut self, packet: &Packet<Segment>, due: Duration) -> bool {
        let Some(run) = self.runs.last_mut() else { return false };
        // With a lead, the kernel lets a whole run out at the time of its first segment.
        if !self.lead.is_zero() && run.first_due != due {
            return false;
        }
        run.extend(packet, due)
    }

    /// Sends the hosts all that the model delivers by `until`.
    pub fn deliver(&mut self, until: Duration, session: &mut Session<'_>) -> Result<()> {
        self.collect(until, session)?;
        self.flush(session)
    }

    fn flush(&mut self, session: &mut Session<'_>) -> Result<()> {
        if self.runs.is_empty() {
            return Ok(());
        }
        for run in &mut self.runs {
            run.seal();
        }
        let before = session.clock().now();
        let frames = self.runs.iter().map(|run| Outgoing {
            interface: self.interfaces[run.host.index()],
            pieces: run.pieces(),
            at: run.first_due,
        });
        self.outcome.stray_drops += self.socket.send(frames).context("sending to the hosts")?;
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

/// Records how late each segment of a run was `sent`, taking their due times as evenly spaced.
fn record_lateness(lateness: &mut Histogram, run: &Run, sent: Duration) {
    let gap = (run.last_due - run.first_due) / u32::from(run.count - 1).max(1);
    for position in 0..run.count {
        lateness.record(sent.saturating_sub(run.first_due + gap * position.into()));
    }
}
