//! Reading the frames of a decrypted packet (RFC 9000, section 19), since noq keeps them to itself.

use std::ops::RangeInclusive;
use std::time::Duration;

/// Both ends keep the default `ack_delay_exponent`, so the ACK Delay field counts these.
const ACK_DELAY_UNIT: u64 = 1 << 3;

/// A packet number space.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Space {
    Initial,
    Handshake,
    Data,
}

impl Space {
    /// From a packet's first byte, without header protection.
    pub fn of(first_byte: u8) -> Self {
        const LONG_HEADER: u8 = 0x80;
        const LONG_TYPE: u8 = 0x30;
        match (first_byte & LONG_HEADER != 0, (first_byte & LONG_TYPE) >> 4) {
            (true, 0) => Self::Initial,
            (true, 2) => Self::Handshake,
            _ => Self::Data,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct EcnCounts {
    pub ect0: u64,
    pub ect1: u64,
    pub ce: u64,
}

#[derive(Clone, Debug)]
pub struct AckFrame<'a> {
    pub largest: u64,
    pub delay: Duration,
    pub ecn: Option<EcnCounts>,
    /// From the First ACK Range field to the last range.
    ranges: Reader<'a>,
}

impl<'a> AckFrame<'a> {
    /// The start of the highest range, and the others as they are written. While these stay the
    /// same, nothing new is acknowledged below the largest packet of the frame before.
    pub fn gaps(&self) -> (u64, &'a [u8]) {
        let mut fields = self.ranges.clone();
        (self.largest.saturating_sub(fields.number().unwrap_or(0)), fields.0)
    }

    /// The packets acknowledged, the highest first.
    pub fn ranges(&self) -> impl Iterator<Item = RangeInclusive<u64>> {
        let mut fields = self.ranges.clone();
        let mut next = Some(self.largest);
        std::iter::from_fn(move || {
            let high = next?;
            let low = high.checked_sub(fields.number()?)?;
            next = fields.number().and_then(|gap| low.checked_sub(gap + 2));
            Some(low..=high)
        })
    }
}

#[derive(Clone, Debug)]
pub enum Frame<'a> {
    Ack(AckFrame<'a>),
    Stream {
        id: u64,
        offset: u64,
        length: u64,
        fin: bool,
    },
    /// Any other, by its name in qlog, with the names and values of its leading numbers.
    Other {
        name: &'static str,
        fields: &'static [&'static str],
        values: [u64; 4],
    },
}

/// What follows the numbers of a frame.
enum Tail {
    Nothing,
    Bytes(u64),
    /// As many bytes as its last number says.
    Counted,
    /// Bytes with their count before them, and then so many more.
    Prefixed(u64),
    Zeros,
    Rest,
}

fn layout(kind: u64) -> Option<(&'static str, &'static [&'static str], Tail)> {
    Some(match kind {
        0x00 => ("padding", &[], Tail::Zeros),
        0x01 => ("ping", &[], Tail::Nothing),
        0x04 => ("reset_stream", &["stream_id", "error_code", "final_size"], Tail::Nothing),
        0x05 => ("stop_sending", &["stream_id", "error_code"], Tail::Nothing),
        0x06 => ("crypto", &["offset", "length"], Tail::Counted),
        0x07 => ("new_token", &[], Tail::Prefixed(0)),
        0x10 => ("max_data", &["maximum"], Tail::Nothing),
        0x11 => ("max_stream_data", &["stream_id", "maximum"], Tail::Nothing),
        0x12 | 0x13 => ("max_streams", &["maximum"], Tail::Nothing),
        0x14 => ("data_blocked", &["limit"], Tail::Nothing),
        0x15 => ("stream_data_blocked", &["stream_id", "limit"], Tail::Nothing),
        0x16 | 0x17 => ("streams_blocked", &["limit"], Tail::Nothing),
        0x18 => ("new_connection_id", &["sequence_number", "retire_prior_to"], Tail::Prefixed(16)),
        0x19 => ("retire_connection_id", &["sequence_number"], Tail::Nothing),
        0x1a => ("path_challenge", &[], Tail::Bytes(8)),
        0x1b => ("path_response", &[], Tail::Bytes(8)),
        0x1c => ("connection_close", &["error_code", "trigger_frame_type"], Tail::Prefixed(0)),
        0x1d => ("connection_close", &["error_code"], Tail::Prefixed(0)),
        0x1e => ("handshake_done", &[], Tail::Nothing),
        // RFC 9221.
        0x30 => ("datagram", &["length"], Tail::Rest),
        0x31 => ("datagram", &["length"], Tail::Counted),
        // draft-ietf-quic-ack-frequency.
        0x1f => ("immediate_ack", &[], Tail::Nothing),
        0xaf => (
            "ack_frequency",
            &["sequence_number", "ack_eliciting_threshold", "request_max_ack_delay", "reordering_threshold"],
            Tail::Nothing,
        ),
        _ => return None,
    })
}

/// The frames of a payload, up to the first that is unknown or cut short.
pub fn read(payload: &[u8]) -> impl Iterator<Item = Frame<'_>> {
    let mut reader = Reader(payload);
    std::iter::from_fn(move || reader.frame())
}

#[derive(Clone, Debug)]
struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn take(&mut self, count: u64) -> Option<&'a [u8]> {
        self.0.split_off(..usize::try_from(count).ok()?)
    }

    /// A variable-length integer (section 16).
    fn number(&mut self) -> Option<u64> {
        let (first, rest) = self.take(1 << (self.0.first()? >> 6))?.split_first()?;
        Some(rest.iter().fold(u64::from(first & 0x3f), |number, &byte| number << 8 | u64::from(byte)))
    }

    fn frame(&mut self) -> Option<Frame<'a>> {
        match self.number()? {
            kind @ (0x02 | 0x03) => self.ack(kind == 0x03).map(Frame::Ack),
            kind @ 0x08..=0x0f => self.stream(kind),
            kind => self.other(kind),
        }
    }

    fn ack(&mut self, with_ecn: bool) -> Option<AckFrame<'a>> {
        let largest = self.number()?;
        let delay = self.number()?;
        let gaps = self.number()?;
        let start = self.0;
        // The first range, and then a gap and a range for each of the others.
        for _ in 0..=2 * gaps {
            self.number()?;
        }
        let ranges = Reader(&start[..start.len() - self.0.len()]);
        let ecn = if with_ecn { Some(self.ecn_counts()?) } else { None };
        Some(AckFrame { largest, delay: Duration::from_micros(delay.saturating_mul(ACK_DELAY_UNIT)), ecn, ranges })
    }

    fn ecn_counts(&mut self) -> Option<EcnCounts> {
        Some(EcnCounts { ect0: self.number()?, ect1: self.number()?, ce: self.number()? })
    }

    fn stream(&mut self, kind: u64) -> Option<Frame<'a>> {
        let [fin, has_length, has_offset] = [0x01, 0x02, 0x04].map(|bit| kind & bit != 0);
        let id = self.number()?;
        let offset = if has_offset { self.number()? } else { 0 };
        let length = if has_length { self.number()? } else { self.0.len() as u64 };
        self.take(length)?;
        Some(Frame::Stream { id, offset, length, fin })
    }

    fn other(&mut self, kind: u64) -> Option<Frame<'a>> {
        let (name, fields, tail) = layout(kind)?;
        let mut values = [0; 4];
        for value in &mut values[..fields.len()] {
            *value = if matches!(tail, Tail::Rest) { self.0.len() as u64 } else { self.number()? };
        }
        let length = match tail {
            Tail::Nothing => 0,
            Tail::Bytes(count) => count,
            Tail::Counted | Tail::Rest => values[fields.len() - 1],
            Tail::Prefixed(more) => self.number()? + more,
            Tail::Zeros => self.0.iter().take_while(|&&byte| byte == 0).count() as u64,
        };
        self.take(length)?;
        Some(Frame::Other { name, fields, values })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// PING; an ACK of 300 to 298 and 295 to 291, 1 ms late, with counts; 2 bytes of stream 4 from 9; padding.
    const PAYLOAD: &[u8] = &[1, 3, 0x41, 0x2c, 0x40, 125, 1, 2, 1, 4, 50, 0, 7, 0x0f, 4, 9, 2, 0xaa, 0xbb, 0, 0, 0];

    #[test]
    fn a_payload_gives_its_frames() {
        let frames: Vec<Frame> = read(PAYLOAD).collect();
        let [
            Frame::Other { name: "ping", .. },
            Frame::Ack(ack),
            Frame::Stream { id: 4, offset: 9, length: 2, fin: true },
            Frame::Other { name: "padding", .. },
        ] = &frames[..]
        else {
            panic!("{frames:?}")
        };
        assert_eq!(ack.ranges().collect::<Vec<_>>(), [298..=300, 291..=295]);
        assert_eq!((ack.delay, ack.ecn), (Duration::from_millis(1), Some(EcnCounts { ect0: 50, ect1: 0, ce: 7 })));
    }

    #[test]
    fn a_payload_that_is_cut_short_gives_its_whole_frames() {
        assert_eq!([0, 1, 12, 13, 18, 19].map(|length| read(&PAYLOAD[..length]).count()), [0, 1, 1, 2, 2, 3]);
    }
}
