//! A peak rate from a connection's first flight, on a path that is too fast for the usual measurement.
//!
//! A peak rate is measured over a span of ACKs that is longer than a millisecond. From about 100 Mbit/s on, all the
//! ACKs of a first flight come in less than that. The authors' stack still gets a peak rate from them, because it
//! sends a further packet about a millisecond after that flight. Ours sends none until an ACK has come, so the span
//! would last a whole round trip, and Initial would take some five round trips longer than theirs.
//!
//! Jitter can bunch the ACKs on a slow path too. Their further packet is then late as well, and they get no such peak.
//! So a first flight counts here only if it took as long as the handshake's round trip did.

use std::time::Duration;

use crate::controller::Ack;

const SPAN: Duration = Duration::from_millis(1);

/// The ACKs of the first millisecond.
#[derive(Default)]
pub struct FirstFlight {
    handshake_rtt: Option<Duration>,
    /// The end of that millisecond, once it has begun.
    until: Option<Duration>,
    /// What the ACKs after the first have acknowledged.
    bytes: u64,
}

impl FirstFlight {
    pub fn new(handshake_rtt: Duration) -> Self {
        Self { handshake_rtt: Some(handshake_rtt), ..Self::default() }
    }

    pub fn on_ack(&mut self, ack: &Ack) {
        if self.handshake_rtt.take().is_some_and(|rtt| ack.rtt.abs_diff(rtt) < SPAN) {
            self.until = Some(ack.now + SPAN);
        } else if self.until.is_some_and(|until| ack.now <= until) {
            self.bytes += ack.bytes;
        }
    }

    /// Those bytes over the whole millisecond, which is no more than the rate at which they were acknowledged.
    pub fn peak_rate(&self) -> f64 {
        self.bytes as f64 / SPAN.as_secs_f64()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn peak_rate(handshake_rtt_ms: u64) -> f64 {
        let mut flight = FirstFlight::new(Duration::from_millis(handshake_rtt_ms));
        for now in [40_000, 40_100, 40_200, 80_000].map(Duration::from_micros) {
            flight.on_ack(&Ack { now, rtt: now, bytes: 3000, ..Ack::default() });
        }
        flight.peak_rate()
    }

    #[test]
    fn a_short_train_of_acks_counts_as_a_millisecond_unless_it_was_held_up() {
        assert_eq!([40, 30].map(peak_rate), [6e6, 0.0]);
    }
}
