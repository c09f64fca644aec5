//! Both ends of a QUIC flow, with their connections.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use bytes::BytesMut;
use noq_proto::{ConnectionHandle, DatagramEvent, EcnCodepoint, Endpoint, FourTuple};

use super::algorithm::control_of;
use super::application::Application;
use super::config::Configs;
use super::connection::Connection;
use super::settings::{Content, MakeControl, Settings};
use super::spec::{MakeController, Spec};
use super::{download, media, tls};
use crate::workload::Arrivals;
use crate::{DatagramFlow, Measurements, Side, Transmit, ecn};

/// One end: an endpoint and its connections, indexed by their handles.
struct End {
    endpoint: Endpoint,
    connections: Vec<Option<Connection>>,
}

impl End {
    fn insert(&mut self, handle: ConnectionHandle, connection: Connection) {
        if self.connections.len() <= handle.0 {
            self.connections.resize_with(handle.0 + 1, || None);
        }
        self.connections[handle.0] = Some(connection);
    }
}

/// A sender and a receiver, with one connection between them for each download.
pub struct QuicFlow {
    spec: Settings,
    configs: Configs,
    ends: [End; 2],
    arrivals: Arrivals,
    /// What noq is told the start of the trial was.
    epoch: Instant,
    /// Whether the controller has asked for sparse ACKs.
    sparse_acks: bool,
    measured: Measurements,
}

/// The endpoints see this as their peer. The driver knows the real address.
const PEER: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(std::net::Ipv4Addr::new(198, 18, 0, 1)), 443);

impl QuicFlow {
    pub fn new(spec: Spec) -> Result<Self> {
        let (settings, make_controller) = spec.split();
        Self::with_controller(settings, make_controller)
    }

    /// A flow with any controller.
    pub fn with_controller(spec: Settings, mut make_controller: MakeController) -> Result<Self> {
        Self::with_control(spec, Box::new(move |opening| make_controller(opening).map(control_of)))
    }

    /// A flow with any controller, or with one of noq's own algorithms.
    #[doc(hidden)]
    pub fn with_control(spec: Settings, make_control: MakeControl) -> Result<Self> {
        let epoch = Instant::now();
        let configs = Configs::new(&spec, make_control)?;
        let ends = Side::BOTH.map(|side| {
            let server = (side == Side::Sender).then(|| Arc::new(configs.server.clone()));
            End {
                endpoint: Endpoint::new(configs.endpoints[side as usize].clone(), server, false),
                connections: Vec::new(),
            }
        });
        let measured = Measurements {
            lost_packets: Some(0),
            spurious_losses: Some(0),
            ce_marks: spec.ecn.then_some(0),
            ..Measurements::default()
        };
        Ok(Self {
            arrivals: Arrivals::new(spec.content.downloads(), spec.start, spec.seed),
            spec,
            configs,
            ends,
            epoch,
            sparse_acks: false,
            measured,
        })
    }

    fn connect(&mut self, now: Duration) -> Result<()> {
        let end = &mut self.ends[Side::Receiver as usize];
        while let Some(request) = self.arrivals.pop(now, end.endpoint.open_connections())? {
            let (handle, quic) = end
                .endpoint
                .connect(self.epoch + now, self.configs.client.clone(), PEER, tls::SERVER_NAME)
                .context("opening a QUIC connection")?;
            let application: Box<dyn Application> = match &self.spec.content {
                Content::Downloads(_) => Box::new(download::Receiver::new(request, self.spec.receive_window.is_some())),
                Content::Media(media) => Box::new(media::Receiver::new(media.clone(), now)),
            };
            end.insert(handle, Connection::new(quic, None, application, self.epoch));
        }
        Ok(())
    }

    fn accept(&mut self, now: Duration, incoming: noq_proto::Incoming) -> Result<()> {
        let (config, congestion) = self.configs.for_sender(&self.spec, self.epoch, now)?;
        self.sparse_acks = congestion.wants_sparse_acks() && self.spec.ack_frequency.is_none();
        let end = &mut self.ends[Side::Sender as usize];
        // This fails for a late copy of the first packet of a connection that has since closed.
        if let Ok((handle, quic)) = end.endpoint.accept(incoming, self.epoch + now, &mut Vec::new(), Some(config)) {
            let application: Box<dyn Application> = match &self.spec.content {
                Content::Downloads(downloads) => {
                    Box::new(download::Sender::new(downloads.supply(), self.spec.receive_window.is_some()))
                }
                Content::Media(media) => Box::new(media::Sender::new(media.clone())),
            };
            end.insert(handle, Connection::new(quic, Some(congestion), application, self.epoch));
        }
        Ok(())
    }
}

impl DatagramFlow for QuicFlow {
    fn receive(&mut self, now: Duration, side: Side, codepoint: u8, datagram: BytesMut) -> Result<()> {
        // noq sends only ECT(0), and takes ECT(1) in an ACK for a broken path. So the codepoint is
        // swapped between noq and the wire.
        let codepoint = match codepoint {
            ecn::NOT_ECT => None,
            ecn::CE => Some(EcnCodepoint::Ce),
            _ => Some(EcnCodepoint::Ect0),
        };
        let end = &mut self.ends[side as usize];
        match end.endpoint.handle(self.epoch + now, FourTuple::new(PEER, None), codepoint, datagram, &mut Vec::new()) {
            Some(DatagramEvent::ConnectionEvent(handle, event)) => {
                let Some(Some(connection)) = end.connections.get_mut(handle.0) else { return Ok(()) };
                if self.sparse_acks && side == Side::Receiver {
                    connection.hold_ack(now);
                }
                connection.handle_event(now, event, &mut self.measured)
            }
            Some(DatagramEvent::NewConnection(incoming)) => self.accept(now, incoming),
            Some(DatagramEvent::Response(_)) | None => Ok(()),
        }
    }

    fn poll_transmit(
        &mut self,
        now: Duration,
        side: Side,
        max_segments: usize,
        buffer: &mut Vec<u8>,
    ) -> Result<Option<Transmit>> {
        if side == Side::Receiver && now >= self.arrivals.next {
            self.connect(now)?;
        }
        let end = &mut self.ends[side as usize];
        for (index, slot) in end.connections.iter_mut().enumerate() {
            let Some(connection) = slot.as_mut().filter(|connection| connection.deadline() <= now) else { continue };
            let sent = connection.poll_transmit(now, max_segments, buffer, &mut self.measured)?;
            if let Some(sent) = sent {
                let ecn = if self.spec.ecn { connection.codepoint(&sent) } else { ecn::NOT_ECT };
                return Ok(Some(Transmit { ecn, segment: sent.segment_size.unwrap_or(sent.size) }));
            }
            if connection.serve_endpoint(&mut end.endpoint, ConnectionHandle(index)) {
                *slot = None;
            }
        }
        Ok(None)
    }

    fn deadline(&self, side: Side) -> Duration {
        let arrival = if side == Side::Receiver { self.arrivals.next } else { Duration::MAX };
        self.ends[side as usize].connections.iter().flatten().map(Connection::deadline).fold(arrival, Duration::min)
    }

    fn is_finished(&self) -> bool {
        self.measured.completed.is_some()
    }

    fn gauge(&mut self) -> &mut Measurements {
        self.measure().with_events()
    }

    fn measure(&mut self) -> &mut Measurements {
        if self.spec.content.is_one_connection()
            && let Some(Some(connection)) = self.ends[Side::Sender as usize].connections.first()
        {
            connection.report(&mut self.measured);
        }
        self.configs.qlogs.report(&mut self.measured);
        &mut self.measured
    }

    fn stop(&mut self, now: Duration) {
        self.measure();
        self.arrivals.next = Duration::MAX;
        for connection in self.ends.iter_mut().flat_map(|end| end.connections.drain(..)).flatten() {
            connection.abandon(now, &mut self.measured);
        }
    }
}
