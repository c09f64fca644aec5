//! What both versions of BBR have. Sections are those of draft-ietf-ccwg-bbr.
//!
//! Volumes are in bytes, and rates in bytes a second.

pub mod ack_aggregation;
pub mod pacing_rate;
pub mod probe_rtt;
pub mod round;
