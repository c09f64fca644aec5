//! The controller of `goog_cc`, with our events turned into its own.

use std::collections::BTreeMap;
use std::time::Duration;

use goog_cc::experiments::FieldTrials;
use goog_cc::network_control::{NetworkControllerConfig, NetworkControllerInterface};
use goog_cc::transport::{
    NetworkAvailability, NetworkControlUpdate, PacedPacketInfo, PacketResult, ProcessInterval, RoundTripTimeUpdate,
    SentPacket, StreamsConfig, TargetRateConstraints, TransportLossReport, TransportPacketsFeedback,
};
use goog_cc::units::{DataRate, DataSize, TimeDelta, Timestamp};
use goog_cc::{GoogCcConfig, GoogCcNetworkController};

use crate::rtp_controller::{Feedback, Sent, Start};

/// Chrome's first estimate, in bytes a second.
const START_RATE: f64 = 300_000.0 / 8.0;
/// libwebrtc takes a time of zero for long ago, so its clock starts here.
const EPOCH: Duration = Duration::from_secs(100_000);
/// Chrome has its RTT and its count of losses from RTCP receiver reports, which come about this often.
const REPORT_INTERVAL: Duration = Duration::from_secs(1);
/// So many of the latest packets in probes are remembered.
const MOST_PROBE_PACKETS: usize = 10_000;

fn timestamp(time: Duration) -> Timestamp {
    Timestamp::from_micros((EPOCH + time).as_micros() as i64)
}

fn data_rate(bytes_a_second: f64) -> DataRate {
    DataRate::from_bits_per_sec((bytes_a_second * 8.0) as i64)
}

struct Controller(GoogCcNetworkController);

// SAFETY: it lacks `Send` only for one boxed trait object. In this exact version of the crate, both types that the box
// can hold are plain numbers and queues of them.
unsafe impl Send for Controller {}

pub struct Estimator {
    controller: Controller,
    /// The cluster of each packet in a probe, by the packet's number.
    probes: BTreeMap<u64, PacedPacketInfo>,
    /// Missing packets that wait for a report with an arrival, since the crate panics on a report without one.
    held: Vec<PacketResult>,
    /// What the next receiver report is to count.
    counts: TransportLossReport,
}

impl Estimator {
    /// The estimator of a call that begins, with what it first has to say.
    pub fn start(start: &Start, pacing_factor: f64) -> (Self, [NetworkControlUpdate; 2]) {
        let at_time = timestamp(start.now);
        let mut field_trials = FieldTrials::default();
        // This turns the crate's own pushback off, and has it give the window instead.
        field_trials.congestion_window.min_bitrate_bps = 0;
        let constraints = TargetRateConstraints {
            at_time,
            starting_rate: Some(data_rate(START_RATE.max(start.min_rate))),
            ..TargetRateConstraints::default()
        };
        let stream_based_config = StreamsConfig {
            at_time,
            pacing_factor: Some(pacing_factor),
            min_total_allocated_bitrate: Some(data_rate(start.min_rate)),
            max_total_allocated_bitrate: Some(data_rate(start.max_rate)),
            ..StreamsConfig::default()
        };
        let config = NetworkControllerConfig { field_trials, constraints, stream_based_config };
        let mut controller = GoogCcNetworkController::new(config, GoogCcConfig { feedback_only: false });
        let updates = [
            controller.on_process_interval(ProcessInterval { at_time, pacer_queue: None }),
            controller.on_network_availability(NetworkAvailability { at_time, network_available: true }),
        ];
        let counts = TransportLossReport { start_time: at_time, ..TransportLossReport::default() };
        (Self { controller: Controller(controller), probes: BTreeMap::new(), held: Vec::new(), counts }, updates)
    }

    pub fn on_tick(&mut self, now: Duration) -> NetworkControlUpdate {
        self.controller.0.on_process_interval(ProcessInterval { at_time: timestamp(now), pacer_queue: None })
    }

    pub fn on_sent(&mut self, sent: &Sent, probe: Option<PacedPacketInfo>) -> NetworkControlUpdate {
        self.probes.extend(probe.map(|probe| (sent.number, probe)));
        if self.probes.len() > MOST_PROBE_PACKETS {
            self.probes.pop_first();
        }
        self.controller.0.on_sent_packet(self.sent_packet(sent))
    }

    fn sent_packet(&self, sent: &Sent) -> SentPacket {
        SentPacket {
            send_time: timestamp(sent.now),
            size: DataSize::from_bytes(sent.bytes as i64),
            pacing_info: self.probes.get(&sent.number).copied().unwrap_or_default(),
            audio: sent.is_audio,
            sequence_number: sent.number as i64,
            data_in_flight: DataSize::from_bytes(sent.flight as i64),
            ..SentPacket::default()
        }
    }

    pub fn on_feedback(&mut self, feedback: &Feedback) -> NetworkControlUpdate {
        for outcome in &feedback.packets {
            let receive_time = outcome.arrived.map_or(Timestamp::plus_infinity(), timestamp);
            let sent_packet = self.sent_packet(&outcome.sent);
            self.held.push(PacketResult { sent_packet, receive_time, ..PacketResult::default() });
            self.counts.packets_received_delta += u64::from(outcome.arrived.is_some());
            self.counts.packets_lost_delta += u64::from(outcome.arrived.is_none());
        }
        if feedback.packets.iter().all(|outcome| outcome.arrived.is_none()) {
            return NetworkControlUpdate::default();
        }
        self.give_receiver_report(feedback);
        self.controller.0.on_transport_packets_feedback(TransportPacketsFeedback {
            feedback_time: timestamp(feedback.now),
            data_in_flight: DataSize::from_bytes(feedback.flight as i64),
            packet_feedbacks: std::mem::take(&mut self.held),
            sendless_arrival_times: Vec::new(),
        })
    }

    /// Gives the RTT and the losses as a receiver report would, if one is due. Neither brings an update.
    fn give_receiver_report(&mut self, feedback: &Feedback) {
        let Some(rtt) = feedback.rtt else { return };
        let now = timestamp(feedback.now);
        if now < self.counts.start_time + TimeDelta::from_micros(REPORT_INTERVAL.as_micros() as i64) {
            return;
        }
        let round_trip_time = TimeDelta::from_millis(rtt.as_millis().max(1) as i64);
        let controller = &mut self.controller.0;
        controller.on_round_trip_time_update(RoundTripTimeUpdate {
            receive_time: now,
            round_trip_time,
            smoothed: false,
        });
        controller.on_transport_loss_report(TransportLossReport { receive_time: now, end_time: now, ..self.counts });
        self.counts = TransportLossReport { start_time: now, ..TransportLossReport::default() };
    }
}
