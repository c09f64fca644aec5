//! FQ-CoDel (RFC 8290, section 4).

use std::collections::VecDeque;

use rand::{Rng, SeedableRng};

use super::backlog::Backlog;
use super::codel::{self, CodelSpec, CodelState};
use super::discipline::{Context, Queue};
use super::fifo::Fifo;
use crate::link_model::link_rate::LinkRate;
use crate::link_model::packet::Waiting;
use crate::link_model::random::Random;
use crate::reader::error::Result;
use crate::reader::node::Node;
use crate::reader::table::Table;

pub(super) const DEFAULT_PACKETS: Option<u64> = Some(10_240);

/// The fields of `QueueSpec::FqCodel`.
pub(super) struct Options {
    pub codel: CodelSpec,
    pub flows: u32,
    /// The bytes that a flow may send in one turn; one full packet if `None`.
    pub quantum: Option<u32>,
}

pub(super) fn read(node: &Node) -> Result<Options> {
    let table = Table::open(node, "fq_codel", &[codel::KEYS, &["flows", "quantum"]].concat())?;
    let ecn_by_default = true;
    Ok(Options {
        codel: codel::read_spec(&table, ecn_by_default)?,
        flows: table.within::<i64>("flows", 1..=65_536)?.unwrap_or(1024) as u32,
        quantum: table.within::<i64>("quantum", 256..=1 << 20)?.map(|bytes| bytes as u32),
    })
}

pub(super) fn build<T: 'static>(
    options: Options,
    link: &impl LinkRate,
    random: &mut Random,
) -> Option<Box<dyn Queue<T>>> {
    let Options { codel, flows, quantum } = options;
    Some(Box::new(FqCodel::new(codel, flows, quantum.unwrap_or(link.full_packet()), random)))
}

/// The most packets dropped at once when the limit is reached (section 4.1).
const DROP_BATCH: usize = 64;

struct Flow<T> {
    fifo: Fifo<T>,
    control: CodelState,
    credits: i64,
    /// Whether the flow is in `new_flows` or `old_flows`.
    active: bool,
}

pub struct FqCodel<T> {
    spec: CodelSpec,
    quantum: i64,
    salt: u64,
    flows: Vec<Flow<T>>,
    new_flows: VecDeque<usize>,
    old_flows: VecDeque<usize>,
    backlog: Backlog,
}

impl<T> FqCodel<T> {
    pub fn new(spec: CodelSpec, flows: u32, quantum: u32, random: &mut Random) -> Self {
        let flows = (0..flows)
            .map(|_| Flow { fifo: Fifo::default(), control: CodelState::default(), credits: 0, active: false })
            .collect();
        Self {
            spec,
            quantum: quantum.into(),
            salt: random.next_u64(),
            flows,
            new_flows: VecDeque::new(),
            old_flows: VecDeque::new(),
            backlog: Backlog::default(),
        }
    }

    /// Section 4.1: halves the longest queue, from its head.
    fn shed(&mut self, context: &mut Context<'_>) {
        let active = self.new_flows.iter().chain(&self.old_flows).copied();
        let Some(longest) = active.max_by_key(|&index| self.flows[index].fifo.backlog().bytes) else { return };
        let fifo = &mut self.flows[longest].fifo;
        let half = fifo.backlog().bytes / 2;
        for _ in 0..DROP_BATCH {
            let Some(packet) = fifo.pop() else { break };
            self.backlog.remove(packet.bytes);
            context.discard(packet);
            if fifo.backlog().bytes <= half {
                break;
            }
        }
    }
}

impl<T> Queue<T> for FqCodel<T> {
    fn enqueue(&mut self, packet: Waiting<T>, context: &mut Context<'_>) {
        // Two flows may hash to one queue, as they may in the kernel.
        let index =
            (Random::seed_from_u64(packet.packet.flow ^ self.salt).next_u64() % self.flows.len() as u64) as usize;
        let fits = self.backlog.admits(packet.bytes, context.limit);
        let flow = &mut self.flows[index];
        self.backlog.add(packet.bytes);
        flow.fifo.push(packet);
        if !flow.active {
            flow.active = true;
            flow.credits = self.quantum;
            self.new_flows.push_back(index);
        }
        if !fits {
            self.shed(context);
        }
    }

    /// Serves the flows by deficit round robin, new flows first (section 4.2).
    fn dequeue(&mut self, context: &mut Context<'_>) -> Option<Waiting<T>> {
        loop {
            let is_new = !self.new_flows.is_empty();
            let list = if is_new { &mut self.new_flows } else { &mut self.old_flows };
            let index = *list.front()?;
            let flow = &mut self.flows[index];
            if flow.credits <= 0 {
                flow.credits += self.quantum;
                list.pop_front();
                self.old_flows.push_back(index);
                continue;
            }
            let before = flow.fifo.backlog();
            let packet = flow.control.dequeue(&self.spec, &mut flow.fifo, self.backlog.bytes - before.bytes, context);
            self.backlog = self.backlog.plus(flow.fifo.backlog()).minus(before);
            if let Some(packet) = packet {
                flow.credits -= i64::from(packet.bytes);
                return Some(packet);
            }
            // An emptied new queue passes through the old list, so that it cannot starve the others.
            list.pop_front();
            flow.active = is_new && !self.old_flows.is_empty();
            if flow.active {
                self.old_flows.push_back(index);
            }
        }
    }

    /// Drops packets in the order in which they would have been sent, as Linux does.
    fn resize(&mut self, context: &mut Context<'_>) {
        while self.backlog.exceeds(context.limit) {
            let Some(packet) = self.dequeue(context) else { break };
            context.discard(packet);
        }
    }

    fn backlog(&self) -> Backlog {
        self.backlog
    }
}
