//! "Detecting Lost Data Units": a missing packet is lost once the reordering window has passed.

use std::collections::VecDeque;
use std::time::Duration;

use crate::rtp_controller::Feedback;

/// A packet that has been missing for this long is forgotten.
const HISTORY: Duration = Duration::from_secs(2);

struct Missing {
    number: u64,
    since: Duration,
    is_lost: bool,
}

#[derive(Default)]
pub struct LossDetector {
    /// The longest time after which a missing packet has still arrived.
    reordering_window: Duration,
    missing: VecDeque<Missing>,
}

impl LossDetector {
    /// Says whether a new loss has been detected.
    pub fn on_feedback(&mut self, feedback: &Feedback) -> bool {
        let now = feedback.now;
        for outcome in &feedback.packets {
            let number = outcome.sent.number;
            if outcome.arrived.is_none() {
                self.missing.push_back(Missing { number, since: now, is_lost: false });
            } else if let Some(index) = self.missing.iter().position(|missing| missing.number == number) {
                self.reordering_window = self.reordering_window.max(now - self.missing[index].since);
                self.missing.remove(index);
            }
        }
        let mut loss_detected = false;
        for missing in &mut self.missing {
            if !missing.is_lost && now >= missing.since + self.reordering_window {
                missing.is_lost = true;
                loss_detected = true;
            }
        }
        while self.missing.pop_front_if(|missing| now > missing.since + HISTORY).is_some() {}
        loss_detected
    }
}
