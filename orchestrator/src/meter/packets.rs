//! Sees packets leave and reach the hosts: to measure the path and outside commands, and for `--pcap`.

use std::sync::Arc;
use std::time::Duration;

use agents::drivers::PathBytes;
use agents::measuring::SharedBuffer;
use anyhow::Result;
use netem_profiles::link_model::Ecn;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};
use pcap_file::{DataLink, TsResolution};
use reports::store::rows::FlowSample;
use reports::store::{Record, Trial};
use topologies::plan::{HostId, Plan, Traffic};

use super::path::PathMeter;
use crate::trial::{Job, Sink, side_of};

/// The bytes kept of each packet: all of its headers, and little else.
pub const SNAP: usize = 128;
/// The capture files, in the order of a flow's sides.
const FILES: [&str; 2] = ["senders.pcap", "receivers.pcap"];

pub struct PacketMeter<'a> {
    meter: PathMeter<'a>,
    /// The bytes on the path of each flow that is a pair of commands, and `None` for any other flow.
    pub paths: Vec<Option<Arc<PathBytes>>>,
    /// What the senders' interfaces see, and the receivers'. Empty without `--pcap`.
    captures: Vec<Capture>,
}

/// One pcap file, whose bytes wait in memory until they are handed to the sink.
struct Capture {
    file: &'static str,
    writer: PcapWriter<SharedBuffer>,
    buffer: SharedBuffer,
}

impl Capture {
    fn new(file: &'static str) -> Result<Self> {
        let buffer = SharedBuffer::default();
        let header = PcapHeader {
            snaplen: SNAP as u32,
            datalink: DataLink::RAW,
            ts_resolution: TsResolution::NanoSecond,
            ..PcapHeader::default()
        };
        let writer = PcapWriter::with_header(buffer.clone(), header)?;
        Ok(Self { file, writer, buffer })
    }
}

impl<'a> PacketMeter<'a> {
    pub fn new(job: &'a Job) -> Result<Self> {
        let meter = PathMeter::new(&job.plan);
        let mut paths = Vec::new();
        for flow in &job.plan.flows {
            let is_command = matches!(flow.traffic, Traffic::Command { .. });
            paths.push(if is_command { Some(Arc::default()) } else { None });
        }
        let mut captures = Vec::new();
        if job.pcap {
            for file in FILES {
                captures.push(Capture::new(file)?);
            }
        }
        Ok(Self { meter, paths, captures })
    }

    pub fn plan(&self) -> &'a Plan {
        self.meter.plan
    }

    pub fn is_capturing(&self) -> bool {
        !self.captures.is_empty()
    }

    /// Notes that a packet with `payload` bytes of TCP or UDP payload has reached `host`. `sent` is when it left the
    /// host's peer, if that is known.
    pub fn delivered(&mut self, host: HostId, sent: Option<Duration>, at: Duration, payload: usize) {
        if host.is_sender() {
            return;
        }
        let Some(path) = self.paths.get(host.flow()) else { return };
        if let Some(path) = path {
            path.add(at, payload);
        }
        if let Some(sent) = sent {
            self.meter.arrived(host.flow(), sent, at, payload);
        }
    }

    /// Notes that a number of TCP or UDP `packets` have left `host`.
    pub fn departed(&mut self, host: HostId, at: Duration, packets: u16) {
        let Some(path) = self.paths.get(host.flow()) else { return };
        if let Some(path) = path {
            path.note_sent(at, side_of(host));
            if host.is_sender() {
                path.count_departures(at, packets.into());
            }
        }
        if host.is_sender() {
            for _ in 0..packets {
                self.meter.departed(host.flow(), at);
            }
        }
    }

    /// Counts a TCP or UDP packet that has reached `host`, if that is the receiver of a pair of commands.
    pub fn count_for_commands(&self, host: HostId, sent: Duration, at: Duration, ecn: Ecn) {
        if !host.is_sender()
            && let Some(Some(path)) = self.paths.get(host.flow())
        {
            path.count_arrival(sent, at, ecn == Ecn::Ce);
        }
    }

    /// An IP packet of `length` bytes, which starts with `pieces`, has left or reached `host`.
    pub fn capture(&mut self, host: HostId, at: Duration, pieces: [&[u8]; 2], length: usize) -> Result<()> {
        let Some(capture) = self.captures.get_mut(side_of(host) as usize) else { return Ok(()) };
        let start: Vec<u8> = pieces.into_iter().flatten().copied().take(SNAP.min(length)).collect();
        capture.writer.write_packet(&PcapPacket::new(at, length as u32, &start))?;
        Ok(())
    }

    /// Hands over what has been captured since the last call.
    pub fn flush(&mut self, sink: &mut dyn Sink) -> Result<()> {
        self.meter.flush(sink)?;
        for capture in &self.captures {
            sink.record(Record::Output { name: capture.file.to_owned(), bytes: capture.buffer.take() })?;
        }
        Ok(())
    }

    /// Completes the flows' rows, which the trial must have by now, and hands over their `last_samples` and the rest of
    /// the captures. `dropped` has the packets that the links dropped of each host's.
    pub fn finish(
        mut self,
        dropped: Option<&[u64]>,
        last_samples: Vec<Option<FlowSample>>,
        trial: &mut Trial,
        sink: &mut dyn Sink,
    ) -> Result<()> {
        for (flow, last_sample) in last_samples.into_iter().enumerate() {
            let row = &mut trial.flows[flow];
            let noticed = row.lost_packets.unwrap_or(0);
            if let Some(dropped) = dropped {
                self.meter.fill_losses(flow, dropped, row);
            }
            if let Some(mut sample) = last_sample {
                let unnoticed = row.lost_packets.unwrap_or(0).saturating_sub(noticed);
                sample.lost_packets = sample.lost_packets.map(|lost| lost + unnoticed);
                sink.record(Record::Flow(sample))?;
            }
        }
        self.meter.finish(trial, sink)?;
        self.flush(sink)
    }
}
