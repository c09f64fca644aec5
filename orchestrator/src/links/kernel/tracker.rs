//! Following each packet from tap to tap, to measure its delays, its marks and its loss.

use std::hash::BuildHasher;
use std::time::Duration;

use anyhow::Result;
use netem_profiles::link::Jitter;
use netem_profiles::link_model::{Counters, Ecn, Observer, Route};
use reports::analysis::stats::Histogram;
use rustc_hash::{FxBuildHasher, FxHashMap};
use topologies::plan::{DirectionId, HostId, Plan};

use super::missing::Missing;
use super::needs::is_impaired;
use super::ports::leaving_through;
use crate::meter::{PacketMeter, Waits};
use crate::net::addresses::{host_behind, is_shared};
use crate::net::headers::{Headers, ipv4};
use crate::net::tc::netem;
use crate::sys::packet_socket::Arrival;
use crate::trial::stalls;

/// When a packet was last seen, and with which codepoint.
struct Sighting {
    at: Duration,
    ecn: Ecn,
    /// The host that sent it, if it is a flow's packet.
    source: Option<HostId>,
    /// The node at which it was seen.
    node: usize,
}

/// Packets by their [`key_of`].
type Sightings = FxHashMap<u64, Sighting>;

pub struct Tracker<'a> {
    plan: &'a Plan,
    /// For each node, the packets that have entered it and not left.
    inside: Vec<Sightings>,
    /// Packets between two nodes, with when they left the first.
    in_transit: Sightings,
    /// Packets on their way from a flow's sender to its receiver.
    on_path: Sightings,
    /// The route of each host.
    routes: Vec<Route>,
    /// For each direction, the packets that did not come out of its queue.
    missing_in_queue: Vec<Missing>,
    /// For each direction, the packets that did not reach the end of its wire.
    missing_on_wire: Vec<Missing>,
    /// For each direction, how long its packets were queued.
    pub waits: Vec<Waits>,
    /// For each direction, the packets whose codepoint its queue changed.
    pub marks: Vec<u64>,
    /// How much longer than the set delay packets took from node to node.
    pub lateness: Histogram,
    /// The packets that were late enough for a stall.
    pub stalled: u64,
}

impl<'a> Tracker<'a> {
    pub fn new(plan: &'a Plan, nodes: usize) -> Self {
        let directions = plan.directions().count();
        let routes = plan.routes();
        let missing = vec![Missing::new(routes.len()); directions];
        Self {
            plan,
            inside: (0..nodes).map(|_| Sightings::default()).collect(),
            in_transit: Sightings::default(),
            on_path: Sightings::default(),
            routes,
            missing_in_queue: missing.clone(),
            missing_on_wire: missing,
            waits: (0..directions).map(|_| Waits::default()).collect(),
            marks: vec![0; directions],
            lateness: Histogram::default(),
            stalled: 0,
        }
    }

    /// Gives up on the older half of each table that has more than `most` packets.
    pub fn prune(&mut self, most: u64) {
        take_older_half(&mut self.on_path, most);
        self.give_up(|sightings| take_older_half(sightings, most));
    }

    /// Counts as missing the packets that `take` removes from each table of packets in queues or on wires.
    fn give_up(&mut self, take: impl Fn(&mut Sightings) -> Vec<Sighting>) {
        let in_queues: Vec<Sighting> = self.inside.iter_mut().flat_map(&take).collect();
        for sighting in in_queues {
            if let Some((host, direction)) = self.way_on(&sighting) {
                self.missing_in_queue[direction].add(host, sighting.at);
            }
        }
        for sighting in take(&mut self.in_transit) {
            if let Some((host, direction)) = self.way_on(&sighting) {
                self.missing_on_wire[direction].add(host, sighting.at);
            }
        }
    }

    /// A packet's source, and the index of the direction that its route takes from the node where it was seen.
    fn way_on(&self, sighting: &Sighting) -> Option<(HostId, usize)> {
        let host = sighting.source?;
        let starts_there = |hop: &usize| self.plan.start_of(DirectionId::from_index(*hop)) == sighting.node;
        Some((host, self.routes[host.index()].hops.iter().copied().find(starts_there)?))
    }

    /// For each host, how many of its packets are among the drops and losses in each direction's last `counters`.
    pub fn dropped(&mut self, counters: impl Iterator<Item = Counters>) -> Vec<u64> {
        self.give_up(|sightings| std::mem::take(sightings).into_values().collect());
        let mut totals = vec![0; self.routes.len()];
        for (direction, counters) in counters.enumerate() {
            let in_queue = self.missing_in_queue[direction].dropped(counters.drops);
            let on_wire = self.missing_on_wire[direction].dropped(counters.losses);
            for (total, (drops, losses)) in totals.iter_mut().zip(in_queue.zip(on_wire)) {
                *total += drops + losses;
            }
        }
        totals
    }

    fn sighting(&self, node: usize, headers: &Headers, arrival: &Arrival) -> Sighting {
        let source = headers.flow_host().filter(|host| host.index() < self.routes.len());
        Sighting { at: arrival.at, ecn: headers.ecn, source, node }
    }

    /// Whether a packet comes from another node, which it has not yet been seen to leave.
    pub fn awaits_departure(&self, packet: &[u8], arrival: &Arrival) -> bool {
        if arrival.outgoing || host_behind(arrival.interface).is_some() {
            return false;
        }
        let Some(headers) = Headers::parse(packet) else { return false };
        !self.in_transit.contains_key(&key_of(packet, &headers))
    }

    /// Notes a packet that has entered or left `node`.
    pub fn note(&mut self, node: usize, packet: &[u8], arrival: &Arrival, packets: &mut PacketMeter) -> Result<()> {
        let Some(headers) = Headers::parse(packet) else { return Ok(()) };
        // IPv6 routers announce themselves in multicast packets, which are all alike and cross one link only.
        if headers.destination.is_multicast() {
            return Ok(());
        }
        let key = key_of(packet, &headers);
        if let Some(host) = self.end_behind(&headers, arrival) {
            self.note_at_host(host, key, &headers, arrival, packets);
            // A closed socket answers with resets that are all alike, so an arrival cannot be paired with its departure.
            if headers.is_reset(packet) {
                self.on_path.remove(&key);
            }
            packets.capture(host, arrival.at, [packet, &[]], headers.length)?;
        }
        if arrival.outgoing {
            self.left_node(node, key, &headers, arrival);
        } else {
            self.entered_node(node, key, &headers, arrival);
        }
        Ok(())
    }

    /// The end of a flow that a packet has just left or is about to reach, if it is on an interface that faces a host.
    fn end_behind(&self, headers: &Headers, arrival: &Arrival) -> Option<HostId> {
        let first = host_behind(arrival.interface)?;
        if !is_shared(if arrival.outgoing { headers.destination } else { headers.source }) {
            return Some(first);
        }
        let source = headers.flow_host().filter(|host| host.index() < self.routes.len())?;
        Some(if arrival.outgoing { source.peer() } else { source })
    }

    /// Notes a packet on the interface that faces `host`.
    fn note_at_host(
        &mut self,
        host: HostId,
        key: u64,
        headers: &Headers,
        arrival: &Arrival,
        packets: &mut PacketMeter,
    ) {
        if arrival.outgoing {
            let sent = self.on_path.remove(&key).map(|sighting| sighting.at);
            packets.delivered(host, sent, arrival.at, headers.payload_bytes(headers.length));
            if headers.has_transport()
                && let Some(sent) = sent
            {
                packets.count_for_commands(host, sent, arrival.at, headers.ecn);
            }
            return;
        }
        if headers.has_transport() {
            packets.departed(host, arrival.at, 1);
        }
        if host.is_sender() {
            self.on_path.insert(key, self.sighting(self.plan.node_of(host), headers, arrival));
        }
    }

    fn entered_node(&mut self, node: usize, key: u64, headers: &Headers, arrival: &Arrival) {
        let sighting = self.sighting(node, headers, arrival);
        self.inside[node].insert(key, sighting);
        let Some(left) = self.in_transit.remove(&key) else { return };
        // The interface that a direction leaves through is the one that its opposite arrives at.
        if let Some(leaving) = leaving_through(self.plan, arrival.interface) {
            if let Some(host) = left.source {
                self.missing_on_wire[leaving.opposite().index()].on_passed(host, left.at);
            }
            self.crossed(leaving.opposite(), left.at, arrival.at, headers);
        }
    }

    fn left_node(&mut self, node: usize, key: u64, headers: &Headers, arrival: &Arrival) {
        let Some(entered) = self.inside[node].remove(&key) else { return };
        let Some(direction) = leaving_through(self.plan, arrival.interface) else { return };
        let queued_as = if self.plan[direction].mishaps.bleach { Ecn::NotEct } else { entered.ecn };
        self.waits[direction.index()].waited(arrival.at.saturating_sub(entered.at), queued_as.is_l4s());
        if headers.ecn != queued_as {
            self.marks[direction.index()] += 1;
        }
        if let Some(host) = entered.source {
            self.missing_in_queue[direction.index()].on_passed(host, entered.at);
        }
        self.in_transit.insert(key, Sighting { at: arrival.at, ecn: headers.ecn, ..entered });
    }

    /// A packet that `left` a direction's queue has `arrived` at the next node.
    fn crossed(&mut self, direction: DirectionId, left: Duration, arrived: Duration, headers: &Headers) {
        let link = &self.plan[direction];
        if link.holds_packets() {
            return;
        }
        let (phase, _) = link.phase_at(left);
        let took = arrived.saturating_sub(left);
        if phase.jitter != Jitter::None {
            self.waits[direction.index()].jittered(phase.delay, took);
        } else if link.phases.len() == 1 && is_impaired(link) {
            let bytes = link.charge(headers.length as u32);
            let serialization = netem::serialization_rate(link, phase).time_for(bytes.into());
            let late = took.saturating_sub(phase.delay + serialization);
            self.lateness.record(late);
            if late > stalls::SHORTEST {
                self.stalled += 1;
            }
        }
    }
}

/// Removes the older half of a table, if it has more than `most` packets.
fn take_older_half(sightings: &mut Sightings, most: u64) -> Vec<Sighting> {
    if sightings.len() as u64 <= most {
        return Vec::new();
    }
    let mut times: Vec<Duration> = sightings.values().map(|sighting| sighting.at).collect();
    let (_, &mut median, _) = times.select_nth_unstable(sightings.len() / 2);
    sightings.extract_if(|_, sighting| sighting.at < median).map(|(_, sighting)| sighting).collect()
}

/// A hash of what does not change on a packet's way.
fn key_of(packet: &[u8], headers: &Headers) -> u64 {
    // The IPv4 identification and fragment offset tell apart packets that are otherwise the same.
    let identity = if headers.source.is_ipv4() { packet.get(ipv4::IDENTIFICATION..ipv4::TIME_TO_LIVE) } else { None };
    FxBuildHasher.hash_one((headers.flow, identity, &packet[headers.transport..]))
}
