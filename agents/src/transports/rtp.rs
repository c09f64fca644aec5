//! Calls over RTP, with the feedback of RFC 8888. Nothing here does I/O.

mod arrivals;
mod flow;
mod ledger;
mod pacer;
pub(crate) mod packet;
mod recording;
pub(crate) mod rtcp;
mod sender;

pub use flow::RtpFlow;
pub use sender::RtpSettings;
