//! The end of a TCP download that sends, and samples `TCP_INFO`.

use std::io::{ErrorKind, Read};
use std::time::Duration;

use anyhow::{Context, Result};
use c4::rate_limited::Growth;
use nix::sys::epoll::EpollFlags;
use socket2::Socket;

use super::points::Points;
use super::settings::TcpSettings;
use super::socket::{Abortive, ready};
use crate::drivers::Registry;
use crate::drivers::tcp_info::TcpInfo;
use crate::measuring::Measurements;
use crate::measuring::conformance::Conformance;
use crate::measuring::sample::{RTT_INTERVAL, Sample};
use crate::workloads::supply::{Supply, ZEROS};

/// One write at most, so that other flows get their turn.
const WRITE: u64 = 512 << 10;
/// The pause of a sender that writes in pieces. They are of four times what its path can carry in one.
const PAUSE: Duration = Duration::from_micros(500);
const LEAST_PIECE: u64 = 64 << 10;
const SMALL_WRITE: u64 = 4 << 10;

/// How a sender writes, if not all that it can at once.
#[derive(Clone, Copy, Default)]
pub struct Writes {
    pub pauses: bool,
    pub small: bool,
}

pub struct Sender {
    socket: Abortive,
    supply: Supply,
    /// The size asked for, and when it was.
    serving: Option<(u64, Duration)>,
    written: u64,
    /// The most that it writes at once. It may pause after each such piece.
    piece: u64,
    pauses: bool,
    wants_room: bool,
    /// When the application next has something to write.
    pub deadline: Duration,
    last: TcpInfo,
    /// When to record the RTT next.
    next_rtt: Duration,
    /// The count of segments received when the RTT was last recorded.
    segments_at_last_rtt: Option<u64>,
    conformance: Option<Conformance>,
    points: Points,
}

impl Sender {
    pub fn new(socket: Socket, settings: &TcpSettings, writes: Writes) -> Self {
        let piece = ((4.0 * settings.path_rate * PAUSE.as_secs_f64()) as u64).clamp(LEAST_PIECE, WRITE);
        Self {
            socket: Abortive::new(socket),
            supply: settings.workload.supply(),
            serving: None,
            written: 0,
            piece: match writes {
                Writes { small: true, .. } => SMALL_WRITE,
                Writes { pauses: true, .. } => piece,
                _ => WRITE,
            },
            pauses: writes.pauses && !writes.small && piece < WRITE,
            wants_room: false,
            deadline: Duration::MAX,
            last: TcpInfo::default(),
            next_rtt: Duration::ZERO,
            segments_at_last_rtt: None,
            conformance: None,
            points: Points::default(),
        }
    }

    /// Returns whether the receiver has closed the connection.
    pub fn on_ready(&mut self, now: Duration, registry: &Registry, key: u32) -> Result<bool> {
        // The receiver closes or asks again only once it has everything, so until then there is nothing to read.
        if !self.wants_room {
            let mut request = [0; 8];
            match ready((&self.socket.0).read(&mut request)) {
                Ok(Some(8)) => {
                    self.serving = Some((u64::from_be_bytes(request), now));
                    self.written = 0;
                }
                Ok(Some(_)) => return Ok(true),
                Err(error) if error.kind() == ErrorKind::ConnectionReset => return Ok(true),
                outcome => drop(outcome.context("reading a TCP request")?),
            }
        }
        self.write(now, registry, key)?;
        Ok(false)
    }

    pub fn write(&mut self, now: Duration, registry: &Registry, key: u32) -> Result<()> {
        let Some((size, began)) = self.serving else { return Ok(()) };
        let (offered, again) = self.supply.offer(now - began, self.written);
        let offered = offered.min(size - self.written);
        let mut taken = 0;
        if offered > 0 {
            let outcome = self.socket.0.send_with_flags(&ZEROS[..offered.min(self.piece) as usize], libc::MSG_NOSIGNAL);
            taken = ready(outcome).context("sending over TCP")?.unwrap_or(0) as u64;
        }
        self.written += taken;
        self.deadline = if self.written < size { began.saturating_add(again) } else { Duration::MAX };
        let pauses = taken < offered && taken == self.piece && self.pauses;
        if pauses {
            self.deadline = now + PAUSE;
        }
        if self.wants_room != (taken < offered && !pauses) {
            self.wants_room = !self.wants_room;
            registry.modify(
                &self.socket.0,
                key,
                if self.wants_room { EpollFlags::EPOLLOUT } else { EpollFlags::EPOLLIN },
            )?;
        }
        Ok(())
    }

    pub fn sample(&mut self, now: Duration, settings: &TcpSettings, measured: &mut Measurements) -> Result<()> {
        let info = TcpInfo::read(&self.socket.0).context("reading TCP_INFO")?;
        let last = std::mem::replace(&mut self.last, info);
        info.add_counts_since(&last, settings.ecn, measured);
        // Without a new ACK the smoothed RTT is old news, and would weigh an outage as if it were calm.
        let fresh = info.segments_in.is_none() || info.segments_in != self.segments_at_last_rtt;
        if now >= self.next_rtt && fresh && !info.smoothed_rtt.is_zero() {
            self.next_rtt = now + RTT_INTERVAL * 9 / 10;
            self.segments_at_last_rtt = info.segments_in;
            measured.samples.push(Sample::Rtt { at: now, rtt: info.smoothed_rtt });
        }
        if settings.workload.is_one_connection() {
            measured.cwnd = Some(info.cwnd * info.mss);
            measured.flight = Some(info.in_flight * info.mss);
            measured.pacing_rate = info.applied_pacing_rate(&settings.algorithm, settings.has_fq);
            self.points.sample(now, &self.socket.0, &settings.algorithm, &info, measured)?;
        }
        if settings.watch_window {
            let conformance =
                self.conformance.get_or_insert_with(|| Conformance::new(info.cwnd * info.mss, 4 * info.mss));
            conformance.observe(
                info.unacked * info.mss,
                info.cwnd * info.mss,
                growth(&settings.algorithm, &info, &last),
            );
            conformance.report(measured);
        }
        Ok(())
    }
}

fn growth(algorithm: &str, info: &TcpInfo, last: &TcpInfo) -> Option<Growth> {
    let avoidance = match algorithm {
        "reno" | "dctcp" => Growth::Additive(info.mss),
        "cubic" => Growth::Cubic,
        _ => return None,
    };
    // Linux moves the window up and down during recovery, to meter out retransmissions.
    if info.in_recovery() || last.in_recovery() {
        return None;
    }
    Some(if info.cwnd < info.ssthresh { Growth::SlowStart } else { avoidance })
}
