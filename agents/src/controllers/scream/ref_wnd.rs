//! "Reference Window Update", with the share of marks from "Receiving ECN-CE for L4S".

use super::queue_delay::{QueueDelay, VIRTUAL_RTT};
use crate::rtp_controller::{Feedback, Start};

const MIN_REF_WND: f64 = 3000.0;
const BYTES_IN_FLIGHT_HEAD_ROOM: f64 = 1.5;
const BETA_LOSS: f64 = 0.7;
const BETA_ECN: f64 = 0.8;
const POST_CONGESTION_DELAY_RTT: f64 = 100.0;
const MUL_INCREASE_FACTOR: f64 = 0.02;
const L4S_AVG_G_UP: f64 = 1.0 / 8.0;
const L4S_AVG_G_DOWN: f64 = 1.0 / 128.0;

/// What the rest of the controller knows as a report arrives.
pub struct Signals<'a> {
    pub now: f64,
    pub s_rtt: f64,
    pub loss_detected: bool,
    pub delay: &'a QueueDelay,
    pub is_at_max_rate: bool,
}

#[derive(Default)]
pub struct RefWnd {
    is_l4s: bool,
    mss: f64,
    pub ref_wnd: f64,
    ref_wnd_i: f64,
    ref_wnd_i_update_allowed: bool,
    /// Whether there has been a loss or a mark since the last reaction.
    loss_detected: bool,
    data_units_marked: bool,
    last_congestion_detected_time: f64,
    last_reaction_to_congestion_time: f64,

    max_bytes_in_flight: u64,
    max_bytes_in_flight_prev: u64,
    round_start: f64,

    pub l4s_alpha: f64,
    last_update_l4s_alpha_time: f64,
    data_units_delivered_this_rtt: u32,
    data_units_marked_this_rtt: u32,
}

impl RefWnd {
    /// The draft's clock starts with the call, so its times of zero are `start.now` here.
    pub fn new(is_l4s: bool, start: &Start) -> Self {
        Self {
            is_l4s,
            mss: start.packet_bytes as f64,
            ref_wnd: MIN_REF_WND,
            ref_wnd_i: 1.0,
            ref_wnd_i_update_allowed: true,
            last_congestion_detected_time: start.now.as_secs_f64(),
            last_reaction_to_congestion_time: start.now.as_secs_f64(),
            ..Self::default()
        }
    }

    pub fn on_sent(&mut self, bytes_in_flight: u64) {
        self.max_bytes_in_flight = self.max_bytes_in_flight.max(bytes_in_flight);
    }

    pub fn on_feedback(&mut self, feedback: &Feedback, signals: &Signals<'_>) {
        let marked = feedback.packets.iter().filter(|outcome| outcome.ce);
        let bytes_newly_acked_ce: u64 = marked.map(|outcome| outcome.sent.bytes).sum();
        self.loss_detected |= signals.loss_detected;
        self.data_units_marked |= bytes_newly_acked_ce > 0;
        self.update_l4s_alpha(feedback, signals);

        let distance = 8.0 * (self.ref_wnd - self.ref_wnd_i) / self.ref_wnd_i;
        let scl = (distance * distance).clamp(0.1, 1.0);
        self.reduce(signals, scl);
        self.increase(signals, scl, feedback.newly_acked.saturating_sub(bytes_newly_acked_ce));

        if signals.now - self.round_start >= signals.s_rtt {
            self.round_start = signals.now;
            self.max_bytes_in_flight_prev = self.max_bytes_in_flight;
            self.max_bytes_in_flight = feedback.flight;
        }
    }

    fn update_l4s_alpha(&mut self, feedback: &Feedback, signals: &Signals<'_>) {
        for outcome in &feedback.packets {
            self.data_units_delivered_this_rtt += u32::from(outcome.arrived.is_some());
            self.data_units_marked_this_rtt += u32::from(outcome.ce);
        }
        let is_due = signals.now - self.last_update_l4s_alpha_time >= signals.s_rtt.min(0.01);
        if !is_due || self.data_units_delivered_this_rtt == 0 {
            return;
        }
        let fraction_marked =
            f64::from(self.data_units_marked_this_rtt) / f64::from(self.data_units_delivered_this_rtt);
        if fraction_marked >= self.l4s_alpha {
            self.l4s_alpha += L4S_AVG_G_UP * (fraction_marked - self.l4s_alpha);
        } else {
            self.l4s_alpha *= 1.0 - L4S_AVG_G_DOWN;
        }
        self.last_update_l4s_alpha_time = signals.now;
        self.data_units_delivered_this_rtt = 0;
        self.data_units_marked_this_rtt = 0;
    }

    /// "Reference Window Reduction". `scl` is small while the window is near the one that last met congestion.
    fn reduce(&mut self, signals: &Signals<'_>, scl: f64) {
        let &Signals { now, s_rtt, delay, .. } = signals;
        let is_signalled = self.loss_detected || self.data_units_marked;
        if is_signalled {
            self.last_congestion_detected_time = now;
        }
        let since_reaction = now - self.last_reaction_to_congestion_time;
        let half_target = delay.qdelay_target / 2.0;
        let is_congested = is_signalled || delay.qdelay_avg > half_target;
        if !is_congested || since_reaction < VIRTUAL_RTT.min(s_rtt) {
            return;
        }
        if self.ref_wnd_i_update_allowed {
            self.ref_wnd_i = self.ref_wnd;
            self.ref_wnd_i_update_allowed = false;
        }
        let reactions_per_rtt = (s_rtt / VIRTUAL_RTT).max(1.0);
        if self.loss_detected {
            self.ref_wnd *= BETA_LOSS;
        } else if self.data_units_marked && !self.is_l4s {
            self.ref_wnd *= BETA_ECN;
        } else if self.data_units_marked {
            let mut backoff = self.l4s_alpha / 2.0 / reactions_per_rtt;
            if delay.qdelay < delay.qdelay_target * 0.25 {
                backoff *= scl.max(0.25) * delay.ref_wnd_delay_scale.max(0.25);
            }
            if since_reaction > 100.0 * VIRTUAL_RTT.max(s_rtt) {
                self.ref_wnd = self.ref_wnd.min(self.max_bytes_in_flight_prev as f64);
            }
            self.ref_wnd *= 1.0 - backoff;
        } else {
            let l4s_alpha_v = ((delay.qdelay_avg - half_target) / half_target).min(1.0);
            self.ref_wnd *= 1.0 - l4s_alpha_v / 2.0 / reactions_per_rtt;
        }
        self.ref_wnd = self.ref_wnd.max(MIN_REF_WND);
        self.last_reaction_to_congestion_time = now;
        self.loss_detected = false;
        self.data_units_marked = false;
    }

    /// "Reference Window Increase".
    fn increase(&mut self, signals: &Signals<'_>, scl: f64, bytes_newly_acked_minus_ce: u64) {
        let &Signals { now, s_rtt, delay, .. } = signals;
        let caution = POST_CONGESTION_DELAY_RTT * VIRTUAL_RTT.max(s_rtt);
        let post_congestion_scale = ((now - self.last_congestion_detected_time) / caution).clamp(0.0, 1.0);
        let ref_wnd_ratio = (self.mss / self.ref_wnd).min(1.0);

        let mut increment = bytes_newly_acked_minus_ce as f64 * ref_wnd_ratio;
        increment *= (s_rtt / VIRTUAL_RTT).min(1.0);
        increment *= scl.max(0.25);
        increment *= delay.ref_wnd_delay_scale.max(0.1);
        increment *= 1.0 + MUL_INCREASE_FACTOR * self.ref_wnd / self.mss * post_congestion_scale * scl;

        let max_bytes_in_flight = self.max_bytes_in_flight.max(self.max_bytes_in_flight_prev) as f64;
        let max_allowed = self.mss + max_bytes_in_flight * BYTES_IN_FLIGHT_HEAD_ROOM;
        if increment > 0.0 && self.ref_wnd + increment <= max_allowed && !signals.is_at_max_rate {
            self.ref_wnd += increment;
            self.ref_wnd_i_update_allowed = true;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rtp_controller::{Outcome, Sent};

    /// The window after one report on a full window of 100 packets of 1,000 bytes, at an RTT of 50 ms.
    fn after(is_l4s: bool, marked: usize, loss_detected: bool, qdelay: f64, newly_acked: u64) -> f64 {
        let mut window = RefWnd::new(is_l4s, &Start { packet_bytes: 1000, ..Start::default() });
        window.ref_wnd = 100_000.0;
        window.on_sent(100_000);
        let mut delay = QueueDelay::new(false);
        delay.qdelay = qdelay;
        delay.qdelay_avg = qdelay;
        let sent = Sent { bytes: 1000, ..Sent::default() };
        let packets = (0..10).map(|index| Outcome { sent, arrived: Some(sent.now), ce: index < marked }).collect();
        let feedback = Feedback { packets, newly_acked, ..Feedback::default() };
        let signals = Signals { now: 2.5, s_rtt: 0.05, loss_detected, delay: &delay, is_at_max_rate: false };
        window.on_feedback(&feedback, &signals);
        window.ref_wnd.round()
    }

    #[test]
    fn each_signal_of_congestion_cuts_the_window_by_the_draft_s_factor() {
        assert_eq!(after(true, 0, true, 0.0, 0), 70_000.0);
        assert_eq!(after(false, 1, false, 0.0, 0), 80_000.0);
        // Alpha is an eighth of 80%. It is halved, and spread over the two reactions in an RTT.
        assert_eq!(after(true, 8, false, 0.0, 0), 97_500.0);
        // 45 ms is half of the way from half the target to the target.
        assert_eq!(after(true, 0, false, 0.045, 0), 87_500.0);
        assert_eq!(after(true, 0, false, 0.03, 0), 100_000.0);
    }

    #[test]
    fn fifty_round_trips_after_congestion_a_window_grows_by_a_packet_and_one_percent_in_each() {
        assert_eq!(after(true, 0, false, 0.0, 100_000), 102_000.0);
    }
}
