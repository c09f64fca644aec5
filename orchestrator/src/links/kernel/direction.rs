//! The qdiscs of one direction of a link.
//!
//! From the root of the node's interface down, they are the gate, the shaper and the leaf queue. Only a link with an
//! outage has the gate, and only one with a rate or with bleaching has the shaper.

use std::time::Duration;

use anyhow::{Context, Result};
use netem_profiles::link::{Direction, Loss, Phase, QueueSpec};
use netem_profiles::link_model::Counters;
use netem_profiles::link_model::queue::Backlog;
use netem_profiles::units::Rate;
use nix::sys::socket::{setsockopt, sockopt};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use rtnetlink::packet_route::tc::TcHandle;
use topologies::plan::DirectionId;

use super::needs::{has_outage, has_policer, is_cake, is_impaired, is_shaped};
use super::ports::{middle_port, node_port};
use super::routers::Hop;
use crate::net::netlink::{BYPASS_MAC, Netlink};
use crate::net::tc::leaf::Request;
use crate::net::tc::{self, Options, Sizes, Slot, filter, leaf, netem, shaper};
use crate::sys::packet_socket::{Outgoing, PacketSocket};
use crate::trial::{Job, Timing};

// The major numbers of the qdiscs' handles.
const GATE: u16 = 1;
const SHAPER: u16 = 2;
const LEAF: u16 = 3;
/// An EtherType that IEEE 802 sets aside for local experiments. The next hop ignores it.
const NUDGE_ETHERTYPE: u16 = 0x88b5;

/// A direction's totals and its backlog at one moment.
pub struct Reading {
    pub counters: Counters,
    pub backlog: Backlog,
}

pub struct Qdiscs {
    spec: Direction,
    gate: Option<Gate>,
    shaper: Option<Shaper>,
    leaf: Slot,
    netem: Option<Slot>,
    /// Whether netem runs a little faster than the shaper; see [`netem::options`].
    catches_up: bool,
    phase: Phase,
    /// The last rate that was not zero.
    rate: Rate,
    next_change: Duration,
    seeds: Pcg64Mcg,
    counters: Counters,
    /// The packets thrown out of a shrinking buffer. fq_codel and fq_pie count them as sent, and report them as drops
    /// only to their parent.
    evicted_packets: u64,
    evicted_bytes: u64,
}

/// Hands out the slots of an interface's qdiscs, each under the one before.
struct Tree {
    interface: u32,
    parent: TcHandle,
    /// Given to the root alone, which has the whole tree count a packet as the link does.
    sizes: Option<Sizes>,
}

impl Tree {
    fn next_slot(&mut self, major: u16) -> Slot {
        let sizes = self.sizes.take();
        let slot = Slot { interface: self.interface, parent: self.parent, handle: tc::handle(major, 0), sizes };
        self.parent = tc::handle(major, 1);
        slot
    }
}

/// The TBF that stops the link during an outage.
struct Gate {
    slot: Slot,
    /// A socket whose frames reach the gate without passing through the queue.
    socket: PacketSocket,
}

impl Gate {
    /// Makes an open gate.
    fn create(slot: Slot, node: &Netlink) -> Result<Self> {
        let socket = PacketSocket::open(&node.namespace, NUDGE_ETHERTYPE)?;
        slot.create(node, &shaper::open_gate())?;
        // HTB sends a packet at once if its priority is HTB's own handle.
        setsockopt(&socket, sockopt::Priority, &(i32::from(SHAPER) << 16)).context("setting a socket's priority")?;
        Ok(Self { slot, socket })
    }

    /// Opens or closes the gate, and sends one frame: it uses up a closed gate's tokens, and restarts an open one.
    fn set(&self, options: &Options, node: &Netlink) -> Result<()> {
        self.slot.change(node, options)?;
        let header = [&BYPASS_MAC[..], &BYPASS_MAC, &NUDGE_ETHERTYPE.to_be_bytes()].concat();
        let frame = Outgoing { interface: self.slot.interface, pieces: [&header, &[0; 46]], at: Duration::ZERO };
        self.socket.send(std::iter::once(frame)).context("nudging a shaper")?;
        Ok(())
    }
}

/// The HTB that sets the rate, and holds the filter that polices and bleaches.
struct Shaper {
    qdisc: Slot,
    class: Slot,
    burst: Duration,
}

impl Shaper {
    fn create(qdisc: Slot, node: &Netlink, job: &Job, spec: &Direction, rate: Rate) -> Result<Self> {
        qdisc.create(node, &shaper::htb())?;
        let mut actions = if spec.mishaps.bleach { filter::bleach(job.plan.ipv6) } else { Vec::new() };
        if has_policer(spec)
            && let Some(bucket) = spec.bucket()
        {
            actions.push(filter::police(rate, bucket.0));
        }
        filter::attach(node, qdisc, job.plan.ipv6, &actions)?;

        let class =
            Slot { interface: qdisc.interface, parent: qdisc.handle, handle: tc::handle(SHAPER, 1), sizes: None };
        let class_rate = if spec.is_policed() { Rate::UNLIMITED } else { rate };
        let burst = Self::burst(spec, job.timing);
        class.create(node, &shaper::htb_class(class_rate, burst))?;
        Ok(Self { qdisc, class, burst })
    }

    /// The time for which HTB saves tokens: enough for a late timer, or for the link's token bucket.
    fn burst(spec: &Direction, timing: Timing) -> Duration {
        // Timers are far more punctual in virtual time. Whatever HTB lets out early waits in netem.
        let timer_lateness = Duration::from_micros(match timing {
            Timing::Real => 250,
            Timing::Counted => 50,
            Timing::Instant => 4,
        });
        let Some(bucket) = spec.burst else { return timer_lateness };
        // HTB may go one packet into debt.
        let saved_bytes = bucket.0 - u64::from(spec.full_packet());
        spec.phases[0].rate.time_for(saved_bytes).max(timer_lateness)
    }
}

/// New options for one qdisc or class.
struct Change<'a> {
    slot: Slot,
    router: &'a Netlink,
    options: Options,
}

/// How the counters of the shaper and of the leaf queue differ.
#[derive(Default)]
struct Discrepancy {
    /// The drops that only the shaper has counted.
    drops: i64,
    /// The bytes that only the leaf queue counts as sent.
    bytes: i64,
}

impl Qdiscs {
    pub fn create(job: &Job, id: DirectionId, hop: Hop<'_>) -> Result<Self> {
        let spec = job.plan[id].clone();
        let (&phase, next_change) = spec.phase_at(Duration::ZERO);
        let rate = if phase.rate == Rate::ZERO { spec.peak_rate() } else { phase.rate };

        let sizes = Some(Sizes::of(&spec));
        let mut tree = Tree { interface: node_port(id), parent: TcHandle::ROOT, sizes };
        let mut gate = None;
        if has_outage(&spec) {
            gate = Some(Gate::create(tree.next_slot(GATE), hop.node)?);
        }
        let mut shaper = None;
        if is_shaped(&spec) {
            shaper = Some(Shaper::create(tree.next_slot(SHAPER), hop.node, job, &spec, rate)?);
        }
        let leaf = tree.next_slot(LEAF);
        let options = leaf::options(&spec, phase.buffer, rate, Request::Create);
        leaf.create(hop.node, &options.context("the kernel lacks this queue")?)?;

        let mut seeds = Pcg64Mcg::seed_from_u64(job.link_seed(id));
        let catches_up = job.timing != Timing::Instant;
        let middle_root = Slot::root(middle_port(id));
        let mut netem = None;
        if is_impaired(&spec) {
            let options = netem::options(&spec, &phase, catches_up, seeds.next_u64());
            let slot = Slot { sizes, ..middle_root };
            slot.create(hop.first_middle, &netem::with_slots(options, spec.aggregation))?;
            netem = Some(slot);
        }
        if spec.mishaps.follow_the_wire() {
            middle_root.create(hop.last_middle, &netem::after_wire(&spec.mishaps, seeds.next_u64()))?;
        }

        if phase.rate == Rate::ZERO
            && let Some(gate) = &gate
        {
            gate.set(&shaper::closed_gate(), hop.node)?;
        }
        Ok(Self {
            spec,
            gate,
            shaper,
            leaf,
            netem,
            catches_up,
            phase,
            rate,
            next_change,
            seeds,
            counters: Counters::default(),
            evicted_packets: 0,
            evicted_bytes: 0,
        })
    }

    pub fn next_change(&self) -> Duration {
        self.next_change
    }

    /// Brings the qdiscs up to date with the phase in force at `now`.
    pub fn follow_schedule(&mut self, now: Duration, hop: Hop<'_>) -> Result<()> {
        if now < self.next_change {
            return Ok(());
        }
        let (&new, end) = self.spec.phase_at(now);
        let old = std::mem::replace(&mut self.phase, new);
        self.next_change = end;
        if new.rate != Rate::ZERO {
            self.rate = new.rate;
        }
        let changes = self.changes_since(&old, hop);

        let outage_begins = new.rate == Rate::ZERO && old.rate != Rate::ZERO;
        let outage_ends = new.rate != Rate::ZERO && old.rate == Rate::ZERO;
        let may_evict =
            new.buffer != old.buffer && matches!(self.spec.queue, QueueSpec::FqCodel { .. } | QueueSpec::FqPie(_));
        if outage_begins && let Some(gate) = &self.gate {
            gate.set(&shaper::closed_gate(), hop.node)?;
        }
        if may_evict {
            self.apply_counting_evictions(&changes, hop.node)?;
        } else {
            apply(&changes)?;
        }
        if outage_ends && let Some(gate) = &self.gate {
            gate.set(&shaper::open_gate(), hop.node)?;
        }
        for change in &changes {
            change.slot.verify(change.router, &change.options)?;
        }
        Ok(())
    }

    /// The changes that lead from the `old` phase to the current one, in the order in which to make them.
    fn changes_since<'a>(&mut self, old: &Phase, hop: Hop<'a>) -> Vec<Change<'a>> {
        let new = self.phase;
        let mut changes = Vec::new();
        if let Some(slot) = self.netem {
            let options = netem::options(&self.spec, &new, self.catches_up, self.seeds.next_u64());
            changes.push(Change { slot, router: hop.first_middle, options });
        }
        if let Some(htb) = &self.shaper
            && new.rate != old.rate
            && new.rate != Rate::ZERO
        {
            changes.push(Change { slot: htb.class, router: hop.node, options: shaper::htb_class(new.rate, htb.burst) });
        }
        let leaf_differs = new.buffer != old.buffer || (new.rate != old.rate && is_cake(&self.spec));
        if let Some(options) = leaf::options(&self.spec, new.buffer, self.rate, Request::Change)
            && leaf_differs
        {
            changes.push(Change { slot: self.leaf, router: hop.node, options });
        }
        // netem must never be slower than the shaper before it, or a queue would form there.
        if new.rate < old.rate {
            changes.reverse();
        }
        changes
    }

    fn apply_counting_evictions(&mut self, changes: &[Change<'_>], node: &Netlink) -> Result<()> {
        let before = self.discrepancy(node)?;
        apply(changes)?;
        let after = self.discrepancy(node)?;
        self.evicted_packets += (after.drops - before.drops).max(0) as u64;
        self.evicted_bytes += (after.bytes - before.bytes).max(0) as u64;
        Ok(())
    }

    fn discrepancy(&self, node: &Netlink) -> Result<Discrepancy> {
        let Some(htb) = &self.shaper else { return Ok(Discrepancy::default()) };
        let dump = htb.qdisc.dump(node)?;
        let shaper = htb.qdisc.find(&dump)?;
        let leaf = self.leaf.find(&dump)?;
        Ok(Discrepancy {
            drops: shaper.drops as i64 - leaf.drops as i64,
            bytes: leaf.bytes as i64 - shaper.bytes as i64,
        })
    }

    /// Reads the qdiscs' counters. `marks_seen` stands in where the queue's own count of marks is not of packets.
    pub fn read(&mut self, hop: Hop<'_>, marks_seen: u64) -> Result<Reading> {
        let leaf = self.leaf.status(hop.node)?;
        let lossy = self.spec.phases.iter().any(|phase| phase.loss != Loss::NONE);
        let losses = match self.netem {
            Some(slot) if lossy => slot.status(hop.first_middle)?.drops,
            _ => 0,
        };
        let drops = match &self.shaper {
            // What the policer drops never reaches the leaf queue.
            Some(htb) if self.spec.is_policed() => htb.qdisc.status(hop.node)?.drops,
            _ => leaf.drops,
        };
        let marks = leaf::marks(&self.spec.queue, &leaf.extra).unwrap_or(marks_seen);
        self.counters = Counters {
            sent_bytes: leaf.bytes - self.evicted_bytes,
            drops: widen(self.counters.drops, drops + self.evicted_packets),
            marks: widen(self.counters.marks, marks),
            losses: widen(self.counters.losses, losses),
        };
        let backlog = Backlog { packets: leaf.packets_waiting, bytes: leaf.bytes_waiting };
        Ok(Reading { counters: self.counters, backlog })
    }
}

fn apply(changes: &[Change<'_>]) -> Result<()> {
    for change in changes {
        change.slot.change(change.router, &change.options)?;
    }
    Ok(())
}

/// The true count behind a kernel counter of 32 bits, which may have wrapped since it was `before`.
fn widen(before: u64, reported: u64) -> u64 {
    before + u64::from((reported as u32).wrapping_sub(before as u32))
}
