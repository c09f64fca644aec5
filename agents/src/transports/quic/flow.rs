//! Both ends of a QUIC flow, with their connections.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use bytes::BytesMut;
use noq_proto::{ConnectionHandle, DatagramEvent, EcnCodepoint, Endpoint, FourTuple};

use super::config::Configs;
use super::connection::Connection;
use super::settings::{MakeControl, QuicSettings};
use super::{exchange, tls};
use crate::measuring::Measurements;
use crate::transports::{DatagramFlow, Side, Transmit, ecn};
use crate::workloads::requests::Requests;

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
    settings: QuicSettings,
    configs: Configs,
    ends: [End; 2],
    requests: Requests,
    /// What noq is told the start of the trial was.
    epoch: Instant,
    /// Whether the controller has asked for sparse ACKs.
    sparse_acks: bool,
    measured: Measurements,
}

/// The endpoints see this as their peer. The driver knows the real address.
const PEER: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(std::net::Ipv4Addr::new(198, 18, 0, 1)), 443);

impl QuicFlow {
    /// A flow with any controller, or with one of noq's own algorithms.
    pub fn with_control(settings: QuicSettings, make_control: MakeControl) -> Result<Self> {
        let epoch = Instant::now();
        let configs = Configs::new(&settings, make_control)?;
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
            ce_marks: settings.ecn.then_some(0),
            ..Measurements::default()
        };
        Ok(Self {
            requests: settings.workload.requests(settings.start, settings.seed),
            settings,
            configs,
            ends,
            epoch,
            sparse_acks: false,
            measured,
        })
    }

    fn connect(&mut self, now: Duration) -> Result<()> {
        let end = &mut self.ends[Side::Receiver as usize];
        while let Some(request) = self.requests.pop(now, end.endpoint.open_connections())? {
            let (handle, quic) = end
                .endpoint
                .connect(self.epoch + now, self.configs.client.clone(), PEER, tls::SERVER_NAME)
                .context("opening a QUIC connection")?;
            let application = match self.settings.workload.client(now, self.settings.seed) {
                Some(client) => Box::new(exchange::Receiver::new(client)),
                None => self.settings.workload.quic_receiver(request, now, self.settings.ends()),
            };
            end.insert(handle, Connection::new(quic, None, application, self.epoch));
        }
        Ok(())
    }

    fn accept(&mut self, now: Duration, incoming: noq_proto::Incoming) -> Result<()> {
        let (config, congestion) = self.configs.for_sender(&self.settings, self.epoch, now)?;
        self.sparse_acks = congestion.wants_sparse_acks() && self.settings.ack_frequency.is_none();
        let end = &mut self.ends[Side::Sender as usize];
        // This fails for a late copy of the first packet of a connection that has since closed.
        if let Ok((handle, quic)) = end.endpoint.accept(incoming, self.epoch + now, &mut Vec::new(), Some(config)) {
            let application = self.settings.workload.quic_sender(self.settings.ends());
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
        if side == Side::Receiver && now >= self.requests.next_due() {
            self.connect(now)?;
        }
        let end = &mut self.ends[side as usize];
        for (index, slot) in end.connections.iter_mut().enumerate() {
            let Some(connection) = slot.as_mut().filter(|connection| connection.deadline() <= now) else { continue };
            let sent = connection.poll_transmit(now, max_segments, buffer, &mut self.measured)?;
            if let Some(sent) = sent {
                let ecn = if self.settings.ecn { connection.codepoint(&sent) } else { ecn::NOT_ECT };
                return Ok(Some(Transmit { ecn, segment: sent.segment_size.unwrap_or(sent.size) }));
            }
            if connection.serve_endpoint(&mut end.endpoint, ConnectionHandle(index)) {
                *slot = None;
            }
        }
        Ok(None)
    }

    fn deadline(&self, side: Side) -> Duration {
        let arrival = if side == Side::Receiver { self.requests.next_due() } else { Duration::MAX };
        self.ends[side as usize].connections.iter().flatten().map(Connection::deadline).fold(arrival, Duration::min)
    }

    fn is_finished(&self) -> bool {
        self.measured.completed.is_some()
    }

    fn gauge(&mut self) -> &mut Measurements {
        self.measure().with_events()
    }

    fn measure(&mut self) -> &mut Measurements {
        if self.settings.workload.is_one_connection()
            && let Some(Some(connection)) = self.ends[Side::Sender as usize].connections.first()
        {
            connection.report(&mut self.measured);
        }
        self.configs.qlogs.report(&mut self.measured);
        &mut self.measured
    }

    fn stop(&mut self, now: Duration) {
        self.measure();
        self.requests.stop();
        for connection in self.ends.iter_mut().flat_map(|end| end.connections.drain(..)).flatten() {
            connection.abandon(now, &mut self.measured);
        }
    }
}
