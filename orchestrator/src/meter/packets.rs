//! Sees packets leave and reach the hosts: to measure the path and outside commands, and for `--pcap`.

use std::sync::Arc;
use std::time::Duration;

use agents::SharedBuffer;
use agents::live::PathBytes;
use anyhow::Result;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};
use pcap_file::{DataLink, TsResolution};
use reports::{Record, Trial};
use topologies::{HostId, Traffic};

use super::path::PathMeter;
use crate::trial::{Job, Sink, side_of};

/// The bytes kept of each packet: all of its headers, and little else.
pub const SNAP: usize = 128;
const FILES: [&str; 2] = ["senders.pcap", "receivers.pcap"];

pub struct PacketMeter<'a> {
    meter: PathMeter<'a>,
    /// For each flow that is a pair of commands.
    pub paths: Vec<Option<Arc<PathBytes>>>,
    /// What the senders' interfaces see, and the receivers'. Empty without `--pcap`.
    captures: Vec<(PcapWriter<SharedBuffer>, SharedBuffer)>,
}

impl<'a> PacketMeter<'a> {
    pub fn new(job: &'a Job) -> Result<Self> {
        let capture = |_| {
            let buffer = SharedBuffer::default();
            let header = PcapHeader {
                snaplen: SNAP as u32,
                datalink: DataLink::RAW,
                ts_resolution: TsResolution::NanoSecond,
                ..PcapHeader::default()
            };
            Ok((PcapWriter::with_header(buffer.clone(), header)?, buffer))
        };
        Ok(Self {
            meter: PathMeter::new(&job.plan),
            paths: job
                .plan
                .flows
                .iter()
                .map(|flow| matches!(flow.traffic, Traffic::Command { .. }).then(Arc::default))
                .collect(),
            captures: FILES.iter().filter(|_| job.pcap).map(capture).collect::<Result<_>>()?,
        })
    }

    pub fn is_capturing(&self) -> bool {
        !self.captures.is_empty()
    }

    /// A packet with so many bytes of TCP or UDP payload has reached `host`. `sent` is when it left
    /// the other, if that is known.
    pub fn delivered(&mut self, host: HostId, sent: Option<Duration>, at: Duration, payload: usize) {
        let Some(path) = self.paths.get(host.flow()).filter(|_| !host.is_sender()) else { return };
        path.iter().for_each(|path| path.add(at, payload));
        sent.into_iter().for_each(|sent| self.meter.arrived(host.flow(), sent, at, payload));
    }

    /// So many packets of TCP or UDP have left `host`.
    pub fn departed(&mut self, host: HostId, at: Duration, packets: u16) {
        let Some(path) = self.paths.get(host.flow()) else { return };
        path.iter().for_each(|path| path.note_sent(at, side_of(host)));
        (0..packets).filter(|_| host.is_sender()).for_each(|_| self.meter.departed(host.flow(), at));
    }

    /// An IP packet of `length` bytes, which starts with `pieces`, has left or reached `host`.
    pub fn capture(&mut self, host: HostId, at: Duration, pieces: [&[u8]; 2], length: usize) -> Result<()> {
        let Some((writer, _)) = self.captures.get_mut(side_of(host) as usize) else { return Ok(()) };
        let start: Vec<u8> = pieces.into_iter().flatten().copied().take(SNAP.min(length)).collect();
        writer.write_packet(&PcapPacket::new(at, length as u32, &start))?;
        Ok(())
    }

    /// Hands over what has been captured since the last call.
    pub fn flush(&mut self, sink: &mut dyn Sink) -> Result<()> {
        self.meter.flush(sink)?;
        FILES.iter().zip(&self.captures).try_for_each(|(name, (_, buffer))| {
            sink.record(Record::Output { name: (*name).to_owned(), bytes: buffer.take() })
        })
    }

    /// Call it once the trial has its flows' rows.
    pub fn finish(mut self, trial: &mut Trial, sink: &mut dyn Sink) -> Result<()> {
        self.meter.finish(trial, sink)?;
        self.flush(sink)
    }
}
