//! Whether the network, and not the host, shaped a trial. `docs/validity.md` lists the rules.

use std::hint::black_box;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use netem_profiles::Rate;
use reports::Trial;
use reports::stats::{Histogram, milliseconds};
use topologies::{DirectionId, Flow, Plan};

use super::Backlogged;
use crate::sys::host::Ticks;
use crate::sys::priority::{MOST_LOAD, REVIEW_PERIOD};
use crate::trial::stalls::{SHORTEST, Stalls};
use crate::trial::{Job, Timing};

const LESS_LOAD: &str = "lower the rate; in a live run you can also lower --jobs, stop other work on this host, or use --engine guest, which runs in virtual time";

/// With more of its time stalled than this, a trial's delays may be inflated; and with more than
/// this, it is invalid. `docs/validity.md` has the measurements behind both.
const STALLED_FOR_CAUTION: f64 = 0.002;
const STALLED_TOO_MUCH: f64 = 0.02;
/// In user-mode Linux work takes next to no time, so a program that takes this share is waiting for the clock.
/// Each hundredth costs about the trial's own length in real time.
const SPINNING: f64 = 0.02;
/// What a program may take there to start, and to make a handshake.
const STARTING: Duration = Duration::from_millis(20);

/// What the links' thread saw.
#[derive(Default)]
pub struct LinkOutcome {
    /// Has the links' rows.
    pub trial: Trial,
    /// How long after their time packets left the links, if that could be seen.
    pub lateness: Option<Histogram>,
    pub stalls: Stalls,
    /// On kernel links, the share of the packets that a stall held up.
    pub stalled_packets: f64,
    pub backlogged: Vec<Backlogged>,
    /// The longest that reading the counters took, which is how far a reading may be from its time.
    pub reading_time: Duration,
    pub stray_drops: u64,
    /// Packets that passed, but that the measurement had no room to note.
    pub unobserved: u64,
    /// How long the thread could hardly keep up.
    pub saturated: Duration,
}

/// What the flows' thread saw.
#[derive(Default)]
pub struct FlowOutcome {
    /// How long after their time the flows' timers fired: starts, pacing, ACKs and sampling.
    pub lateness: Histogram,
    pub stalls: Stalls,
    /// How long the thread could hardly keep up.
    pub saturated: Duration,
    /// For each flow, how long a socket buffer or its peer's window held it back.
    pub buffer_limited: Vec<Duration>,
    /// For each flow, how long its outside programs could hardly keep up, and the time that the busier needed.
    pub programs: Vec<(Duration, Duration)>,
}

/// What was seen of the host during a trial.
pub struct Evidence {
    pub links: LinkOutcome,
    pub flows: FlowOutcome,
    pub ticks: Ticks,
    pub cpu_time: Duration,
}

/// The shortest time that matters to the experiment: its least RTT, with the typical jitter.
/// `None` if nothing in it is shaped or delayed, so that it measures the host on purpose.
fn time_scale(plan: &Plan) -> Option<Duration> {
    let scale = |flow: &Flow| {
        let least = |hop: DirectionId| {
            plan[hop].phases.iter().map(|phase| phase.delay + phase.jitter.scale()).min().unwrap_or_default()
        };
        let rtt = flow.extra_rtt + flow.hops().map(|hop| least(hop) + least(hop.opposite())).sum::<Duration>();
        let rate = plan.path_rate(flow);
        (rate != Rate::UNLIMITED || !rtt.is_zero()).then(|| rtt + rate.time_for(plan.mtu.into()))
    };
    plan.flows.iter().filter_map(scale).min()
}

impl Evidence {
    /// Adds the evidence to the trial's row, and a problem for each rule that it breaks.
    pub fn judge(&self, job: &Job, trial: &mut Trial) {
        let (plan, row) = (&job.plan, &mut trial.row);
        let late = |share| self.links.lateness.as_ref()?.quantile(share);
        (row.late_p50_ms, row.late_p99_ms, row.late_max_ms) = (late(0.5), late(0.99), late(1.0));
        row.timer_late_p99_ms = self.flows.lateness.quantile(0.99);
        row.stray_drops = Some(self.links.stray_drops);
        row.cpu_steal = (self.ticks.total > 0).then(|| self.ticks.stolen as f64 / self.ticks.total as f64);
        let share = |time: Duration| (row.duration_s > 0.0).then(|| time.as_secs_f64() / row.duration_s);
        let threads = [self.links.stalls, self.flows.stalls];
        let stalls = threads.into_iter().max_by_key(|stalls| stalls.total).unwrap_or_default();
        row.cpu_cores = share(self.cpu_time).filter(|_| job.timing != Timing::Instant);
        row.stalled_share = share(stalls.total).map(|share| share.max(self.links.stalled_packets));
        row.stalls = Some(stalls.count);
        let longest = threads.iter().map(|stalls| milliseconds(stalls.longest));
        let latest = [row.late_max_ms, self.flows.lateness.quantile(1.0)].into_iter().flatten();
        row.stall_max_ms = longest.chain(latest).filter(|&late| late > milliseconds(SHORTEST)).reduce(f64::max);

        self.judge_rates(plan, trial);
        if self.links.stray_drops > 0 {
            let cause = format!(
                "{} packets were dropped outside the configured queues, by sockets or interfaces that were full",
                self.links.stray_drops
            );
            trial.reject(cause, "run with sudo, which allows larger socket buffers, or lower the rate");
        }
        if self.links.unobserved > 0 {
            trial.reject(
                format!("the measurement fell behind, and missed {} packets", self.links.unobserved),
                LESS_LOAD,
            );
        }
        let unbounded = |flow: &&Flow| flow.traffic.is_greedy() && plan.path_rate(flow) == Rate::UNLIMITED;
        if let Some(flow) = plan.flows.iter().find(unbounded).filter(|_| job.timing == Timing::Instant) {
            trial.reject(
                format!("only the processor limits flow {}, and in user-mode Linux that is infinitely fast", flow.name),
                "give its path a rate, or use --engine live",
            );
        }
        for (flow, (_, busy)) in plan.flows.iter().zip(&self.flows.programs).filter(|_| job.timing == Timing::Instant) {
            let share = busy.saturating_sub(STARTING).as_secs_f64() / trial.row.duration_s;
            trial.warnings.extend((share > SPINNING).then(|| format!(
                "a program of flow {} waits in a busy loop for {:.1}% of the time, which makes virtual time crawl; --engine live may be faster",
                flow.name,
                share * 100.0
            )));
        }
        let Some(scale) = time_scale(plan) else { return };
        if let Some(lateness) = &self.links.lateness {
            judge_lateness("packets left the link", lateness, scale, trial);
        }
        judge_lateness("the flows' timers fired", &self.flows.lateness, scale, trial);
        self.judge_stalls(scale, trial);
        self.judge_load(job, trial);
    }

    fn judge_stalls(&self, scale: Duration, trial: &mut Trial) {
        let (share, longest) = (trial.row.stalled_share.unwrap_or(0.0), trial.row.stall_max_ms.unwrap_or(0.0));
        let stalled =
            format!("the CPU stalled for {:.2}% of the time, and ran up to {longest:.1} ms late", share * 100.0);
        // A tick is 10 ms, so a few of them prove nothing.
        let steal = trial.row.cpu_steal.filter(|_| self.ticks.stolen > 10).unwrap_or(0.0);
        let stolen = format!("the hypervisor took {:.0}% of the CPU time", steal * 100.0);
        if share > STALLED_TOO_MUCH {
            trial.reject(&stalled, LESS_LOAD);
        }
        if steal > 0.1 {
            trial.reject(&stolen, "use a quieter machine, or --engine guest, which runs in virtual time");
        }
        // One long stall leaves the medians alone, but not the greatest delays.
        let troubled = share > STALLED_FOR_CAUTION || longest > milliseconds(scale).clamp(25.0, 100.0);
        trial.row.caution = troubled.then_some(stalled).or((steal > 0.01).then_some(stolen));
    }

    fn judge_rates(&self, plan: &Plan, trial: &mut Trial) {
        for (direction, total) in plan.direction_ids().zip(&self.links.backlogged) {
            let packet = f64::from(plan.mtu);
            if total.capacity < 20.0 * packet {
                continue;
            }
            let ratio = total.sent / total.capacity;
            if trial.row.backlogged_rate.is_none_or(|worst| (ratio - 1.0).abs() > (worst - 1.0).abs()) {
                trial.row.backlogged_rate = Some(ratio);
            }
            let unsure = packet + plan[direction].peak_rate().bytes_in(self.links.reading_time) as f64;
            if (ratio - 1.0).abs() > 0.01 + f64::from(total.stretches) * unsure / total.capacity {
                trial.reject(
                    format!(
                        "link {} delivered {:.1}% of its rate while it had a backlog",
                        plan.links[direction.link()].name,
                        ratio * 100.0
                    ),
                    LESS_LOAD,
                );
            }
        }
    }

    /// Whether a thread or the host was ever too busy, whatever the flows achieved.
    fn judge_load(&self, job: &Job, trial: &mut Trial) {
        let (plan, timing) = (&job.plan, job.timing);
        let length = trial.row.duration_s;
        let threads = [("links", self.links.saturated), ("flows", self.flows.saturated)]
            .map(|(name, time)| (name.to_owned(), time));
        let programs = plan.flows.iter().zip(&self.flows.programs).filter(|_| timing != Timing::Instant);
        let programs = programs.map(|(flow, &(saturated, _))| (format!("programs of flow {}", flow.name), saturated));
        for (thread, saturated) in threads.into_iter().chain(programs) {
            let cause = format!(
                "the CPU could hardly keep up with the {thread} for {:.1} s of {length:.1}",
                saturated.as_secs_f64()
            );
            // One busy interval can be many handshakes at once, which delay only the flows' starts.
            // Two may come to a little under twice the period.
            if saturated.as_secs_f64() > STALLED_TOO_MUCH * length && saturated > REVIEW_PERIOD.mul_f64(1.9) {
                trial.reject(cause, LESS_LOAD);
            } else if !saturated.is_zero() {
                trial.row.caution.get_or_insert(cause);
            }
        }
        let load = 1.0 - self.ticks.idle as f64 / self.ticks.total as f64;
        if self.ticks.total >= 50 && load > MOST_LOAD {
            trial.reject(format!("the CPU was {:.0}% busy, over all its cores", load * 100.0), LESS_LOAD);
        }
        let mut problems = Vec::new();
        for (index, flow) in plan.flows.iter().enumerate().filter(|(_, flow)| flow.traffic.is_greedy()) {
            let limited = self.flows.buffer_limited[index].as_secs_f64()
                / (trial.flows[index].end_s - trial.flows[index].start_s);
            let rate = plan.path_rate(flow);
            let on_purpose = flow
                .sysctl
                .iter()
                .any(|(name, _)| ["tcp_rmem", "tcp_wmem", "tcp_window_scaling"].iter().any(|end| name.ends_with(end)));
            if limited > 0.1 && !on_purpose {
                let cause = format!(
                    "socket buffers or the receive window held flow {} back for {:.0}% of its time",
                    flow.name,
                    limited * 100.0
                );
                problems.push((cause, "lower the rate, the RTT or the buffer, or use a faster host"));
            } else if beyond_memory(rate) {
                problems.push((
                    format!("this host's CPU cannot copy data as fast as the {rate} of flow {}'s path", flow.name),
                    "lower the rate, or use --engine sim",
                ));
            }
        }
        problems.into_iter().take(2).for_each(|(cause, remedy)| trial.reject(cause, remedy));
    }
}

/// One packet in a hundred may be late by a tenth of the time scale.
fn judge_lateness(what: &str, lateness: &Histogram, scale: Duration, trial: &mut Trial) {
    let usual = (milliseconds(scale) / 10.0).clamp(0.5, 5.0);
    // Among a few dozen values, the 99th percentile would be just the worst again.
    let p99 = lateness.quantile(0.99_f64.min(1.0 - 5.0 / lateness.count().max(10) as f64)).unwrap_or(0.0);
    if p99 > usual {
        trial.reject(format!("the CPU was starved: {what} {p99:.2} ms late at the 99th percentile, where this experiment allows {usual:.2} ms"), LESS_LOAD);
    }
}

/// Whether no load could ever reach `rate` here. Each byte is copied at least three times: into
/// the sender's socket, out to the link, and back in.
fn beyond_memory(rate: Rate) -> bool {
    static COPY_RATE: LazyLock<f64> = LazyLock::new(|| {
        let (from, mut to) = (vec![1u8; 16 << 20], vec![2u8; 16 << 20]);
        let time_one = |_| {
            let began = Instant::now();
            black_box(&mut to).copy_from_slice(black_box(&from));
            began.elapsed()
        };
        from.len() as f64 * 8.0 / (0..3).map(time_one).min().unwrap_or_default().as_secs_f64()
    });
    // Below this the answer is no on any host, and is not worth the measuring.
    rate > Rate(2_000_000_000) && rate != Rate::UNLIMITED && rate.0 as f64 > *COPY_RATE / 3.0
}

#[cfg(test)]
mod tests {
    use reports::rows::FlowRow;

    use super::*;
    use crate::trial::{Engine, Links};

    /// Whether ten seconds on a quiet host are valid after `change`, and whether they get a caution.
    fn verdict(change: impl FnOnce(&mut Evidence)) -> (bool, bool) {
        let plan = topologies::plan_of("[bottleneck]\nrate = '10Mbit'\nrtt = '40ms'\n[[flow]]\ncc = 'bbr'").unwrap();
        let job = Job::new(plan, 1, Engine::Live, Links::Userspace);
        let mut trial = job.blank_trial();
        trial.row.duration_s = 10.0;
        trial.flows.push(FlowRow { end_s: 10.0, ..FlowRow::default() });
        let mut evidence = Evidence {
            links: LinkOutcome::default(),
            flows: FlowOutcome { buffer_limited: vec![Duration::ZERO], ..FlowOutcome::default() },
            ticks: Ticks { total: 2000, idle: 1900, stolen: 0 },
            cpu_time: Duration::from_secs(1),
        };
        change(&mut evidence);
        evidence.judge(&job, &mut trial);
        (trial.row.valid, trial.row.caution.is_some())
    }

    #[test]
    fn each_kind_of_evidence_has_its_verdict() {
        let stalled =
            |count| Stalls { count, total: Duration::from_millis(2 * count), longest: Duration::from_millis(2) };
        assert_eq!(verdict(|_| {}), (true, false));
        assert_eq!(verdict(|seen| seen.links.stalls = stalled(9)), (true, false));
        assert_eq!(verdict(|seen| seen.links.stalls = stalled(11)), (true, true));
        assert_eq!(verdict(|seen| seen.flows.stalls = stalled(101)), (false, true));
        assert_eq!(verdict(|seen| seen.ticks.stolen = 40), (true, true));
        assert_eq!(verdict(|seen| seen.ticks.stolen = 400), (false, true));
        assert_eq!(verdict(|seen| seen.ticks.idle = 100), (false, false));
        assert_eq!(verdict(|seen| seen.flows.saturated = Duration::from_millis(100)), (true, true));
        assert_eq!(verdict(|seen| seen.flows.saturated = Duration::from_secs(1)), (false, false));
        assert_eq!(verdict(|seen| seen.flows.buffer_limited[0] = Duration::from_secs(2)), (false, false));
        assert_eq!(
            verdict(|seen| seen.flows.programs = vec![(Duration::from_secs(1), Duration::ZERO)]),
            (false, false)
        );
        assert_eq!(verdict(|seen| seen.links.stray_drops = 1), (false, false));
        assert_eq!(verdict(|seen| seen.links.unobserved = 1), (false, false));
    }
}
