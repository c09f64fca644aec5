//! Queue disciplines and their options. The defaults are those of Linux.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::Rate;
use crate::document::{FromNode, Node, Result, Table, Value, choose};
use crate::units::{Fraction, Time};

/// Which queue a link has.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum QueueSpec {
    Fifo,
    Codel(CodelSpec),
    FqCodel {
        codel: CodelSpec,
        flows: u32,
        quantum: Option<u32>,
    },
    Pie(PieSpec),
    /// Only the kernel has it.
    Cake(CakeSpec),
    DualPi2(DualPi2Spec),
}

/// RFC 8289.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct CodelSpec {
    pub target: Duration,
    pub interval: Duration,
    pub ecn: bool,
    /// Marks every ECN-capable packet that has waited longer than this.
    pub ce_threshold: Option<Duration>,
    /// Whether the file left the target to the default, which may then be raised for a slow link.
    pub default_target: bool,
}

/// RFC 8033. `alpha` and `beta` are in Hz.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct PieSpec {
    pub target: Duration,
    pub tupdate: Duration,
    pub alpha: f64,
    pub beta: f64,
    pub ecn: bool,
    pub bytemode: bool,
}

/// The options of tc-cake(8). The modes are the numbers of `linux/pkt_sched.h`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct CakeSpec {
    pub rtt: Duration,
    pub flow_mode: u32,
    pub diffserv: u32,
    pub ack_filter: bool,
}

/// RFC 9332. `alpha` and `beta` are in Hz.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct DualPi2Spec {
    pub target: Duration,
    pub tupdate: Duration,
    pub alpha: f64,
    pub beta: f64,
    pub coupling: u8,
    /// The L4S queue marks packets that have waited longer than this.
    pub step_threshold: Duration,
    /// If not zero, marking rises from none to all over this much more delay. Linux has no ramp.
    pub ramp: Duration,
    /// The step spares a packet that found fewer than this many in the L4S queue.
    pub min_qlen_step: u32,
    /// The percentage of the link that the classic queue gets when both are busy.
    pub classic_protection: u8,
    /// Under overload, whether to drop L4S packets or let their queue grow.
    pub drop_on_overload: bool,
}

impl QueueSpec {
    /// The name in files and results, which is also the kernel's but for the FIFO.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Fifo => "fifo",
            Self::Codel(_) => "codel",
            Self::FqCodel { .. } => "fq_codel",
            Self::Pie(_) => "pie",
            Self::Cake(_) => "cake",
            Self::DualPi2(_) => "dualpi2",
        }
    }

    /// The limit in packets when the file sets no buffer. A FIFO has none of its own.
    pub(crate) fn default_packets(&self) -> Option<u64> {
        match self {
            Self::Fifo => None,
            Self::Codel(_) | Self::Pie(_) => Some(1000),
            Self::FqCodel { .. } | Self::Cake(_) => Some(10_240),
            Self::DualPi2(_) => Some(10_000),
        }
    }

    /// Fits the queue to a link's lowest rate, and says what was done or is amiss.
    ///
    /// CoDel takes one waiting packet for a standing queue if that packet takes longer than the
    /// target. RFC 8290, section 5.2.2, has the target raised then.
    pub(crate) fn adapt(&mut self, slowest: Rate, packet: u32) -> Option<String> {
        let name = self.name();
        let (Self::Codel(codel) | Self::FqCodel { codel, .. }) = self else { return None };
        let packet_time = slowest.time_for(packet.into());
        if packet_time <= codel.target {
            return None;
        }
        let why = format!("one packet takes {:.1} ms at {slowest}", packet_time.as_secs_f64() * 1e3);
        if !codel.default_target {
            return Some(format!("{name}'s target of {} is too low, since {why}", Time(codel.target)));
        }
        let target = Duration::from_micros((packet_time.as_micros() * 3 / 2) as u64).min(Duration::from_secs(1));
        (codel.interval, codel.target) = (codel.interval + target - codel.target, target);
        Some(format!(
            "{name}'s target was raised to {} and its interval to {}, since {why}",
            Time(target),
            Time(codel.interval)
        ))
    }
}

type Reader = fn(&Node) -> Result<QueueSpec>;

const KINDS: &[(&str, Reader)] = &[
    ("fifo", |node| Table::open(node, "fifo", &["kind"]).map(|_| QueueSpec::Fifo)),
    ("codel", |node| Ok(QueueSpec::Codel(codel(&Table::open(node, "codel", CODEL_KEYS)?, false)?))),
    ("fq_codel", fq_codel),
    ("pie", pie),
    ("cake", cake),
    ("dualpi2", dualpi2),
];
const CODEL_KEYS: &[&str] = &["kind", "target", "interval", "ecn", "ce_threshold"];

impl FromNode for QueueSpec {
    fn from_node(node: &Node) -> Result<Self> {
        let reader = |kind: &Node| match kind.label().trim().to_lowercase().replace(['-', '_', ' '], "").as_str() {
            // The names of other tools.
            "droptail" | "taildrop" | "pfifo" | "bfifo" => Ok(KINDS[0].1),
            "infinite" | "unlimited" => {
                Err(kind.error("that is a size; write queue = \"fifo\" and buffer = \"unlimited\""))
            }
            _ => choose(kind, KINDS),
        };
        if !matches!(node.value, Value::Table(_)) {
            return reader(node)?(&Node { value: Value::Table(Vec::new()), place: node.place.clone() });
        }
        let kind = node
            .get("kind")
            .ok_or_else(|| node.error("needs a kind, as in { kind = \"fq_codel\", target = \"5ms\" }"))?;
        reader(kind)?(node)
    }
}

fn time(table: &Table<'_>, key: &str, default_ms: u64) -> Result<Duration> {
    Ok(table
        .time(key, Duration::from_micros(10)..=Duration::from_secs(2))?
        .unwrap_or(Duration::from_millis(default_ms)))
}

fn tupdate(table: &Table<'_>, default_ms: u64) -> Result<Duration> {
    table.time("tupdate", Duration::from_millis(1)..=Duration::MAX).and_then(|_| time(table, "tupdate", default_ms))
}

fn codel(table: &Table<'_>, ecn: bool) -> Result<CodelSpec> {
    Ok(CodelSpec {
        target: time(table, "target", 5)?,
        interval: time(table, "interval", 100)?,
        ecn: table.get("ecn")?.unwrap_or(ecn),
        ce_threshold: table.raw("ce_threshold").map(|_| time(table, "ce_threshold", 0)).transpose()?,
        default_target: table.raw("target").is_none(),
    })
}

fn fq_codel(node: &Node) -> Result<QueueSpec> {
    let table = Table::open(node, "fq_codel", &[CODEL_KEYS, &["flows", "quantum"]].concat())?;
    Ok(QueueSpec::FqCodel {
        codel: codel(&table, true)?,
        flows: table.within::<i64>("flows", 1..=65_536)?.unwrap_or(1024) as u32,
        quantum: table.within::<i64>("quantum", 256..=1 << 20)?.map(|bytes| bytes as u32),
    })
}

fn pie(node: &Node) -> Result<QueueSpec> {
    let table = Table::open(node, "pie", &["kind", "target", "tupdate", "alpha", "beta", "ecn", "bytemode"])?;
    let gain = |key, default| match table.within::<f64>(key, 0.0..=2.0)?.unwrap_or(default) {
        gain if (gain * 16.0).fract() == 0.0 => Ok(gain),
        _ => Err(table.error(key, "must be a multiple of 0.0625 Hz, which is the step that Linux has")),
    };
    Ok(QueueSpec::Pie(PieSpec {
        target: time(&table, "target", 15)?,
        tupdate: tupdate(&table, 15)?,
        alpha: gain("alpha", 0.125)?,
        beta: gain("beta", 1.25)?,
        ecn: table.get("ecn")?.unwrap_or(false),
        bytemode: table.get("bytemode")?.unwrap_or(false),
    }))
}

fn cake(node: &Node) -> Result<QueueSpec> {
    let table = Table::open(node, "cake", &["kind", "rtt", "flow_mode", "diffserv", "ack_filter"])?;
    let mode = |key, names: &[&str], default| {
        table.raw(key).map_or(Ok(default), |node| choose(node, &names.iter().copied().zip(0..).collect::<Vec<_>>()))
    };
    Ok(QueueSpec::Cake(CakeSpec {
        rtt: time(&table, "rtt", 100)?,
        flow_mode: mode(
            "flow_mode",
            &["flowblind", "srchost", "dsthost", "hosts", "flows", "dual-srchost", "dual-dsthost", "triple-isolate"],
            7,
        )?,
        diffserv: mode("diffserv", &["diffserv3", "diffserv4", "diffserv8", "besteffort", "precedence"], 0)?,
        ack_filter: table.get("ack_filter")?.unwrap_or(false),
    }))
}

fn dualpi2(node: &Node) -> Result<QueueSpec> {
    let keys = [
        "kind",
        "target",
        "tupdate",
        "alpha",
        "beta",
        "coupling",
        "step_threshold",
        "ramp",
        "min_qlen_step",
        "classic_protection",
        "drop_on_overload",
    ];
    let table = Table::open(node, "dualpi2", &keys)?;
    // Linux keeps the gains in 256ths.
    let gain = |key, default: f64| {
        table.within::<f64>(key, 0.0..=1000.0).map(|gain| (gain.unwrap_or(default) * 256.0).round() / 256.0)
    };
    Ok(QueueSpec::DualPi2(DualPi2Spec {
        target: time(&table, "target", 15)?,
        tupdate: tupdate(&table, 16)?,
        alpha: gain("alpha", 0.16)?,
        beta: gain("beta", 3.2)?,
        coupling: table.within::<i64>("coupling", 1..=255)?.unwrap_or(2) as u8,
        step_threshold: time(&table, "step_threshold", 1)?,
        ramp: table.time("ramp", Duration::ZERO..=Duration::from_secs(2))?.unwrap_or_default(),
        min_qlen_step: table.within::<i64>("min_qlen_step", 0..=1_000_000)?.unwrap_or(0) as u32,
        classic_protection: table
            .get::<Fraction>("classic_protection")?
            .map_or(10, |share| (share.0 * 100.0).round() as u8),
        drop_on_overload: table.get("drop_on_overload")?.unwrap_or(true),
    }))
}
