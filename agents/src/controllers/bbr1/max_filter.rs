//! `BBR.BtlBwFilter`: the highest delivery rate of the last rounds (section 4.1.1.3).

use std::collections::VecDeque;

/// `BtlBwFilterLen`.
const ROUNDS: u64 = 10;

struct Peak {
    round: u64,
    rate: f64,
}

/// A sample expires only when a newer one comes, so the estimate outlasts a pause.
#[derive(Default)]
pub struct MaxFilter {
    /// From old and high to new and low, with at most one for each round.
    peaks: VecDeque<Peak>,
}

impl MaxFilter {
    pub fn get(&self) -> f64 {
        self.peaks.front().map_or(0.0, |peak| peak.rate)
    }

    pub fn update(&mut self, round: u64, rate: f64) {
        while self.peaks.pop_front_if(|peak| peak.round + ROUNDS < round).is_some() {}
        while self.peaks.pop_back_if(|peak| peak.rate <= rate).is_some() {}
        if self.peaks.back().is_none_or(|peak| peak.round < round) {
            self.peaks.push_back(Peak { round, rate });
        }
    }
}
