//! The data of a download, and how fast its sender produces it.

use std::sync::LazyLock;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::requests::ENDLESS;

/// The content of every download.
pub(crate) static ZEROS: LazyLock<bytes::Bytes> = LazyLock::new(|| vec![0; 4 << 20].into());

/// How fast the sending application produces data. The default has it all at once.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Supply {
    /// Bytes a second while on.
    pub rate: Option<f64>,
    pub on_off: Option<(Duration, Duration)>,
}

/// Where an application is in its cycle of writing and pausing.
struct Cycle {
    is_on: bool,
    next_change: Duration,
    /// For how long it has been on in all.
    time_on: Duration,
}

impl Supply {
    /// A rate-capped application writes this often, or when it has this much if that takes longer.
    const TICK: Duration = Duration::from_millis(1);
    const CHUNK: f64 = 1400.0;

    /// The bytes a second over whole cycles. `None` without a `rate`.
    pub(super) fn mean_rate(&self) -> Option<f64> {
        let share_on = self.on_off.map_or(1.0, |(on, off)| on.div_duration_f64(on + off));
        Some(self.rate? * share_on)
    }

    fn cycle(&self, elapsed: Duration) -> Cycle {
        let Some((on, off)) = self.on_off else {
            return Cycle { is_on: true, next_change: Duration::MAX, time_on: elapsed };
        };
        let cycles = (elapsed.as_nanos() / (on + off).as_nanos()) as u32;
        let began = (on + off) * cycles;
        let is_on = elapsed < began + on;
        Cycle {
            is_on,
            next_change: if is_on { began + on } else { began + on + off },
            time_on: on * cycles + (elapsed - began).min(on),
        }
    }

    /// How much more than `written` it offers at `elapsed`, and when to ask again after taking it.
    pub fn offer(&self, elapsed: Duration, written: u64) -> (u64, Duration) {
        let Cycle { is_on, next_change, time_on } = self.cycle(elapsed);
        if !is_on {
            return (0, next_change);
        }
        let Some(rate) = self.rate else { return (ENDLESS, next_change) };
        let tick = Duration::from_secs_f64(Self::CHUNK / rate).max(Self::TICK);
        let ticks = (time_on.as_nanos() / tick.as_nanos()) as u32 + 1;
        let made = (rate * (tick * ticks).as_secs_f64()).round() as u64;
        let next_tick = elapsed + tick * ticks - time_on;
        (made.saturating_sub(written), next_tick.min(next_change))
    }
}
