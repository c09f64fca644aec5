//! C4 against its draft. Each expected value is worked out from the section named.

mod constants;
mod cycle;
mod initial;
mod properties;
mod rate_limited;
mod rules;
mod sampling;
mod signals;
mod v2026_10;
mod variants;
mod vectors;

use std::time::Duration;

use c4::{Ack, C4, Config, Delivery, State, Variant};

const MTU: u64 = 1000;

fn ms(milliseconds: f64) -> Duration {
    Duration::from_secs_f64(milliseconds / 1e3)
}

#[track_caller]
fn assert_close(actual: f64, expected: f64) {
    assert!((actual - expected).abs() <= 1e-6 * expected.abs().max(1e-3), "{actual} is not {expected}");
}

/// Drives C4 with made-up samples.
struct Path {
    c4: C4,
    next: u64,
    /// Whether the application keeps the sender busy.
    busy: bool,
    peak_rate: f64,
}

impl Path {
    fn new(config: Config) -> Self {
        Self::with(C4::new(config))
    }

    fn with(c4: C4) -> Self {
        Self { c4, next: 0, busy: true, peak_rate: 0.0 }
    }

    fn of(variant: Variant) -> Self {
        Self::new(Config { variant, ..Config::new(MTU) })
    }

    fn send(&mut self) -> u64 {
        self.c4.on_sent(self.next);
        if self.busy {
            self.c4.on_blocked();
        }
        self.next += 1;
        self.next - 1
    }

    fn made_up(&self, number: u64, rate: f64, rtt_ms: f64, packets: u64) -> Ack {
        let rtt = ms(rtt_ms);
        let bytes = packets * MTU;
        Ack {
            number,
            packets,
            bytes,
            rtt_sample: rtt,
            smoothed_rtt: rtt,
            rate_estimate: rate,
            peak_rate: self.peak_rate,
            flight_size: bytes,
        }
    }

    fn ack(&mut self, number: u64, rate: f64, rtt_ms: f64, packets: u64) {
        self.c4.on_ack(&self.made_up(number, rate, rtt_ms, packets));
    }

    /// The same for one packet, from a stack that says all that C4 can use.
    fn deliver(&mut self, number: u64, rate: f64, rtt_ms: f64, delivery: Delivery) {
        self.c4.on_rtt(number, ms(rtt_ms), Duration::ZERO, ms(rtt_ms));
        self.c4.on_acked(number);
        self.c4.on_delivery(&self.made_up(number, rate, rtt_ms, 1), &delivery);
    }

    /// Sends a packet and has it acknowledged, which ends the era.
    fn era(&mut self, rate: f64, rtt_ms: f64) -> State {
        let number = self.send();
        self.ack(number, rate, rtt_ms, 1);
        self.c4.state()
    }

    /// An acknowledgement of an old packet, which ends no era.
    fn sample(&mut self, rate: f64, rtt_ms: f64) {
        self.ack(0, rate, rtt_ms, 1);
    }

    /// Cruising at `rate` and a nominal max RTT of `rtt_ms`, at probe level 1.
    fn cruising(variant: Variant, rate: f64, rtt_ms: f64) -> Self {
        Self::of(variant).cruise(rate, rtt_ms)
    }

    fn cruise(self, rate: f64, rtt_ms: f64) -> Self {
        let mut path = self;
        while path.era(rate, rtt_ms) != State::Cruising {}
        // Application-limited eras let the nominal max RTT settle without starting a push.
        path.busy = false;
        for _ in 0..300 {
            path.era(rate, rtt_ms);
        }
        path.busy = true;
        // One failed push restarts the count of cruising eras.
        while path.era(rate, rtt_ms) != State::Recovery {}
        assert_eq!(path.era(rate, rtt_ms), State::Cruising);
        assert_eq!(path.c4.probe_level(), 1);
        assert_close(path.max_rtt_ms(), rtt_ms);
        path
    }

    /// Cruises until the next push has begun, and returns how many eras that took.
    fn until_push(&mut self) -> usize {
        let rate = self.c4.nominal_rate();
        let rtt = self.max_rtt_ms();
        1 + std::iter::from_fn(|| (self.era(rate, rtt) != State::Pushing).then_some(())).take(50).count()
    }

    /// One push and its recovery, in which the measured rate is `gain` times the nominal rate.
    fn push(&mut self, gain: f64) {
        self.until_push();
        let rate = self.c4.nominal_rate();
        let rtt = self.max_rtt_ms();
        assert_eq!(self.era(rate, rtt), State::Recovery);
        self.era(rate * gain, rtt);
    }

    fn alpha(&self) -> f64 {
        self.c4.pacing_rate() / self.c4.nominal_rate()
    }

    fn max_rtt_ms(&self) -> f64 {
        self.c4.nominal_max_rtt().as_secs_f64() * 1e3
    }
}
