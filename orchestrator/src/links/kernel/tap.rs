//! Watching packets enter and leave the nodes.
//!
//! A qdisc does not say how long each packet waited. The kernel's timestamps on either side of it
//! do, so queue delay means the same here as in the model.

use std::hash::BuildHasher;
use std::time::Duration;

use anyhow::{Context, Result};
use netem_profiles::model::queue::Backlog;
use netem_profiles::model::{Counters, Ecn, Observer};
use netem_profiles::{Direction, Jitter, Rate};
use reports::stats::{Histogram, distinct};
use rustc_hash::{FxBuildHasher, FxHashMap};
use topologies::{DirectionId, Flow, Plan, Traffic, Workload};

use super::direction::State;
use super::leaving_through;
use super::needs::is_impaired;
use crate::meter::{LinkOutcome, PacketMeter, SNAP, Waits};
use crate::net::headers::{ETHERNET, Headers, ipv4};
use crate::net::host_behind;
use crate::net::netlink::Netlink;
use crate::net::tc::netem;
use crate::sys::packet_ring::PacketRing;
use crate::sys::packet_socket::{Arrival, Calendar};
use crate::trial::{Job, Timing, stalls};

/// The least and the most frames in a ring.
const RING_FRAMES: (usize, usize) = (1 << 12, 1 << 18);

/// When and how packets were last seen, by a hash of what does not change on the way.
type Sightings = FxHashMap<u64, (Duration, Ecn)>;

pub struct Taps<'a> {
    /// One for each node.
    rings: Vec<PacketRing>,
    /// Well over the packets that can be in propagation at once.
    most_on_wires: u64,
    tracker: Tracker<'a>,
}

struct Tracker<'a> {
    plan: &'a Plan,
    /// For each node, the packets that have entered it and not left.
    inside: Vec<Sightings>,
    /// Packets between two nodes, with when they left the first.
    in_transit: Sightings,
    /// Packets on their way from a flow's sender to its receiver.
    on_path: Sightings,
    waits: Vec<Waits>,
    marks: Vec<u64>,
    lateness: Histogram,
    /// The packets that were late enough for a stall.
    stalled: u64,
}

/// A node sees each packet and its ACK twice, and a sender in slow start doubles the link's rate.
fn ring_frames(job: &Job) -> usize {
    let plan = &job.plan;
    let packets = |rate: Rate, bytes: u64| rate.0 as f64 / 8.0 / bytes as f64;
    // Flows with the same slowest link share it.
    let slowest = |flow: &Flow| flow.hops().min_by_key(|&hop| plan[hop].peak_rate());
    let bottlenecks = distinct(plan.flows.iter().filter_map(slowest));
    let carried: f64 = bottlenecks.iter().map(|&hop| packets(plan[hop].peak_rate(), plan.mtu.into())).sum();
    let beyond = plan.flows.iter().map(|flow| match flow.traffic {
        Traffic::Udp { rate, packet, .. } => packets(rate, packet.0),
        // Nothing says how many packets these send.
        Traffic::Command { .. } => 50_000.0,
        _ if matches!(flow.traffic.workload(), Some(Workload::Short { .. } | Workload::Media { .. })) => 10_000.0,
        // Enough for a first flight.
        _ => 100.0,
    });
    // In real time it must outlast a stall too.
    let seconds = if job.timing == Timing::Real { 1.0 } else { 0.25 };
    let buckets: u64 = plan.directions().filter_map(Direction::bucket).map(|bytes| bytes.0 / u64::from(plan.mtu)).sum();
    let frames = 4.0 * seconds * (2.0 * carried + beyond.sum::<f64>()) + 16.0 * buckets as f64;
    (frames as usize).clamp(RING_FRAMES.0, RING_FRAMES.1)
}

impl<'a> Taps<'a> {
    pub fn open(job: &'a Job, nodes: &[Netlink]) -> Result<Self> {
        let plan = &job.plan;
        let directions = plan.directions().count();
        let tracker = Tracker {
            plan,
            inside: vec![Sightings::default(); nodes.len()],
            in_transit: Sightings::default(),
            on_path: Sightings::default(),
            waits: (0..directions).map(|_| Waits::default()).collect(),
            marks: vec![0; directions],
            lateness: Histogram::default(),
            stalled: 0,
        };
        let rings = nodes.iter().map(|node| PacketRing::open(&node.namespace, ring_frames(job)));
        let held = |link: &Direction| {
            let longest = link.longest_delay()
                + 3 * link.phases.iter().map(|phase| phase.jitter.scale()).max().unwrap_or_default();
            link.peak_rate().min(Rate(10_000_000_000)).bytes_in(longest) / u64::from(plan.mtu)
        };
        let most_on_wires = 50_000 + 4 * plan.directions().map(held).sum::<u64>();
        Ok(Self { most_on_wires, rings: rings.collect::<Result<_>>().context("opening a tap")?, tracker })
    }

    /// Reads what the nodes saw up to `until`, in the order in which it happened.
    pub fn read(&mut self, until: Duration, calendar: Calendar, packets: &mut PacketMeter) -> Result<()> {
        loop {
            let heads = || self.rings.iter().enumerate().filter_map(|(node, ring)| Some((node, ring.peek(calendar)?)));
            // A packet can leave one node and enter the next at the same stamp.
            let early = |(_, (arrival, frame)): &(usize, (Arrival, &[u8]))| {
                self.tracker.is_unannounced(ip_packet(frame), arrival)
            };
            let oldest = heads().min_by(|a, b| a.1.0.at.cmp(&b.1.0.at).then_with(|| early(a).cmp(&early(b))));
            let Some((node, (arrival, frame))) = oldest else { return Ok(()) };
            // A stamp far ahead is from before the calendar was set back, and must not block the ring.
            if arrival.at > until && arrival.at < until + Duration::from_secs(1) {
                return Ok(());
            }
            self.tracker.note(node, ip_packet(frame), &arrival, packets)?;
            self.rings[node].pop();
        }
    }

    /// Forgets the older half of the packets that never showed up again, once they far outnumber
    /// the `waiting` ones that still may.
    pub fn forget_dropped(&mut self, waiting: u64) {
        for sightings in self.tracker.inside.iter_mut().chain([&mut self.tracker.in_transit, &mut self.tracker.on_path])
        {
            if sightings.len() as u64 > self.most_on_wires + 4 * waiting {
                let mut times: Vec<Duration> = sightings.values().map(|(at, _)| *at).collect();
                let middle = *times.select_nth_unstable(sightings.len() / 2).1;
                sightings.retain(|_, (at, _)| *at >= middle);
            }
        }
    }

    /// The packets that left a direction's queue with another codepoint than they came with.
    pub fn marks(&self, direction: DirectionId) -> u64 {
        self.tracker.marks[direction.index()]
    }

    pub fn with_waits(&mut self, states: Vec<State>) -> impl Iterator<Item = (Counters, Backlog, &mut Waits)> {
        states.into_iter().zip(&mut self.tracker.waits).map(|((counters, backlog), waits)| (counters, backlog, waits))
    }

    pub fn finish(self, outcome: &mut LinkOutcome) -> Result<()> {
        for ring in &self.rings {
            outcome.unobserved += ring.take_drops()?;
        }
        outcome.stalled_packets = self.tracker.stalled as f64 / self.tracker.lateness.count().max(1) as f64;
        outcome.lateness = Some(self.tracker.lateness).filter(|lateness| lateness.count() > 0);
        Ok(())
    }
}

fn ip_packet(frame: &[u8]) -> &[u8] {
    frame.get(ETHERNET..frame.len().min(ETHERNET + SNAP)).unwrap_or_default()
}

/// A hash of what does not change on a packet's way.
fn key_of(packet: &[u8], headers: &Headers) -> u64 {
    // The IPv4 identification and fragment offset tell apart packets that are otherwise the same.
    let identity = packet.get(ipv4::IDENTIFICATION..ipv4::TIME_TO_LIVE).filter(|_| headers.source.is_ipv4());
    FxBuildHasher.hash_one((headers.flow, identity, &packet[headers.transport..]))
}

impl Tracker<'_> {
    /// Whether a packet comes from another node, which it has not been seen to leave.
    fn is_unannounced(&self, packet: &[u8], arrival: &Arrival) -> bool {
        let from_node = !arrival.outgoing && host_behind(arrival.interface).is_none();
        from_node
            && Headers::parse(packet).is_some_and(|headers| !self.in_transit.contains_key(&key_of(packet, &headers)))
    }

    fn note(&mut self, node: usize, packet: &[u8], arrival: &Arrival, packets: &mut PacketMeter) -> Result<()> {
        // IPv6 routers announce themselves in multicast packets, which are all alike and cross one link only.
        let Some(headers) = Headers::parse(packet).filter(|headers| !headers.destination.is_multicast()) else {
            return Ok(());
        };
        let key = key_of(packet, &headers);
        if let Some(host) = host_behind(arrival.interface) {
            if arrival.outgoing {
                let sent = self.on_path.remove(&key).map(|(sent, _)| sent);
                packets.delivered(host, sent, arrival.at, headers.length - headers.payload);
            } else {
                if headers.has_transport() {
                    packets.departed(host, arrival.at, 1);
                }
                self.on_path.extend(host.is_sender().then_some((key, (arrival.at, headers.ecn))));
            }
            packets.capture(host, arrival.at, [packet, &[]], headers.length)?;
        }
        self.track(node, key, &headers, arrival);
        Ok(())
    }

    fn track(&mut self, node: usize, key: u64, headers: &Headers, arrival: &Arrival) {
        let direction = leaving_through(self.plan, arrival.interface);
        let inside = &mut self.inside[node];
        if !arrival.outgoing {
            inside.insert(key, (arrival.at, headers.ecn));
            // The interface that a direction leaves through is the one that its opposite arrives at.
            if let Some(((left, _), leaving)) = self.in_transit.remove(&key).zip(direction) {
                self.crossed(leaving.opposite(), left, arrival.at, headers);
            }
            return;
        }
        let (Some((entered, ecn)), Some(direction)) = (inside.remove(&key), direction) else { return };
        let ecn = if self.plan[direction].mishaps.bleach { Ecn::NotEct } else { ecn };
        self.waits[direction.index()].waited(arrival.at.saturating_sub(entered), ecn.is_l4s());
        self.marks[direction.index()] += u64::from(headers.ecn != ecn);
        self.in_transit.insert(key, (arrival.at, headers.ecn));
    }

    /// A packet that `left` a direction's queue has `arrived` at the next node.
    fn crossed(&mut self, direction: DirectionId, left: Duration, arrived: Duration, headers: &Headers) {
        let link = &self.plan[direction];
        let (phase, took) = (link.phase_at(left).0, arrived.saturating_sub(left));
        if link.holds_packets() {
            return;
        }
        if phase.jitter != Jitter::None {
            self.waits[direction.index()].jittered(phase.delay, took);
        } else if link.phases.len() == 1 && is_impaired(link) {
            let serialization =
                netem::serialization_rate(link, phase).time_for(link.charge(headers.length as u32).into());
            let late = took.saturating_sub(phase.delay + serialization);
            self.lateness.record(late);
            self.stalled += u64::from(late > stalls::SHORTEST);
        }
    }
}
