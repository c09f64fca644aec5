//! The noq settings that follow from a flow's.

use std::any::Any;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use noq_proto::congestion::{self, ControllerFactory};
use noq_proto::{AckFrequencyConfig, ClientConfig, EndpointConfig, ServerConfig, TransportConfig, VarInt};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::congestion::Congestion;
use super::keys::{Hooked, KeyHooks};
use super::qlog::Qlog;
use super::settings::{MakeControl, QuicSettings};
use super::tls;
use crate::controller::Opening;
use crate::measuring::output::Outputs;

/// Of a flow of short downloads, only so many connections have a qlog.
const MOST_QLOGS: usize = 20;

pub(super) struct Configs {
    /// By side.
    pub endpoints: [Arc<EndpointConfig>; 2],
    pub server: ServerConfig,
    pub client: ClientConfig,
    pub qlogs: Outputs,
    make_control: MakeControl,
    random: Pcg64Mcg,
}

impl Configs {
    pub fn new(settings: &QuicSettings, make_control: MakeControl) -> Result<Self> {
        let mut random = Pcg64Mcg::seed_from_u64(!settings.seed);
        let mut endpoint = || -> Result<_> {
            let mut config = EndpointConfig::default();
            config.rng_seed(Some(random.random())).max_udp_payload_size(settings.mtu)?.grease_quic_bit(false);
            Ok(Arc::new(config))
        };
        let endpoints = [endpoint()?, endpoint()?];
        let (server, client) = tls::configs(settings.encrypt)?;
        let hooks = KeyHooks { encrypt: settings.encrypt, port: None };
        let mut client = ClientConfig::new(Arc::new(Hooked { inner: client, hooks }));
        let mut receiver = transport(settings)?;
        receiver.congestion_controller_factory(Arc::new(Unlimited));
        client.transport_config(Arc::new(receiver));
        Ok(Self {
            endpoints,
            server: ServerConfig::with_crypto(server),
            client,
            qlogs: Outputs::default(),
            make_control,
            random,
        })
    }

    /// The settings of a new connection at the sender, and its congestion control.
    pub fn for_sender(
        &mut self,
        settings: &QuicSettings,
        epoch: Instant,
        now: Duration,
    ) -> Result<(Arc<ServerConfig>, Congestion)> {
        let mtu = settings.mtu.into();
        let control = (self.make_control)(&Opening { now, mtu, seed: self.random.random(), initial_packets: None })?;
        let congestion = Congestion::new(control, mtu, epoch, self.open_qlog(settings), settings.watch_window)?;
        let mut sender = transport(settings)?;
        sender.congestion_controller_factory(Arc::new(congestion.port()));
        if let Some(packets) = settings.packet_threshold {
            sender.packet_threshold(packets);
        }
        if let Some(rtts) = settings.time_threshold {
            sender.time_threshold(rtts as f32);
        }
        sender.ack_frequency_config(settings.ack_frequency.map(|packets| {
            let mut config = AckFrequencyConfig::default();
            // A gap is still reported at once, as without the extension.
            config.ack_eliciting_threshold(packets.saturating_sub(1).into()).reordering_threshold(1u8.into());
            config
        }));
        let mut server = self.server.clone();
        let hooks = KeyHooks { encrypt: settings.encrypt, port: Some(congestion.port()) };
        server.crypto = Arc::new(Hooked { inner: server.crypto, hooks });
        server.transport_config(Arc::new(sender));
        Ok((Arc::new(server), congestion))
    }

    /// The qlog of a new connection, if it is to have one.
    fn open_qlog(&mut self, settings: &QuicSettings) -> Option<Qlog> {
        let title = settings.qlog.as_ref()?;
        let earlier = self.qlogs.count();
        if earlier >= MOST_QLOGS {
            return None;
        }
        let suffix =
            if settings.workload.is_one_connection() { "sqlog".to_owned() } else { format!("{}.sqlog", earlier + 1) };
        Some(Qlog::new(self.qlogs.open(suffix), title))
    }
}

fn transport(settings: &QuicSettings) -> Result<TransportConfig> {
    // Unless the experiment sets a window, flow control must never be what limits a flow.
    let window = VarInt::from_u64(settings.receive_window.unwrap_or(1 << 60))?;
    let mut config = TransportConfig::default();
    config
        .receive_window(window)
        .stream_receive_window(window)
        .max_concurrent_uni_streams(0u8.into())
        .max_concurrent_bidi_streams(settings.workload.most_streams().into())
        // A flow must outlast any outage.
        .max_idle_timeout(None)
        // The path's MTU is known, and random loss must not pass for a black hole.
        .initial_mtu(settings.mtu)
        .min_mtu(settings.mtu)
        .mtu_discovery_config(None);
    Ok(config)
}

/// The receiver's controller. It sends only requests and ACKs, which nothing should delay.
#[derive(Clone, Copy, Debug)]
struct Unlimited;

impl ControllerFactory for Unlimited {
    fn build(self: Arc<Self>, _: Instant, _: u16) -> Box<dyn congestion::Controller> {
        Box::new(*self)
    }
}

impl congestion::Controller for Unlimited {
    fn on_congestion_event(&mut self, _: Instant, _: Instant, _: bool, _: bool, _: u64, _: u64) {}

    fn on_mtu_update(&mut self, _: u16) {}

    /// noq does not pace a window above 32 bits.
    fn window(&self) -> u64 {
        1 << 33
    }

    fn clone_box(&self) -> Box<dyn congestion::Controller> {
        Box::new(*self)
    }

    fn initial_window(&self) -> u64 {
        self.window()
    }

    fn into_any(self: Box<Self>) -> Box<dyn Any> {
        self
    }
}
