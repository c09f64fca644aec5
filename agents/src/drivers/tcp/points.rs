//! What `ss -i` shows of a connection, as a controller's points and changes of state.

use std::time::Duration;

use anyhow::{Context, Result};
use socket2::Socket;

use crate::controller::Point;
use crate::drivers::cc_info::CcInfo;
use crate::drivers::tcp_info::TcpInfo;
use crate::measuring::measurements::Measurements;
use crate::measuring::sample::{LastState, Sample};

/// The longest gap between points. Each costs a system call, and a row for each value.
const INTERVAL: Duration = Duration::from_millis(100);
/// `enum tcp_ca_state`.
const CA_STATES: [&str; 5] = ["open", "disorder", "cwr", "recovery", "loss"];
/// `ssthresh` has this value until it is first set.
const INFINITE_SSTHRESH: u64 = 0x7fff_ffff;

#[derive(Default)]
pub struct Points {
    state: LastState,
    next: Duration,
    /// The phase of Google's BBR at the last point.
    phase: Option<&'static str>,
    /// Whether the algorithm has been found to say nothing of itself, so that asking is a waste.
    is_mute: bool,
}

impl Points {
    /// Records a point if one is due, or if the congestion state has changed.
    pub fn sample(
        &mut self,
        now: Duration,
        socket: &Socket,
        algorithm: &str,
        info: &TcpInfo,
        measured: &mut Measurements,
    ) -> Result<()> {
        if info.smoothed_rtt.is_zero() || (now < self.next && self.state_of(info) == self.state.0) {
            return Ok(());
        }
        self.next = INTERVAL * (now.as_nanos() / INTERVAL.as_nanos() + 1) as u32;
        let mut values = vec![("smoothed_rtt_ms", info.smoothed_rtt.as_secs_f64() * 1e3)];
        values.extend(info.delivery_rate.map(|rate| ("delivery_rate_mbps", rate as f64 * 8e-6)));
        if info.ssthresh < INFINITE_SSTHRESH {
            values.push(("ssthresh_bytes", (info.ssthresh * info.mss) as f64));
        }
        if !self.is_mute {
            let own = CcInfo::read(socket).context("reading TCP_CC_INFO")?;
            values.extend(own.values(algorithm, info.mss as f64));
            self.phase = own.bbr_phase();
            self.is_mute = own.is_empty();
        }
        let state = self.state_of(info);
        measured.samples.extend(self.state.change_to(state, now).map(Sample::State));
        measured.state = state;
        measured.samples.push(Sample::Controller(Point { at: now, state, values, rtt_sample: Duration::ZERO }));
        Ok(())
    }

    /// The congestion state. Where that is `open`, BBR's phase says more.
    fn state_of(&self, info: &TcpInfo) -> Option<&'static str> {
        let state = CA_STATES.get(usize::from(info.ca_state)).copied();
        if info.ca_state == 0 { self.phase.or(state) } else { state }
    }
}
