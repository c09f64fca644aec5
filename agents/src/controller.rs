//! What a congestion controller hears and says. Nothing here depends on the QUIC stack.
//!
//! Times count from the start of the trial. Sizes are of whole QUIC packets, in bytes, and rates
//! are in bytes a second. A controller hears only of packets that ask for an ACK, from the end of
//! the handshake on. Their numbers rise, and may skip a few.

use std::any::Any;
use std::time::Duration;

pub use c4::Delivery;
pub use c4::rate_limited::Growth;

/// The congestion controller of one connection.
///
/// One acknowledgement brings up to three calls, in this order: [`Self::on_spurious_loss`],
/// [`Self::on_loss`] and [`Self::on_ack`]. The sender then asks again what it may send.
pub trait Controller: Any + Send {
    /// The handshake is over. This comes once, before every other event.
    fn on_handshake(&mut self, _handshake: &Handshake) {}

    /// Nothing is in flight, and the sender is about to send whatever it has. This may come many times in
    /// one pause. It is the last chance to shrink a window that has gone stale (RFC 5681, section 4.1).
    fn on_idle(&mut self, _now: Duration) {}

    /// A packet has left.
    fn on_sent(&mut self, _sent: &Sent) {}

    /// The sender has data, and the window or the pacer holds it back.
    fn on_blocked(&mut self) {}

    /// Packets have been acknowledged for the first time.
    fn on_ack(&mut self, ack: &Ack);

    /// Packets have been declared lost (RFC 9002, section 6.1). A probe timeout declares none.
    fn on_loss(&mut self, loss: &Loss);

    /// Packets that were declared lost have been acknowledged. [`Self::on_ack`] never has those.
    fn on_spurious_loss(&mut self, _spurious: &SpuriousLoss) {}

    /// No acknowledgement has come in time (RFC 9002, section 6.2). The probes follow as [`Sent`] packets,
    /// whatever the window and the pacer allow.
    fn on_probe_timeout(&mut self, _timeout: &ProbeTimeout) {}

    /// The most bytes that may be in flight. Less than one packet is an error.
    fn window(&self) -> u64;

    /// Whether a packet may leave while any of the window is free, although it does not fit whole.
    fn lets_last_packet_overhang(&self) -> bool {
        false
    }

    /// Above zero, and infinite for no pacing. `None` is 1.25 windows in a smoothed RTT (RFC 9002,
    /// section 7.7).
    fn pacing_rate(&self) -> Option<f64> {
        None
    }

    /// The most bytes that may leave at once; one packet always may. `None` is a millisecond at the
    /// pacing rate, from two packets to 64 kB.
    fn quantum(&self) -> Option<u64> {
        None
    }

    /// Whether the pacer waits until a whole quantum may leave, as TCP does with segmentation offload.
    /// Otherwise each packet leaves as soon as the pacing rate allows it.
    fn sends_in_bursts(&self) -> bool {
        false
    }

    /// Whether the controller is sending less than the path can carry on purpose, as BBR does in ProbeRTT.
    /// Packets are then marked as application limited, so that their [`RateSample`]s can be set aside.
    fn is_holding_back(&self) -> bool {
        false
    }

    /// The rate that an adaptive call is to follow, headers included. `None` is the lesser of the pacing rate and one
    /// window in a smoothed RTT.
    fn media_rate(&self) -> Option<f64> {
        None
    }

    /// The codepoint of the packets that leave next. A controller that starts with `NotEct` never uses ECN.
    fn ecn(&self) -> Codepoint {
        Codepoint::NotEct
    }

    /// A name for the samples, the plot and the qlog.
    fn state(&self) -> Option<&'static str> {
        None
    }

    /// Why the controller entered its present state, such as `loss`, `delay` or `ecn`. The sender asks after each event
    /// that has changed [`Self::state`], and logs the answer with the change.
    fn cause(&self) -> Option<&'static str> {
        None
    }

    /// Named values for the samples, the plot and the qlog. Those whose names end in `_mbps`, `_ms`
    /// or `_bytes` are drawn with the capacity, the RTT or the window.
    fn values(&self) -> Vec<(&'static str, f64)> {
        Vec::new()
    }

    /// How the window grows now, if the column `window_conforms` is to judge it.
    fn growth(&self) -> Option<Growth> {
        None
    }

    /// Whether the receiver of a download is to acknowledge as picoquic's does: after the first 124
    /// packets, only once in a quarter of the RTT or in 10 ms. Otherwise it does so for every second packet.
    fn wants_sparse_acks(&self) -> bool {
        false
    }

    /// The bytes of each packet to leave out of an [`Ack`]'s `bytes`, `flight` and rates.
    fn uncounted_bytes(&self) -> u64 {
        0
    }
}

/// What a sender can put in the ECN field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Codepoint {
    /// Queues drop the packet instead of marking it.
    NotEct,
    /// Classic ECN (RFC 3168).
    Ect0,
    /// L4S (RFC 9331).
    Ect1,
}

/// What is known of a connection as it opens.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Opening {
    /// When it opens.
    pub now: Duration,
    /// The size of a full packet.
    pub mtu: u64,
    /// For all of a controller's randomness, so that a trial's seed repeats it.
    pub seed: u64,
    /// The flow's `initial_window`, if it sets one.
    pub initial_packets: Option<u32>,
}

impl Opening {
    /// The first window that the flow sets, or else that of RFC 9002, section 7.2.
    pub fn initial_window(&self) -> u64 {
        self.initial_packets
            .map_or((10 * self.mtu).min(14_720.max(2 * self.mtu)), |packets| u64::from(packets) * self.mtu)
    }
}

/// What the handshake has shown of the path.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Handshake {
    /// When it ended.
    pub now: Duration,
    /// Its least RTT sample. `None` if none of the sender's packets has been acknowledged.
    pub rtt: Option<Duration>,
}

/// One of the packets that an [`Ack`] or a [`Loss`] is about.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Packet {
    /// Its number.
    pub number: u64,
    /// Its size.
    pub bytes: u64,
    /// When it left.
    pub sent_at: Duration,
    /// The bytes that were in flight once it had left.
    pub tx_in_flight: u64,
    /// The bytes that have been declared lost since it left. A lost packet counts itself.
    pub lost: u64,
    /// As [`Sent::app_limited`] was.
    pub app_limited: bool,
    /// As [`Sent::window_limited`] was.
    pub window_limited: bool,
}

/// A packet that has left.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Sent {
    /// When it left.
    pub now: Duration,
    /// Its number.
    pub number: u64,
    /// Its size.
    pub bytes: u64,
    /// The bytes in flight, this packet's included.
    pub flight: u64,
    /// Whether the application limited it: the sender had run out of data with room in its window, and
    /// what was in flight then has not all been delivered. That is so for a connection's first flight.
    pub app_limited: bool,
    /// Whether it filled the window, so that no further packet fits.
    pub window_limited: bool,
}

/// A delivery rate sample, as sections 2.3 and 4.1 of draft-ietf-ccwg-bbr define it.
///
/// "The packet" is the newest that the acknowledgement covers. A packet that was declared lost and then
/// acknowledged counts as delivered.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct RateSample {
    /// `delivered` over `interval`. `None` if the interval is shorter than the least RTT, and so unreliable.
    pub delivery_rate: Option<f64>,
    /// Whether the packet was application limited; see [`Sent::app_limited`].
    pub is_app_limited: bool,
    /// The longer of `send_elapsed` and `ack_elapsed`.
    pub interval: Duration,
    /// The time that it took to send the bytes in `delivered`.
    pub send_elapsed: Duration,
    /// The time that it took to have the bytes in `delivered` acknowledged.
    pub ack_elapsed: Duration,
    /// The bytes delivered since the packet left.
    pub delivered: u64,
    /// The bytes delivered before the packet left.
    pub prior_delivered: u64,
    /// The bytes delivered since the last sample.
    pub newly_acked: u64,
    /// The bytes declared lost since the last sample.
    pub newly_lost: u64,
    /// The bytes that were in flight once the packet had left.
    pub tx_in_flight: u64,
    /// The bytes declared lost since the packet left.
    pub lost: u64,
    /// All the bytes that the connection has delivered: the draft's `C.delivered`.
    pub total_delivered: u64,
    /// All the bytes that the connection has declared lost: the draft's `C.lost`.
    pub total_lost: u64,
    /// The bytes that are still in flight: the draft's `C.inflight`.
    pub inflight: u64,
}

/// What one acknowledgement says.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Ack {
    /// When it arrived.
    pub now: Duration,
    /// The packets that it is the first to acknowledge, in order. There is at least one.
    pub packets: Vec<Packet>,
    /// Their bytes.
    pub bytes: u64,
    /// The highest of their numbers.
    pub number: u64,
    /// When that packet left.
    pub sent_at: Duration,
    /// From then until now, with the ACK delay.
    pub rtt: Duration,
    /// How long the receiver says that it held the acknowledgement of that packet back.
    pub ack_delay: Duration,
    /// As in RFC 9002, section 5.3, so without ACK delays.
    pub smoothed_rtt: Duration,
    /// The least `rtt` so far.
    pub min_rtt: Duration,
    /// The bytes acknowledged since that packet left, over the longer of the times that it took to
    /// send them and to have them acknowledged.
    pub delivery_rate: f64,
    /// The highest delivery rate so far over just more than a millisecond.
    pub peak_rate: f64,
    /// The bytes behind `delivery_rate`, the oldest packet still in flight, and more.
    pub delivery: Delivery,
    /// Whether the sender ran out of data in the round trip before that packet left. The delivery
    /// rate may then be the application's and not the path's.
    pub app_limited: bool,
    /// The bytes that were in flight just before, less those that it shows to be lost.
    pub flight: u64,
    /// By how much the receiver's count of packets with CE has risen since the last `Ack`. Lost
    /// acknowledgements lose none of it.
    pub ce_packets: u64,
    /// The same for packets that arrived with ECT(0) or ECT(1).
    pub ect_packets: u64,
    /// The whole rate sample, as BBR uses it.
    pub rate_sample: RateSample,
}

/// Packets that have been declared lost at one moment.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Loss {
    /// When they were.
    pub now: Duration,
    /// In order. There is at least one.
    pub packets: Vec<Packet>,
    /// Their bytes.
    pub bytes: u64,
    /// The highest of their numbers.
    pub number: u64,
    /// When that packet left. If that was before the last reduction, this is no new congestion.
    pub sent_at: Duration,
    /// The bytes that are still in flight.
    pub flight: u64,
    /// Whether they show persistent congestion (RFC 9002, section 7.6).
    pub persistent: bool,
    /// Whether an [`Ack`] follows at once. If not, a timer has found them.
    pub with_ack: bool,
}

/// Packets that were only late.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SpuriousLoss {
    /// When their acknowledgement arrived.
    pub now: Duration,
    /// Their numbers.
    pub numbers: Vec<u64>,
    /// Whether no recent loss is left, so that a reduction can be undone.
    pub all: bool,
}

/// A time without any acknowledgement, although packets are in flight.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct ProbeTimeout {
    /// When the timer expired.
    pub now: Duration,
    /// How many have expired since the last [`Ack`], this one included.
    pub count: u32,
    /// The bytes in flight, without the probes.
    pub flight: u64,
}

/// A controller's state and values at one moment.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Point {
    /// The moment.
    pub at: Duration,
    /// See [`Controller::state`].
    pub state: Option<&'static str>,
    /// See [`Controller::values`].
    pub values: Vec<(&'static str, f64)>,
    /// The largest RTT sample since the point before.
    pub rtt_sample: Duration,
}

impl Point {
    /// The value of this name, if the controller has reported one.
    pub fn value(&self, name: &str) -> Option<f64> {
        let (_, value) = self.values.iter().find(|(known, _)| *known == name)?;
        Some(*value)
    }
}
