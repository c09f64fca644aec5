//! The statistical model of a video encoder in RFC 8593, section 5.

use std::time::Duration;

use netem_profiles::seeds::stream;
use rand::RngExt;
use rand_distr::Exp1;
use rand_pcg::Pcg64Mcg;

use super::settings::{Call, LEAST_FRAME};

/// `K_d`: the frames in a transient.
const BURST_FRAMES: u32 = 8;
/// `K_B` over `B0` in the RFC's example, which is 13.5 kB at 1 Mbit/s and 30 frames a second. As a ratio it lets a
/// transient keep the target at any rate.
const KEY_FRAME_RATIO: f64 = 3.24;
/// A change of the target is abrupt, and so starts a transient, if it is over this share of the old rate.
const ABRUPT_CHANGE: f64 = 0.5;

/// The chance part of one frame. Each frame has its own, whether it is encoded or skipped.
#[derive(Clone, Copy)]
pub struct Noise {
    /// The time that encoding takes.
    pub delay: Duration,
    /// `DELTA_B`.
    size: f64,
}

pub struct Encoded {
    pub bytes: u64,
    pub is_key: bool,
}

pub struct Encoder {
    call: Call,
    random: Pcg64Mcg,
    /// `R_v` as the encoder last took it up, in bytes a second.
    pub rate: f64,
    /// When the rate last changed, or the first frame was made.
    changed_at: Option<Duration>,
    /// The frames that are left of a transient.
    burst_left: u32,
}

impl Encoder {
    /// It starts with a key frame, at its least rate (RFC 8867, section 4.3).
    pub fn new(call: Call, seed: u64) -> Self {
        Self { call, random: stream(seed, "encoder"), rate: call.min_rate, changed_at: None, burst_left: BURST_FRAMES }
    }

    /// Section 5.3. The difference of two exponential draws has a Laplace distribution. So the intervals between
    /// encoded frames have the RFC's, and yet the frames never drift from the camera's clock.
    pub fn draw_noise(&mut self) -> Noise {
        let [delay, more, less] = [(); 3].map(|()| self.call.noise * self.random.sample::<f64, _>(Exp1));
        Noise { delay: self.call.frame_period().mul_f64(delay.min(1.0)), size: more - less }
    }

    /// Takes up the `target`, unless the last change was too recent (sections 5.1 and 5.4).
    pub fn follow(&mut self, now: Duration, target: f64) {
        let target = target.clamp(self.call.min_rate, self.call.max_rate);
        let changed_at = *self.changed_at.get_or_insert(now);
        if target == self.rate || now < changed_at + self.call.reaction {
            return;
        }
        if (target - self.rate).abs() > ABRUPT_CHANGE * self.rate {
            self.request_key_frame();
        }
        self.rate = target;
        self.changed_at = Some(now);
    }

    pub fn request_key_frame(&mut self) {
        self.burst_left = BURST_FRAMES;
    }

    /// A transient is a key frame, and then smaller frames that make up for it (section 5.2).
    pub fn encode(&mut self, noise: Noise) -> Encoded {
        let is_key = self.burst_left == BURST_FRAMES;
        let ratio = match self.burst_left {
            0 => 1.0,
            BURST_FRAMES => KEY_FRAME_RATIO,
            _ => (f64::from(BURST_FRAMES) - KEY_FRAME_RATIO) / f64::from(BURST_FRAMES - 1),
        };
        self.burst_left = self.burst_left.saturating_sub(1);
        let bytes = self.rate / self.call.fps * ratio * (1.0 + noise.size);
        Encoded { bytes: (bytes.round() as u64).max(LEAST_FRAME), is_key }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workloads::pauses::Pauses;

    fn encoder(noise: f64) -> Encoder {
        let reaction = Duration::from_millis(200);
        let call = Call {
            min_rate: 18_750.0,
            max_rate: 187_500.0,
            fps: 30.0,
            reaction,
            noise,
            headroom: 0.0,
            pauses: Pauses::NONE,
            share_on: 1.0,
        };
        Encoder::new(call, 1)
    }

    fn sizes(encoder: &mut Encoder, count: usize) -> Vec<u64> {
        let mut next = || {
            let noise = encoder.draw_noise();
            encoder.encode(noise).bytes
        };
        (0..count).map(|_| next()).collect()
    }

    #[test]
    fn it_ignores_a_target_for_200_ms_after_a_change_and_keeps_to_its_range() {
        let mut encoder = encoder(0.0);
        let rates = [(0, 1e5), (199, 1e5), (200, 1e5), (399, 1e9), (400, 1e9), (600, 0.0)].map(|(ms, target)| {
            encoder.follow(Duration::from_millis(ms), target);
            encoder.rate
        });
        assert_eq!(rates, [18_750.0, 18_750.0, 1e5, 1e5, 187_500.0, 18_750.0]);
    }

    #[test]
    fn an_abrupt_change_to_1_mbit_gives_the_rfc_s_key_frame_and_eight_frames_keep_the_rate() {
        let mut encoder = encoder(0.0);
        encoder.follow(Duration::ZERO, 0.0);
        sizes(&mut encoder, 10);
        encoder.follow(Duration::from_secs(1), 125_000.0);
        assert_eq!(sizes(&mut encoder, 9), [13_500, 2833, 2833, 2833, 2833, 2833, 2833, 2833, 4167]);
        encoder.follow(Duration::from_secs(2), 150_000.0);
        assert_eq!(sizes(&mut encoder, 1), [5000]);
    }

    /// The mean absolute deviation of a Laplace distribution is its scale.
    #[test]
    fn sizes_and_intervals_deviate_by_the_scale_of_the_noise() {
        let mut encoder = encoder(0.15);
        let sizes = sizes(&mut encoder, 20_008);
        let of_sizes = sizes[8..].iter().map(|&size| (size as f64 / 625.0 - 1.0).abs()).sum::<f64>() / 20_000.0;
        let delays: Vec<f64> = (0..=20_000).map(|_| encoder.draw_noise().delay.as_secs_f64() * 30.0).collect();
        let of_intervals = delays.windows(2).map(|pair| (pair[1] - pair[0]).abs()).sum::<f64>() / 20_000.0;
        assert!((of_sizes - 0.15).abs() < 0.005 && (of_intervals - 0.15).abs() < 0.005, "{of_sizes} {of_intervals}");
    }
}
