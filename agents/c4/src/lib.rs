//! Christian's Congestion Control Code, as in draft-huitema-ccwg-c4-spec-02.
//!
//! The crate does no I/O and reads no clock. A QUIC stack tells [`C4`] and a [`Sampler`] about each
//! application-data packet that it sends, and obeys [`C4::cwnd`], [`C4::pacing_rate`] and
//! [`C4::quantum`]. Handshake packets must be left out. For each acknowledgement it gives C4 the ECN
//! counts, the RTT, any losses and then what was delivered, in that order:
//!
//! ```
//! use std::time::Duration;
//! use c4::{C4, Config, Sampler};
//!
//! let mut c4 = C4::new(Config::new(1200));
//! let mut sampler = Sampler::default();
//! sampler.on_sent(Duration::ZERO, 0, 1200);
//! c4.on_sent(0);
//!
//! let rtt = Duration::from_millis(100);
//! sampler.on_acked(0);
//! let ack = sampler.end_ack(rtt, rtt).unwrap();
//! c4.on_ecn(ack.number, 0, 1);
//! c4.on_rtt(ack.number, ack.rtt_sample, Duration::ZERO, rtt);
//! // `on_lost` would come here.
//! c4.on_acked(0);
//! c4.on_delivery(&ack, &sampler.delivery());
//! assert_eq!(c4.nominal_rate(), 12_000.0);
//! assert_eq!(c4.pacing_rate(), 24_000.0);
//! ```
//!
//! What the authors' implementation does beyond the text is a list of [`Rule`]s. The draft's gains and
//! thresholds can be changed through [`Constants`]. The authors' later controller is in [`v2026_10`].
//!
//! Names are the draft's, and section numbers refer to it. Rates are in bytes a second. The draft
//! has five slips, which are read as follows:
//!
//! | Section | Read as |
//! |---|---|
//! | 3.1 | The nominal rate takes the estimate when the estimate is the larger |
//! | 4 | Where the overview and Table 1 differ from 4.4 and 4.5, those sections hold |
//! | 4.1 | The margin is a time: `cwnd = pacing_rate * (nominal_max_rtt + margin)` |
//! | 4.1, 4.2 | Initial uses the larger of the two windows, and never shrinks it |
//! | 5.5.1 | The delay beta is the excess over `nominal_max_rtt + threshold`, divided by the threshold |
#![forbid(unsafe_code)]

mod cause;
mod config;
mod constants;
mod controls;
mod limits;
mod machine;
mod pacer;
pub mod rate_limited;
mod rules;
mod sampler;
mod settings;
pub mod signals;
pub mod v2026_10;

pub use cause::Cause;
pub use config::{Config, Remembered, Variant};
pub use constants::Constants;
pub use machine::detection::LossCause;
pub use machine::state::State;
pub use machine::variables::C4;
pub use pacer::Pacer;
pub use rules::{Rule, Rules};
pub use sampler::{Ack, Delivery, Sampler};
pub use settings::Settings;
