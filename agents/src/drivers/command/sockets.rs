//! What a pair of programs' TCP connections add up to.

use std::collections::HashMap;
use std::time::Duration;

use super::diag::Connection;
use crate::drivers::tcp_info::TcpInfo;
use crate::measuring::Measurements;
use crate::measuring::sample::Sample;

/// Of so many connections the totals are kept after they have closed.
const MOST_REMEMBERED: usize = 100_000;

/// One connection, from both of its ends.
#[derive(Clone, Debug, Default)]
pub struct Carried {
    /// When it was first seen.
    pub opened: Duration,
    /// Whether no connection was seen before it.
    pub is_first: bool,
    /// From the sender to the receiver, in order.
    pub bytes: u64,
    /// The sender's.
    pub algorithm: Option<String>,
}

#[derive(Debug, Default)]
pub struct Sockets {
    /// Whether the connections use ECN.
    ecn: bool,
    /// Whether the sender's interface has the `fq` qdisc.
    has_fq: bool,
    /// The sender's, by their cookies.
    open: HashMap<u64, TcpInfo>,
    /// By the sender's port and the receiver's.
    carried: HashMap<(u16, u16), Carried>,
    /// Its `bytes` are those of all connections.
    pub measured: Measurements,
}

impl Sockets {
    pub fn new(ecn: bool, has_fq: bool) -> Self {
        Self { ecn, has_fq, ..Self::default() }
    }

    /// The connection that has carried the most.
    pub fn main(&self) -> Option<&Carried> {
        self.carried.values().max_by_key(|carried| carried.bytes)
    }

    pub fn note(&mut self, now: Duration, [senders, receivers]: [Vec<Connection>; 2]) {
        let before = std::mem::take(&mut self.open);
        // A connection that only steers the others has little to say about the path, and no window of note.
        let most = senders.iter().map(|connection| connection.info.bytes_acked).max().flatten().unwrap_or(0);
        self.measured.cwnd = None;
        self.measured.flight = None;
        self.measured.pacing_rate = None;
        for Connection { cookie, ports, algorithm, info } in senders {
            let last = before.get(&cookie).copied().unwrap_or_default();
            self.open.insert(cookie, info);
            info.add_counts_since(&last, self.ecn, &mut self.measured);
            let pacing_rate = info.applied_pacing_rate(&algorithm, self.has_fq);
            // The SYN counts as a byte.
            self.carry(now, ports, info.bytes_acked.unwrap_or(0).saturating_sub(1), Some(algorithm));
            if info.bytes_acked.unwrap_or(0) < most / 100 || info.smoothed_rtt.is_zero() {
                continue;
            }
            let measured = &mut self.measured;
            if info.segments_in != last.segments_in {
                measured.samples.push(Sample::Rtt { at: now, rtt: info.smoothed_rtt });
            }
            *measured.cwnd.get_or_insert(0) += info.cwnd * info.mss;
            *measured.flight.get_or_insert(0) += info.in_flight * info.mss;
            if let Some(rate) = pacing_rate {
                *measured.pacing_rate.get_or_insert(0.0) += rate;
            }
        }
        for Connection { ports: (local, remote), info, .. } in receivers {
            self.carry(now, (remote, local), info.bytes_received.unwrap_or(0), None);
        }
    }

    fn carry(&mut self, now: Duration, ports: (u16, u16), bytes: u64, algorithm: Option<String>) {
        let earlier = self.carried.len();
        if earlier < MOST_REMEMBERED || self.carried.contains_key(&ports) {
            let carried = self.carried.entry(ports).or_insert(Carried {
                opened: now,
                is_first: earlier == 0,
                ..Carried::default()
            });
            self.measured.bytes += bytes.saturating_sub(carried.bytes);
            carried.bytes = carried.bytes.max(bytes);
            carried.algorithm = algorithm.or(carried.algorithm.take());
        }
    }
}
