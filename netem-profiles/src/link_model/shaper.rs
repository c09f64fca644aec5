//! When a link can start sending, and when it has finished.

use std::time::Duration;

use super::bucket::Bucket;
use crate::link::direction::Direction;
use crate::traces::slots::{OPPORTUNITY, Trace};
use crate::units::Rate;

/// Serializes packets at the rate in force, which may change in the middle of one.
///
/// As a token bucket it sends each packet in no time, and then waits until it is out of debt, as HTB
/// does. Its bucket is one full packet short, so that `burst` bytes pass at once, as through TBF.
#[derive(Default)]
pub struct Shaper {
    bucket: Option<Bucket>,
    /// When the bucket is out of debt.
    debt_repaid: Duration,
    /// The fraction of a nanosecond by which the last finish was rounded up. Carrying it over
    /// keeps the rate exact when a packet takes only a few nanoseconds.
    rounding: f64,
    last_finish: Duration,
    /// With a trace: how many of its bytes have been used, or have passed unused.
    spent: u64,
}

impl Shaper {
    pub fn new(link: &Direction) -> Self {
        let bucket = link.burst.map(|burst| Bucket::full(burst.0.saturating_sub(link.full_packet().into())));
        Self { bucket, ..Self::default() }
    }

    /// The first moment from `time` on at which the link can send; [`Duration::MAX`] for never.
    pub fn ready(&self, link: &Direction, time: Duration) -> Duration {
        if let Some(trace) = &link.trace {
            return trace.time_of(self.first_free_byte(trace, time) / u64::from(OPPORTUNITY));
        }
        let mut time = time.max(self.debt_repaid);
        while time != Duration::MAX && !link.is_policed() {
            match link.rate_at(time) {
                (Rate::ZERO, end) => time = end,
                _ => break,
            }
        }
        time
    }

    fn first_free_byte(&self, trace: &Trace, time: Duration) -> u64 {
        self.spent.max(trace.first_from(time) * u64::from(OPPORTUNITY))
    }

    /// Sends `bytes` from `start`, and returns when the last bit leaves.
    pub fn send(&mut self, link: &Direction, start: Duration, bytes: u32) -> Duration {
        if let Some(trace) = &link.trace {
            self.spent = self.first_free_byte(trace, start) + u64::from(bytes);
            return trace.time_of((self.spent - 1) / u64::from(OPPORTUNITY));
        }
        if link.is_policed() {
            return start;
        }
        match &mut self.bucket {
            Some(bucket) => {
                bucket.fill(link, start);
                let debt = bucket.spend(bytes);
                self.debt_repaid = self.serialize(link, start, debt * 8.0);
                start
            }
            None => self.serialize(link, start, f64::from(bytes) * 8.0),
        }
    }

    /// When the last of `bits` leaves, if the first leaves at `start`.
    fn serialize(&mut self, link: &Direction, start: Duration, mut bits: f64) -> Duration {
        let mut credit = if start == self.last_finish { self.rounding } else { 0.0 };
        let mut time = start;
        while time != Duration::MAX {
            let (rate, end) = link.rate_at(time);
            if rate == Rate::UNLIMITED {
                break;
            }
            if rate != Rate::ZERO {
                let exact = bits * 1e9 / rate.0 as f64 - credit;
                let whole = exact.max(0.0).ceil();
                let finish = time.saturating_add(Duration::from_nanos(whole as u64));
                if finish <= end {
                    self.rounding = whole - exact;
                    time = finish;
                    break;
                }
                bits -= rate.0 as f64 * (end - time).as_secs_f64();
            }
            credit = 0.0;
            time = end;
        }
        self.last_finish = time;
        time
    }
}
