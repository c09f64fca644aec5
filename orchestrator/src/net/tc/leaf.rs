//! The queue under the shaper.

use std::time::Duration;

use netem_profiles::{CodelSpec, Direction, Limit, QueueSpec, Rate};

use super::Options;
use super::options::{attributes, chance, number};
use super::shaper::bytes_a_second;
use crate::sys::host;

/// A memory limit that never binds before the limit in packets does.
const AMPLE_MEMORY: u32 = i32::MAX as u32;
/// The kernel's own memory for a packet, beyond the packet, to which CAKE's limit applies too.
const PACKET_MEMORY: u64 = 804;

/// The options that can be set at any time. With `fresh`, also those that can be set only once.
/// `None` for a queue that only the model has.
///
/// CAKE fits its target and its quantum to `rate`. It cannot be the only shaper, since after an
/// outage it would send all that it holds at once.
pub fn options(link: &Direction, buffer: Limit, rate: Rate, fresh: bool) -> Option<Options> {
    let tick = host::tick_at(host::hz());
    let (Limit::Bytes(limit) | Limit::Packets(limit)) = buffer;
    let limit = limit as u32;
    Some(match link.queue {
        QueueSpec::Fifo | QueueSpec::Policer { .. } => {
            Options::new(if matches!(buffer, Limit::Bytes(_)) { "bfifo" } else { "pfifo" })
                .fields(None, &[("limit", limit)])
        }
        QueueSpec::Codel(spec) => codel("codel", spec, limit, 5),
        QueueSpec::FqCodel { codel: spec, flows, quantum } => {
            let options = codel("fq_codel", spec, limit, 7)
                .u32("quantum", 6, quantum.unwrap_or(link.full_packet()))
                .u32("memory_limit", 9, AMPLE_MEMORY);
            if fresh { options.u32("flows", 5, flows) } else { options }
        }
        QueueSpec::Pie(spec) => Options::new("pie")
            .micros("target", 1, spec.target)
            .u32("limit", 2, limit)
            .near("tupdate", 3, &((pie_period(spec.tupdate, tick) - tick).as_micros() as u32).to_ne_bytes(), 99)
            .u32("alpha", 4, (spec.alpha * 16.0) as u32)
            .u32("beta", 5, (spec.beta * 16.0) as u32)
            .u32("ecn", 6, spec.ecn)
            .u32("bytemode", 7, spec.bytemode),
        QueueSpec::Cake(spec) => Options::new("cake")
            .near("bandwidth", 2, &if rate == Rate::UNLIMITED { 0 } else { bytes_a_second(rate) }.to_ne_bytes(), 0)
            .u32("diffserv", 3, spec.diffserv)
            .u32("flow_mode", 5, spec.flow_mode)
            .micros("rtt", 7, spec.rtt)
            .micros("target", 8, spec.rtt / 20)
            .u32(
                "memlimit",
                10,
                (u64::from(limit) * (u64::from(link.mtu) + PACKET_MEMORY)).min(AMPLE_MEMORY.into()) as u32,
            )
            .u32("ack_filter", 16, spec.ack_filter),
        QueueSpec::DualPi2(spec) => Options::new("dualpi2")
            .u32("limit", 1, limit)
            .u32("memory_limit", 2, AMPLE_MEMORY)
            .micros("target", 3, spec.target)
            .micros("tupdate", 4, spec.tupdate)
            .near("alpha", 5, &((spec.alpha * 256.0) as u32).to_ne_bytes(), 1)
            .near("beta", 6, &((spec.beta * 256.0) as u32).to_ne_bytes(), 1)
            .micros("step_threshold", 8, spec.step_threshold)
            .u32("min_qlen_step", 9, spec.min_qlen_step)
            .near("coupling", 10, &[spec.coupling], 0)
            .near("drop_on_overload", 11, &[spec.drop_on_overload.into()], 0)
            .near("classic_protection", 13, &[spec.classic_protection], 0),
        QueueSpec::Red(spec) => {
            red(limit, (spec.min as u32, spec.max as u32), spec.probability, spec.weight_log, spec.ecn)
        }
        #[allow(unreachable_patterns, reason = "a queue can be added to the model alone")]
        _ => return None,
    })
}

/// All is in bytes. The table of how the average decays while idle is never read under a shaper.
pub fn red(limit: u32, (min, max): (u32, u32), probability: f64, weight_log: u8, ecn: bool) -> Options {
    let packed = ("weight and flags", u32::from_ne_bytes([weight_log, 0, 0, ecn.into()]));
    Options::new("red")
        .fields(Some(1), &[("limit", limit), ("min", min), ("max", max), packed])
        .unchecked(2, &[0; 256])
        .u32("probability", 3, chance(probability))
}

/// The nearest to `tupdate` that PIE's timer can keep. It fires one tick after the time that it is
/// given, which is at least a tick.
pub fn pie_period(tupdate: Duration, tick: Duration) -> Duration {
    tick * (tupdate.div_duration_f64(tick).round() as u32).max(2)
}

/// codel and fq_codel number their first four attributes alike.
fn codel(kind: &'static str, spec: CodelSpec, limit: u32, ce_threshold: u16) -> Options {
    let options = Options::new(kind)
        .micros("target", 1, spec.target)
        .u32("limit", 2, limit)
        .micros("interval", 3, spec.interval)
        .u32("ecn", 4, spec.ecn);
    match spec.ce_threshold {
        Some(threshold) => options.micros("ce_threshold", ce_threshold, threshold),
        None => options,
    }
}

/// The packets that the qdisc has marked, from its own statistics.
///
/// `None` where its count is not one of packets: dualpi2, and CoDel with a `ce_threshold`, count a
/// packet twice if two rules mark it, and RED counts one that it then has no room for.
pub fn marks(queue: &QueueSpec, statistics: &[u8]) -> Option<u64> {
    // Counted in words, in `tc_codel_xstats`, `tc_fq_codel_xstats` and `tc_pie_xstats`.
    const CODEL_ECN_MARK: usize = 6;
    const FQ_CODEL_ECN_MARK: usize = 3;
    const PIE_ECN_MARK: usize = 9;
    let word = |index: usize| number(statistics.get(4 * index..4 * index + 4)?);
    match queue {
        QueueSpec::Fifo | QueueSpec::Policer { .. } => Some(0),
        QueueSpec::Codel(CodelSpec { ce_threshold: None, .. }) => word(CODEL_ECN_MARK),
        QueueSpec::FqCodel { codel: CodelSpec { ce_threshold: None, .. }, .. } => word(FQ_CODEL_ECN_MARK),
        QueueSpec::Pie(_) => word(PIE_ECN_MARK),
        QueueSpec::Cake(_) => {
            const TIN_STATS: u16 = 10;
            const ECN_MARKED_PACKETS: u16 = 8;
            let (_, tins) = attributes(statistics).find(|(id, _)| *id == TIN_STATS)?;
            attributes(&tins)
                .map(|(_, tin)| number(&attributes(&tin).find(|(id, _)| *id == ECN_MARKED_PACKETS)?.1))
                .sum()
        }
        _ => None,
    }
}
