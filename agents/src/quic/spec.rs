//! What a QUIC flow is.

use std::time::Duration;

use anyhow::Result;

use super::c4_controller::c4_controller;
use super::media::Media;
use super::noq_controller::NoqController;
use crate::controller::{Controller, Opening};
use crate::workload::{Downloads, Supply};

/// Makes the controller of each of a flow's connections.
pub type MakeController = Box<dyn FnMut(&Opening) -> Result<Box<dyn Controller>> + Send>;

/// All about a flow but its controller.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// What the flow carries.
    pub content: Content,
    /// The largest UDP payload.
    pub mtu: u16,
    /// When its first connection opens.
    pub start: Duration,
    /// Whether packets have the controller's codepoint, or none.
    pub ecn: bool,
    /// `None` for flow control that never limits it.
    pub receive_window: Option<u64>,
    /// Whether to check the window against the rate-limited increase rule.
    pub watch_window: bool,
    /// For all that is random in it.
    pub seed: u64,
    /// The title of the sender's qlog, if one is to be kept.
    pub qlog: Option<String>,
    /// Whether packets are really encrypted. In virtual time that would change no result.
    pub encrypt: bool,
    /// `kPacketThreshold` of RFC 9002, if not the RFC's value.
    pub packet_threshold: Option<u32>,
    /// `kTimeThreshold` in RTTs, if not the RFC's value.
    pub time_threshold: Option<f64>,
    /// The packets for which the sender asks for one ACK, if it asks.
    pub ack_frequency: Option<u32>,
}

impl Settings {
    /// A plain, encrypted flow that starts at once.
    pub fn new(content: Content, mtu: u16) -> Self {
        Self {
            content,
            mtu,
            start: Duration::ZERO,
            ecn: false,
            receive_window: None,
            watch_window: false,
            seed: 0,
            qlog: None,
            encrypt: true,
            packet_threshold: None,
            time_threshold: None,
            ack_frequency: None,
        }
    }
}

/// A flow with one of this crate's own controllers.
#[derive(Clone, Debug)]
pub struct Spec {
    pub start: Duration,
    pub algorithm: Algorithm,
    pub content: Content,
    pub ecn: bool,
    /// The largest UDP payload.
    pub mtu: u16,
    pub receive_window: Option<u64>,
    /// Whether to check the window against the rate-limited increase rule.
    pub watch_window: bool,
    pub seed: u64,
    /// Whether to keep the sender's qlog.
    pub qlog: bool,
    /// Whether packets are really encrypted. In virtual time that would change no result.
    pub encrypt: bool,
}

impl Spec {
    pub(super) fn split(self) -> (Settings, MakeController) {
        let Self { start, algorithm, content, ecn, mtu, receive_window, watch_window, seed, qlog, encrypt } = self;
        let qlog = qlog.then(String::new);
        let settings =
            Settings { start, ecn, receive_window, watch_window, seed, qlog, encrypt, ..Settings::new(content, mtu) };
        (settings, Box::new(move |opening| algorithm.controller(opening)))
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Algorithm {
    C4(c4::Config),
    Cubic(Increase),
    NewReno(Increase),
    Bbr3,
}

impl Algorithm {
    /// The controller of a connection that is opening. C4 goes by its `Config` alone.
    pub fn controller(self, opening: &Opening) -> Result<Box<dyn Controller>> {
        Ok(match self {
            Self::C4(config) => c4_controller(config, config.variant.into()),
            Self::Cubic(increase) => Box::new(NoqController::cubic(opening, increase)),
            Self::NewReno(increase) => Box::new(NoqController::new_reno(opening, increase)),
            Self::Bbr3 => Box::new(NoqController::bbr(opening)?),
        })
    }
}

/// How one of noq's windows grows while the sender does not fill it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Increase {
    /// Not at all (RFC 9002, section 7.8).
    Stack,
    /// Up to `limit(maxFS)`.
    RateLimited,
    Unconstrained,
}

#[derive(Clone, Debug)]
pub enum Content {
    Downloads(Downloads),
    Media(Media),
}

impl Content {
    /// The connections that the receiver opens.
    pub(super) fn downloads(&self) -> Downloads {
        match self {
            Self::Downloads(downloads) => downloads.clone(),
            Self::Media(_) => Downloads::One { size: None, supply: Supply::default() },
        }
    }

    pub(super) fn is_one_connection(&self) -> bool {
        !matches!(self, Self::Downloads(Downloads::Many { .. }))
    }
}
