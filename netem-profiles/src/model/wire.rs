//! Propagation: delay, jitter, loss and aggregation. It holds any number of packets.
//!
//! Aggregation follows netem's slots. Whenever a packet enters, leaves or falls due, and the next to
//! leave is too late for the last slot, a new one is set a period ahead. So a stream leaves once in
//! each period, and no packet waits for longer than one.

use std::collections::VecDeque;
use std::time::Duration;

use rand::RngExt;
use rand_distr::{Poisson, StandardNormal};

use super::{Packet, Random};
use crate::{Direction, Jitter, Loss, Phase};

pub struct Wire<T> {
    /// By time of arrival at the far end.
    packets: VecDeque<(Duration, Packet<T>)>,
    reorder: bool,
    bad_state: bool,
    random: Random,
    wifi: WifiJitter,
    aggregation: Option<Duration>,
    slot: Duration,
    launched: u64,
    /// The chosen packets that are still to come, the last first.
    doomed: Vec<u64>,
}

impl<T> Wire<T> {
    pub fn new(link: &Direction, random: Random) -> Self {
        Self {
            packets: VecDeque::new(),
            reorder: link.reorder,
            bad_state: false,
            random,
            wifi: WifiJitter::new(),
            aggregation: link.aggregation,
            slot: Duration::ZERO,
            launched: 0,
            doomed: link.mishaps.drop.iter().rev().copied().collect(),
        }
    }

    /// Puts a packet on the wire, and says when it is due, unless it is lost.
    /// With aggregation, all that arrives before `now` must have been taken.
    pub fn launch(&mut self, now: Duration, packet: Packet<T>, phase: &Phase) -> Option<Duration> {
        self.launched += 1;
        if self.doomed.pop_if(|next| *next == self.launched).is_some() | self.loses(phase.loss) {
            return None;
        }
        let mut due = now + self.delay(phase);
        let last = self.packets.back().map_or(due, |&(last, _)| last);
        if last > due && self.reorder {
            let at = self.packets.partition_point(|&(other, _)| other <= due);
            self.packets.insert(at, (due, packet));
        } else {
            // A late packet holds back those behind it.
            due = due.max(last);
            self.packets.push_back((due, packet));
        }
        self.plan_slot(now);
        Some(due)
    }

    /// Says whether it set a new one.
    fn plan_slot(&mut self, now: Duration) -> bool {
        let period = self.aggregation.filter(|_| self.packets.front().is_some_and(|&(due, _)| due > self.slot));
        period.inspect(|&period| self.slot = now + period).is_some()
    }

    /// No packet arrives before this time.
    pub fn next_arrival(&self) -> Duration {
        self.packets.front().map_or(Duration::MAX, |&(due, _)| due.max(self.slot))
    }

    pub fn arrive(&mut self, now: Duration) -> Option<(Duration, Packet<T>)> {
        loop {
            let at = Some(self.next_arrival()).filter(|&at| at <= now)?;
            if !self.plan_slot(at) {
                let (_, packet) = self.packets.pop_front()?;
                self.plan_slot(at);
                return Some((at, packet));
            }
        }
    }

    fn delay(&mut self, phase: &Phase) -> Duration {
        let seconds = match phase.jitter {
            Jitter::None => return phase.delay,
            Jitter::Uniform(spread) => spread.as_secs_f64() * self.random.random_range(-1.0..1.0),
            Jitter::Normal(deviation) => {
                deviation.as_secs_f64() * self.random.sample::<f64, _>(StandardNormal).clamp(-4.0, 4.0)
            }
            Jitter::Wifi(mean) => self.wifi.milliseconds(mean, &mut self.random) / 1e3,
        };
        let size = Duration::from_secs_f64(seconds.abs());
        if seconds < 0.0 { phase.delay.saturating_sub(size) } else { phase.delay + size }
    }

    fn loses(&mut self, loss: Loss) -> bool {
        let chance = match loss {
            Loss::Random(chance) => chance,
            Loss::GilbertElliott { p, r, bad_loss, good_loss } => {
                let (leave, chance) = if self.bad_state { (r, bad_loss) } else { (p, good_loss) };
                self.bad_state ^= self.random.random_bool(leave);
                chance
            }
        };
        chance > 0.0 && self.random.random_bool(chance)
    }
}

/// The model of draft-huitema-ccwg-c4-test-02, "Handling of High Jitter Environments".
struct WifiJitter {
    /// N1: slots of 1 ms spent deferring to other stations.
    deferrals: Poisson<f64>,
    /// N2: slots of 7.5 ms spent on retransmissions.
    retransmissions: Poisson<f64>,
}

impl WifiJitter {
    fn new() -> Self {
        let poisson = |mean| Poisson::new(mean).expect("the mean is positive");
        Self { deferrals: poisson(1.0), retransmissions: poisson(12.0) }
    }

    fn milliseconds(&self, mean: Duration, random: &mut Random) -> f64 {
        let x = ((mean.as_secs_f64() * 1e3 - 1.0) / 90.0).clamp(0.0, 1.0);
        let n1 = random.sample(self.deferrals);
        let n2 = if random.random_bool(x) { random.sample(self.retransmissions) } else { 0.0 };
        let r = if n1 >= 1.0 { random.random::<f64>() } else { 0.0 };
        n1 + n2 * 7.5 - r
    }
}
