//! TCP's retransmission timeout (RFC 6298), with Linux's lower bound.

use std::time::Duration;

use crate::controller::Ack;

/// Before there is an RTT sample (section 2.1).
const INITIAL: Duration = Duration::from_secs(1);
/// Linux adds at least this to the smoothed RTT. The RFC rounds the whole timeout up to a second.
const LEAST_MARGIN: Duration = Duration::from_millis(200);

#[derive(Default)]
pub struct Rto {
    srtt: Option<Duration>,
    rttvar: Duration,
}

impl Rto {
    /// Sections 2.2 and 2.3. The stack keeps the smoothed RTT.
    pub fn on_ack(&mut self, ack: &Ack) {
        self.rttvar = match self.srtt {
            Some(srtt) => (3 * self.rttvar + srtt.abs_diff(ack.rtt)) / 4,
            None => ack.rtt / 2,
        };
        self.srtt = Some(ack.smoothed_rtt);
    }

    pub fn get(&self) -> Duration {
        self.srtt.map_or(INITIAL, |srtt| srtt + (4 * self.rttvar).max(LEAST_MARGIN))
    }
}
