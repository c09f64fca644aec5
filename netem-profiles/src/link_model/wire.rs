//! Propagation: delay, jitter, loss and aggregation. It holds any number of packets.
//!
//! Aggregation follows netem's slots. Whenever a packet enters, leaves or falls due, and the next to
//! leave is too late for the last slot, a new one is set a period ahead. So a stream leaves once in
//! each period, and no packet waits for longer than one.

use std::collections::VecDeque;
use std::time::Duration;

use rand::RngExt;
use rand_distr::{Poisson, StandardNormal};

use super::packet::Packet;
use super::random::Random;
use crate::link::direction::{Direction, Phase};
use crate::link::jitter::Jitter;
use crate::link::loss::Loss;
use crate::seeds::stream;

pub struct Wire<T> {
    /// The packets on the wire, sorted by their time of arrival at the far end.
    packets: VecDeque<(Duration, Packet<T>)>,
    reorder: bool,
    /// Whether the loss model has had its turn before the queue.
    loses_before_queue: bool,
    bad_state: bool,
    loss_draws: Random,
    jitter_draws: Random,
    wifi: WifiJitter,
    aggregation: Option<Duration>,
    slot: Duration,
    launched: u64,
    /// The numbers of the packets that are still to be dropped, the last first.
    chosen_drops: Vec<u64>,
}

impl<T> Wire<T> {
    pub fn new(link: &Direction, seed: u64) -> Self {
        Self {
            packets: VecDeque::new(),
            reorder: link.reorder,
            loses_before_queue: link.mishaps.loses_before_queue,
            bad_state: false,
            loss_draws: stream(seed, "loss"),
            jitter_draws: stream(seed, "jitter"),
            wifi: WifiJitter::new(),
            aggregation: link.aggregation,
            slot: Duration::ZERO,
            launched: 0,
            chosen_drops: link.mishaps.drop.iter().rev().copied().collect(),
        }
    }

    /// Puts a packet on the wire, and says when it is due, unless it is lost.
    /// With aggregation, all that arrives before `now` must have been taken.
    pub fn launch(&mut self, now: Duration, packet: Packet<T>, phase: &Phase) -> Option<Duration> {
        self.launched += 1;
        let is_chosen = self.chosen_drops.pop_if(|next| *next == self.launched).is_some();
        // The loss model takes its step for a chosen packet too.
        let is_lost = !self.loses_before_queue && self.loses(phase.loss);
        if is_chosen || is_lost {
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

    /// With aggregation, sets a new slot if the next packet is too late for the last one. Returns whether it did.
    fn plan_slot(&mut self, now: Duration) -> bool {
        let Some(period) = self.aggregation else { return false };
        let misses_slot = self.packets.front().is_some_and(|&(due, _)| due > self.slot);
        if misses_slot {
            self.slot = now + period;
        }
        misses_slot
    }

    /// No packet arrives before this time.
    pub fn next_arrival(&self) -> Duration {
        self.packets.front().map_or(Duration::MAX, |&(due, _)| due.max(self.slot))
    }

    pub fn arrive(&mut self, now: Duration) -> Option<(Duration, Packet<T>)> {
        loop {
            let at = self.next_arrival();
            if at > now {
                return None;
            }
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
            Jitter::Uniform(spread) => spread.as_secs_f64() * self.jitter_draws.random_range(-1.0..1.0),
            Jitter::Normal(deviation) => {
                deviation.as_secs_f64() * self.jitter_draws.sample::<f64, _>(StandardNormal).clamp(-4.0, 4.0)
            }
            Jitter::Wifi(mean) => self.wifi.milliseconds(mean, &mut self.jitter_draws) / 1e3,
        };
        let size = Duration::from_secs_f64(seconds.abs());
        if seconds < 0.0 { phase.delay.saturating_sub(size) } else { phase.delay + size }
    }

    /// Takes one step of the `loss` model, and says whether its packet is lost.
    pub fn loses(&mut self, loss: Loss) -> bool {
        let chance = match loss {
            Loss::Random(chance) => chance,
            Loss::GilbertElliott { p, r, bad_loss, good_loss } => {
                let chance = if self.bad_state { bad_loss } else { good_loss };
                let leave = if self.bad_state { r } else { p };
                if self.loss_draws.random_bool(leave) {
                    self.bad_state = !self.bad_state;
                }
                chance
            }
        };
        chance > 0.0 && self.loss_draws.random_bool(chance)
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
