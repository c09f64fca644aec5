//! What applications offer to send, whatever the transport.

use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_distr::{Exp1, StandardNormal};
use rand_pcg::Pcg64Mcg;

use crate::Measurements;
use crate::sample::Sample;

/// The size in a request for a download without end.
pub(crate) const ENDLESS: u64 = u64::MAX;

/// The content of every download.
pub(crate) static ZEROS: std::sync::LazyLock<bytes::Bytes> = std::sync::LazyLock::new(|| vec![0; 4 << 20].into());

/// Which downloads a receiver asks for, and how the sender feeds them.
#[derive(Clone, Debug)]
pub enum Downloads {
    One {
        size: Option<u64>,
        supply: Supply,
    },
    /// A Poisson process.
    Many {
        per_second: f64,
        sizes: Sizes,
    },
}

impl Downloads {
    pub(crate) fn supply(&self) -> Supply {
        match self {
            Self::One { supply, .. } => *supply,
            Self::Many { .. } => Supply::default(),
        }
    }
}

/// A distribution of sizes in bytes.
#[derive(Clone, Debug)]
pub enum Sizes {
    OneOf(Vec<u64>),
    Exponential { mean: f64 },
    Pareto { mean: f64, shape: f64 },
    LogNormal { mean: f64, sigma: f64 },
}

impl Sizes {
    fn draw(&self, random: &mut Pcg64Mcg) -> u64 {
        let size = match *self {
            Self::OneOf(ref sizes) => return sizes[random.random_range(0..sizes.len())],
            Self::Exponential { mean } => mean * random.sample::<f64, _>(Exp1),
            Self::Pareto { mean, shape } => {
                mean * (shape - 1.0) / shape * (random.sample::<f64, _>(Exp1) / shape).exp()
            }
            Self::LogNormal { mean, sigma } => {
                mean * (sigma * random.sample::<f64, _>(StandardNormal) - sigma * sigma / 2.0).exp()
            }
        };
        (size.round() as u64).clamp(1, ENDLESS - 1)
    }
}

/// How fast the sending application produces data. The default has it all at once.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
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

/// One download, as its receiver tracks it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Request {
    pub start: Duration,
    pub size: u64,
    /// Whether it is the flow's only one.
    pub sole: bool,
}

impl Request {
    /// Records that the download has ended: whole at `end`, or else cut short.
    pub fn settle(&self, end: Option<Duration>, measured: &mut Measurements) {
        if self.sole {
            measured.completed = end;
        } else {
            measured.samples.push(Sample::Transfer { start: self.start, bytes: self.size, end });
        }
    }
}

/// The downloads still to be asked for.
#[derive(Debug)]
pub(crate) struct Arrivals {
    downloads: Downloads,
    random: Pcg64Mcg,
    pub next: Duration,
}

impl Arrivals {
    /// More than this at once means that the offered load is beyond the link for good.
    pub const MAX_OPEN: usize = 5000;

    pub fn new(downloads: Downloads, start: Duration, seed: u64) -> Self {
        let mut arrivals = Self { downloads, random: Pcg64Mcg::seed_from_u64(seed), next: start };
        if let Downloads::Many { per_second, .. } = arrivals.downloads {
            arrivals.wait(per_second);
        }
        arrivals
    }

    fn wait(&mut self, per_second: f64) {
        self.next += Duration::from_secs_f64(self.random.sample::<f64, _>(Exp1) / per_second);
    }

    /// The next download that is due, when `open` are under way.
    pub fn pop(&mut self, now: Duration, open: usize) -> anyhow::Result<Option<Request>> {
        if now < self.next {
            return Ok(None);
        }
        anyhow::ensure!(
            open < Self::MAX_OPEN,
            "{open} short downloads are under way at once, which is the limit; lower arrivals or size"
        );
        let start = self.next;
        Ok(Some(match self.downloads {
            Downloads::One { size, .. } => {
                self.next = Duration::MAX;
                Request { start, size: size.unwrap_or(ENDLESS), sole: true }
            }
            Downloads::Many { per_second, ref sizes } => {
                let size = sizes.draw(&mut self.random);
                self.wait(per_second);
                Request { start, size, sole: false }
            }
        }))
    }
}
