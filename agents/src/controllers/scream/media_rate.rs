//! "Media Rate Control" and "Packet Pacing".

use crate::rtp_controller::{Frame, Start};

const PACKET_OVERHEAD: f64 = 20.0;
const RATE_ADJUST_GAIN: f64 = 1.0 / 16.0;
const FRAME_SIZE_DEV_ALPHA: f64 = 1.0 / 64.0;
const RATE_PACE_MIN: f64 = 50_000.0 / 8.0;
const PACKET_PACING_HEADROOM: f64 = 1.5;
const MAX_RELAXED_PACING_FACTOR: f64 = 4.0;
const RELAXED_PACING_LIMIT_LOW: f64 = 0.8;

pub struct MediaRate {
    mss: f64,
    frame_period: f64,
    target_bitrate_min: f64,
    target_bitrate_max: f64,
    pub target_bitrate: f64,
    /// Whether the window allows the maximum. The target alone does not say so if the minimum is as high.
    pub is_at_max: bool,
    rate_adjust_factor: f64,
    frame_size_dev: f64,
}

impl MediaRate {
    pub fn new(start: &Start) -> Self {
        Self {
            mss: start.packet_bytes as f64,
            frame_period: start.frame_period.as_secs_f64(),
            target_bitrate_min: start.min_rate,
            target_bitrate_max: start.max_rate,
            target_bitrate: start.min_rate,
            is_at_max: false,
            rate_adjust_factor: 0.0,
            frame_size_dev: 0.0,
        }
    }

    pub fn on_frame(&mut self, frame: &Frame) {
        let error = (frame.queue_delay.as_secs_f64() - self.frame_period / 4.0) / self.frame_period;
        self.rate_adjust_factor = (self.rate_adjust_factor + error * RATE_ADJUST_GAIN).clamp(0.0, 0.5);
        let frame_size_nom = self.target_bitrate * self.frame_period;
        let deviation = ((frame.bytes as f64 - frame_size_nom) / frame_size_nom).max(0.0);
        self.frame_size_dev = (self.frame_size_dev + FRAME_SIZE_DEV_ALPHA * (deviation - self.frame_size_dev)).min(0.2);
    }

    pub fn update(&mut self, ref_wnd: f64, s_rtt: f64) {
        let ref_wnd_ratio = (self.mss / ref_wnd).min(1.0);
        let mut scale = 1.0 - (ref_wnd_ratio - 0.1).clamp(0.0, 0.2);
        scale *= self.mss / (self.mss + PACKET_OVERHEAD);
        scale /= 1.2 + self.rate_adjust_factor + self.frame_size_dev;
        let allowed = scale * ref_wnd / s_rtt;
        self.is_at_max = allowed >= self.target_bitrate_max;
        self.target_bitrate = allowed.clamp(self.target_bitrate_min, self.target_bitrate_max);
    }

    pub fn pace_bitrate(&self) -> f64 {
        let nominal_rate = self.target_bitrate / self.target_bitrate_max;
        let relaxation = (nominal_rate - RELAXED_PACING_LIMIT_LOW) / (1.0 - RELAXED_PACING_LIMIT_LOW);
        let pace_rate_scale = (1.0 - relaxation).clamp(1.0 / MAX_RELAXED_PACING_FACTOR, 1.0);
        self.target_bitrate.max(RATE_PACE_MIN) * PACKET_PACING_HEADROOM / pace_rate_scale
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_target_is_the_window_over_the_rtt_with_headroom_and_pacing_relaxes_near_the_maximum() {
        let start = Start { min_rate: 1e4, max_rate: 1e6, packet_bytes: 980, ..Start::default() };
        let mut rate = MediaRate::new(&start);
        rate.update(60_000.0, 0.098);
        assert_eq!((rate.target_bitrate.round(), rate.pace_bitrate().round()), (500_000.0, 750_000.0));
        rate.update(108_000.0, 0.098);
        assert_eq!((rate.target_bitrate.round(), rate.pace_bitrate().round()), (900_000.0, 2_700_000.0));
        rate.update(1e9, 0.098);
        assert_eq!((rate.target_bitrate, rate.pace_bitrate()), (1e6, 6e6));
    }
}
