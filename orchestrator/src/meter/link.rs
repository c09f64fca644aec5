//! The links' samples and totals, for the model and for the kernel's qdiscs alike.

use std::time::Duration;

use anyhow::Result;
use netem_profiles::model::queue::Backlog;
use netem_profiles::model::{self, Counters};
use netem_profiles::{Direction, Rate};
use reports::rows::{LinkRow, LinkSample};
use reports::stats::{Histogram, milliseconds};
use reports::{Record, Trial};
use topologies::{DirectionId, Link, Plan};

use super::{Tally, mbps, next_multiple};
use crate::trial::Sink;

/// A packet that waited this long did not find the link idle.
const QUEUED: Duration = Duration::from_micros(100);

/// How long the packets of one direction waited: classic ones, then L4S ones.
#[derive(Default)]
pub struct Waits {
    all: [Histogram; 2],
    /// The same packets, for their mean.
    total: Tally,
    /// Since the start, warm-up included.
    packets: [u64; 2],
    /// The seconds by which jitter has changed the delay in all, and the packets that it acted on.
    jitter: (f64, u64),
    /// Since the last sample.
    recent: [Tally; 2],
    seen_idle: bool,
}

impl model::Observer for Waits {
    fn waited(&mut self, delay: Duration, l4s: bool) {
        self.all[usize::from(l4s)].record(delay);
        self.recent[usize::from(l4s)].add(delay);
        self.total.add(delay);
        self.packets[usize::from(l4s)] += 1;
        self.seen_idle |= delay < QUEUED;
    }

    fn jittered(&mut self, nominal: Duration, actual: Duration) {
        self.jitter = (self.jitter.0 + actual.as_secs_f64() - nominal.as_secs_f64(), self.jitter.1 + 1);
    }
}

/// What one direction sent and could have sent, over the intervals in which it was never idle.
#[derive(Clone, Copy, Debug, Default)]
pub struct Backlogged {
    pub sent: f64,
    pub capacity: f64,
    /// Each unbroken stretch may begin and end in the middle of a packet.
    pub stretches: u32,
    ongoing: bool,
}

/// Whether there are times at which the link cannot send. A packet that waits for those to pass has
/// not found the link busy.
fn has_gaps(link: &Direction, mut from: Duration, to: Duration) -> bool {
    while from < to && link.trace.is_none() && link.rate_at(from).0 != Rate::ZERO {
        from = link.rate_at(from).1;
    }
    from < to
}

/// A warning if a link's jitter has made it much longer than it was set to be.
fn jitter_warning(link: &Link, rows: &[LinkRow]) -> Option<String> {
    let least = |way: &Direction| way.phases.iter().map(|phase| phase.delay).min();
    let added: f64 = rows.iter().filter_map(|row| row.jitter_added_ms).sum();
    let rtt = milliseconds(least(&link.forward)? + least(&link.reverse)?);
    (added > (rtt / 20.0).clamp(0.2, 2.0)).then(|| {
        format!(
            "on link {}, jitter added {added:.1} ms to the mean RTT, which was set to {rtt} ms: a delay never falls below zero, and without reorder a late packet holds back those behind it",
            link.name
        )
    })
}

pub struct LinkMeter<'a> {
    plan: &'a Plan,
    /// At the last sample: the link's time and the clock's, and each direction's state.
    times: (Duration, Duration),
    last: Vec<(Counters, Backlog)>,
    backlogged: Vec<Backlogged>,
    /// Once the warm-up is over: when it was, and the bytes that each direction had sent.
    warm: Option<(Duration, Vec<u64>)>,
}

impl<'a> LinkMeter<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        let count = plan.directions().count();
        Self {
            plan,
            times: Default::default(),
            last: vec![Default::default(); count],
            backlogged: vec![Backlogged::default(); count],
            warm: plan.warmup.is_zero().then(|| (Duration::ZERO, vec![0; count])),
        }
    }

    pub fn next_due(&self) -> Duration {
        let next = next_multiple(self.times.0, self.plan.sample_interval);
        if self.warm.is_some() { next } else { next.min(self.plan.warmup) }
    }

    fn has_two_queues(&self, direction: DirectionId) -> bool {
        self.plan[direction].queue.name() == "dualpi2"
    }

    fn names(&self, direction: DirectionId) -> (String, String) {
        (self.plan.links[direction.link()].name.clone(), direction.name().to_owned())
    }

    /// Records each direction's state as of `now`, which the links reached when the clock said `real`.
    pub fn sample<'w>(
        &mut self,
        now: Duration,
        real: Duration,
        states: impl Iterator<Item = (Counters, Backlog, &'w mut Waits)>,
        sink: &mut dyn Sink,
    ) -> Result<()> {
        let (since, real_since) = std::mem::replace(&mut self.times, (now, real));
        let on_grid = next_multiple(now, self.plan.sample_interval) - self.plan.sample_interval;
        let label = if on_grid > since { on_grid } else { now };
        let ends_warmup = self.warm.is_none() && now >= self.plan.warmup;
        for (id, (counters, backlog, waits)) in self.plan.direction_ids().zip(states) {
            if ends_warmup {
                (waits.all, waits.total, waits.jitter) = Default::default();
            }
            let (before, backlog_before) = std::mem::replace(&mut self.last[id.index()], (counters, backlog));
            let spec = &self.plan[id];
            let sent_bytes = counters.sent_bytes - before.sent_bytes;
            let queued = !std::mem::take(&mut waits.seen_idle) && backlog.packets > 0 && backlog_before.packets > 0;
            let busy = queued && !has_gaps(spec, since, now);
            let total = &mut self.backlogged[id.index()];
            if let Some(capacity) = spec.capacity(real_since, real).filter(|_| busy) {
                (total.sent, total.capacity) = (total.sent + sent_bytes as f64, total.capacity + capacity);
                total.stretches += u32::from(!total.ongoing);
            }
            total.ongoing = busy;

            let [classic, l4s] = std::mem::take(&mut waits.recent);
            let ((link, direction), split) = (self.names(id), self.has_two_queues(id));
            sink.record(Record::Link(LinkSample {
                time_s: label.as_secs_f64(),
                link,
                direction,
                sent_bytes,
                capacity_mbps: spec.capacity(since, now).map(|bytes| mbps(bytes, now - since)),
                backlog_bytes: backlog.bytes,
                queue_ms: classic.with(l4s).mean(),
                queue_max_ms: classic.with(l4s).max(),
                l4s_queue_ms: l4s.mean().filter(|_| split),
                classic_queue_ms: classic.mean().filter(|_| split),
                drops: counters.drops - before.drops,
                marks: counters.marks - before.marks,
            }))?;
        }
        if ends_warmup {
            self.warm = Some((now, self.last.iter().map(|(counters, _)| counters.sent_bytes).collect()));
        }
        Ok(())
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
        if now > self.times.0 {
            self.sample(
                now,
                now,
                states.iter_mut().map(|(counters, backlog, waits)| (*counters, *backlog, &mut **waits)),
                sink,
            )?;
        }
        for (id, (counters, _, waits)) in self.plan.direction_ids().zip(states) {
            let (spec, (link, direction)) = (&self.plan[id], self.names(id));
            if self.warm.is_none() {
                (waits.all, waits.total, waits.jitter) = Default::default();
            }
            let mut all = waits.all[0].clone();
            all.add(&waits.all[1]);
            let utilization = self.warm.as_ref().and_then(|(since, sent)| {
                let capacity = spec.capacity(*since, now).filter(|&bytes| bytes > 0.0)?;
                Some((counters.sent_bytes - sent[id.index()]) as f64 / capacity)
            });
            let [classic, l4s] = [0, 1].map(|class| Some(&waits.all[class]).filter(|_| self.has_two_queues(id)));
            let quantile = |class: Option<&Histogram>, share| class?.quantile(share);
            trial.links.push(LinkRow {
                link,
                direction,
                queue: spec.queue.name().to_owned(),
                utilization,
                queue_p50_ms: all.quantile(0.5),
                queue_p95_ms: all.quantile(0.95),
                queue_max_ms: all.quantile(1.0),
                drops: counters.drops,
                marks: counters.marks,
                random_losses: counters.losses,
                sent_bytes: counters.sent_bytes,
                l4s_packets: l4s.map(|_| waits.packets[1]),
                l4s_queue_p50_ms: quantile(l4s, 0.5),
                l4s_queue_p95_ms: quantile(l4s, 0.95),
                classic_packets: classic.map(|_| waits.packets[0]),
                classic_queue_p50_ms: quantile(classic, 0.5),
                classic_queue_p95_ms: quantile(classic, 0.95),
                jitter_added_ms: (waits.jitter.1 > 0).then(|| waits.jitter.0 * 1e3 / waits.jitter.1 as f64),
                queue_mean_ms: waits.total.mean(),
            });
        }
        let links = self.plan.links.iter().zip(trial.links.chunks(2));
        trial.warnings.extend(links.filter_map(|(link, rows)| jitter_warning(link, rows)));
        Ok(backlogged)
    }
}
