//! Whether the network, and not the host, shaped a trial. `docs/validity.md` lists the rules.

use std::hint::black_box;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use netem_profiles::units::Rate;
use reports::analysis::stats::{Histogram, milliseconds};
use reports::store::Trial;
use reports::store::rows::TrialRow;
use topologies::plan::{DirectionId, Flow, Plan};

use super::evidence::{FlowOutcome, LinkOutcome};
use crate::sys::host::Ticks;
use crate::sys::priority::{MOST_LOAD, REVIEW_PERIOD};
use crate::trial::stalls::SHORTEST;
use crate::trial::{Job, Timing};

const LESS_LOAD: &str = "lower the rate; in a live run you can also lower --jobs, stop other work on this host, or use --engine guest, which runs in virtual time";

/// With a greater share of its time stalled, a trial's delays may be inflated. `docs/validity.md` has the measurements.
const STALLED_FOR_CAUTION: f64 = 0.002;
/// With a greater share of its time stalled, a trial is invalid.
const STALLED_TOO_MUCH: f64 = 0.02;
/// In user-mode Linux work takes next to no time, so a program that takes this share is waiting for the clock.
/// Each hundredth costs about the trial's own length in real time.
const SPINNING: f64 = 0.02;
/// What a program may take in user-mode Linux to start, and to make a handshake.
const STARTING: Duration = Duration::from_millis(20);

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
    plan.flows.iter().filter_map(|flow| flow_time_scale(plan, flow)).min()
}

fn flow_time_scale(plan: &Plan, flow: &Flow) -> Option<Duration> {
    let least = |hop: DirectionId| {
        plan[hop].phases.iter().map(|phase| phase.delay + phase.jitter.scale()).min().unwrap_or_default()
    };
    let rtt = flow.extra_rtt + flow.hops().map(|hop| least(hop) + least(hop.opposite())).sum::<Duration>();
    let rate = plan.path_rate(flow);
    if rate == Rate::UNLIMITED && rtt.is_zero() {
        return None;
    }
    Some(rtt + rate.time_for(plan.mtu.into()))
}

impl Evidence {
    /// Adds the evidence to the trial's row, and a problem for each rule that it breaks.
    pub fn judge(&self, job: &Job, trial: &mut Trial) {
        let plan = &job.plan;
        self.fill_row(job, &mut trial.row);
        self.judge_rates(plan, trial);
        self.judge_missing_packets(trial);
        if job.timing == Timing::Instant {
            self.judge_user_mode(plan, trial);
        }
        let Some(scale) = time_scale(plan) else { return };
        if let Some(lateness) = &self.links.lateness {
            judge_lateness("packets left the link", lateness, scale, trial);
        }
        judge_lateness("the flows' timers fired", &self.flows.lateness, scale, trial);
        self.judge_stalls(scale, trial);
        self.judge_load(job, trial);
        self.judge_flow_limits(plan, trial);
    }

    fn fill_row(&self, job: &Job, row: &mut TrialRow) {
        let late = |share| self.links.lateness.as_ref()?.quantile(share);
        row.late_p50_ms = late(0.5);
        row.late_p99_ms = late(0.99);
        row.late_max_ms = late(1.0);
        row.timer_late_p99_ms = self.flows.lateness.quantile(0.99);
        row.stray_drops = Some(self.links.stray_drops);
        if self.ticks.total > 0 {
            row.cpu_steal = Some(self.ticks.stolen as f64 / self.ticks.total as f64);
        }

        let threads = [self.links.stalls, self.flows.stalls];
        let worst = threads.into_iter().max_by_key(|stalls| stalls.total).unwrap_or_default();
        row.stalls = Some(worst.count);
        if row.duration_s > 0.0 {
            let stalled_share = worst.total.as_secs_f64() / row.duration_s;
            row.stalled_share = Some(stalled_share.max(self.links.stalled_packets));
            if job.timing != Timing::Instant {
                row.cpu_cores = Some(self.cpu_time.as_secs_f64() / row.duration_s);
            }
        }
        let longest = threads.iter().map(|stalls| milliseconds(stalls.longest));
        let latest = [row.late_max_ms, self.flows.lateness.quantile(1.0)].into_iter().flatten();
        row.stall_max_ms = longest.chain(latest).filter(|&late| late > milliseconds(SHORTEST)).reduce(f64::max);
    }

    /// Rejects a trial in which the host dropped packets, or the measurement missed some.
    fn judge_missing_packets(&self, trial: &mut Trial) {
        if self.links.stray_drops > 0 {
            let cause = format!(
                "{} packets were dropped outside the configured queues, by sockets or interfaces that were full",
                self.links.stray_drops
            );
            trial.reject(cause, "run with sudo, which allows larger socket buffers, or lower the rate");
        }
        if self.links.unobserved > 0 {
            let cause = format!("the measurement fell behind, and missed {} packets", self.links.unobserved);
            trial.reject(cause, LESS_LOAD);
        }
    }

    /// The rules for user-mode Linux, where work takes next to no time.
    fn judge_user_mode(&self, plan: &Plan, trial: &mut Trial) {
        let unbounded = |flow: &&Flow| flow.is_greedy() && plan.path_rate(flow) == Rate::UNLIMITED;
        if let Some(flow) = plan.flows.iter().find(unbounded) {
            trial.reject(
                format!("only the processor limits flow {}, and in user-mode Linux that is infinitely fast", flow.name),
                "give its path a rate, or use --engine live",
            );
        }
        for (flow, (_, busy)) in plan.flows.iter().zip(&self.flows.programs) {
            let share = busy.saturating_sub(STARTING).as_secs_f64() / trial.row.duration_s;
            if share > SPINNING {
                trial.warnings.push(format!(
                    "a program of flow {} waits in a busy loop for {:.1}% of the time, which makes virtual time crawl; --engine live may be faster",
                    flow.name,
                    share * 100.0
                ));
            }
        }
    }

    fn judge_stalls(&self, scale: Duration, trial: &mut Trial) {
        let share = trial.row.stalled_share.unwrap_or(0.0);
        let longest = trial.row.stall_max_ms.unwrap_or(0.0);
        let percent = share * 100.0;
        // The share is the greater of the time in stalls and the packets that stalls held up.
        let extent = if share > 0.0 && self.links.stalled_packets >= share {
            format!("the CPU stalled and held up {percent:.2}% of the packets")
        } else {
            format!("the CPU stalled for {percent:.2}% of the time")
        };
        let stalled = format!("{extent}, and ran up to {longest:.1} ms late");
        // A tick is 10 ms, so a few of them prove nothing.
        let steal = if self.ticks.stolen > 10 { trial.row.cpu_steal.unwrap_or(0.0) } else { 0.0 };
        let stolen = format!("the hypervisor took {:.0}% of the CPU time", steal * 100.0);
        if share > STALLED_TOO_MUCH {
            trial.reject(&stalled, LESS_LOAD);
        }
        if steal > 0.1 {
            trial.reject(&stolen, "use a quieter machine, or --engine guest, which runs in virtual time");
        }
        // One long stall leaves the medians alone, but not the greatest delays.
        if share > STALLED_FOR_CAUTION || longest > milliseconds(scale).clamp(25.0, 100.0) {
            trial.row.caution = Some(stalled);
        } else if steal > 0.01 {
            trial.row.caution = Some(stolen);
        }
    }

    /// Rejects a trial in which a link with a backlog did not send at its rate.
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
            // The bytes by which each stretch may be off: one packet, and what was sent while the counters were read.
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

    /// Judges whether a thread, a program or the host was ever too busy, whatever the flows achieved.
    fn judge_load(&self, job: &Job, trial: &mut Trial) {
        judge_saturation("links", self.links.saturated, trial);
        judge_saturation("flows", self.flows.saturated, trial);
        if job.timing != Timing::Instant {
            for (flow, &(saturated, _)) in job.plan.flows.iter().zip(&self.flows.programs) {
                judge_saturation(&format!("programs of flow {}", flow.name), saturated, trial);
            }
        }
        let load = 1.0 - self.ticks.idle as f64 / self.ticks.total as f64;
        if self.ticks.total >= 50 && load > MOST_LOAD {
            trial.reject(format!("the CPU was {:.0}% busy, over all its cores", load * 100.0), LESS_LOAD);
        }
    }

    /// Rejects a trial in which the host, and not the path, held a greedy flow back. At most two flows are named.
    fn judge_flow_limits(&self, plan: &Plan, trial: &mut Trial) {
        let mut problems = Vec::new();
        for (index, flow) in plan.flows.iter().enumerate() {
            if !flow.is_greedy() {
                continue;
            }
            let lifetime = trial.flows[index].end_s - trial.flows[index].start_s;
            let limited = self.flows.buffer_limited[index].as_secs_f64() / lifetime;
            let rate = plan.path_rate(flow);
            if limited > 0.1 && !sets_own_buffers(flow) {
                let cause = format!(
                    "socket buffers or the receive window held flow {} back for {:.0}% of its time",
                    flow.name,
                    limited * 100.0
                );
                problems.push((cause, "lower the rate, the RTT or the buffer, or use a faster host"));
            } else if beyond_memory(rate) {
                let cause =
                    format!("this host's CPU cannot copy data as fast as the {rate} of flow {}'s path", flow.name);
                problems.push((cause, "lower the rate, or use --engine sim"));
            }
        }
        for (cause, remedy) in problems.into_iter().take(2) {
            trial.reject(cause, remedy);
        }
    }
}

/// Whether the experiment limits a flow's socket buffers or its receive window on purpose.
fn sets_own_buffers(flow: &Flow) -> bool {
    let limits = |name: &str| ["tcp_rmem", "tcp_wmem", "tcp_window_scaling"].iter().any(|end| name.ends_with(end));
    flow.sysctl.iter().any(|(name, _)| limits(name))
}

/// Rejects the trial if `what` was `saturated` for long, and gives it a caution if that was brief.
fn judge_saturation(what: &str, saturated: Duration, trial: &mut Trial) {
    let length = trial.row.duration_s;
    let seconds = saturated.as_secs_f64();
    let cause = format!("the CPU could hardly keep up with the {what} for {seconds:.1} s of {length:.1}");
    // One busy interval can be many handshakes at once, which delay only the flows' starts.
    // Two may come to a little under twice the period.
    if seconds > STALLED_TOO_MUCH * length && saturated > REVIEW_PERIOD.mul_f64(1.9) {
        trial.reject(cause, LESS_LOAD);
    } else if !saturated.is_zero() {
        trial.row.caution.get_or_insert(cause);
    }
}

/// Rejects the trial if more than one event in a hundred was late by a tenth of the time scale.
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
    static COPY_RATE: LazyLock<f64> = LazyLock::new(measure_copy_rate);
    // Below this the answer is no on any host, and is not worth the measuring.
    rate > Rate(2_000_000_000) && rate != Rate::UNLIMITED && rate.0 as f64 > *COPY_RATE / 3.0
}

/// The bits a second that this host copies in memory, at the best of three tries.
fn measure_copy_rate() -> f64 {
    let from = vec![1u8; 16 << 20];
    let mut to = vec![2u8; 16 << 20];
    let mut shortest = Duration::MAX;
    for _ in 0..3 {
        let began = Instant::now();
        black_box(&mut to).copy_from_slice(black_box(&from));
        shortest = shortest.min(began.elapsed());
    }
    from.len() as f64 * 8.0 / shortest.as_secs_f64()
}

#[cfg(test)]
mod tests {
    use reports::store::rows::FlowRow;

    use super::*;
    use crate::trial::stalls::Stalls;
    use crate::trial::{Engine, Links};

    /// The row of ten seconds on a quiet host, after `change`.
    fn judged(change: impl FnOnce(&mut Evidence)) -> TrialRow {
        let plan =
            topologies::cases::plan_of("[bottleneck]\nrate = '10Mbit'\nrtt = '40ms'\n[[flow]]\ncc = 'bbr'").unwrap();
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
        trial.row
    }

    /// Whether the trial of [`judged`] is valid, and whether it gets a caution.
    fn verdict(change: impl FnOnce(&mut Evidence)) -> (bool, bool) {
        let row = judged(change);
        (row.valid, row.caution.is_some())
    }

    /// So many stalls of 2 ms.
    fn stalled(count: u64) -> Stalls {
        Stalls { count, total: Duration::from_millis(2 * count), longest: Duration::from_millis(2) }
    }

    #[test]
    fn a_caution_says_whether_its_share_is_of_time_or_of_packets() {
        let caution = |stalled_packets| {
            let row = judged(|seen| {
                seen.flows.stalls = stalled(25);
                seen.links.stalled_packets = stalled_packets;
            });
            row.caution.unwrap()
        };
        assert_eq!(caution(0.001), "the CPU stalled for 0.50% of the time, and ran up to 2.0 ms late");
        assert_eq!(caution(0.015), "the CPU stalled and held up 1.50% of the packets, and ran up to 2.0 ms late");
    }

    #[test]
    fn each_kind_of_evidence_has_its_verdict() {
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
