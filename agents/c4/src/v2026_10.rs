//! C4 as its authors' code had it in October 2026, at picoquic's commit c9088724.
//!
//! It adds three things to the draft's [`crate::C4`]: the states Probing and Resuming, a backlog that Recovery drains,
//! and rules that lower the rate when Recovery ends. `docs/c4-2026-10.md` describes them.
//!
//! A stack uses the same [`crate::Sampler`] as for the draft's controller, and leaves each packet's AEAD tag out of its
//! sizes. For each acknowledgement it gives the ECN counts, the RTT, any losses and then what was delivered:
//!
//! ```
//! use std::time::Duration;
//! use c4::Sampler;
//! use c4::v2026_10::{C4, Constants};
//!
//! let mut c4 = C4::new(1200, Constants::default());
//! let mut sampler = Sampler::default();
//! sampler.on_sent(Duration::ZERO, 0, 1184);
//! c4.on_sent(0);
//!
//! let now = Duration::from_millis(100);
//! sampler.on_acked(0);
//! let ack = sampler.end_ack(now, now).unwrap();
//! c4.on_ecn(0, 1);
//! c4.on_rtt(ack.rtt_sample, ack.smoothed_rtt);
//! // `on_lost` would come here.
//! c4.on_delivery(now, &ack, &sampler.delivery());
//! assert_eq!(c4.nominal_rate(), 11_840);
//! assert_eq!(c4.cwnd(), 15_360 + 1184);
//! ```
//!
//! Like the authors' code, this computes in whole numbers: microseconds, bytes, bytes a second, and 1,024ths.

// Each file calls only those below it here.
//
// | File | Job |
// |---|---|
// | `events` | What the stack calls: a remembered window, marks, an RTT sample, a loss, an acknowledgement |
// | `era_end` | What an acknowledgement does in each state, and the end of Recovery |
// | `congestion` | Applying a signal |
// | `entry` | Entering each state |
// | `outputs` | The window, the pacing rate and the quantum |
// | `steps` | Thresholds, eras and growth tests |
// | `variables` | What the controller keeps |
// | `constants`, `state`, `arithmetic` | The types and the units that those use |
mod arithmetic;
mod congestion;
mod constants;
mod entry;
mod era_end;
mod events;
mod outputs;
mod state;
mod steps;
mod variables;

pub use constants::Constants;
pub use state::State;
pub use variables::C4;
