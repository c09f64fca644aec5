//! Watches whether a window keeps to draft-ietf-ccwg-ratelimited-increase-03.

use c4::rate_limited::{Growth, MaxFlight};

use crate::measuring::Measurements;

#[derive(Clone, Debug)]
pub struct Conformance {
    max_flight: MaxFlight,
    cwnd: u64,
    /// What the observer may have missed: windows move in whole segments, and a sampled flight
    /// may be short of its peak.
    tolerance: u64,
    limit: Option<u64>,
    conforms: Option<bool>,
}

impl Conformance {
    pub fn new(initcwnd: u64, tolerance: u64) -> Self {
        Self { max_flight: MaxFlight::new(initcwnd), cwnd: initcwnd, tolerance, limit: None, conforms: None }
    }

    /// `growth` is `None` while the algorithm has no window growth for the rule to cover.
    pub fn observe(&mut self, flight: u64, cwnd: u64, growth: Option<Growth>) {
        if cwnd < self.cwnd {
            self.max_flight.on_cwnd_reduced();
        }
        self.max_flight.on_flight_size(flight);
        let before = self.limit;
        self.limit = growth.map(|growth| self.max_flight.limit(growth));
        if let Some(limit) = self.limit {
            // The step that ends slow start is still slow start's.
            let too_large = cwnd > self.cwnd && cwnd > limit.max(before.unwrap_or(0)) + self.tolerance;
            self.conforms = Some(self.conforms != Some(false) && !too_large);
        }
        self.cwnd = cwnd;
    }

    pub fn report(&self, measured: &mut Measurements) {
        measured.window_limit = self.limit;
        measured.window_conforms = self.conforms;
    }
}
