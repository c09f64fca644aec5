//! The sim engine: the datagram flows and the link model in one thread, in virtual time.

use std::time::Duration;

use agents::measuring::Measurements;
use agents::transports::{DatagramFlow, Side};
use anyhow::{Context, Result, bail};
use bytes::BytesMut;
use netem_profiles::link_model::{Ecn, Network, Packet, Route};
use reports::store::Trial;
use topologies::plan::{HostId, Plan};

use crate::flows::{self, Blueprint};
use crate::meter::{Flows, LinkMeter, PacketMeter, Timeline, Waits};
use crate::net::headers;
use crate::trial::{Job, Sink, side_of};

/// The least time from one host to the other. With none, a flow could run without time passing.
const LEAST_DELAY: Duration = Duration::from_micros(1);
/// Small enough that a packet which waits long holds little else in memory.
const ARENA: usize = 24 << 10;

struct Hosts {
    flows: Vec<Box<dyn DatagramFlow>>,
    /// For each host: [`Duration::MAX`] for nothing to do, and `None` once the flow has ended.
    deadlines: Vec<Option<Duration>>,
}

impl Flows for Hosts {
    fn measure(&mut self, flow: usize) -> &mut Measurements {
        self.flows[flow].measure()
    }

    fn stop(&mut self, flow: usize, now: Duration) -> Result<()> {
        self.flows[flow].stop(now);
        for host in HostId::of_flow(flow) {
            self.deadlines[host.index()] = None;
        }
        Ok(())
    }
}

/// What a packet carries through the link model.
#[derive(Clone)]
struct Load {
    sent: Duration,
    datagram: BytesMut,
}

struct Sim<'a> {
    hosts: Hosts,
    network: Network<Load, Waits>,
    headers: u32,
    outbox: Vec<u8>,
    /// Datagrams are cut from this, so that many share one allocation.
    arena: BytesMut,
    packets: PacketMeter<'a>,
}

impl Sim<'_> {
    /// Lets `host` send all that it can.
    fn transmit(&mut self, now: Duration, host: HostId) -> Result<()> {
        let flow = &mut self.hosts.flows[host.flow()];
        let side = side_of(host);
        while let Some(sent) = flow.poll_transmit(now, side, 64, &mut self.outbox)? {
            for datagram in self.outbox.chunks(sent.segment) {
                if self.arena.capacity() < datagram.len() {
                    self.arena.reserve(ARENA);
                }
                self.arena.extend_from_slice(datagram);
                let packet = Packet {
                    length: datagram.len() as u32 + self.headers,
                    ecn: Ecn::from_bits(sent.ecn),
                    flow: host.index() as u64,
                    payload: Load { sent: now, datagram: self.arena.split() },
                };
                capture(&mut self.packets, host, host, now, &packet)?;
                self.packets.departed(host, now, 1);
                self.network.send(now, host.index(), packet);
            }
            self.outbox.clear();
        }
        self.hosts.deadlines[host.index()] = Some(flow.deadline(side));
        Ok(())
    }

    /// Handles the next event if it comes by `until`, and returns its time and its flow.
    fn step(&mut self, until: Duration) -> Result<Option<(Duration, usize)>> {
        let deadlines = self.hosts.deadlines.iter().zip(0..).filter_map(|(deadline, host)| Some(((*deadline)?, host)));
        let (deadline, waking) = deadlines.min().unwrap_or((Duration::MAX, 0));
        let (now, host) = loop {
            let Some(delivery) = self.network.receive(deadline.min(until)) else {
                if deadline > until {
                    return Ok(None);
                }
                break (deadline, HostId::from_index(waking));
            };
            let host = HostId::from_index(delivery.route).peer();
            capture(&mut self.packets, host, host.peer(), delivery.at, &delivery.packet)?;
            let Load { sent, datagram } = delivery.packet.payload;
            self.packets.delivered(host, Some(sent), delivery.at, datagram.len());
            if self.hosts.deadlines[host.index()].is_some() {
                self.hosts.flows[host.flow()].receive(
                    delivery.at,
                    side_of(host),
                    delivery.packet.ecn as u8,
                    datagram,
                )?;
                break (delivery.at, host);
            }
        };
        self.transmit(now, host)?;
        Ok(Some((now, host.flow())))
    }
}

/// Captures at `host` a datagram from `source`, with the headers that it would have had.
fn capture(packets: &mut PacketMeter, host: HostId, source: HostId, at: Duration, packet: &Packet<Load>) -> Result<()> {
    if !packets.is_capturing() {
        return Ok(());
    }
    let datagram = &packet.payload.datagram;
    let headers = headers::for_udp(packets.plan(), source, packet.ecn, datagram.len());
    packets.capture(host, at, [&headers, datagram], packet.length as usize)
}

/// The plan's routes, each with some delay.
fn routes(plan: &Plan) -> Vec<Route> {
    let mut routes = plan.routes();
    for route in &mut routes {
        if route.hops.iter().all(|&hop| plan.direction(hop).least_delay().is_zero()) {
            route.extra_delay = route.extra_delay.max(LEAST_DELAY);
        }
    }
    routes
}

pub fn run(mut job: Job, sink: &mut dyn Sink) -> Result<Trial> {
    job.vary_starts();
    let plan = &job.plan;
    let packets = PacketMeter::new(&job)?;
    let mut flows = Vec::new();
    for blueprint in flows::blueprints(&job, &packets)? {
        let Blueprint::Datagram(flow) = blueprint else { bail!("the sim engine runs only QUIC, RTP and UDP") };
        flows.push(flow);
    }
    let deadlines = flows.iter().flat_map(|flow| Side::BOTH.map(|side| Some(flow.deadline(side)))).collect();
    let network = Network::seeded(plan.directions().zip(job.link_seeds()), routes(plan))
        .context("the link model lacks one of these queues")?;
    let mut sim = Sim {
        hosts: Hosts { flows, deadlines },
        network,
        headers: headers::udp_overhead(plan.ipv6) as u32,
        outbox: Vec::new(),
        arena: BytesMut::new(),
        packets,
    };

    let mut timeline = Timeline::new(plan);
    let mut links = LinkMeter::new(plan);
    let mut trial = job.blank_trial();
    let mut now = Duration::ZERO;
    while !timeline.is_over(now) && !trial.row.partial {
        match sim.step(timeline.next_due())? {
            Some((time, flow)) => {
                now = time;
                if sim.hosts.flows[flow].is_finished() {
                    timeline.end_flow(flow, now, &mut sim.hosts, sink)?;
                }
            }
            None => {
                now = timeline.next_due();
                timeline.advance(now, &mut sim.hosts, sink)?;
                if now >= links.next_due() {
                    links.sample(now, now, sim.network.inspect(now), sink)?;
                    sim.packets.flush(sink)?;
                }
                trial.row.partial = sink.should_stop();
            }
        }
    }
    trial.row.partial &= !timeline.is_over(now);
    links.finish(now, sim.network.inspect(now), &mut trial, sink)?;
    let last_samples = timeline.finish(now, &mut sim.hosts, &mut trial, sink)?;
    sim.packets.finish(Some(&sim.network.dropped()), last_samples, &mut trial, sink)?;
    Ok(trial)
}
