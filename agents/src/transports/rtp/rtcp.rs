//! The RTCP feedback of a call. Each message is a datagram of its own, as RFC 5506 allows.

use std::time::Duration;

use bytes::{Buf, BufMut};

use super::packet::Stream;

/// The first two bytes of each message: version 2 with the message's format, and its packet type.
const REPORT: u16 = 0x8b_cd;
const NACK: u16 = 0x81_cd;
const PICTURE_LOSS: u16 = 0x81_ce;
const RECEIVER_SSRC: u32 = 100;

const RECEIVED: u16 = 0x8000;
/// The arrival time offset of a packet that came too long ago to be timed.
const OVER_RANGE: u16 = 0x1ffe;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    /// RFC 8888, section 3.1.
    Report(Report),
    /// A request for these video packets again, in rising order (RFC 4585, section 6.2.1).
    Nack(Vec<u16>),
    /// A request for a key frame (RFC 4585, section 6.3.1).
    PictureLoss,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Report {
    pub blocks: Vec<Block>,
    /// When the report was made, in units of 1/65536 s.
    pub timestamp: u32,
}

/// A run of packets of one stream. If there are none, `begin` is the highest that has arrived.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Block {
    pub stream: Stream,
    pub begin: u16,
    /// `None` for a packet that has not arrived.
    pub packets: Vec<Option<Arrival>>,
}

impl Block {
    /// A full block for each stream fits the least MTU.
    pub const MOST_PACKETS: usize = 180;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Arrival {
    pub ecn: u8,
    /// How long before the report it arrived, in units of 1/1024 s.
    offset: u16,
}

impl Arrival {
    pub fn new(ecn: u8, age: Duration) -> Self {
        let offset = (age.as_nanos() * 1024 / 1_000_000_000).min(OVER_RANGE.into());
        Self { ecn, offset: offset as u16 }
    }

    /// How long before the report it arrived.
    pub fn age(&self) -> Duration {
        Duration::from_secs(self.offset.into()) / 1024
    }
}

/// The unit of a report's timestamp, which is the middle 32 bits of an NTP time.
const TICKS_PER_SECOND: u128 = 65_536;

fn ticks(time: Duration) -> u128 {
    time.as_nanos() * TICKS_PER_SECOND / 1_000_000_000
}

impl Report {
    pub fn timestamp_at(now: Duration) -> u32 {
        ticks(now) as u32
    }

    /// When it was made, given that that was less than 18 hours before `now`.
    pub fn made_at(&self, now: Duration) -> Duration {
        let ticks_ago = Self::timestamp_at(now).wrapping_sub(self.timestamp);
        Duration::from_nanos((ticks(now).saturating_sub(ticks_ago.into()) * 1_000_000_000 / TICKS_PER_SECOND) as u64)
    }

    fn emit(&self, buffer: &mut Vec<u8>) {
        for block in &self.blocks {
            buffer.put_u32(block.stream.ssrc());
            buffer.put_u16(block.begin);
            // Erratum 8166 makes this the count of packets.
            buffer.put_u16(block.packets.len() as u16);
            for packet in &block.packets {
                buffer.put_u16(packet.map_or(0, |arrival| RECEIVED | u16::from(arrival.ecn) << 13 | arrival.offset));
            }
            buffer.put_bytes(0, block.packets.len() % 2 * 2);
        }
        buffer.put_u32(self.timestamp);
    }

    fn parse(mut bytes: &[u8]) -> Option<Self> {
        let mut blocks = Vec::new();
        while bytes.len() > 4 {
            let stream = Stream::with_ssrc(bytes.try_get_u32().ok()?)?;
            let begin = bytes.try_get_u16().ok()?;
            let count = usize::from(bytes.try_get_u16().ok()?);
            let mut packets = Vec::new();
            for _ in 0..count.next_multiple_of(2) {
                let bits = bytes.try_get_u16().ok()?;
                let arrival = Arrival { ecn: (bits >> 13 & 3) as u8, offset: bits & 0x1fff };
                packets.push((bits & RECEIVED != 0).then_some(arrival));
            }
            packets.truncate(count);
            blocks.push(Block { stream, begin, packets });
        }
        Some(Self { blocks, timestamp: bytes.try_get_u32().ok()? })
    }
}

/// Each entry is one sequence number, and a bit for each of the 16 after it.
fn emit_nacks(sequences: &[u16], buffer: &mut Vec<u8>) {
    let mut rest = sequences.iter().peekable();
    while let Some(&first) = rest.next() {
        let mut mask = 0;
        while let Some(next) = rest.next_if(|next| (1..=16).contains(&next.wrapping_sub(first))) {
            mask |= 1 << (next.wrapping_sub(first) - 1);
        }
        buffer.put_u16(first);
        buffer.put_u16(mask);
    }
}

fn parse_nacks(mut bytes: &[u8]) -> Vec<u16> {
    let mut sequences = Vec::new();
    while let (Ok(first), Ok(mask)) = (bytes.try_get_u16(), bytes.try_get_u16()) {
        sequences.push(first);
        sequences.extend((0..16).filter(|bit| mask >> bit & 1 == 1).map(|bit| first.wrapping_add(bit + 1)));
    }
    sequences
}

impl Message {
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut body = Vec::new();
        let kind = match self {
            Self::Report(report) => {
                report.emit(&mut body);
                REPORT
            }
            Self::Nack(sequences) => {
                body.put_u32(Stream::Video.ssrc());
                emit_nacks(sequences, &mut body);
                NACK
            }
            Self::PictureLoss => {
                body.put_u32(Stream::Video.ssrc());
                PICTURE_LOSS
            }
        };
        let mut bytes = Vec::with_capacity(8 + body.len());
        bytes.put_u16(kind);
        // The length is in words of four bytes, after the first.
        bytes.put_u16(1 + body.len() as u16 / 4);
        bytes.put_u32(RECEIVER_SSRC);
        bytes.extend(body);
        bytes
    }

    /// `None` for anything that [`Self::to_bytes`] does not write.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let (mut header, body) = bytes.split_at_checked(8)?;
        match header.get_u16() {
            REPORT => Report::parse(body).map(Self::Report),
            NACK => Some(Self::Nack(parse_nacks(body.get(4..)?))),
            PICTURE_LOSS => Some(Self::PictureLoss),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::transports::ecn;

    fn assert_layout(message: &Message, words: &[u32]) {
        let bytes: Vec<u8> = words.iter().flat_map(|word| word.to_be_bytes()).collect();
        assert_eq!(message.to_bytes(), bytes);
        assert_eq!(Message::parse(&bytes).as_ref(), Some(message));
    }

    #[test]
    fn a_report_has_the_layout_of_rfc_8888() {
        let half_a_second_ago = Arrival::new(ecn::CE, Duration::from_millis(500));
        let packets = vec![Some(half_a_second_ago), None, Some(Arrival::new(ecn::ECT1, Duration::from_secs(9)))];
        let blocks = vec![Block { stream: Stream::Video, begin: 65_535, packets }];
        let report = Report { blocks, timestamp: Report::timestamp_at(Duration::from_millis(2500)) };
        let words = [0x8bcd_0006, 100, 2, 0xffff_0003, 0xe200_0000, 0xbffe_0000, 0x0002_8000];
        assert_layout(&Message::Report(report), &words);
    }

    #[test]
    fn requests_have_the_layouts_of_rfc_4585() {
        assert_layout(&Message::Nack(vec![65_535, 0, 15, 16]), &[0x81cd_0004, 100, 2, 0xffff_8001, 0x0010_0000]);
        assert_layout(&Message::PictureLoss, &[0x81ce_0002, 100, 2]);
    }

    #[test]
    fn a_report_s_time_survives_the_wrap_of_its_timestamp() {
        let made = Duration::from_millis(65_535_500);
        let report = Report { blocks: Vec::new(), timestamp: Report::timestamp_at(made) };
        assert_eq!(report.made_at(made + Duration::from_secs(1)), made);
    }
}
