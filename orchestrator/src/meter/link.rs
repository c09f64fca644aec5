//! The links' samples and totals, for the model and for the kernel's qdiscs alike.

use std::time::Duration;

use anyhow::Result;
use netem_profiles::link::Direction;
use netem_profiles::link_model::Counters;
use netem_profiles::link_model::queue::Backlog;
use netem_profiles::units::Rate;
use reports::analysis::stats::milliseconds;
use reports::store::rows::{LinkRow, LinkSample};
use reports::store::{Record, Trial};
use topologies::plan::{DirectionId, Link, Plan};

use super::intervals::{mbps, next_multiple};
use super::waits::Waits;
use crate::trial::Sink;

/// What one direction sent and could have sent, over the intervals in which it was never idle.
#[derive(Clone, Copy, Debug, Default)]
pub struct Backlogged {
    pub sent: f64,
    pub capacity: f64,
    /// The number of unbroken stretches. Each may begin and end in the middle of a packet.
    pub stretches: u32,
    /// Whether the last interval was part of a stretch.
    ongoing: bool,
}

/// Whether there are times at which the link cannot send. A packet that waits for those to pass has
/// not found the link busy.
fn has_gaps(link: &Direction, from: Duration, to: Duration) -> bool {
    let mut time = from;
    while time < to {
        let (rate, until) = link.rate_at(time);
        if link.trace.is_some() || rate == Rate::ZERO {
            return true;
        }
        time = until;
    }
    false
}

/// A warning if a link's jitter has made it much longer than it was set to be.
fn jitter_warning(link: &Link, rows: &[LinkRow]) -> Option<String> {
    let least = |way: &Direction| way.phases.iter().map(|phase| phase.delay).min();
    let added: f64 = rows.iter().filter_map(|row| row.jitter_added_ms).sum();
    let rtt = milliseconds(least(&link.forward)? + least(&link.reverse)?);
    let tolerated = (rtt / 20.0).clamp(0.2, 2.0);
    if added <= tolerated {
        return None;
    }
    Some(format!(
        "on link {}, jitter added {added:.1} ms to the mean RTT, which was set to {rtt} ms: a delay never falls below zero, and without reorder a late packet holds back those behind it",
        link.name
    ))
}

/// One direction's state at a sample.
#[derive(Clone, Copy, Default)]
struct Reading {
    counters: Counters,
    backlog: Backlog,
}

/// The state of the links at the end of the warm-up.
struct WarmupEnd {
    at: Duration,
    /// The bytes that each direction had sent.
    sent_bytes: Vec<u64>,
}

pub struct LinkMeter<'a> {
    plan: &'a Plan,
    /// The links' time at the last sample.
    last_time: Duration,
    /// The clock's time at the last sample, which is later if the links had fallen behind.
    last_real_time: Duration,
    /// Each direction's state at the last sample.
    last: Vec<Reading>,
    backlogged: Vec<Backlogged>,
    /// `None` until the warm-up is over.
    warmup_end: Option<WarmupEnd>,
}

impl<'a> LinkMeter<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        let count = plan.directions().count();
        let mut warmup_end = None;
        if plan.warmup.is_zero() {
            warmup_end = Some(WarmupEnd { at: Duration::ZERO, sent_bytes: vec![0; count] });
        }
        Self {
            plan,
            last_time: Duration::ZERO,
            last_real_time: Duration::ZERO,
            last: vec![Reading::default(); count],
            backlogged: vec![Backlogged::default(); count],
            warmup_end,
        }
    }

    pub fn next_due(&self) -> Duration {
        let next = next_multiple(self.last_time, self.plan.sample_interval);
        if self.warmup_end.is_some() { next } else { next.min(self.plan.warmup) }
    }

    fn has_two_queues(&self, direction: DirectionId) -> bool {
        self.plan[direction].queue.name() == "dualpi2"
    }

    /// Records each direction's state as of `now`, which the links reached when the clock said `real`.
    pub fn sample<'w>(
        &mut self,
        now: Duration,
        real: Duration,
        states: impl Iterator<Item = (Counters, Backlog, &'w mut Waits)>,
        sink: &mut dyn Sink,
    ) -> Result<()> {
        let ends_warmup = self.warmup_end.is_none() && now >= self.plan.warmup;
        for (id, (counters, backlog, waits)) in self.plan.direction_ids().zip(states) {
            if ends_warmup {
                waits.forget_warmup();
            }
            let reading = Reading { counters, backlog };
            self.note_backlog(id, now, real, reading, waits);
            sink.record(Record::Link(self.take_sample(id, now, reading, waits)))?;
            self.last[id.index()] = reading;
        }
        self.last_time = now;
        self.last_real_time = real;
        if ends_warmup {
            let sent_bytes = self.last.iter().map(|reading| reading.counters.sent_bytes).collect();
            self.warmup_end = Some(WarmupEnd { at: now, sent_bytes });
        }
        Ok(())
    }

    /// Adds the interval since the last sample to a direction's [`Backlogged`], if the direction was never idle in it.
    fn note_backlog(&mut self, id: DirectionId, now: Duration, real: Duration, reading: Reading, waits: &mut Waits) {
        let spec = &self.plan[id];
        let before = self.last[id.index()];
        let seen_idle = std::mem::take(&mut waits.seen_idle);
        let queued = !seen_idle && reading.backlog.packets > 0 && before.backlog.packets > 0;
        let busy = queued && !has_gaps(spec, self.last_time, now);
        let total = &mut self.backlogged[id.index()];
        if busy && let Some(capacity) = spec.capacity(self.last_real_time, real) {
            total.sent += (reading.counters.sent_bytes - before.counters.sent_bytes) as f64;
            total.capacity += capacity;
            if !total.ongoing {
                total.stretches += 1;
            }
        }
        total.ongoing = busy;
    }

    /// A direction's sample of the interval since the last one. This uses up the recent delays in `waits`.
    fn take_sample(&self, id: DirectionId, now: Duration, reading: Reading, waits: &mut Waits) -> LinkSample {
        let since = self.last_time;
        // A sample that is taken a little late is labelled with the time at which it was due.
        let due = next_multiple(now, self.plan.sample_interval) - self.plan.sample_interval;
        let label = if due > since { due } else { now };
        let before = self.last[id.index()].counters;
        let classic = std::mem::take(&mut waits.classic.recent);
        let l4s = std::mem::take(&mut waits.l4s.recent);
        let both = classic.merged(l4s);
        let two_queues = self.has_two_queues(id);
        LinkSample {
            time_s: label.as_secs_f64(),
            link: self.plan.links[id.link()].name.clone(),
            direction: id.name().to_owned(),
            sent_bytes: reading.counters.sent_bytes - before.sent_bytes,
            capacity_mbps: self.plan[id].capacity(since, now).map(|bytes| mbps(bytes, now - since)),
            backlog_bytes: reading.backlog.bytes,
            queue_ms: both.mean_ms(),
            queue_max_ms: both.max_ms(),
            l4s_queue_ms: if two_queues { l4s.mean_ms() } else { None },
            classic_queue_ms: if two_queues { classic.mean_ms() } else { None },
            drops: reading.counters.drops - before.drops,
            marks: reading.counters.marks - before.marks,
        }
    }

    /// Takes the last sample and adds the links' rows to the trial.
    pub fn finish<'w>(
        mut self,
        now: Duration,
        states: impl Iterator<Item = (Counters, Backlog, &'w mut Waits)>,
        trial: &mut Trial,
        sink: &mut dyn Sink,
    ) -> Result<Vec<Backlogged>> {
        let mut states: Vec<_> = states.collect();
        let backlogged = self.backlogged.clone();
        if now > self.last_time {
            let borrowed = states.iter_mut().map(|(counters, backlog, waits)| (*counters, *backlog, &mut **waits));
            self.sample(now, now, borrowed, sink)?;
        }
        for (id, (counters, _, waits)) in self.plan.direction_ids().zip(states) {
            if self.warmup_end.is_none() {
                waits.forget_warmup();
            }
            trial.links.push(self.row(id, now, counters, waits));
        }
        for (link, rows) in self.plan.links.iter().zip(trial.links.chunks(2)) {
            if let Some(warning) = jitter_warning(link, rows) {
                trial.warnings.push(warning);
            }
        }
        Ok(backlogged)
    }

    fn row(&self, id: DirectionId, now: Duration, counters: Counters, waits: &Waits) -> LinkRow {
        let mut delays = waits.classic.delays.clone();
        delays.add(&waits.l4s.delays);
        let mut row = LinkRow {
            link: self.plan.links[id.link()].name.clone(),
            direction: id.name().to_owned(),
            queue: self.plan[id].queue.name().to_owned(),
            utilization: self.utilization(id, now, counters.sent_bytes),
            queue_p50_ms: delays.quantile(0.5),
            queue_p95_ms: delays.quantile(0.95),
            queue_p99_ms: delays.quantile(0.99),
            queue_max_ms: delays.quantile(1.0),
            queue_mean_ms: waits.total.mean_ms(),
            drops: counters.drops,
            marks: counters.marks,
            random_losses: counters.losses,
            sent_bytes: counters.sent_bytes,
            jitter_added_ms: waits.jitter_added_ms(),
            ..LinkRow::default()
        };
        if self.has_two_queues(id) {
            row.l4s_packets = Some(waits.l4s.packets);
            row.l4s_queue_p50_ms = waits.l4s.delays.quantile(0.5);
            row.l4s_queue_p95_ms = waits.l4s.delays.quantile(0.95);
            row.classic_packets = Some(waits.classic.packets);
            row.classic_queue_p50_ms = waits.classic.delays.quantile(0.5);
            row.classic_queue_p95_ms = waits.classic.delays.quantile(0.95);
        }
        row
    }

    /// The share of its capacity that a direction has used since the warm-up.
    fn utilization(&self, id: DirectionId, now: Duration, sent_bytes: u64) -> Option<f64> {
        let warmup_end = self.warmup_end.as_ref()?;
        let capacity = self.plan[id].capacity(warmup_end.at, now)?;
        let sent_since = sent_bytes - warmup_end.sent_bytes[id.index()];
        if capacity > 0.0 { Some(sent_since as f64 / capacity) } else { None }
    }
}
