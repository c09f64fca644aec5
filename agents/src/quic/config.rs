//! What a QUIC flow is, and the noq settings that follow from it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use noq_proto::{ClientConfig, EndpointConfig, ServerConfig, TransportConfig, VarInt};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::c4_adapter::C4Adapter;
use super::controller::{Control, Unlimited};
use super::media::Media;
use super::qlog::Qlog;
use super::stack::Stack;
use super::{null_cipher, tls};
use crate::output::Outputs;
use crate::workload::{Downloads, Supply};

/// Of a flow of short downloads, only so many connections have a qlog.
const MOST_QLOGS: usize = 20;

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

/// When a sender takes a packet for lost (RFC 9002, section 6.1). `None` is the RFC's value.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct LossThresholds {
    /// `kPacketThreshold`.
    pub packets: Option<u32>,
    /// `kTimeThreshold`, in RTTs.
    pub time: Option<f64>,
}

#[derive(Clone, Copy, Debug)]
pub enum Algorithm {
    C4(c4::Config),
    Cubic(Increase),
    NewReno(Increase),
    Bbr3,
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

pub(super) struct Configs {
    /// By side.
    pub endpoints: [Arc<EndpointConfig>; 2],
    pub server: ServerConfig,
    pub client: ClientConfig,
    pub qlogs: Outputs,
    pub loss_thresholds: LossThresholds,
    random: Pcg64Mcg,
}

impl Configs {
    pub fn new(spec: &Spec) -> Result<Self> {
        let mut random = Pcg64Mcg::seed_from_u64(!spec.seed);
        let mut endpoint = || -> Result<_> {
            let mut config = EndpointConfig::default();
            config.rng_seed(Some(random.random())).max_udp_payload_size(spec.mtu)?.grease_quic_bit(false);
            Ok(Arc::new(config))
        };
        let endpoints = [endpoint()?, endpoint()?];
        let (server, client) = if spec.encrypt { tls::configs()? } else { null_cipher::wrap(tls::configs()?) };
        let mut client = ClientConfig::new(client);
        let mut receiver = transport(spec)?;
        receiver.congestion_controller_factory(Arc::new(Unlimited));
        client.transport_config(Arc::new(receiver));
        Ok(Self {
            endpoints,
            server: ServerConfig::with_crypto(server),
            client,
            qlogs: Outputs::default(),
            loss_thresholds: LossThresholds::default(),
            random,
        })
    }

    /// The settings of a new connection at the sender, and the handle on its controller.
    pub fn for_sender(&mut self, spec: &Spec, epoch: Instant, now: Duration) -> Result<(Arc<ServerConfig>, Control)> {
        let control = match spec.algorithm {
            Algorithm::C4(config) => Control::new(C4Adapter::new(config, epoch), spec),
            algorithm => Control::new(Stack::new(algorithm, epoch + now, spec.mtu, self.random.random())?, spec),
        };
        let mut sender = transport(spec)?;
        sender.congestion_controller_factory(Arc::new(control.clone()));
        if let Some(packets) = self.loss_thresholds.packets {
            sender.packet_threshold(packets);
        }
        if let Some(rtts) = self.loss_thresholds.time {
            sender.time_threshold(rtts as f32);
        }
        if spec.qlog && self.qlogs.count() < MOST_QLOGS {
            let suffix = if spec.content.is_one_connection() {
                "sqlog".to_owned()
            } else {
                format!("{}.sqlog", self.qlogs.count() + 1)
            };
            sender.qlog_factory(Arc::new(Qlog { out: self.qlogs.open(suffix), epoch }));
        }
        let mut server = self.server.clone();
        server.transport_config(Arc::new(sender));
        Ok((Arc::new(server), control))
    }
}

fn transport(spec: &Spec) -> Result<TransportConfig> {
    // Unless the experiment sets a window, flow control must never be what limits a flow.
    let window = VarInt::from_u64(spec.receive_window.unwrap_or(1 << 60))?;
    let mut config = TransportConfig::default();
    config
        .receive_window(window)
        .stream_receive_window(window)
        .max_concurrent_uni_streams(0u8.into())
        // A call asks for new groups all through an outage.
        .max_concurrent_bidi_streams(if matches!(spec.content, Content::Media(_)) { 1000u32 } else { 1 }.into())
        // A flow must outlast any outage.
        .max_idle_timeout(None)
        // The path's MTU is known, and random loss must not pass for a black hole.
        .initial_mtu(spec.mtu)
        .min_mtu(spec.mtu)
        .mtu_discovery_config(None);
    Ok(config)
}
