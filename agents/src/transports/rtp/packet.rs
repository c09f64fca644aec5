//! The RTP packets of a call (RFC 3550, section 5.1).

use bytes::{Buf, BufMut};

/// The bytes of an RTP header.
pub const HEADER: u64 = 12;
/// The most media in a packet. It fits a QUIC datagram over IPv6 at the least MTU.
pub const MOST_PAYLOAD: u64 = 1150;
/// Where a real payload has its codec's header, ours has a [`Piece`] in this many bytes.
const PIECE_BYTES: usize = 13;
/// Padding is a payload of this many zeros. RTP's own padding ends in its length, which a short capture would cut off.
const PADDING: u8 = 255;
/// A retransmission begins with the sequence number of the original (RFC 4588, section 4).
const ORIGINAL_SEQUENCE: u64 = 2;

const VERSION_2: u8 = 0x80;
const MARKER: u8 = 0x80;

/// The RTP streams of a call. Each has its own sequence numbers, from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stream {
    Audio = 0,
    Video = 1,
    /// Retransmissions and padding.
    Repair = 2,
}

impl Stream {
    pub const ALL: [Self; 3] = [Self::Audio, Self::Video, Self::Repair];

    pub fn ssrc(self) -> u32 {
        self as u32 + 1
    }

    pub fn with_ssrc(ssrc: u32) -> Option<Self> {
        Self::ALL.into_iter().find(|stream| stream.ssrc() == ssrc)
    }

    /// The dynamic payload types that browsers offer for Opus, VP8 and its retransmissions.
    fn payload_type(self) -> u8 {
        match self {
            Self::Audio => 111,
            Self::Video => 96,
            Self::Repair => 97,
        }
    }
}

/// The part of a frame that one packet carries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Piece {
    /// The frame's number in its track.
    pub frame: u32,
    /// The packet's sequence number in its track's own stream, without wrapping.
    pub index: u32,
    /// Its place among the frame's pieces, from 0.
    pub position: u16,
    /// How many pieces the frame has.
    pub count: u16,
    /// Whether the frame can be decoded without the frames before it.
    pub is_key: bool,
    /// The size of the payload.
    pub bytes: u16,
}

impl Piece {
    pub fn is_last(&self) -> bool {
        self.position + 1 == self.count
    }

    fn emit(&self, buffer: &mut Vec<u8>) {
        buffer.put_u8(self.is_key.into());
        buffer.put_u32(self.frame);
        buffer.put_u32(self.index);
        buffer.put_u16(self.position);
        buffer.put_u16(self.count);
        buffer.put_bytes(0, usize::from(self.bytes) - PIECE_BYTES);
    }

    fn parse(mut payload: &[u8]) -> Option<Self> {
        let bytes = payload.len().try_into().ok()?;
        let piece = Self {
            is_key: payload.try_get_u8().ok()? != 0,
            frame: payload.try_get_u32().ok()?,
            index: payload.try_get_u32().ok()?,
            position: payload.try_get_u16().ok()?,
            count: payload.try_get_u16().ok()?,
            bytes,
        };
        (piece.position < piece.count).then_some(piece)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet {
    pub stream: Stream,
    pub sequence: u16,
    /// When the frame was captured, in ticks of its track's clock.
    pub timestamp: u32,
    /// `None` in a packet of padding.
    pub piece: Option<Piece>,
}

impl Packet {
    /// Its size, with its RTP header.
    pub fn bytes(&self) -> u64 {
        match self.piece {
            Some(piece) if self.stream == Stream::Repair => HEADER + ORIGINAL_SEQUENCE + u64::from(piece.bytes),
            Some(piece) => HEADER + u64::from(piece.bytes),
            None => HEADER + u64::from(PADDING),
        }
    }

    /// Whether it ends a video frame, and so has the marker bit.
    pub fn has_marker(&self) -> bool {
        self.stream != Stream::Audio && self.piece.is_some_and(|piece| piece.is_last())
    }

    pub fn emit(&self, buffer: &mut Vec<u8>) {
        buffer.put_u8(VERSION_2);
        buffer.put_u8(self.stream.payload_type() | if self.has_marker() { MARKER } else { 0 });
        buffer.put_u16(self.sequence);
        buffer.put_u32(self.timestamp);
        buffer.put_u32(self.stream.ssrc());
        let Some(piece) = self.piece else {
            buffer.put_bytes(0, PADDING.into());
            return;
        };
        if self.stream == Stream::Repair {
            buffer.put_u16(piece.index as u16);
        }
        piece.emit(buffer);
    }

    /// `None` unless it is of one of a call's streams.
    pub fn parse(mut bytes: &[u8]) -> Option<Self> {
        let _flags_and_type = bytes.try_get_u16().ok()?;
        let sequence = bytes.try_get_u16().ok()?;
        let timestamp = bytes.try_get_u32().ok()?;
        let stream = Stream::with_ssrc(bytes.try_get_u32().ok()?)?;
        if stream == Stream::Repair {
            bytes.try_get_u16().ok()?;
        }
        Some(Self { stream, sequence, timestamp, piece: Piece::parse(bytes) })
    }
}

/// The greatest number up to `latest` whose low 16 bits are `sequence`. `None` if that would be below zero.
pub fn unwrap_sequence(sequence: u16, latest: u64) -> Option<u64> {
    latest.checked_sub((latest as u16).wrapping_sub(sequence).into())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bytes_of(packet: Packet) -> Vec<u8> {
        let mut bytes = Vec::new();
        packet.emit(&mut bytes);
        assert_eq!(Packet::parse(&bytes), Some(packet));
        assert_eq!(packet.bytes(), bytes.len() as u64);
        bytes
    }

    #[test]
    fn a_retransmission_of_a_frame_s_last_piece_has_the_marker_and_the_original_sequence_number() {
        let piece = Piece { frame: 7, index: 0x1_0203, position: 2, count: 3, is_key: true, bytes: 16 };
        let bytes = bytes_of(Packet { stream: Stream::Repair, sequence: 5, timestamp: 3000, piece: Some(piece) });
        assert_eq!(bytes[..14], [0x80, 0x80 | 97, 0, 5, 0, 0, 0x0b, 0xb8, 0, 0, 0, 3, 2, 3]);
    }

    #[test]
    fn padding_is_no_piece_of_a_frame() {
        let bytes = bytes_of(Packet { stream: Stream::Repair, sequence: 0, timestamp: 0, piece: None });
        assert_eq!((bytes[0], bytes[1], bytes.len()), (0x80, 97, 267));
    }

    #[test]
    fn a_sequence_number_is_unwrapped_into_the_past() {
        assert_eq!(unwrap_sequence(65_535, 65_537), Some(65_535));
        assert_eq!(unwrap_sequence(1, 65_537), Some(65_537));
        assert_eq!(unwrap_sequence(9, 3), None);
    }
}
