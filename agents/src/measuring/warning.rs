//! Why a flow's measurements are incomplete or in doubt.

use std::fmt;
use std::time::Duration;

/// Its text completes a sentence that begins with the flow's name.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Warning {
    /// The kernel does not list the TCP connections of outside programs.
    TcpUnwatched {
        cause: String,
    },
    /// Only the payload that arrived is known, and not the application's bytes.
    OnlyPayloadKnown,
    /// Without a qlog, a download so small cannot be told from a handshake.
    TooSmallWithoutQlog,
    QlogUnreadable {
        cause: String,
    },
    SeveralQlogs,
    /// The qlog explains far fewer bytes than arrived.
    QlogIncomplete {
        logged: u64,
        arrived: u64,
    },
    QlogCutOff {
        at: Duration,
    },
    QlogDamaged {
        records: u64,
    },
    QlogWithoutRtt,
    /// The qlog's least RTT is impossible on a path of this base RTT.
    QlogRttInOtherUnit {
        least: Duration,
        base: Duration,
    },
    /// The qlog's least RTT is somewhat shorter than the path's.
    QlogRttBelowPath {
        least: Duration,
        path: Duration,
    },
    /// Only in this unit does a figure fit the path. The key and the unit are a recipe's words.
    QlogUnitInferred {
        key: &'static str,
        unit: &'static str,
    },
    /// The path carried `used` times the rate that a field of the qlog allows.
    QlogRateDisagrees {
        field: &'static str,
        used: f64,
    },
    /// A count in the qlog is far from the path's.
    QlogCountDisagrees {
        what: &'static str,
        logged: u64,
        seen: u64,
    },
    /// A TCP connection asked for ECN, and runs without it.
    EcnNotNegotiated,
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TcpUnwatched { cause } => write!(
                f,
                "has no RTT, window or losses, because its TCP sockets cannot be read through sock_diag (try `sudo \
                 modprobe tcp_diag`): {cause}"
            ),
            Self::OnlyPayloadKnown => f.write_str(
                "has no goodput or share, and its bytes are the UDP payload that arrived. To count the application's \
                 bytes, write a qlog that lists each packet's frames, or give the flow a size and a client that exits \
                 when the download ends",
            ),
            Self::TooSmallWithoutQlog => f.write_str(
                "has no qlog to show that its download arrived, and the download is too small to tell from a handshake",
            ),
            Self::QlogUnreadable { cause } => write!(f, "has no RTT, window or losses: {cause}"),
            Self::SeveralQlogs => f.write_str("left several qlogs from its sender; only the largest is measured"),
            Self::QlogIncomplete { logged, arrived } => write!(
                f,
                "delivered {logged} bytes by its qlog, though {arrived} bytes of payload arrived; the log may be \
                 incomplete"
            ),
            Self::QlogCutOff { at } => write!(
                f,
                "has a qlog that is cut off at {:.2} s, so the figures from the log end at that time",
                at.as_secs_f64()
            ),
            Self::QlogDamaged { records } => {
                write!(f, "has a qlog with {records} damaged or unfinished record(s), which are left out")
            }
            Self::QlogWithoutRtt => f.write_str("has no RTT: its qlog has no smoothed_rtt in a metrics_updated event"),
            Self::QlogRttInOtherUnit { least, base } => write!(
                f,
                "has no RTT: the least RTT in its qlog is {least:?} on a path of {base:?}, so the log uses another \
                 unit; check qlog_units.rtt in its recipe"
            ),
            Self::QlogRttBelowPath { least, path } => {
                write!(f, "has an RTT of {least:?} in its qlog, though no round trip on its path is under {path:?}")
            }
            Self::QlogUnitInferred { key, unit } => write!(
                f,
                "has a qlog whose {key} fits the path only in {unit}, so it is read in that unit; to confirm the \
                 unit, write qlog_units.{key} = \"{unit}\" in its recipe"
            ),
            Self::QlogRateDisagrees { field, used } => write!(
                f,
                "delivered {used:.2} times what the {field} in its qlog allows, so the log may use another unit"
            ),
            Self::QlogCountDisagrees { what, logged, seen } => {
                write!(f, "has {logged} {what} by its qlog, though the path saw {seen}")
            }
            Self::EcnNotNegotiated => f.write_str(
                "asked for ECN, but one of its connections runs without ECN, so its packets are dropped instead of \
                 marked. A lost SYN has that effect when net.ipv4.tcp_ecn_fallback = 1",
            ),
        }
    }
}
