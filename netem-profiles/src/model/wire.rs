//! Propagation: delay, jitter and loss. It holds any number of packets.

use std::collections::VecDeque;
use std::time::Duration;

use rand::RngExt;
use rand_distr::{Poisson, StandardNormal};

use super::{Packet, Random};
use crate::{Jitter, Loss, Phase};

pub struct Wire<T> {
    /// By time of arrival at the far end.
    packets: VecDeque<(Duration, Packet<T>)>,
    reorder: bool,
    bad_state: bool,
    random: Random,
    wifi: WifiJitter,
}

impl<T> Wire<T> {
    pub fn new(reorder: bool, random: Random) -> Self {
        Self { packets: VecDeque::new(), reorder, bad_state: false, random, wifi: WifiJitter::new() }
    }

    /// Puts a packet on the wire, and says when it will arrive, if it will.
    pub fn launch(&mut self, now: Duration, packet: Packet<T>, phase: &Phase) -> Option<Duration> {
        if self.loses(phase.loss) {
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
        Some(due)
    }

    pub fn next_arrival(&self) -> Duration {
        self.packets.front().map_or(Duration::MAX, |&(due, _)| due)
    }

    pub fn arrive(&mut self, now: Duration) -> Option<(Duration, Packet<T>)> {
        if self.next_arrival() <= now { self.packets.pop_front() } else { None }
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
