//! A call, as draft-huitema-ccwg-c4-test-02 describes one.
//!
//! The receiver asks for each group of a video track when it is due, on a stream of its own, and
//! for an audio track once. The sender makes each frame at its offset from the request's arrival.
//! It tells the receiver that time, which both can read since they share a clock.

mod receiver;
mod sender;
mod tracks;

pub(super) use receiver::Receiver;
pub(super) use sender::Sender;

pub use tracks::{Groups, Media, Track};
