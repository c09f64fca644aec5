//! What a stack chooses before a connection starts.

use std::time::Duration;

/// The settings of one connection.
#[derive(Clone, Copy, Debug)]
pub struct Config {
    /// The largest packet, in bytes.
    pub mtu: u64,
    /// The pacing rate until the path has been assessed (section 4.1).
    pub interface_rate: f64,
    pub variant: Variant,
    /// Turns on careful resume.
    pub remembered: Option<Remembered>,
    /// Caps the window's growth in Initial at twice the largest flight; see [`crate::rate_limited`].
    pub rate_limited_increase: bool,
}

impl Config {
    /// The draft's algorithm on an interface of 100 Gbit/s.
    pub fn new(mtu: u64) -> Self {
        Self { mtu, interface_rate: 12.5e9, variant: Variant::DRAFT, remembered: None, rate_limited_increase: false }
    }
}

/// What an earlier connection learned about the path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Remembered {
    pub cwnd: u64,
    pub rtt: Duration,
}

/// The draft, or its authors' implementation, with some of the [`crate::Rules`] that set them apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Variant {
    /// In Initial, a peak delivery rate above the pacing rate pulls pacing and window up.
    pub faster_start: bool,
    /// In Initial, each era in a row without a rate increase divides the window's growth by 8.
    pub damped_growth: bool,
    /// Outside Initial, delay counts only while pushing, and in the recovery after a push or after Initial.
    pub delay_only_when_probing: bool,
    /// Loss has a beta of (1 + sensitivity)/8, and shrinks the nominal max RTT by as much.
    pub loss_shrinks_rtt: bool,
    /// The first signal during recovery lowers alpha to 7/8 and restarts the era.
    pub deeper_recovery: bool,
    /// Recovery ignores losses of packets sent before it, and clears the loss rate as it ends.
    pub forget_losses: bool,
    /// High jitter restarts Initial after any era, but only on slow paths with long RTTs.
    pub jitter_restart_when_slow: bool,
    /// Sensitivity at 1 MB/s is 0.94, not 0.92.
    pub higher_knee: bool,
    /// A push adds at least one packet to the window.
    pub push_a_packet: bool,
    /// A push that fails while application limited leaves the probe level alone.
    pub ignore_limited_push: bool,
    /// An ECN signal during recovery counts as excess marks for the push before it.
    pub late_marks_count: bool,
}

impl Variant {
    /// The text of the draft, with the authors' reading where it is silent or ambiguous.
    pub const DRAFT: Self = Self { late_marks_count: true, ..Self::all(false) };
    /// The behaviour of picoquic at commit 07ef7cb3.
    pub const PICOQUIC: Self = Self::all(true);

    const fn all(on: bool) -> Self {
        Self {
            faster_start: on,
            damped_growth: on,
            delay_only_when_probing: on,
            loss_shrinks_rtt: on,
            deeper_recovery: on,
            forget_losses: on,
            jitter_restart_when_slow: on,
            higher_knee: on,
            push_a_packet: on,
            ignore_limited_push: on,
            late_marks_count: on,
        }
    }
}
