//! The congestion state that Linux's TCP would be in, and when a response to loss can be undone.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::controller::{Ack, Loss, ProbeTimeout, Sent, SpuriousLoss};

use super::holes::Holes;
use super::rto::Rto;

/// With each spurious recovery, Linux waits another quarter of an RTT for a late packet, up to a whole RTT
/// (RFC 8985, section 6.2).
const UNDOS_TO_LEARN_REORDERING: u32 = 4;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Phase {
    #[default]
    Open,
    /// The round trip after a CE mark (RFC 3168, section 6.1.2).
    Cwr,
    /// Fast recovery. It lasts until all that was sent before it has been delivered (RFC 6675).
    Recovery,
    /// The same after a retransmission timeout. Linux calls this state Loss.
    Timeout,
}

/// How a phase other than [`Phase::Open`] has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    /// All that was sent before the phase has been delivered.
    Completed(Phase),
    /// The timeout was spurious (RFC 5682), so its response is to be undone.
    SpuriousTimeout,
}

/// A retransmission timeout.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timeout {
    /// False if it has come during a reduction of the window, which has lowered ssthresh already.
    pub is_new_congestion: bool,
}

#[derive(Default)]
pub struct Recovery {
    phase: Phase,
    holes: Holes,
    rto: Rto,
    next_packet: u64,
    /// The first packet sent in the present phase.
    recovery_point: u64,
    /// The losses behind the last response that have not proved spurious. `None` if it cannot be undone.
    unproven_losses: Option<BTreeSet<u64>>,
    /// When the last acknowledgement came, or when sending began again after it.
    silent_since: Duration,
    /// The first probe of the last silence.
    first_probe: u64,
    /// Whether the present silence has had its timeout.
    timed_out: bool,
    /// The recoveries that have been undone because their losses proved spurious.
    undos: u32,
}

impl Recovery {
    pub fn phase(&self) -> Phase {
        self.phase
    }

    pub fn rto(&self) -> Duration {
        self.rto.get()
    }

    /// Whether Linux would by now have stopped taking the path's reordering for loss. QUIC never stops.
    pub fn has_learned_reordering(&self) -> bool {
        self.undos > UNDOS_TO_LEARN_REORDERING
    }

    /// The oldest packet whose data is lost and not repaired.
    pub fn first_hole(&self) -> Option<u64> {
        self.holes.first()
    }

    pub fn on_sent(&mut self, sent: &Sent) {
        if sent.flight == sent.bytes {
            self.silent_since = sent.now;
        }
        self.next_packet = sent.number + 1;
        self.holes.on_sent(sent.number);
    }

    /// Persistent congestion is QUIC's counterpart of a timeout. Call [`Self::start_recovery`] next.
    pub fn on_loss(&mut self, loss: &Loss) -> Option<Timeout> {
        for packet in &loss.packets {
            self.holes.on_lost(packet.number);
            if let Some(unproven) = &mut self.unproven_losses {
                unproven.insert(packet.number);
            }
        }
        if loss.persistent { self.time_out() } else { None }
    }

    /// QUIC's first probe is TCP's tail loss probe. A later one is a timeout once an RTO has passed in silence.
    pub fn on_probe_timeout(&mut self, probe: &ProbeTimeout) -> Option<Timeout> {
        if probe.count == 1 {
            self.first_probe = self.next_packet;
            return None;
        }
        if probe.now < self.silent_since + self.rto() {
            return None;
        }
        self.time_out()
    }

    fn time_out(&mut self) -> Option<Timeout> {
        if self.timed_out {
            return None;
        }
        let is_new_congestion = matches!(self.phase, Phase::Open | Phase::Timeout);
        self.timed_out = true;
        self.unproven_losses = (self.phase == Phase::Open).then(|| self.holes.all().clone());
        self.begin(Phase::Timeout);
        Some(Timeout { is_new_congestion })
    }

    /// Enters fast recovery if data is missing. Says whether that calls for a response to congestion.
    pub fn start_recovery(&mut self) -> bool {
        if self.holes.first().is_none() {
            return false;
        }
        match self.phase {
            Phase::Open => {
                self.unproven_losses = Some(self.holes.all().clone());
                self.begin(Phase::Recovery);
                true
            }
            // The response to the mark stands for this round trip's losses too.
            Phase::Cwr => {
                self.phase = Phase::Recovery;
                false
            }
            Phase::Recovery | Phase::Timeout => false,
        }
    }

    /// A packet has been marked CE. Says whether that calls for a response to congestion.
    pub fn start_cwr(&mut self) -> bool {
        // A mark is sure proof of congestion.
        self.unproven_losses = None;
        let is_open = self.phase == Phase::Open;
        if is_open {
            self.begin(Phase::Cwr);
        }
        is_open
    }

    fn begin(&mut self, phase: Phase) {
        self.phase = phase;
        self.recovery_point = self.next_packet;
    }

    /// Call [`Self::start_recovery`] next: a loss during one recovery begins another.
    pub fn on_ack(&mut self, ack: &Ack) -> Option<End> {
        self.rto.on_ack(ack);
        self.silent_since = ack.now;
        for packet in &ack.packets {
            self.holes.on_acked(packet.number);
        }

        let follows_timeout = std::mem::take(&mut self.timed_out);
        let covers_old_packet = ack.packets.first().is_some_and(|packet| packet.number < self.first_probe);
        if follows_timeout && covers_old_packet && self.unproven_losses.is_some() {
            self.unproven_losses = None;
            self.phase = Phase::Open;
            return Some(End::SpuriousTimeout);
        }

        let oldest_undelivered = self.holes.first().unwrap_or(u64::MAX).min(ack.delivery.lowest_outstanding);
        let is_over = match self.phase {
            Phase::Open => false,
            Phase::Cwr => ack.number >= self.recovery_point,
            Phase::Recovery | Phase::Timeout => oldest_undelivered >= self.recovery_point,
        };
        is_over.then(|| End::Completed(std::mem::take(&mut self.phase)))
    }

    /// Says whether every loss behind the last response has now proved spurious, so that it is to be undone.
    pub fn on_spurious_loss(&mut self, spurious: &SpuriousLoss) -> bool {
        for &number in &spurious.numbers {
            self.holes.on_late(number);
        }
        let Some(unproven) = &mut self.unproven_losses else { return false };
        let before = unproven.len();
        for number in &spurious.numbers {
            unproven.remove(number);
        }
        if before == 0 || !unproven.is_empty() {
            return false;
        }
        self.unproven_losses = None;
        self.phase = Phase::Open;
        self.undos = self.undos.saturating_add(1);
        true
    }
}
