//! "Detecting Increased Queue Delay".

use std::collections::VecDeque;
use std::time::Duration;

use crate::rtp_controller::Feedback;

pub const VIRTUAL_RTT: f64 = 0.025;
pub const QDELAY_TARGET_LO: f64 = 0.06;
const QDELAY_AVG_G: f64 = 1.0 / 4.0;
const QDELAY_MIN_MAX_AVG_G: f64 = 1.0 / 16.0;
const QDELAY_DEV_AVG_G: f64 = 1.0 / 32.0;
const QDELAY_DEV_THRESHOLD: f64 = 0.01;
/// The base delay is the least of this many minutes (RFC 6817, section 2.5).
const BASE_HISTORY: u64 = 10;

pub struct QueueDelay {
    reduce_jitter: bool,
    /// Each recent minute, with its least one-way delay.
    base_delays: VecDeque<(u64, Duration)>,
    pub qdelay: f64,
    pub qdelay_avg: f64,
    pub qdelay_target: f64,
    pub ref_wnd_delay_scale: f64,
    qdelay_max_avg: f64,
    qdelay_min_avg: f64,
    qdelay_dev_avg: f64,
    last_update_qdelay_avg_time: f64,
}

impl QueueDelay {
    pub fn new(reduce_jitter: bool) -> Self {
        Self {
            reduce_jitter,
            base_delays: VecDeque::new(),
            qdelay: 0.0,
            qdelay_avg: 0.0,
            qdelay_target: QDELAY_TARGET_LO,
            ref_wnd_delay_scale: 1.0,
            qdelay_max_avg: QDELAY_TARGET_LO,
            qdelay_min_avg: 0.0,
            qdelay_dev_avg: 0.0,
            last_update_qdelay_avg_time: 0.0,
        }
    }

    pub fn on_feedback(&mut self, feedback: &Feedback, s_rtt: f64) {
        for outcome in &feedback.packets {
            if let Some(arrived) = outcome.arrived {
                self.on_sample(feedback.now, arrived.saturating_sub(outcome.sent.now));
            }
        }
        let now = feedback.now.as_secs_f64();
        if now - self.last_update_qdelay_avg_time < VIRTUAL_RTT.min(s_rtt) {
            return;
        }
        self.last_update_qdelay_avg_time = now;
        if self.qdelay < self.qdelay_avg {
            self.qdelay_avg = self.qdelay;
        } else {
            self.qdelay_avg += QDELAY_AVG_G * (self.qdelay - self.qdelay_avg);
        }
        if self.reduce_jitter {
            self.calculate_ref_wnd_delay_scale();
        }
    }

    fn on_sample(&mut self, now: Duration, one_way_delay: Duration) {
        let minute = now.as_secs() / 60;
        match self.base_delays.back_mut() {
            Some((last, least)) if *last == minute => *least = one_way_delay.min(*least),
            _ => self.base_delays.push_back((minute, one_way_delay)),
        }
        while self.base_delays.pop_front_if(|(old, _)| *old + BASE_HISTORY <= minute).is_some() {}
        let base_delay = self.base_delays.iter().map(|&(_, least)| least).fold(one_way_delay, Duration::min);
        self.qdelay = (one_way_delay - base_delay).as_secs_f64();
        self.qdelay_max_avg = self.qdelay_max_avg.max(self.qdelay).min(self.qdelay_target);
        self.qdelay_min_avg = self.qdelay_min_avg.min(self.qdelay);
    }

    fn calculate_ref_wnd_delay_scale(&mut self) {
        self.qdelay_max_avg *= 1.0 - QDELAY_MIN_MAX_AVG_G;
        self.qdelay_min_avg += QDELAY_MIN_MAX_AVG_G * (self.qdelay_max_avg - self.qdelay_min_avg);
        self.qdelay_dev_avg += QDELAY_DEV_AVG_G * (self.qdelay_max_avg - self.qdelay_min_avg - self.qdelay_dev_avg);
        self.ref_wnd_delay_scale = (1.0 - self.qdelay_dev_avg / QDELAY_DEV_THRESHOLD).clamp(0.0, 1.0);
    }
}
