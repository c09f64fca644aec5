//! A [`DatagramFlow`] on a pair of UDP sockets.

use std::io::{ErrorKind, IoSliceMut};
use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, Result};
use bytes::BytesMut;
use nix::sys::epoll::EpollFlags;
use noq_udp::{RecvMeta, UdpSocketState};
use socket2::{SockAddr, Socket, Type};

use super::message::{Message, Received};
use super::ring::Ring;
use super::{Addressing, Agent, Clock, Host, Registry, enlarge_receive_buffer};
use crate::measuring::Measurements;
use crate::transports::{DatagramFlow, Side, Transmit, ecn};

/// Reads and writes in one turn, so that a fast flow cannot keep the others waiting.
const READS: usize = 8;
const WRITES: usize = 8;
/// Both ends share a thread. If reading could not outrun writing, a queue would grow in the socket.
const READ_ROUNDS: usize = 16;
/// The most that the kernel takes or gives in one call, with offloads.
const SUPER_PACKET: usize = 65_000;

thread_local! {
    static INBOX: std::cell::RefCell<Vec<u8>> = std::cell::RefCell::new(vec![0; READS << 16]);
}

enum End {
    Plain { socket: Socket, state: UdpSocketState, peer: SockAddr, message: Box<Message> },
    OnRing { ring: Ring, port: usize, peer: SockAddr },
}

impl End {
    fn send(&mut self, bytes: &[u8], about: Transmit) -> std::io::Result<()> {
        let outcome = match self {
            Self::Plain { socket, peer, message, .. } => message.send(socket, peer, bytes, about),
            Self::OnRing { ring, port, peer } => ring.send(*port, peer, bytes, about),
        };
        // The kernel counts such a packet as dropped, which makes the trial invalid.
        outcome.or_else(|error| if error.kind() == ErrorKind::WouldBlock { Ok(()) } else { Err(error) })
    }
}

pub struct DatagramAgent {
    flow: Box<dyn DatagramFlow>,
    /// By side; none once stopped.
    ends: Vec<End>,
    max_segments: usize,
    addressing: Addressing,
    outbox: Vec<u8>,
    /// By side: when a turn ended with more to send.
    unfinished_turn: [Option<Duration>; 2],
}

impl DatagramAgent {
    /// With `offload_mtu`, packets of that size that are due together go to the kernel as one.
    pub fn new(
        flow: Box<dyn DatagramFlow>,
        hosts: [&Host; 2],
        offload_mtu: Option<usize>,
        registry: &Registry,
    ) -> Result<Self> {
        Self::with_ring(flow, hosts, offload_mtu, registry, None)
    }

    /// The same, and with a `ring` its sockets are served by that instead of the registry's epoll.
    pub fn with_ring(
        flow: Box<dyn DatagramFlow>,
        hosts: [&Host; 2],
        offload_mtu: Option<usize>,
        registry: &Registry,
        ring: Option<&Ring>,
    ) -> Result<Self> {
        Self::with_addressing(flow, hosts, offload_mtu, registry, ring, Addressing::default())
    }

    /// Like [`Self::with_ring`], with the flow's own ports and DSCP.
    pub fn with_addressing(
        flow: Box<dyn DatagramFlow>,
        hosts: [&Host; 2],
        offload_mtu: Option<usize>,
        registry: &Registry,
        ring: Option<&Ring>,
        addressing: Addressing,
    ) -> Result<Self> {
        let mut ends = Vec::new();
        let mut max_segments = offload_mtu.map_or(1, |mtu| SUPER_PACKET / mtu);
        let addresses = [0, 1].map(|side| SocketAddr::new(hosts[side].address, addressing.ports[side]));
        for (key, (side, other_side)) in (0..).zip([(0, 1), (1, 0)]) {
            let socket = hosts[side].socket(Type::DGRAM)?;
            socket.bind(&addresses[side].into()).context("binding a UDP socket")?;
            enlarge_receive_buffer(&socket, 32 << 20)?;
            socket.set_send_buffer_size(32 << 20)?;
            let state = UdpSocketState::new((&socket).into()).context("setting up a UDP socket")?;
            max_segments = max_segments.min(state.max_gso_segments().get());
            let peer = addresses[other_side];
            ends.push(match ring {
                Some(ring) => {
                    let port = ring.adopt(socket, registry.event(key, EpollFlags::EPOLLIN).data())?;
                    End::OnRing { ring: ring.clone(), port, peer: peer.into() }
                }
                None => {
                    registry.add(&socket, key, EpollFlags::EPOLLIN)?;
                    End::Plain { socket, state, peer: peer.into(), message: Message::new() }
                }
            });
        }
        Ok(Self { flow, ends, max_segments, addressing, outbox: Vec::new(), unfinished_turn: [None; 2] })
    }

    fn transmit(&mut self, clock: Clock, side: Side) -> Result<()> {
        let end = &mut self.ends[side as usize];
        for _ in 0..WRITES {
            self.outbox.clear();
            let Some(mut sent) = self.flow.poll_transmit(clock.now(), side, self.max_segments, &mut self.outbox)?
            else {
                self.unfinished_turn[side as usize] = None;
                return Ok(());
            };
            // The socket takes the whole traffic class from this field.
            sent.ecn |= self.addressing.traffic_class();
            let outcome = end.send(&self.outbox, sent);
            // Before Linux 6.11, for one, an interface without checksum offload refuses segmentation.
            if outcome.is_err() && sent.segment < self.outbox.len() {
                self.max_segments = 1;
                for datagram in self.outbox.chunks(sent.segment) {
                    end.send(datagram, sent).context("sending a UDP datagram")?;
                }
            } else {
                outcome.context("sending a UDP datagram")?;
            }
        }
        self.unfinished_turn[side as usize] = Some(clock.now());
        Ok(())
    }

    /// Says whether more may be waiting.
    fn read(&mut self, clock: Clock, side: Side, inbox: &mut [u8]) -> Result<bool> {
        let (socket, state) = match &self.ends[side as usize] {
            End::Plain { socket, state, .. } => (socket, state),
            End::OnRing { ring, port, .. } => {
                if let Some(Received { datagrams, stride, ecn, stamp }) = ring.receive(*port)? {
                    if let Some(stamp) = stamp {
                        clock.woken_at(stamp);
                    }
                    self.take_in(clock, side, ecn, datagrams, stride)?;
                }
                return Ok(false);
            }
        };
        let mut meta = [RecvMeta::default(); READS];
        let mut slots = inbox.chunks_mut(1 << 16).map(IoSliceMut::new);
        let mut slots: [IoSliceMut<'_>; READS] =
            std::array::from_fn(|_| slots.next().expect("the inbox has a slot for each read"));
        let count = match state.recv(socket.into(), &mut slots, &mut meta) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => 0,
            outcome => outcome.context("receiving a UDP datagram")?,
        };
        for (slot, meta) in slots.iter().zip(&meta).take(count) {
            let codepoint = meta.ecn.map_or(ecn::NOT_ECT, |codepoint| codepoint as u8);
            self.take_in(clock, side, codepoint, slot[..meta.len].into(), meta.stride)?;
        }
        Ok(count == READS)
    }

    fn take_in(
        &mut self,
        clock: Clock,
        side: Side,
        codepoint: u8,
        mut datagrams: BytesMut,
        stride: usize,
    ) -> Result<()> {
        while !datagrams.is_empty() {
            self.flow.receive(clock.now(), side, codepoint, datagrams.split_to(stride.clamp(1, datagrams.len())))?;
            if codepoint == ecn::CE {
                self.transmit(clock, side)?;
            }
        }
        Ok(())
    }

    fn side_deadline(&self, side: Side) -> Duration {
        // A flow says zero for "at once", which is not a timer that is running late.
        match (self.flow.deadline(side), self.unfinished_turn[side as usize]) {
            (Duration::ZERO, Some(turn)) => turn,
            (deadline, _) => deadline,
        }
    }
}

impl Agent for DatagramAgent {
    fn on_ready(&mut self, clock: Clock, key: u32) -> Result<()> {
        let side = Side::BOTH[key as usize];
        for _ in 0..READ_ROUNDS {
            if !INBOX.with_borrow_mut(|inbox| self.read(clock, side, inbox))? {
                break;
            }
        }
        self.transmit(clock, side)
    }

    fn on_deadline(&mut self, clock: Clock) -> Result<()> {
        for side in Side::BOTH {
            if self.side_deadline(side) <= clock.now() {
                self.transmit(clock, side)?;
            }
        }
        Ok(())
    }

    fn deadline(&self) -> Duration {
        self.side_deadline(Side::Sender).min(self.side_deadline(Side::Receiver))
    }

    fn is_finished(&self) -> bool {
        self.flow.is_finished()
    }

    fn measure(&mut self) -> &mut Measurements {
        self.flow.measure()
    }

    fn gauge(&mut self) -> &mut Measurements {
        self.flow.gauge()
    }

    fn stop(&mut self, now: Duration) -> Result<()> {
        self.flow.stop(now);
        self.ends.clear();
        Ok(())
    }
}
