//! A peak rate from a connection's first flight, on a path that is too fast for the usual measurement.
//!
//! A peak rate is measured over a span of ACKs that is longer than a millisecond. From about 100 Mbit/s on, all the
//! ACKs of a first flight come in less than that. The authors' stack still gets a peak rate from them, because it
//! sends a further packet about a millisecond after that flight. Ours sends none until an ACK has come, so the span
//! would last a whole round trip, and Initial would take some five round trips longer than theirs.

use std::time::Duration;

use crate::controller::Ack;

const SPAN: Duration = Duration::from_millis(1);

/// The ACKs of the first millisecond.
#[derive(Default)]
pub struct FirstFlight {
    first_ack_at: Option<Duration>,
    /// What the ACKs after the first have acknowledged.
    bytes: u64,
}

impl FirstFlight {
    pub fn on_ack(&mut self, ack: &Ack) {
        match self.first_ack_at {
            None => self.first_ack_at = Some(ack.now),
            Some(first) if ack.now <= first + SPAN => self.bytes += ack.bytes,
            Some(_) => {}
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

    #[test]
    fn a_short_train_of_acks_counts_as_a_millisecond() {
        let mut flight = FirstFlight::default();
        for micros in [40_000, 40_100, 40_200, 80_000] {
            flight.on_ack(&Ack { now: Duration::from_micros(micros), bytes: 3000, ..Ack::default() });
        }
        assert_eq!(flight.peak_rate(), 6e6);
    }
}
