//! The pacing rate, congestion window and quantum (sections 4.1 and 6.2).

use std::time::Duration;

/// What the stack must obey.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Controls {
    pub pacing_rate: f64,
    pub cwnd: u64,
    pub quantum: u64,
}

impl Controls {
    /// The controls before the nominal rate and the nominal max RTT are known.
    pub fn unassessed(interface_rate: f64, cwnd: u64) -> Self {
        Self { pacing_rate: interface_rate, cwnd, quantum: 0 }
    }

    pub fn new(pacing_rate: f64, cwnd: u64, mtu: u64) -> Self {
        let quantum = ((pacing_rate * 0.004) as u64).min(65_536).max(2 * mtu);
        Self { pacing_rate, cwnd: cwnd.max(2 * mtu), quantum }
    }
}

/// The bytes that `rate` sends in `time`.
pub(crate) fn bytes_in(rate: f64, time: Duration) -> u64 {
    (rate * time.as_secs_f64()).round() as u64
}

/// The window outside Initial, with its margin for error in the nominal max RTT.
pub(crate) fn window(pacing_rate: f64, nominal_max_rtt: Duration, max_margin: Duration) -> u64 {
    let margin = (nominal_max_rtt / 4).min(max_margin);
    bytes_in(pacing_rate, nominal_max_rtt + margin)
}
