//! The qdiscs of one direction of a link.

use std::time::Duration;

use anyhow::{Context, Result};
use netem_profiles::model::Counters;
use netem_profiles::model::queue::Backlog;
use netem_profiles::{Direction, Loss, Phase, QueueSpec, Rate};
use nix::sys::socket::{setsockopt, sockopt};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use rtnetlink::packet_route::tc::TcHandle;
use topologies::DirectionId;

use super::needs::{has_outage, has_policer, is_cake, is_impaired, is_shaped};
use super::{middle_port, node_port};
use crate::net::netlink::Netlink;
use crate::net::tc::{self, ETHERNET_HEADER, Slot, filter, leaf, netem, shaper};
use crate::sys::packet_socket::PacketSocket;
use crate::trial::{Job, Timing};

const GATE: u16 = 1;
const SHAPER: u16 = 2;
const LEAF: u16 = 3;
/// Set aside for local experiments by IEEE 802. The next hop ignores it.
const NUDGE_ETHERTYPE: u16 = 0x88b5;

pub type State = (Counters, Backlog);

pub struct Shaped {
    spec: Direction,
    /// The gate, and a socket whose frames reach it without passing through the queue.
    gate: Option<(Slot, PacketSocket)>,
    shaper: Option<Slot>,
    class: Option<Slot>,
    burst: Duration,
    leaf: Slot,
    netem: Option<Slot>,
    catches_up: bool,
    phase: Phase,
    /// The last that was not zero.
    rate: Rate,
    next_change: Duration,
    seeds: Pcg64Mcg,
    counters: Counters,
    /// Packets thrown out of a shrinking buffer, and their bytes. fq_codel counts them as sent, and
    /// reports them as drops only to its parent.
    evicted: (u64, u64),
}

impl Shaped {
    /// `middles` are the first and the last router inside the link, which may be the same.
    pub fn create(job: &Job, id: DirectionId, node: &Netlink, [middle, last]: [&Netlink; 2]) -> Result<Self> {
        let spec = job.plan[id].clone();
        let (&phase, next_change) = spec.phase_at(Duration::ZERO);
        let interface = node_port(id);
        // Timers are far more punctual in virtual time. Whatever HTB lets out early waits in netem.
        let burst = Duration::from_micros(match job.timing {
            Timing::Real => 250,
            Timing::Counted => 50,
            Timing::Instant => 4,
        });
        // HTB may go one packet into debt.
        let bucket = spec.burst.map(|bytes| phase.rate.time_for(bytes.0 - u64::from(spec.full_packet())));
        let burst = bucket.unwrap_or_default().max(burst);
        // Each qdisc goes under the one before. The first has the whole tree count IP bytes plus overhead.
        let mut under = (TcHandle::ROOT, Some(spec.overhead - ETHERNET_HEADER));
        let mut next_slot = |major| {
            let (parent, overhead) = std::mem::replace(&mut under, (tc::handle(major, 1), None));
            Slot { interface, parent, handle: tc::handle(major, 0), overhead }
        };
        let (mut gate, mut shaper, mut class) = (None, None, None);
        if has_outage(&spec) {
            let (slot, socket) = (next_slot(GATE), PacketSocket::open(&node.namespace, NUDGE_ETHERTYPE)?);
            slot.create(node, &shaper::gate(true))?;
            // HTB sends a packet at once if its priority is HTB's own handle.
            setsockopt(&socket, sockopt::Priority, &(i32::from(SHAPER) << 16))
                .context("setting a socket's priority")?;
            gate = Some((slot, socket));
        }
        let rate = if phase.rate == Rate::ZERO { spec.peak_rate() } else { phase.rate };
        if is_shaped(&spec) {
            let qdisc = *shaper.insert(next_slot(SHAPER));
            qdisc.create(node, &shaper::htb())?;
            let mut actions = if spec.mishaps.bleach { filter::bleach(job.plan.ipv6) } else { Vec::new() };
            actions.extend(spec.bucket().filter(|_| has_policer(&spec)).map(|bytes| filter::police(rate, bytes.0)));
            filter::attach(node, qdisc, job.plan.ipv6, &actions)?;
            let slot = Slot { interface, parent: tc::handle(SHAPER, 0), handle: tc::handle(SHAPER, 1), overhead: None };
            slot.create(node, &shaper::htb_class(if spec.is_policed() { Rate::UNLIMITED } else { rate }, burst))?;
            class = Some(slot);
        }
        let leaf = next_slot(LEAF);
        leaf.create(node, &leaf::options(&spec, phase.buffer, rate, true).context("the kernel lacks this queue")?)?;
        let mut seeds = Pcg64Mcg::seed_from_u64(job.seed ^ (id.index() as u64) << 56);
        let root =
            Slot { interface: middle_port(id), parent: TcHandle::ROOT, handle: tc::handle(1, 0), overhead: None };
        let (netem, catches_up) = (is_impaired(&spec).then_some(root), job.timing != Timing::Instant);
        if let Some(slot) = netem {
            let options = netem::options(&spec, &phase, catches_up, seeds.next_u64());
            slot.create(middle, &netem::with_slots(options, spec.aggregation))?;
        }
        if spec.mishaps.follow_the_wire() {
            root.create(last, &netem::aftermath(&spec.mishaps, seeds.next_u64()))?;
        }
        let shaped = Self {
            spec,
            gate,
            shaper,
            class,
            burst,
            leaf,
            netem,
            catches_up,
            phase,
            rate,
            next_change,
            seeds,
            counters: Counters::default(),
            evicted: (0, 0),
        };
        if phase.rate == Rate::ZERO {
            shaped.set_gate(false, node)?;
        }
        Ok(shaped)
    }

    pub fn next_change(&self) -> Duration {
        self.next_change
    }

    /// A frame follows each change: it uses up a closed gate's tokens, and restarts an open one.
    fn set_gate(&self, open: bool, node: &Netlink) -> Result<()> {
        let Some((slot, socket)) = &self.gate else { return Ok(()) };
        slot.change(node, &shaper::gate(open))?;
        let header = [&[2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 2][..], &NUDGE_ETHERTYPE.to_be_bytes()].concat();
        socket
            .send([(slot.interface, [&header[..], &[0; 46]], Duration::ZERO)].into_iter())
            .context("nudging a shaper")?;
        Ok(())
    }

    /// The drops that only the shaper has counted, and the bytes that only the queue counts as sent.
    fn discrepancy(&self, node: &Netlink) -> Result<(i64, i64)> {
        let Some(shaper) = self.shaper else { return Ok((0, 0)) };
        let dump = shaper.dump(node)?;
        let (shaper, leaf) = (shaper.find(&dump)?, self.leaf.find(&dump)?);
        Ok((shaper.drops as i64 - leaf.drops as i64, leaf.bytes as i64 - shaper.bytes as i64))
    }

    /// Changes what the phase in force at `now` has changed.
    pub fn follow_schedule(&mut self, now: Duration, node: &Netlink, middle: &Netlink) -> Result<()> {
        if now < self.next_change {
            return Ok(());
        }
        let (&new, end) = self.spec.phase_at(now);
        let old = std::mem::replace(&mut self.phase, new);
        self.next_change = end;
        let mut changes = Vec::new();
        let mut impairments = || netem::options(&self.spec, &new, self.catches_up, self.seeds.next_u64());
        changes.extend(self.netem.map(|slot| (slot, middle, impairments())));
        changes.extend(
            self.class
                .filter(|_| new.rate != old.rate && new.rate != Rate::ZERO)
                .map(|slot| (slot, node, shaper::htb_class(new.rate, self.burst))),
        );
        self.rate = if new.rate == Rate::ZERO { self.rate } else { new.rate };
        let new_leaf = new.buffer != old.buffer || (new.rate != old.rate && is_cake(&self.spec));
        let options = leaf::options(&self.spec, new.buffer, self.rate, false).filter(|_| new_leaf);
        changes.extend(options.map(|options| (self.leaf, node, options)));
        // netem must never be slower than the shaper before it, or a queue would form there.
        if new.rate < old.rate {
            changes.reverse();
        }
        if new.rate == Rate::ZERO && old.rate != Rate::ZERO {
            self.set_gate(false, node)?;
        }
        let may_evict = new.buffer != old.buffer && matches!(self.spec.queue, QueueSpec::FqCodel { .. });
        let before = may_evict.then(|| self.discrepancy(node)).transpose()?;
        changes.iter().try_for_each(|(slot, netlink, options)| slot.change(netlink, options))?;
        if let Some(before) = before {
            let after = self.discrepancy(node)?;
            self.evicted.0 += (after.0 - before.0).max(0) as u64;
            self.evicted.1 += (after.1 - before.1).max(0) as u64;
        }
        if new.rate != Rate::ZERO && old.rate == Rate::ZERO {
            self.set_gate(true, node)?;
        }
        changes.iter().try_for_each(|(slot, netlink, options)| slot.verify(netlink, options))
    }

    /// The qdiscs' counters. `marks_seen` stands in where the queue's own count is not of packets.
    pub fn read(&mut self, node: &Netlink, middle: &Netlink, marks_seen: u64) -> Result<State> {
        let leaf = self.leaf.status(node)?;
        let lossy = self.spec.phases.iter().any(|phase| phase.loss != Loss::NONE);
        let losses =
            self.netem.filter(|_| lossy).map(|slot| slot.status(middle)).transpose()?.map_or(0, |netem| netem.drops);
        // What its filter drops never reaches the queue.
        let policer = self.shaper.filter(|_| self.spec.is_policed()).map(|slot| slot.status(node)).transpose()?;
        // The kernel's counters of packets have 32 bits, and may wrap.
        let unwrap = |before: u64, now: u64| before + u64::from((now as u32).wrapping_sub(before as u32));
        self.counters = Counters {
            sent_bytes: leaf.bytes - self.evicted.1,
            drops: unwrap(self.counters.drops, policer.map_or(leaf.drops, |shaper| shaper.drops) + self.evicted.0),
            marks: unwrap(self.counters.marks, leaf::marks(&self.spec.queue, &leaf.extra).unwrap_or(marks_seen)),
            losses: unwrap(self.counters.losses, losses),
        };
        Ok((self.counters, Backlog { packets: leaf.packets_waiting, bytes: leaf.bytes_waiting }))
    }
}
