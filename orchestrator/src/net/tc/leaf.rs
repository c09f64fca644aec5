//! The queue under the shaper.
//!
//! The number after each option's name is its attribute in `pkt_sched.h`: `"target", 1` of PIE is `TCA_PIE_TARGET`.

use std::time::Duration;

use netem_profiles::link::{CakeSpec, CodelSpec, Direction, DualPi2Spec, FqPieSpec, Limit, PieSpec, QueueSpec};
use netem_profiles::units::Rate;

use super::options::{Field, Options, attributes, chance, find_attribute, number};
use super::shaper::bytes_a_second;
use crate::sys::host;

/// A memory limit that never binds before the limit in packets does.
const AMPLE_MEMORY: u32 = i32::MAX as u32;
const TCA_CODEL_CE_THRESHOLD: u16 = 5;
const TCA_FQ_CODEL_CE_THRESHOLD: u16 = 7;

/// What the options are for. Some can be set only as the qdisc is created.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Request {
    Create,
    Change,
}

/// The options of a direction's queue, or `None` for a queue that only the model has.
pub fn options(link: &Direction, buffer: Limit, rate: Rate, request: Request) -> Option<Options> {
    let tick = host::tick_at(host::hz());
    let (Limit::Bytes(limit) | Limit::Packets(limit)) = buffer;
    let limit = limit as u32;
    Some(match link.queue {
        QueueSpec::Fifo | QueueSpec::Policer { .. } => {
            let kind = if matches!(buffer, Limit::Bytes(_)) { "bfifo" } else { "pfifo" };
            Options::new(kind).head(&[Field::checked("limit", limit)])
        }
        QueueSpec::HeadDrop => Options::new("pfifo_head_drop").head(&[Field::checked("limit", limit)]),
        QueueSpec::Codel(spec) => codel("codel", spec, limit, TCA_CODEL_CE_THRESHOLD),
        QueueSpec::FqCodel { codel: spec, flows, quantum } => {
            let mut options = codel("fq_codel", spec, limit, TCA_FQ_CODEL_CE_THRESHOLD)
                .u32("quantum", 6, quantum.unwrap_or(link.full_packet()))
                .u32("memory_limit", 9, AMPLE_MEMORY);
            if let Some(selector) = link.ce_selector {
                options = options.near("ce_threshold_selector", 10, &[selector.value], 0);
                options = options.near("ce_threshold_mask", 11, &[selector.mask], 0);
            }
            if request == Request::Create { options.u32("flows", 5, flows) } else { options }
        }
        QueueSpec::Pie(spec) => pie(spec, limit, tick),
        QueueSpec::FqPie(spec) => {
            let options = fq_pie(spec, limit, link.full_packet(), tick);
            if request == Request::Create { options.u32("flows", 2, spec.flows) } else { options }
        }
        QueueSpec::Cake(spec) => cake(spec, limit, rate, link.mtu),
        QueueSpec::DualPi2(spec) => dualpi2(spec, limit),
        QueueSpec::Red(spec) => Red {
            limit,
            min: spec.min as u32,
            max: spec.max as u32,
            probability: spec.probability,
            weight_log: spec.weight_log,
            ecn: spec.ecn,
        }
        .options(),
        #[allow(unreachable_patterns, reason = "a queue can be added to the model alone")]
        _ => return None,
    })
}

fn pie(spec: PieSpec, limit: u32, tick: Duration) -> Options {
    let tupdate = pie_period(spec.tupdate, tick) - tick;
    Options::new("pie")
        .micros("target", 1, spec.target)
        .u32("limit", 2, limit)
        .near("tupdate", 3, &(tupdate.as_micros() as u32).to_ne_bytes(), 99)
        .u32("alpha", 4, (spec.alpha * 16.0) as u32)
        .u32("beta", 5, (spec.beta * 16.0) as u32)
        .u32("ecn", 6, spec.ecn)
        .u32("bytemode", 7, spec.bytemode)
}

fn fq_pie(spec: FqPieSpec, limit: u32, full_packet: u32, tick: Duration) -> Options {
    let tupdate = pie_period(spec.pie.tupdate, tick) - tick;
    Options::new("fq_pie")
        .u32("limit", 1, limit)
        .micros("target", 3, spec.pie.target)
        .near("tupdate", 4, &(tupdate.as_micros() as u32).to_ne_bytes(), 99)
        .u32("alpha", 5, (spec.pie.alpha * 16.0) as u32)
        .u32("beta", 6, (spec.pie.beta * 16.0) as u32)
        .u32("quantum", 7, spec.quantum.unwrap_or(full_packet))
        .u32("memory_limit", 8, AMPLE_MEMORY)
        .u32("ecn", 10, spec.pie.ecn)
        .u32("bytemode", 11, spec.pie.bytemode)
}

/// CAKE fits its target and its quantum to `rate`. It cannot be the only shaper, since after an outage it would send
/// all that it holds at once.
fn cake(spec: CakeSpec, limit: u32, rate: Rate, mtu: u32) -> Options {
    let bandwidth = if rate == Rate::UNLIMITED { 0 } else { bytes_a_second(rate) };
    let memory = u64::from(limit) * CakeSpec::packet_memory(mtu);
    Options::new("cake")
        .near("bandwidth", 2, &bandwidth.to_ne_bytes(), 0)
        .u32("diffserv", 3, spec.diffserv)
        .u32("flow_mode", 5, spec.flow_mode)
        .micros("rtt", 7, spec.rtt)
        .micros("target", 8, spec.rtt / 20)
        .u32("memlimit", 10, memory.min(AMPLE_MEMORY.into()) as u32)
        .u32("ack_filter", 16, spec.ack_filter)
}

fn dualpi2(spec: DualPi2Spec, limit: u32) -> Options {
    Options::new("dualpi2")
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
        .near("classic_protection", 13, &[spec.classic_protection], 0)
}

/// The settings of the kernel's RED. The limit and the thresholds are in bytes.
pub struct Red {
    pub limit: u32,
    pub min: u32,
    pub max: u32,
    pub probability: f64,
    pub weight_log: u8,
    pub ecn: bool,
}

impl Red {
    pub fn options(&self) -> Options {
        const TCA_RED_PARMS: u16 = 1;
        const TCA_RED_STAB: u16 = 2;
        let fields = [
            Field::checked("limit", self.limit),
            Field::checked("min", self.min),
            Field::checked("max", self.max),
            Field::checked("weight and flags", u32::from_ne_bytes([self.weight_log, 0, 0, self.ecn.into()])),
        ];
        // The table of how the average decays while idle is never read under a shaper.
        Options::new("red").fields(TCA_RED_PARMS, &fields).unchecked(TCA_RED_STAB, &[0; 256]).u32(
            "probability",
            3,
            chance(self.probability),
        )
    }
}

/// The period nearest to `tupdate` that PIE's timer can keep. It fires one tick after the time that it is
/// given, which is at least a tick.
pub fn pie_period(tupdate: Duration, tick: Duration) -> Duration {
    tick * (tupdate.div_duration_f64(tick).round() as u32).max(2)
}

/// The options of codel and fq_codel, which number their first four attributes alike.
fn codel(kind: &'static str, spec: CodelSpec, limit: u32, ce_threshold_id: u16) -> Options {
    let options = Options::new(kind)
        .micros("target", 1, spec.target)
        .u32("limit", 2, limit)
        .micros("interval", 3, spec.interval)
        .u32("ecn", 4, spec.ecn);
    match spec.ce_threshold {
        Some(threshold) => options.micros("ce_threshold", ce_threshold_id, threshold),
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
        QueueSpec::Fifo | QueueSpec::HeadDrop | QueueSpec::Policer { .. } => Some(0),
        QueueSpec::Codel(CodelSpec { ce_threshold: None, .. }) => word(CODEL_ECN_MARK),
        QueueSpec::FqCodel { codel: CodelSpec { ce_threshold: None, .. }, .. } => word(FQ_CODEL_ECN_MARK),
        QueueSpec::Pie(_) => word(PIE_ECN_MARK),
        QueueSpec::Cake(_) => cake_marks(statistics),
        _ => None,
    }
}

/// The packets that CAKE has marked, over all its tins.
fn cake_marks(statistics: &[u8]) -> Option<u64> {
    const TIN_STATS: u16 = 10;
    const ECN_MARKED_PACKETS: u16 = 8;
    let tins = find_attribute(statistics, TIN_STATS)?;
    let mut marks = 0;
    for (_, tin) in attributes(&tins) {
        marks += number(&find_attribute(&tin, ECN_MARKED_PACKETS)?)?;
    }
    Some(marks)
}
