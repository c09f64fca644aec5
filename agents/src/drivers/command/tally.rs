//! What became of the packets that a sender's host has sent.

use std::collections::VecDeque;
use std::time::Duration;

/// A packet is overdue after twice the longest delay that any has had, and this much more.
const PATIENCE: Duration = Duration::from_millis(100);

#[derive(Debug, Default)]
pub struct Tally {
    departed: u64,
    arrived: u64,
    /// The packets that arrived with a CE mark.
    pub marked: u64,
    delay_sum: Duration,
    longest_delay: Duration,
    /// Every packet that left before this moment should have arrived.
    horizon: Duration,
    /// The arrivals of packets that left at exactly the `horizon`.
    arrived_at_horizon: u64,
    /// The packets that left before the `horizon`.
    due: u64,
    /// The departures since then, each with its count of packets.
    later: VecDeque<(Duration, u64)>,
}

impl Tally {
    pub fn on_departure(&mut self, at: Duration, packets: u64) {
        self.departed += packets;
        self.later.push_back((at, packets));
    }

    pub fn on_arrival(&mut self, sent: Duration, at: Duration, is_marked: bool) {
        self.arrived += 1;
        self.marked += u64::from(is_marked);
        self.delay_sum += at.saturating_sub(sent);
        self.longest_delay = self.longest_delay.max(at.saturating_sub(sent));
        self.move_horizon(sent);
        self.arrived_at_horizon += u64::from(sent == self.horizon);
    }

    /// Counts as lost the packets that are overdue at `now`, though no later one has arrived.
    pub fn give_up_on_overdue(&mut self, now: Duration) {
        self.move_horizon(now.saturating_sub(2 * self.longest_delay + PATIENCE));
    }

    fn move_horizon(&mut self, horizon: Duration) {
        if horizon <= self.horizon {
            return;
        }
        self.horizon = horizon;
        self.arrived_at_horizon = 0;
        while let Some(&(left, packets)) = self.later.front()
            && left < horizon
        {
            self.due += packets;
            self.later.pop_front();
        }
    }

    /// The packets that have not arrived, though one that left later has, or they have been given up on.
    pub fn lost(&self) -> u64 {
        self.due.saturating_sub(self.arrived - self.arrived_at_horizon)
    }

    /// The packets that have not arrived, with those that still may.
    pub fn missing(&self) -> u64 {
        self.departed.saturating_sub(self.arrived)
    }

    pub fn mean_delay(&self) -> Duration {
        self.delay_sum.div_f64(self.arrived.max(1) as f64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_packet_is_lost_once_a_later_one_has_arrived_and_until_it_turns_up() {
        let ms = Duration::from_millis;
        let mut tally = Tally::default();
        tally.on_departure(ms(1), 3);
        tally.on_departure(ms(2), 4);
        tally.on_arrival(ms(1), ms(11), false);
        assert_eq!((tally.lost(), tally.missing()), (0, 6));
        tally.on_arrival(ms(2), ms(12), true);
        assert_eq!((tally.lost(), tally.missing()), (2, 5));
        tally.on_arrival(ms(1), ms(41), false);
        assert_eq!((tally.lost(), tally.marked, tally.mean_delay()), (1, 1, ms(20)));
        // The longest delay was 40 ms, so the last three are overdue 180 ms after they left.
        tally.give_up_on_overdue(ms(182));
        assert_eq!(tally.lost(), 1);
        tally.give_up_on_overdue(ms(183));
        assert_eq!(tally.lost(), 4);
    }
}
