//! The sender's record of its packets, against which it reads the receiver's reports.

use std::collections::VecDeque;
use std::time::Duration;

use super::arrivals::HISTORY;
use super::packet::{Stream, unwrap_sequence};
use super::rtcp::{Block, Report};
use crate::measuring::measurements::Measurements;
use crate::rtp_controller::{Feedback, Outcome, Sent};
use crate::transports::ecn;

struct Entry {
    sent: Sent,
    /// Whether the controller has been told that it is missing, and not yet that it has arrived.
    is_missing: bool,
}

#[derive(Default)]
struct StreamLog {
    /// The sequence number of the first entry.
    first: u64,
    entries: VecDeque<Entry>,
    /// The index of the first entry that no report has covered.
    unreported: usize,
}

impl StreamLog {
    /// Adds the news in a block to `outcomes`. Returns how many of its packets had been given up as missing.
    fn read(&mut self, block: &Block, made_at: Duration, outcomes: &mut Vec<Outcome>) -> u64 {
        let Some(begin) = unwrap_sequence(block.begin, self.first + self.entries.len() as u64) else { return 0 };
        // Any packets before the block were in a report that was lost.
        let skipped = if block.packets.is_empty() { begin + 1 } else { begin };
        self.unreported = self.unreported.max(skipped.saturating_sub(self.first) as usize).min(self.entries.len());
        let mut late = 0;
        for (sequence, arrival) in (begin..).zip(&block.packets) {
            let Some(index) = sequence.checked_sub(self.first).map(|index| index as usize) else { continue };
            let Some(entry) = self.entries.get_mut(index) else { break };
            let was_late = entry.is_missing && arrival.is_some();
            if index < self.unreported && !was_late {
                continue;
            }
            late += u64::from(was_late);
            entry.is_missing = arrival.is_none();
            outcomes.push(Outcome {
                sent: entry.sent,
                arrived: arrival.map(|arrival| made_at.saturating_sub(arrival.age())),
                ce: arrival.is_some_and(|arrival| arrival.ecn == ecn::CE),
            });
            self.unreported = self.unreported.max(index + 1);
        }
        late
    }

    /// The receiver cannot see a gap at the end of a stream. Such a packet is missing once a later one of another
    /// stream has arrived.
    fn give_up_before(&mut self, number: u64, outcomes: &mut Vec<Outcome>) {
        while let Some(entry) = self.entries.get_mut(self.unreported)
            && entry.sent.number < number
        {
            entry.is_missing = true;
            outcomes.push(Outcome { sent: entry.sent, arrived: None, ce: false });
            self.unreported += 1;
        }
    }

    fn forget_old(&mut self) {
        let forgotten = self.unreported.saturating_sub(HISTORY);
        self.entries.drain(..forgotten);
        self.first += forgotten as u64;
        self.unreported -= forgotten;
    }
}

#[derive(Default)]
pub struct Ledger {
    streams: [StreamLog; 3],
    next_number: u64,
    /// The size of each packet after the newest that has arrived.
    in_flight: VecDeque<u64>,
    pub flight: u64,
    pub smoothed_rtt: Option<Duration>,
    /// When the newest report was made.
    last_report: Duration,
}

impl Ledger {
    pub fn on_sent(&mut self, now: Duration, stream: Stream, bytes: u64) -> Sent {
        self.flight += bytes;
        self.in_flight.push_back(bytes);
        let is_audio = stream == Stream::Audio;
        let sent = Sent { now, number: self.next_number, bytes, is_audio, flight: self.flight };
        self.next_number += 1;
        self.streams[stream as usize].entries.push_back(Entry { sent, is_missing: false });
        sent
    }

    /// The number of the oldest packet in flight.
    fn first_in_flight(&self) -> u64 {
        self.next_number - self.in_flight.len() as u64
    }

    /// Reads a report, and counts its losses and marks. `None` if it brings no news.
    pub fn on_report(&mut self, now: Duration, report: &Report, measured: &mut Measurements) -> Option<Feedback> {
        let made_at = report.made_at(now);
        if made_at < self.last_report {
            return None;
        }
        self.last_report = made_at;
        let mut feedback = Feedback { now, ..Feedback::default() };
        let mut late = 0;
        for block in &report.blocks {
            late += self.streams[block.stream as usize].read(block, made_at, &mut feedback.packets);
        }
        self.take_newest(made_at, &mut feedback);
        let first_in_flight = self.first_in_flight();
        for stream in Stream::ALL {
            let log = &mut self.streams[stream as usize];
            let is_full = |block: &Block| block.stream == stream && block.packets.len() == Block::MOST_PACKETS;
            // The rest of a full block follows in the next report.
            if !report.blocks.iter().any(is_full) {
                log.give_up_before(first_in_flight, &mut feedback.packets);
            }
            log.forget_old();
        }
        feedback.packets.sort_by_key(|outcome| outcome.sent.number);
        feedback.flight = self.flight;
        feedback.smoothed_rtt = self.smoothed_rtt;
        let missing = feedback.packets.iter().filter(|outcome| outcome.arrived.is_none()).count();
        let marked = feedback.packets.iter().filter(|outcome| outcome.ce).count();
        measured.count_feedback(missing as u64, late, marked as u64);
        (!feedback.packets.is_empty()).then_some(feedback)
    }

    /// Takes the RTT of the newest packet that has arrived, and takes all packets up to that one out of the flight.
    fn take_newest(&mut self, made_at: Duration, feedback: &mut Feedback) {
        let arrivals = feedback.packets.iter().filter_map(|outcome| Some((outcome.sent, outcome.arrived?)));
        let Some((newest, arrived)) = arrivals.max_by_key(|(sent, _)| sent.number) else { return };
        let Some(older) = newest.number.checked_sub(self.first_in_flight()) else { return };
        feedback.newly_acked = self.in_flight.drain(..=older as usize).sum();
        self.flight -= feedback.newly_acked;
        let rtt = (feedback.now - newest.now).saturating_sub(made_at - arrived);
        feedback.rtt = Some(rtt);
        self.smoothed_rtt = Some(self.smoothed_rtt.map_or(rtt, |smoothed| (smoothed * 7 + rtt) / 8));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::transports::rtp::arrivals::Arrivals;
    use crate::transports::rtp::packet::Packet;

    /// Times are whole numbers of 1/64 s, which a report gives exactly.
    fn time(units: u32) -> Duration {
        Duration::from_secs(units.into()) / 64
    }

    #[derive(Default)]
    struct Ends {
        ledger: Ledger,
        arrivals: Arrivals,
        packets: Vec<Packet>,
        measured: Measurements,
    }

    impl Ends {
        /// Sends a packet of 100 bytes on each of these streams, at time 0.
        fn sending(streams: &[Stream]) -> Self {
            let mut ends = Self::default();
            ends.measured.lost_packets = Some(0);
            ends.measured.spurious_losses = Some(0);
            let mut sequences = [0_u16; 3];
            for &stream in streams {
                ends.ledger.on_sent(Duration::ZERO, stream, 100);
                ends.packets.push(Packet { stream, sequence: sequences[stream as usize], timestamp: 0, piece: None });
                sequences[stream as usize] = sequences[stream as usize].wrapping_add(1);
            }
            ends
        }

        fn arrive(&mut self, at: u32, numbers: impl IntoIterator<Item = usize>) {
            for number in numbers {
                self.arrivals.add(time(at), &self.packets[number], ecn::ECT1);
            }
        }

        /// The report that is made at this time takes one unit to return.
        fn report(&mut self, at: u32) -> Feedback {
            let report = self.arrivals.poll(time(at)).unwrap();
            self.ledger.on_report(time(at + 1), &report, &mut self.measured).unwrap()
        }
    }

    fn fates(feedback: &Feedback) -> Vec<(u64, Option<Duration>)> {
        feedback.packets.iter().map(|outcome| (outcome.sent.number, outcome.arrived)).collect()
    }

    #[test]
    fn the_rtt_leaves_out_the_wait_for_the_report() {
        let mut ends = Ends::sending(&[Stream::Video; 3]);
        ends.arrive(3, [0, 1]);
        let feedback = ends.report(5);
        assert_eq!((feedback.rtt, feedback.newly_acked, feedback.flight), (Some(time(4)), 200, 100));
    }

    #[test]
    fn a_late_packet_is_first_missing_and_then_arrives_once() {
        let mut ends = Ends::sending(&[Stream::Video; 3]);
        ends.arrive(3, [0, 2]);
        assert_eq!(fates(&ends.report(3)), [(0, Some(time(3))), (1, None), (2, Some(time(3)))]);
        ends.arrive(6, [1, 1, 2]);
        let feedback = ends.report(6);
        assert_eq!((fates(&feedback), feedback.rtt), (vec![(1, Some(time(6)))], None));
        assert_eq!((ends.measured.lost_packets, ends.measured.spurious_losses), (Some(1), Some(1)));
    }

    #[test]
    fn the_next_two_reports_repeat_a_lost_one_and_what_all_three_had_is_no_loss() {
        let mut ends = Ends::sending(&[Stream::Audio, Stream::Video, Stream::Video, Stream::Video]);
        for (number, at) in [3, 6, 9].into_iter().enumerate() {
            ends.arrive(at, [number]);
            ends.arrivals.poll(time(at)).unwrap();
        }
        ends.arrive(12, [3]);
        let feedback = ends.report(12);
        assert_eq!(fates(&feedback), [(1, Some(time(6))), (2, Some(time(9))), (3, Some(time(12)))]);
        assert_eq!((feedback.newly_acked, ends.measured.lost_packets), (400, Some(0)));
    }

    #[test]
    fn the_last_packet_of_a_stream_is_missing_once_another_stream_has_passed_it() {
        let mut ends = Ends::sending(&[Stream::Repair, Stream::Video]);
        ends.arrive(3, [1]);
        assert_eq!(fates(&ends.report(3)), [(0, None), (1, Some(time(3)))]);
    }

    #[test]
    fn a_long_gap_is_reported_in_parts_and_each_loss_counts_once() {
        let mut ends = Ends::sending(&[vec![Stream::Video; 500], vec![Stream::Audio]].concat());
        ends.arrive(3, [499, 500]);
        let counts = [(); 4].map(|()| ends.report(3).packets.len());
        assert_eq!(counts, [181, 116, 116, 88]);
        assert_eq!((ends.measured.lost_packets, ends.measured.spurious_losses), (Some(499), Some(0)));
    }
}
