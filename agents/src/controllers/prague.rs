//! Prague, as in section 2 of draft-briscoe-iccrg-prague-congestion-control of July 2022, with the
//! requirements of RFC 9331, section 4.3. `docs/prague.md` has the readings, and what is left out.

use std::time::Duration;

use anyhow::Result;

use super::built_in::BuiltIn;
use super::setup::Setup;
use crate::controller::{Ack, Codepoint, Controller, Loss, Sent, SpuriousLoss};

pub const BUILT_IN: BuiltIn =
    BuiltIn { name: "prague", version: "draft of July 2022", make: |setup| Ok(Box::new(Prague::new(setup)?)) };

/// The least window, in packets.
const LEAST_WINDOW: f64 = 2.0;

/// A time that lasts until a packet sent within it has been acknowledged, and a while at least.
#[derive(Clone, Copy, Default)]
struct Round {
    first_packet: u64,
    until: Duration,
}

impl Round {
    fn is_over(self, ack: &Ack) -> bool {
        ack.number >= self.first_packet && ack.now >= self.until
    }
}

/// The window as it was before it was last reduced.
#[derive(Clone, Copy)]
struct Reduction {
    /// No other follows until this is over.
    round: Round,
    window: f64,
    by_loss: bool,
}

/// The count of marks over one round, for the moving average.
#[derive(Clone, Copy, Default)]
struct Marks {
    round: Round,
    marked_packets: u64,
    packets: u64,
}

/// The window and ssthresh to go back to if the last losses prove spurious.
#[derive(Clone, Copy)]
struct Undo {
    window: f64,
    ssthresh: f64,
}

struct Prague {
    gain: f64,
    rtt_virt_min: Duration,
    rtt_virt_after: u64,
    max_burst_delay: Duration,
    mtu: f64,
    /// In bytes, with their fractions.
    window: f64,
    ssthresh: f64,
    /// The average share of packets marked. There is none before the first mark.
    alpha: Option<f64>,
    marks: Marks,
    reduction: Option<Reduction>,
    /// The first packet after the last reduction for loss. Losses before it are answered for.
    recovery_from: u64,
    undo: Option<Undo>,
    /// The real round trips so far.
    rounds: u64,
    /// The first packet of the present round trip.
    round_start: u64,
    next_packet: u64,
    largest_acked: u64,
    flight: u64,
    smoothed_rtt: Option<Duration>,
    /// The last thing that could have changed the state.
    cause: &'static str,
}

impl Prague {
    fn new(setup: &Setup<'_>) -> Result<Self> {
        let up_to_a_second = Duration::ZERO..=Duration::from_secs(1);
        Ok(Self {
            gain: setup.number("gain", 0.001..=1.0, 1.0 / 16.0)?,
            rtt_virt_min: setup.duration("rtt_virt_min", up_to_a_second.clone(), Duration::from_millis(25))?,
            rtt_virt_after: setup.integer("rtt_virt_after", 0..=1_000_000, 500)? as u64,
            max_burst_delay: setup.duration("max_burst_delay", up_to_a_second, Duration::from_micros(250))?,
            mtu: setup.mtu() as f64,
            window: setup.initial_window() as f64,
            ssthresh: f64::INFINITY,
            alpha: None,
            marks: Marks::default(),
            reduction: None,
            recovery_from: 0,
            undo: None,
            rounds: 0,
            round_start: 0,
            next_packet: 0,
            largest_acked: 0,
            flight: 0,
            smoothed_rtt: None,
            cause: "start",
        })
    }

    /// `rtt_virt`, if it is in use and longer than the real one ("Reduced RTT-Dependence").
    fn virtual_rtt(&self) -> Option<Duration> {
        let longer = self.smoothed_rtt.is_some_and(|rtt| rtt < self.rtt_virt_min);
        (longer && self.rounds >= self.rtt_virt_after).then_some(self.rtt_virt_min)
    }

    fn is_recovering(&self) -> bool {
        self.largest_acked < self.recovery_from
    }

    fn begin_round(&self, now: Duration) -> Round {
        Round { first_packet: self.next_packet, until: now + self.virtual_rtt().unwrap_or_default() }
    }

    /// "Moving Average of ECN Feedback".
    fn average(&mut self, ack: &Ack) {
        let Some(alpha) = self.alpha else {
            if ack.ce_packets > 0 {
                self.alpha = Some(1.0);
                self.restart_count(ack.now);
            }
            return;
        };
        self.marks.marked_packets += ack.ce_packets;
        self.marks.packets += ack.packets.len() as u64;
        if self.marks.round.is_over(ack) {
            let frac = (self.marks.marked_packets as f64 / self.marks.packets as f64).min(1.0);
            self.alpha = Some(alpha + self.gain * (frac - alpha));
            self.restart_count(ack.now);
        }
    }

    fn restart_count(&mut self, now: Duration) {
        self.marks = Marks { round: self.begin_round(now), ..Marks::default() };
    }

    /// Slow start, or "Additive Increase and ECN Feedback".
    fn increase(&mut self, ack: &Ack) {
        let unmarked = (ack.bytes as f64 - ack.ce_packets as f64 * self.mtu).max(0.0);
        if self.window < self.ssthresh {
            self.window = (self.window + unmarked).min(self.ssthresh);
        } else {
            let m = self.virtual_rtt().map_or(1.0, |virt| virt.div_duration_f64(ack.smoothed_rtt));
            self.window += unmarked * self.mtu / (m * m) / self.window;
        }
    }

    fn reduce(&mut self, now: Duration, from: f64, factor: f64, by_loss: bool) {
        self.reduction = Some(Reduction { round: self.begin_round(now), window: from, by_loss });
        self.window = self.window.min(from * factor).max(LEAST_WINDOW * self.mtu);
        self.ssthresh = self.window;
    }
}

impl Controller for Prague {
    fn on_sent(&mut self, sent: &Sent) {
        self.next_packet = sent.number + 1;
        self.flight = sent.flight;
    }

    fn on_ack(&mut self, ack: &Ack) {
        let was_recovering = self.is_recovering();
        self.cause = if was_recovering { "recovered" } else { "ssthresh" };
        self.smoothed_rtt = Some(ack.smoothed_rtt);
        self.flight = ack.flight - ack.bytes;
        self.largest_acked = self.largest_acked.max(ack.number);
        if ack.number >= self.round_start {
            self.rounds += 1;
            self.round_start = self.next_packet;
        }
        self.average(ack);
        let reduction = self.reduction.filter(|reduction| !reduction.round.is_over(ack));
        // The window grows in the round after a mark, but as in Reno not in that after a loss.
        if !ack.app_limited && !reduction.is_some_and(|reduction| reduction.by_loss) {
            self.increase(ack);
        }
        // "Multiplicative Decrease on ECN Feedback".
        if let Some(alpha) = self.alpha
            && reduction.is_none()
            && ack.ce_packets > 0
        {
            self.reduce(ack.now, self.window, 1.0 - alpha / 2.0, false);
            self.undo = None;
            if !was_recovering {
                self.cause = "ecn";
            }
        }
    }

    /// "Loss behaviour": together with a reduction for marks in the same round, a half.
    fn on_loss(&mut self, loss: &Loss) {
        self.cause = "loss";
        if loss.number >= self.recovery_from {
            let same_round = self.reduction.filter(|reduction| loss.number < reduction.round.first_packet);
            self.recovery_from = self.next_packet;
            self.undo = Some(Undo { window: self.window, ssthresh: self.ssthresh });
            self.reduce(loss.now, same_round.map_or(self.window, |reduction| reduction.window), 0.5, true);
        }
        if loss.persistent {
            self.window = LEAST_WINDOW * self.mtu;
            self.reduction = None;
        }
    }

    fn on_spurious_loss(&mut self, spurious: &SpuriousLoss) {
        if spurious.all
            && let Some(undo) = self.undo.take()
        {
            self.window = self.window.max(undo.window);
            self.ssthresh = undo.ssthresh;
            self.reduction = None;
            self.recovery_from = 0;
            self.cause = "spurious_loss";
        }
    }

    fn window(&self) -> u64 {
        self.window as u64
    }

    /// "Packet Pacing".
    fn pacing_rate(&self) -> Option<f64> {
        let factor = if self.window < self.ssthresh / 2.0 { 2.0 } else { 1.0 };
        Some(
            self.smoothed_rtt
                .map_or(f64::INFINITY, |rtt| factor * self.window.max(self.flight as f64) / rtt.as_secs_f64()),
        )
    }

    /// "Segmentation Offload".
    fn quantum(&self) -> Option<u64> {
        self.pacing_rate().map(|rate| (rate * self.max_burst_delay.as_secs_f64()) as u64)
    }

    fn ecn(&self) -> Codepoint {
        Codepoint::Ect1
    }

    fn state(&self) -> Option<&'static str> {
        Some(if self.is_recovering() {
            "recovery"
        } else if self.window < self.ssthresh {
            "slow_start"
        } else {
            "congestion_avoidance"
        })
    }

    fn cause(&self) -> Option<&'static str> {
        Some(self.cause)
    }

    fn values(&self) -> Vec<(&'static str, f64)> {
        let mut values = vec![("ssthresh_bytes", self.ssthresh)];
        if let Some(rtt_virt) = self.virtual_rtt().or(self.smoothed_rtt) {
            values.push(("rtt_virt_ms", rtt_virt.as_secs_f64() * 1e3));
        }
        if let Some(alpha) = self.alpha {
            values.push(("alpha", alpha));
        }
        values
    }
}

#[cfg(test)]
mod tests {
    use netem_profiles::reader::Node;

    use super::*;
    use crate::controller::Opening;
    use crate::controllers::setup::{FlowKeys, Inputs};

    /// With packets of 1,000 bytes, a window of 100 of them, and those up to 99 sent.
    fn prague() -> Prague {
        let options = Node::parse("", "").unwrap();
        let opening = Opening { mtu: 1000, ..Opening::default() };
        let inputs = Inputs { name: "prague", keys: FlowKeys::default(), options: &options, opening: &opening };
        Prague { window: 100e3, ssthresh: 100e3, next_packet: 100, ..inputs.make(Prague::new).unwrap() }
    }

    fn mark(prague: &mut Prague, number: u64) {
        prague.on_ack(&Ack { number, ce_packets: 1, packets: vec![Default::default()], ..Ack::default() });
    }

    fn lose(prague: &mut Prague, number: u64) {
        prague.on_loss(&Loss { number, ..Loss::default() });
    }

    #[test]
    fn marks_and_losses_of_one_round_together_halve_the_window() {
        let marks = Marks { round: Round { first_packet: 999, ..Round::default() }, ..Marks::default() };
        let mut prague = Prague { alpha: Some(0.2), marks, ..prague() };
        mark(&mut prague, 10);
        mark(&mut prague, 11);
        assert_eq!(prague.window(), 90_000);
        lose(&mut prague, 12);
        lose(&mut prague, 50);
        assert_eq!((prague.window(), prague.state()), (50_000, Some("recovery")));
        // The next round's mark counts, and a straggler from the last does not.
        prague.next_packet = 150;
        mark(&mut prague, 100);
        lose(&mut prague, 99);
        assert_eq!((prague.window(), prague.state()), (45_000, Some("congestion_avoidance")));
    }

    #[test]
    fn a_spurious_loss_is_undone() {
        let mut prague = prague();
        lose(&mut prague, 12);
        prague.on_spurious_loss(&SpuriousLoss { all: true, ..SpuriousLoss::default() });
        assert_eq!(prague.window(), 100_000);
    }
}
