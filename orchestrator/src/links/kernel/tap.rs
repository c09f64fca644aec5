//! Watching packets enter and leave the nodes.
//!
//! A qdisc does not say how long each packet waited. The kernel's timestamps on either side of it
//! do, so queue delay means the same here as in the model.

use std::time::Duration;

use agents::workloads::Demand;
use anyhow::{Context, Result};
use netem_profiles::link::Direction;
use netem_profiles::link_model::Counters;
use netem_profiles::link_model::queue::Backlog;
use netem_profiles::units::Rate;
use reports::lists::distinct;
use topologies::plan::{DirectionId, Flow, Traffic};

use super::direction::Reading;
use super::tracker::Tracker;
use crate::meter::{LinkOutcome, PacketMeter, SNAP, Waits};
use crate::net::headers::ETHERNET;
use crate::net::netlink::Netlink;
use crate::sys::packet_ring::PacketRing;
use crate::sys::packet_socket::Arrival;
use crate::sys::wall_clock::Origin;
use crate::trial::{Job, Timing};

const FEWEST_RING_FRAMES: usize = 1 << 12;
const MOST_RING_FRAMES: usize = 1 << 18;

pub struct Taps<'a> {
    /// One ring for each node.
    rings: Vec<PacketRing>,
    /// Well over the number of packets that can be in propagation at once.
    most_on_wires: u64,
    tracker: Tracker<'a>,
}

/// The first unread packet of a node's ring.
struct Head<'a> {
    node: usize,
    arrival: Arrival,
    packet: &'a [u8],
}

impl<'a> Taps<'a> {
    pub fn open(job: &'a Job, nodes: &[Netlink]) -> Result<Self> {
        let plan = &job.plan;
        let tracker = Tracker::new(plan, nodes.len());
        let on_wires: u64 = plan.directions().map(|link| packets_on_wire(link, plan.mtu)).sum();
        let mut rings = Vec::new();
        for node in nodes {
            rings.push(PacketRing::open(&node.namespace, ring_frames(job)).context("opening a tap")?);
        }
        Ok(Self { rings, most_on_wires: 50_000 + 4 * on_wires, tracker })
    }

    /// Reads what the nodes saw up to `until`, in the order in which it happened.
    pub fn read(&mut self, until: Duration, origin: Origin, packets: &mut PacketMeter) -> Result<()> {
        while let Some(Head { node, arrival, packet }) = oldest(&self.rings, &self.tracker, origin) {
            // A stamp far ahead is from before the wall clock was set back, and must not block the ring.
            if arrival.at > until && arrival.at < until + Duration::from_secs(1) {
                break;
            }
            self.tracker.note(node, packet, &arrival, packets)?;
            self.rings[node].pop();
        }
        Ok(())
    }

    /// Forgets old packets that never showed up again, once they far outnumber the `waiting` ones that still may.
    pub fn forget_dropped(&mut self, waiting: u64) {
        self.tracker.prune(self.most_on_wires + 4 * waiting);
    }

    /// For each host, how many of its packets are among the drops and losses in the trial's last `readings`.
    pub fn dropped(&mut self, readings: &[Reading]) -> Vec<u64> {
        self.tracker.dropped(readings.iter().map(|reading| reading.counters))
    }

    /// The packets that left a direction's queue with another codepoint than they came with.
    pub fn marks(&self, direction: DirectionId) -> u64 {
        self.tracker.marks[direction.index()]
    }

    /// Each direction's reading with its queue delays, as the link meter takes them.
    pub fn with_waits(&mut self, readings: Vec<Reading>) -> impl Iterator<Item = (Counters, Backlog, &mut Waits)> {
        let pairs = readings.into_iter().zip(&mut self.tracker.waits);
        pairs.map(|(reading, waits)| (reading.counters, reading.backlog, waits))
    }

    pub fn finish(self, outcome: &mut LinkOutcome) -> Result<()> {
        for ring in &self.rings {
            outcome.unobserved += ring.take_drops()?;
        }
        let timed_packets = self.tracker.lateness.count();
        outcome.stalled_packets = self.tracker.stalled as f64 / timed_packets.max(1) as f64;
        if timed_packets > 0 {
            outcome.lateness = Some(self.tracker.lateness);
        }
        Ok(())
    }
}

/// The unread packet with the earliest stamp.
fn oldest<'r>(rings: &'r [PacketRing], tracker: &Tracker<'_>, origin: Origin) -> Option<Head<'r>> {
    let heads = rings.iter().enumerate().filter_map(|(node, ring)| {
        let (arrival, frame) = ring.peek(origin)?;
        Some(Head { node, arrival, packet: ip_packet(frame) })
    });
    // A packet can leave one node and enter the next at the same stamp, and its leaving must come first.
    let must_wait = |head: &Head<'_>| tracker.awaits_departure(head.packet, &head.arrival);
    heads.min_by(|a, b| a.arrival.at.cmp(&b.arrival.at).then_with(|| must_wait(a).cmp(&must_wait(b))))
}

/// The start of the IP packet in an Ethernet frame.
fn ip_packet(frame: &[u8]) -> &[u8] {
    let end = frame.len().min(ETHERNET + SNAP);
    frame.get(ETHERNET..end).unwrap_or_default()
}

/// About the most full packets that a direction has in propagation.
fn packets_on_wire(link: &Direction, mtu: u32) -> u64 {
    let jitter = link.phases.iter().map(|phase| phase.jitter.scale()).max().unwrap_or_default();
    let rate = link.peak_rate().min(Rate(10_000_000_000));
    rate.bytes_in(link.longest_delay() + 3 * jitter) / u64::from(mtu)
}

/// The size of each node's ring.
fn ring_frames(job: &Job) -> usize {
    let plan = &job.plan;
    // Flows with the same slowest link share it.
    let slowest = |flow: &Flow| flow.hops().min_by_key(|&hop| plan[hop].peak_rate());
    let bottlenecks = distinct(plan.flows.iter().filter_map(slowest));
    let carried: f64 = bottlenecks.iter().map(|&hop| packet_rate(plan[hop].peak_rate(), plan.mtu.into())).sum();
    let extra: f64 = plan.flows.iter().map(extra_packet_rate).sum();
    // In real time the ring must outlast a stall too.
    let seconds = if job.timing == Timing::Real { 1.0 } else { 0.25 };
    let buckets: u64 = plan.directions().filter_map(Direction::bucket).map(|bytes| bytes.0 / u64::from(plan.mtu)).sum();
    // A node sees each packet and its ACK twice, and a sender in slow start doubles the link's rate.
    let frames = 4.0 * seconds * (2.0 * carried + extra) + 16.0 * buckets as f64;
    (frames as usize).clamp(FEWEST_RING_FRAMES, MOST_RING_FRAMES)
}

/// The packets a second that a flow may send on top of the full packets that its bottleneck carries.
fn extra_packet_rate(flow: &Flow) -> f64 {
    match flow.traffic {
        Traffic::Udp { rate, packet, .. } => packet_rate(rate, packet.0),
        // Nothing says how many packets these send.
        Traffic::Command { .. } => 50_000.0,
        _ if flow.demand() == Some(Demand::Scheduled) => 10_000.0,
        // Enough for a first flight.
        _ => 100.0,
    }
}

fn packet_rate(rate: Rate, packet_bytes: u64) -> f64 {
    rate.0 as f64 / 8.0 / packet_bytes as f64
}
