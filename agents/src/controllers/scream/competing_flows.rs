//! "Competing Flows Compensation": a higher delay target beside flows that fill the buffer.

use std::collections::VecDeque;

use super::queue_delay::{QDELAY_TARGET_LO, QueueDelay};

const QDELAY_TARGET_HI: f64 = 0.4;
const VARIANCE_SAMPLES: usize = 200;
const AVERAGE_SAMPLES: usize = 50;
/// The draft does not say how often to sample. Its predecessor, RFC 8298, samples the queue delay this often.
const SAMPLE_INTERVAL: f64 = 0.05;
/// The draft does not say how to average `loss_event_rate`. With this gain it covers about 100 round trips.
const LOSS_EVENT_GAIN: f64 = 0.01;

#[derive(Default)]
pub struct CompetingFlows {
    /// The newest comes first.
    qdelay_norm_history: VecDeque<f64>,
    next_sample: f64,
    loss_event_rate: f64,
    round_end: f64,
    round_had_loss: bool,
}

fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    values.sum::<f64>() / count
}

impl CompetingFlows {
    pub fn adjust_qdelay_target(&mut self, now: f64, s_rtt: f64, loss_detected: bool, delay: &mut QueueDelay) {
        self.round_had_loss |= loss_detected;
        if now >= self.round_end {
            self.loss_event_rate += LOSS_EVENT_GAIN * (f64::from(self.round_had_loss) - self.loss_event_rate);
            self.round_had_loss = false;
            self.round_end = now + s_rtt;
        }
        if now < self.next_sample {
            return;
        }
        self.next_sample = now + SAMPLE_INTERVAL;
        self.qdelay_norm_history.push_front(delay.qdelay / QDELAY_TARGET_LO);
        self.qdelay_norm_history.truncate(VARIANCE_SAMPLES);
        delay.qdelay_target = self.next_target(delay.qdelay_target).clamp(QDELAY_TARGET_LO, QDELAY_TARGET_HI);
    }

    fn next_target(&self, qdelay_target: f64) -> f64 {
        let history = || self.qdelay_norm_history.iter().copied();
        let centre = mean(history());
        let qdelay_norm_var = mean(history().map(|value| (value - centre).powi(2)));
        let qdelay_norm_avg = mean(history().take(AVERAGE_SAMPLES));
        let new_target = (qdelay_norm_avg + qdelay_norm_var.sqrt()) * QDELAY_TARGET_LO;
        if self.loss_event_rate > 0.002 {
            1.5 * new_target
        } else if qdelay_norm_var < 0.2 {
            new_target
        } else if new_target < QDELAY_TARGET_LO {
            new_target.max(0.5 * qdelay_target)
        } else {
            0.9 * qdelay_target
        }
    }
}
