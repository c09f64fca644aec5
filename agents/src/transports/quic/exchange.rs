//! The receiver's end of a connection that carries one request after another, each on a stream of its own.

use std::time::Duration;

use anyhow::Result;
use noq_proto::{Event, StreamEvent, StreamId};

use super::application::{Application, Progress, Quic};
use super::streams::{InOrder, ask, read};
use crate::measuring::Measurements;
use crate::workloads::client::Client;

/// The response that is awaited.
struct Response {
    size: u64,
    /// `None` until the sender allows another stream.
    stream: Option<StreamId>,
    received: InOrder,
}

pub struct Receiver {
    client: Box<dyn Client>,
    is_connected: bool,
    awaited: Option<Response>,
}

impl Receiver {
    pub fn new(client: Box<dyn Client>) -> Self {
        Self { client, is_connected: false, awaited: None }
    }

    fn read(&mut self, now: Duration, id: StreamId, quic: &mut Quic, measured: &mut Measurements) {
        let Some(response) = self.awaited.as_mut().filter(|response| response.stream == Some(id)) else {
            // The end of an earlier stream may come after its last byte, and reading it frees that stream.
            return read(quic, id, |_, _| {});
        };
        let before = response.received.length;
        read(quic, id, |offset, bytes| response.received.add(offset, bytes.len()));
        measured.bytes += response.received.length - before;
        if response.received.length == response.size {
            self.awaited = None;
            self.client.on_response(now, measured);
        }
    }
}

impl Application for Receiver {
    fn on_event(&mut self, now: Duration, event: Event, quic: &mut Quic, measured: &mut Measurements) -> Result<()> {
        match event {
            Event::Connected => self.is_connected = true,
            Event::Stream(StreamEvent::Readable { id }) => self.read(now, id, quic, measured),
            _ => {}
        }
        Ok(())
    }

    fn poll(&mut self, now: Duration, quic: &mut Quic, _: Progress, _: &mut Measurements) -> Result<Duration> {
        if !self.is_connected {
            return Ok(Duration::MAX);
        }
        if now >= self.client.next_due() {
            self.awaited =
                Some(Response { size: self.client.request(now), stream: None, received: InOrder::default() });
        }
        if let Some(response) = &mut self.awaited
            && response.stream.is_none()
        {
            response.stream = ask(quic, response.size)?;
        }
        Ok(self.client.next_due())
    }

    fn abandon(&mut self, now: Duration, measured: &mut Measurements) {
        self.client.stop(now, measured);
    }
}
