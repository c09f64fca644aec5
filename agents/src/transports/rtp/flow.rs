//! Both ends of a call over RTP.

use std::time::Duration;

use anyhow::{Context, Result};
use bytes::BytesMut;

use super::arrivals::Arrivals;
use super::packet::Packet;
use super::rtcp::Message;
use super::sender::{RtpSettings, Sender};
use crate::measuring::measurements::Measurements;
use crate::rtp_controller::RtpController;
use crate::transports::datagram_flow::{DatagramFlow, Transmit};
use crate::transports::ecn;
use crate::transports::side::Side;
use crate::workloads::call::playout::Playout;

pub struct RtpFlow {
    sender: Sender,
    arrivals: Arrivals,
    playout: Playout,
    measured: Measurements,
}

impl RtpFlow {
    pub fn new(settings: RtpSettings, controller: Box<dyn RtpController>) -> Self {
        let measured = Measurements {
            lost_packets: Some(0),
            spurious_losses: Some(0),
            ce_marks: settings.ecn.then_some(0),
            ..Measurements::default()
        };
        Self {
            playout: Playout::new(&settings.call, settings.start, settings.seed),
            sender: Sender::new(settings, controller),
            arrivals: Arrivals::default(),
            measured,
        }
    }

    /// The receiver's next message, if one is due.
    fn poll_receiver(&mut self, now: Duration) -> Option<Message> {
        self.playout.poll_request(now).or_else(|| self.arrivals.poll(now).map(Message::Report))
    }
}

impl DatagramFlow for RtpFlow {
    fn receive(&mut self, now: Duration, side: Side, codepoint: u8, datagram: BytesMut) -> Result<()> {
        if side == Side::Sender {
            if let Some(message) = Message::parse(&datagram) {
                self.sender.on_message(now, &message, &mut self.measured);
            }
        } else if let Some(packet) = Packet::parse(&datagram) {
            self.arrivals.add(now, &packet, codepoint);
            self.playout.on_packet(now, &packet, &mut self.measured);
        }
        Ok(())
    }

    fn poll_transmit(
        &mut self,
        now: Duration,
        side: Side,
        _max_segments: usize,
        buffer: &mut Vec<u8>,
    ) -> Result<Option<Transmit>> {
        if side == Side::Receiver {
            let Some(message) = self.poll_receiver(now) else { return Ok(None) };
            buffer.extend(message.to_bytes());
            return Ok(Some(Transmit { ecn: ecn::NOT_ECT, segment: buffer.len() }));
        }
        let codepoint = self
            .sender
            .poll(now, buffer, &mut self.measured)
            .with_context(|| format!("the congestion controller cannot be obeyed at {:.6} s", now.as_secs_f64()))?;
        Ok(codepoint.map(|ecn| Transmit { ecn, segment: buffer.len() }))
    }

    fn deadline(&self, side: Side) -> Duration {
        match side {
            Side::Sender => self.sender.deadline,
            Side::Receiver => self.arrivals.deadline().min(self.playout.deadline()),
        }
    }

    fn is_finished(&self) -> bool {
        false
    }

    fn gauge(&mut self) -> &mut Measurements {
        self.measure().with_events()
    }

    fn measure(&mut self) -> &mut Measurements {
        self.sender.report(&mut self.measured);
        &mut self.measured
    }

    fn stop(&mut self, now: Duration) {
        self.playout.stop(now, &mut self.measured);
    }
}
