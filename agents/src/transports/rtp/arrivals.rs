//! The receiver's record of arrivals, from which it makes the reports of RFC 8888.
//!
//! It reports as section 5 of the SCReAM draft recommends: at the end of each video frame, after 16 packets, and
//! otherwise within 40 ms. Each report repeats the two before it, so that a lost report seldom hides a loss or a mark.

use std::collections::VecDeque;
use std::time::Duration;

use super::packet::{Packet, Stream, unwrap_sequence};
use super::rtcp::{Arrival, Block, Report};
use crate::transports::ecn;

const MOST_UNREPORTED: u32 = 16;
const LONGEST_WAIT: Duration = Duration::from_millis(40);
/// The most packets of a stream that a report repeats.
const MOST_REPEATED: usize = 64;
/// A packet can be overtaken by this many of its stream, and still be reported.
pub const HISTORY: usize = 2048;
/// A sequence number that is up to this far behind the highest is late. Any other is ahead.
const MOST_BEHIND: u64 = 16_384;

#[derive(Default)]
struct StreamLog {
    /// The sequence number of the first entry.
    first: u64,
    /// When each packet arrived, and with which ECN bits.
    entries: VecDeque<Option<(Duration, u8)>>,
    /// The index of the first entry for the next report.
    unreported: usize,
    /// How many packets were new in each of the last two reports.
    recently_reported: [usize; 2],
}

impl StreamLog {
    fn add(&mut self, now: Duration, sequence: u16, codepoint: u8) {
        let expected = self.first + self.entries.len() as u64;
        let sequence = unwrap_sequence(sequence, expected + u64::from(u16::MAX) - MOST_BEHIND);
        let Some(index) = sequence.and_then(|sequence| sequence.checked_sub(self.first)) else { return };
        let index = index as usize;
        self.entries.resize(self.entries.len().max(index + 1), None);
        match &mut self.entries[index] {
            Some((_, known)) if codepoint == ecn::CE => *known = ecn::CE,
            Some(_) => {}
            None => {
                self.entries[index] = Some((now, codepoint));
                self.unreported = self.unreported.min(index);
            }
        }
    }

    fn has_news(&self) -> bool {
        self.unreported < self.entries.len()
    }

    /// `None` if nothing has ever arrived.
    fn block(&mut self, now: Duration, stream: Stream) -> Option<Block> {
        let highest = self.entries.len().checked_sub(1)?;
        let [last, before] = self.recently_reported;
        let repeated = (last + before).min(MOST_REPEATED).min(self.unreported);
        let from = self.unreported - repeated;
        let begin = self.first + from.min(highest) as u64;
        let entries = self.entries.range(from..).take(Block::MOST_PACKETS);
        let packets: Vec<Option<Arrival>> =
            entries.map(|entry| entry.map(|(at, codepoint)| Arrival::new(codepoint, now.saturating_sub(at)))).collect();
        let news = packets.len() - repeated;
        self.recently_reported = [news, last];
        self.unreported += news;
        let forgotten = self.unreported.saturating_sub(HISTORY);
        self.entries.drain(..forgotten);
        self.first += forgotten as u64;
        self.unreported -= forgotten;
        Some(Block { stream, begin: begin as u16, packets })
    }
}

#[derive(Default)]
pub struct Arrivals {
    streams: [StreamLog; 3],
    /// The packets since the last report.
    unreported: u32,
    last_report: Duration,
    due: Option<Duration>,
}

impl Arrivals {
    pub fn add(&mut self, now: Duration, packet: &Packet, codepoint: u8) {
        self.streams[packet.stream as usize].add(now, packet.sequence, codepoint);
        self.unreported += 1;
        let is_urgent = packet.has_marker() || self.unreported >= MOST_UNREPORTED;
        let latest = if is_urgent { now } else { now.max(self.last_report + LONGEST_WAIT) };
        self.due = Some(self.deadline().min(latest));
    }

    /// When the next report is due.
    pub fn deadline(&self) -> Duration {
        self.due.unwrap_or(Duration::MAX)
    }

    /// The report, if one is due.
    pub fn poll(&mut self, now: Duration) -> Option<Report> {
        if now < self.deadline() {
            return None;
        }
        let blocks = Stream::ALL.into_iter().filter_map(|stream| self.streams[stream as usize].block(now, stream));
        let report = Report { blocks: blocks.collect(), timestamp: Report::timestamp_at(now) };
        self.unreported = 0;
        self.last_report = now;
        self.due = self.streams.iter().any(StreamLog::has_news).then_some(now);
        Some(report)
    }
}
