//! A QUIC flow of downloads or media, as it was released.

use std::time::Duration;

use anyhow::Result;

use super::algorithm::{Algorithm, control_of};
use super::downloads::Downloads;
use crate::controller::{Controller, Opening};
use crate::transports::quic::{QuicFlow, QuicSettings};
use crate::workloads::AnyWorkload;
use crate::workloads::media::{FixedCall, Media};

/// Makes the controller of each of a flow's connections.
pub type MakeController = Box<dyn FnMut(&Opening) -> Result<Box<dyn Controller>> + Send>;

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

/// What a QUIC flow carries.
#[derive(Clone, Debug)]
pub enum Content {
    Downloads(Downloads),
    Media(Media),
}

impl Content {
    fn into_workload(self) -> AnyWorkload {
        match self {
            Self::Downloads(downloads) => downloads.into_workload(),
            Self::Media(media) => {
                let names = vec![String::new(); media.tracks.len()];
                AnyWorkload::FixedCall(FixedCall { media, names, measure_from: Duration::ZERO })
            }
        }
    }
}

impl QuicFlow {
    pub fn new(spec: Spec) -> Result<Self> {
        let Spec { start, algorithm, content, ecn, mtu, receive_window, watch_window, seed, qlog, encrypt } = spec;
        let qlog = qlog.then(String::new);
        let settings =
            Settings { start, ecn, receive_window, watch_window, seed, qlog, encrypt, ..Settings::new(content, mtu) };
        Self::with_controller(settings, Box::new(move |opening| algorithm.controller(opening)))
    }

    /// A flow with any controller.
    pub fn with_controller(spec: Settings, mut make_controller: MakeController) -> Result<Self> {
        let settings = QuicSettings {
            workload: spec.content.into_workload(),
            mtu: spec.mtu,
            start: spec.start,
            ecn: spec.ecn,
            receive_window: spec.receive_window,
            watch_window: spec.watch_window,
            seed: spec.seed,
            qlog: spec.qlog,
            encrypt: spec.encrypt,
            packet_threshold: spec.packet_threshold,
            time_threshold: spec.time_threshold,
            ack_frequency: spec.ack_frequency,
        };
        Self::with_control(settings, Box::new(move |opening| make_controller(opening).map(control_of)))
    }
}
