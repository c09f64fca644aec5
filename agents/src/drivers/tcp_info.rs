//! `struct tcp_info` of `include/uapi/linux/tcp.h`.

use std::io;
use std::os::fd::AsFd;
use std::time::Duration;

use super::tcp_option;
use crate::measuring::Measurements;
use crate::measuring::warning::Warning;

/// Where each `tcpi_` field starts.
mod at {
    pub const STATE: usize = 0;
    pub const CA_STATE: usize = 1;
    pub const OPTIONS: usize = 5;
    pub const SND_MSS: usize = 16;
    pub const UNACKED: usize = 24;
    pub const SACKED: usize = 28;
    pub const LOST: usize = 32;
    pub const RETRANS: usize = 36;
    pub const RTT: usize = 68;
    pub const SND_SSTHRESH: usize = 76;
    pub const SND_CWND: usize = 80;
    pub const TOTAL_RETRANS: usize = 100;
    pub const PACING_RATE: usize = 104;
    pub const MAX_PACING_RATE: usize = 112;
    pub const BYTES_ACKED: usize = 120;
    pub const BYTES_RECEIVED: usize = 128;
    pub const SEGS_IN: usize = 140;
    pub const MIN_RTT: usize = 148;
    pub const DELIVERY_RATE: usize = 160;
    pub const RWND_LIMITED: usize = 176;
    pub const SNDBUF_LIMITED: usize = 184;
    pub const DELIVERED_CE: usize = 196;
    pub const DSACK_DUPS: usize = 216;
}

/// The first of the states in which a window is being reduced.
const TCP_CA_CWR: u8 = 2;
const TCP_ESTABLISHED: u8 = 1;
const TCPI_OPT_ECN: u8 = 8;
/// The names of the algorithms that ask TCP to pace by its own timer begin with one of these.
const SELF_PACING: [&str; 2] = ["bbr", "prague"];

/// The fields in use. The struct has grown over time, so a later one is `None` on a kernel that
/// returns too few bytes for it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TcpInfo {
    /// `enum tcp_ca_state`.
    pub(crate) ca_state: u8,
    /// Bytes a second. Linux 4.9.
    pub(crate) delivery_rate: Option<u64>,
    /// Whether the connection is established, and has not negotiated ECN.
    pub lacks_ecn: bool,
    pub mss: u64,
    /// Segments sent and not yet cumulatively acknowledged.
    pub unacked: u64,
    /// Segments in the network, as in Linux's `tcp_packets_in_flight`: the unacknowledged ones, less those that are
    /// SACKed or lost, plus retransmissions.
    pub in_flight: u64,
    pub smoothed_rtt: Duration,
    /// Segments.
    pub ssthresh: u64,
    pub cwnd: u64,
    pub total_retransmits: u64,
    /// Bytes a second. Linux 3.15.
    pub pacing_rate: Option<u64>,
    /// Whether the application has set `SO_MAX_PACING_RATE`, which turns pacing on.
    pub has_pacing_limit: bool,
    /// Linux 4.1.
    pub bytes_acked: Option<u64>,
    pub bytes_received: Option<u64>,
    /// Linux 4.2.
    pub segments_in: Option<u64>,
    /// Linux 4.6.
    pub min_rtt: Option<Duration>,
    /// The time held back by the peer's window or the send buffer. Linux 4.10.
    pub buffer_limited: Option<Duration>,
    /// Linux 4.18.
    pub delivered_ce: Option<u64>,
    /// Segments that the receiver has reported getting twice (RFC 2883). Linux 4.19.
    pub duplicates: Option<u64>,
}

impl TcpInfo {
    pub fn read(socket: impl AsFd) -> io::Result<Self> {
        let mut buffer = [0u8; at::DSACK_DUPS + 4];
        let bytes = tcp_option::read(socket, libc::TCP_INFO, &mut buffer)?;
        Self::parse(bytes).ok_or_else(|| io::Error::other("the kernel's tcp_info is too short"))
    }

    /// Whether the connection is recovering from loss or has lowered its window for ECN.
    pub fn in_recovery(&self) -> bool {
        self.ca_state >= TCP_CA_CWR
    }

    /// The pacing rate in bytes a second, if anything applies it. Linux works one out for every connection.
    pub fn applied_pacing_rate(&self, algorithm: &str, has_fq: bool) -> Option<f64> {
        let is_paced = has_fq || self.has_pacing_limit || SELF_PACING.iter().any(|name| algorithm.starts_with(name));
        if is_paced { self.pacing_rate.map(|rate| rate as f64) } else { None }
    }

    /// Adds to a flow's totals what a connection has counted since `last`.
    pub fn add_counts_since(&self, last: &Self, ecn: bool, measured: &mut Measurements) {
        if let Some(rtt) = self.min_rtt {
            measured.note_min_rtt(rtt);
        }
        let add = |total: Option<u64>, now: u64, before: u64| Some(total.unwrap_or(0) + now.saturating_sub(before));
        measured.lost_packets = add(measured.lost_packets, self.total_retransmits, last.total_retransmits);
        if let Some(duplicates) = self.duplicates {
            measured.spurious_losses = add(measured.spurious_losses, duplicates, last.duplicates.unwrap_or(0));
        }
        if ecn && let Some(marks) = self.delivered_ce {
            measured.ce_marks = add(measured.ce_marks, marks, last.delivered_ce.unwrap_or(0));
        }
        if ecn && self.lacks_ecn && !last.lacks_ecn && !measured.doubts.contains(&Warning::EcnNotNegotiated) {
            measured.doubts.push(Warning::EcnNotNegotiated);
        }
        measured.buffer_limited +=
            self.buffer_limited.unwrap_or_default().saturating_sub(last.buffer_limited.unwrap_or_default());
    }

    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let word = |at: usize| Some(u64::from(u32::from_ne_bytes(*bytes.get(at..)?.first_chunk()?)));
        let long = |at: usize| Some(u64::from_ne_bytes(*bytes.get(at..)?.first_chunk()?));
        let left_network = word(at::SACKED)? + word(at::LOST)?;
        Some(Self {
            ca_state: *bytes.get(at::CA_STATE)?,
            delivery_rate: long(at::DELIVERY_RATE).filter(|&rate| rate > 0),
            lacks_ecn: *bytes.get(at::STATE)? == TCP_ESTABLISHED && bytes.get(at::OPTIONS)? & TCPI_OPT_ECN == 0,
            mss: word(at::SND_MSS)?,
            unacked: word(at::UNACKED)?,
            in_flight: (word(at::UNACKED)? + word(at::RETRANS)?).saturating_sub(left_network),
            smoothed_rtt: Duration::from_micros(word(at::RTT)?),
            ssthresh: word(at::SND_SSTHRESH)?,
            cwnd: word(at::SND_CWND)?,
            total_retransmits: word(at::TOTAL_RETRANS)?,
            // All ones means that there is no value yet.
            pacing_rate: long(at::PACING_RATE).filter(|&rate| rate != u64::MAX),
            has_pacing_limit: long(at::MAX_PACING_RATE).is_some_and(|rate| rate != 0 && rate != u64::MAX),
            bytes_acked: long(at::BYTES_ACKED),
            bytes_received: long(at::BYTES_RECEIVED),
            segments_in: word(at::SEGS_IN),
            min_rtt: word(at::MIN_RTT).filter(|&rtt| rtt != u64::from(u32::MAX)).map(Duration::from_micros),
            buffer_limited: long(at::RWND_LIMITED)
                .zip(long(at::SNDBUF_LIMITED))
                .map(|(rwnd, sndbuf)| Duration::from_micros(rwnd + sndbuf)),
            delivered_ce: word(at::DELIVERED_CE),
            duplicates: word(at::DSACK_DUPS),
        })
    }
}

#[cfg(test)]
mod tests {
    use std::mem::offset_of;

    use super::*;

    #[test]
    fn offsets_match_the_c_library() {
        let mut bytes = [0u8; 104];
        let mut put = |at: usize, value: u32| bytes[at..at + 4].copy_from_slice(&value.to_ne_bytes());
        put(offset_of!(libc::tcp_info, tcpi_snd_mss), 1448);
        put(offset_of!(libc::tcp_info, tcpi_unacked), 7);
        put(offset_of!(libc::tcp_info, tcpi_sacked), 3);
        put(offset_of!(libc::tcp_info, tcpi_lost), 2);
        put(offset_of!(libc::tcp_info, tcpi_retrans), 1);
        put(offset_of!(libc::tcp_info, tcpi_rtt), 80_000);
        put(offset_of!(libc::tcp_info, tcpi_snd_ssthresh), 30);
        put(offset_of!(libc::tcp_info, tcpi_snd_cwnd), 40);
        put(offset_of!(libc::tcp_info, tcpi_total_retrans), 3);
        let expected = TcpInfo {
            mss: 1448,
            unacked: 7,
            in_flight: 3,
            smoothed_rtt: Duration::from_millis(80),
            ssthresh: 30,
            cwnd: 40,
            total_retransmits: 3,
            ..TcpInfo::default()
        };
        assert_eq!(TcpInfo::parse(&bytes), Some(expected));
    }

    /// The fields after those that the C library has, in the header's order.
    #[repr(C)]
    struct Later {
        earlier: [u8; 104],
        pacing_rate: u64,
        max_pacing_rate: u64,
        bytes_acked: u64,
        bytes_received: u64,
        segs_out: u32,
        segs_in: u32,
        notsent_bytes: u32,
        min_rtt: u32,
        data_segs_in_and_out: [u32; 2],
        delivery_rate: u64,
        busy_time: u64,
        rwnd_limited: u64,
        sndbuf_limited: u64,
        delivered: u32,
        delivered_ce: u32,
        bytes_sent_and_retrans: [u64; 2],
        dsack_dups: u32,
    }

    #[test]
    fn later_offsets_follow_from_the_order_of_the_fields() {
        let mut bytes = [0u8; size_of::<Later>()];
        let mut put = |at: usize, value: &[u8]| bytes[at..at + value.len()].copy_from_slice(value);
        put(offset_of!(Later, pacing_rate), &5_000_000_000u64.to_ne_bytes());
        put(offset_of!(Later, bytes_acked), &9u64.to_ne_bytes());
        put(offset_of!(Later, bytes_received), &10u64.to_ne_bytes());
        put(offset_of!(Later, segs_in), &11u32.to_ne_bytes());
        put(offset_of!(Later, min_rtt), &12u32.to_ne_bytes());
        put(offset_of!(Later, delivery_rate), &15u64.to_ne_bytes());
        put(offset_of!(Later, rwnd_limited), &100u64.to_ne_bytes());
        put(offset_of!(Later, sndbuf_limited), &20u64.to_ne_bytes());
        put(offset_of!(Later, delivered_ce), &13u32.to_ne_bytes());
        put(offset_of!(Later, dsack_dups), &14u32.to_ne_bytes());
        let expected = TcpInfo {
            pacing_rate: Some(5_000_000_000),
            bytes_acked: Some(9),
            bytes_received: Some(10),
            segments_in: Some(11),
            min_rtt: Some(Duration::from_micros(12)),
            buffer_limited: Some(Duration::from_micros(120)),
            delivery_rate: Some(15),
            delivered_ce: Some(13),
            duplicates: Some(14),
            ..TcpInfo::default()
        };
        assert_eq!(TcpInfo::parse(&bytes), Some(expected));
    }

    #[test]
    fn an_older_kernel_gives_no_value_rather_than_zero() {
        let linux_4_9 = TcpInfo::parse(&[1; 168]).unwrap();
        assert!(linux_4_9.min_rtt.is_some());
        assert_eq!((linux_4_9.buffer_limited, linux_4_9.delivered_ce), (None, None));
        assert_eq!(TcpInfo::parse(&[1; 100]), None);
    }
}
