//! The congestion controller of a QUIC or RTP flow.

use std::time::Duration;

use netem_profiles::units::Bytes;
use serde::{Deserialize, Serialize};

use crate::plan::registered::Registered;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum QuicCc {
    C4 {
        variant: C4Variant,
        remembered: Option<(Bytes, Duration)>,
        rate_limited: bool,
    },
    /// noq's own CUBIC.
    Cubic(Increase),
    /// noq's own NewReno.
    Reno(Increase),
    /// noq's own BBRv3.
    Bbr,
    /// Any other controller in the program's [`Catalog`](crate::catalog::Catalog).
    Registered(Registered),
    /// One of the testbed's own models of a deployed controller.
    Baseline(Baseline, Increase),
    /// A controller of the catalog, with the window and the RTT that an earlier connection has learned.
    Resuming(Registered, (Bytes, Duration)),
    /// A controller of the catalog that carries a call over RTP, and not over QUIC. It is here because the released
    /// `Traffic` cannot gain a variant.
    Rtp(Registered),
}

impl QuicCc {
    /// The names of the built-in versions of C4.
    pub(crate) const C4_NAMES: [&str; 2] = ["c4", "c4-2026-10"];
    /// Other names of the built-in algorithms, each with the usual one.
    pub(crate) const ALIASES: [(&str, &str); 3] = [("newreno", "reno"), ("bbr3", "bbr"), ("bbrv3", "bbr")];

    /// The `cc` column.
    pub fn name(&self) -> &str {
        match self {
            Self::C4 { .. } => "c4",
            Self::Cubic(_) => "cubic",
            Self::Reno(_) => "reno",
            Self::Bbr => "bbr",
            Self::Registered(registered) | Self::Resuming(registered, _) | Self::Rtp(registered) => registered.name(),
            Self::Baseline(baseline, _) => baseline.name(),
        }
    }

    /// The flow's `increase`.
    pub fn increase(&self) -> Increase {
        match *self {
            Self::C4 { rate_limited: true, .. } => Increase::RateLimited,
            Self::Cubic(increase) | Self::Reno(increase) | Self::Baseline(_, increase) => increase,
            Self::C4 { .. } | Self::Bbr | Self::Registered(_) | Self::Resuming(..) | Self::Rtp(_) => Increase::Default,
        }
    }

    /// The flow's `remembered`: the window and the RTT that careful resume starts from.
    pub fn remembered(&self) -> Option<(Bytes, Duration)> {
        match *self {
            Self::C4 { remembered, .. } => remembered,
            Self::Resuming(_, remembered) => Some(remembered),
            _ => None,
        }
    }

    /// Whether a file can write `name` for an algorithm that has another.
    pub fn is_alias(name: &str) -> bool {
        Self::ALIASES.iter().any(|&(alias, _)| alias == name)
    }
}

/// A controller that behaves over QUIC as its namesake does over Linux's TCP.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Baseline {
    /// CUBIC (RFC 9438).
    Cubic,
    /// Reno (RFC 5681).
    Reno,
    /// BBR version 1, which mainline Linux has.
    Bbr1,
    /// BBR version 3, as Google's Linux has it.
    Bbr3,
}

impl Baseline {
    /// The flow's `cc`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Cubic => "cubic",
            Self::Reno => "reno",
            Self::Bbr1 => "bbr1",
            Self::Bbr3 => "bbr",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum C4Variant {
    Draft,
    Picoquic,
}

/// How a window grows while the sender does not fill it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Increase {
    /// The algorithm's own rule.
    Default,
    RateLimited,
    Unconstrained,
}
