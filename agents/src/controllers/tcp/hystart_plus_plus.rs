//! HyStart++ (RFC 9406, section 4.2), with the constants of section 4.3.

use std::time::Duration;

use crate::controller::Ack;

const MIN_RTT_THRESH: Duration = Duration::from_millis(4);
const MAX_RTT_THRESH: Duration = Duration::from_millis(16);
const MIN_RTT_DIVISOR: u32 = 8;
const N_RTT_SAMPLE: u32 = 8;
const CSS_GROWTH_DIVISOR: f64 = 4.0;
const CSS_ROUNDS: u32 = 5;
/// `L`: the most segments that one ACK adds to the window of a sender that is not paced.
const UNPACED_LIMIT: f64 = 8.0;

/// Conservative slow start.
struct Css {
    baseline_min_rtt: Duration,
    /// The round in which it began counts as a whole one.
    completed_rounds: u32,
}

#[derive(Default)]
pub struct HyStartPlusPlus {
    window_end: u64,
    last_round_min_rtt: Option<Duration>,
    current_round_min_rtt: Option<Duration>,
    rtt_sample_count: u32,
    css: Option<Css>,
}

impl HyStartPlusPlus {
    pub fn is_conservative(&self) -> bool {
        self.css.is_some()
    }

    /// The segments by which the window grows when `acked` segments are acknowledged.
    pub fn increase(&self, acked: f64, is_paced: bool) -> f64 {
        let limited = if is_paced { acked } else { acked.min(UNPACED_LIMIT) };
        if self.is_conservative() { limited / CSS_GROWTH_DIVISOR } else { limited }
    }

    /// Takes an acknowledgement in the first slow start, and says whether slow start is to end.
    pub fn on_ack(&mut self, ack: &Ack, next_packet: u64) -> bool {
        if ack.number >= self.window_end {
            self.start_round(next_packet);
        }
        if self.css.as_ref().is_some_and(|css| css.completed_rounds >= CSS_ROUNDS) {
            return true;
        }

        let current = self.current_round_min_rtt.map_or(ack.rtt, |least| least.min(ack.rtt));
        self.current_round_min_rtt = Some(current);
        self.rtt_sample_count += 1;
        if self.rtt_sample_count < N_RTT_SAMPLE {
            return false;
        }

        if let Some(css) = &self.css {
            // The rise of the RTT was only jitter.
            if current < css.baseline_min_rtt {
                self.css = None;
            }
        } else if let Some(last) = self.last_round_min_rtt {
            let rtt_thresh = (last / MIN_RTT_DIVISOR).clamp(MIN_RTT_THRESH, MAX_RTT_THRESH);
            if current >= last + rtt_thresh {
                self.css = Some(Css { baseline_min_rtt: current, completed_rounds: 0 });
            }
        }
        false
    }

    fn start_round(&mut self, next_packet: u64) {
        self.window_end = next_packet;
        self.last_round_min_rtt = self.current_round_min_rtt.take();
        self.rtt_sample_count = 0;
        if let Some(css) = &mut self.css {
            css.completed_rounds += 1;
        }
    }
}
