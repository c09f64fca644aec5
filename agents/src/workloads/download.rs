//! One download, which its application may cap or pause.

use std::fmt;
use std::time::Duration;

use netem_profiles::reader::{Result, Table};
use netem_profiles::units::{Bytes, Rate, Time};
use serde::{Deserialize, Serialize};

use super::requests::Requests;
use super::supply::Supply;
use super::workload::{Demand, Keys, Workload};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Download {
    /// `None` to send until the flow is stopped.
    pub size: Option<Bytes>,
    pub supply: Supply,
}

impl Download {
    pub fn new(size: Option<Bytes>, supply: Supply) -> Self {
        Self { size, supply }
    }

    /// The flow's `rate`.
    pub fn rate(&self) -> Option<Rate> {
        self.supply.rate.map(|bytes_a_second| Rate((bytes_a_second * 8.0) as u64))
    }
}

/// A flow's `size`.
pub fn read_size(flow: &Table<'_>) -> Result<Option<Bytes>> {
    match flow.get("size")? {
        Some(Bytes(0)) => Err(flow.error("size", "must be above zero; omit it to send until the end")),
        size => Ok(size),
    }
}

/// A flow's `rate`.
pub fn read_rate(flow: &Table<'_>) -> Result<Option<Rate>> {
    flow.within("rate", Rate(1000)..=Rate(1_000_000_000_000))
}

/// A flow's `on` and `off`.
pub(super) fn read_on_off(flow: &Table<'_>) -> Result<Option<(Duration, Duration)>> {
    let period = |key| flow.time(key, Duration::from_millis(1)..=Duration::MAX);
    match (period("on")?, period("off")?) {
        (Some(on), Some(off)) => Ok(Some((on, off))),
        (None, None) => Ok(None),
        _ => Err(flow.node.error("\"on\" and \"off\" go together; set both")),
    }
}

impl Keys for Download {
    const WORDS: &str = "a download";
    const KEYS: &[&str] = &["size", "rate", "on", "off"];

    fn read(flow: &Table<'_>, _lifetime: Duration) -> Result<Self> {
        let on_off = read_on_off(flow)?;
        let size = read_size(flow)?;
        let rate = read_rate(flow)?.map(|rate| rate.0 as f64 / 8.0);
        Ok(Self { size, supply: Supply { rate, on_off } })
    }
}

impl Workload for Download {
    fn requests(&self, start: Duration, _seed: u64) -> Requests {
        Requests::sole(start, self.size.map(|size| size.0))
    }

    fn is_one_connection(&self) -> bool {
        true
    }

    fn demand(&self) -> Demand {
        if self.supply == Supply::default() { Demand::Greedy } else { Demand::RateLimited }
    }

    fn usual_metrics(&self) -> &'static [&'static str] {
        if self.is_endless() {
            &["goodput_mbps", "delay_p95_ms", "loss_share"]
        } else {
            &["completion_s", "delay_p95_ms", "loss_share"]
        }
    }

    fn is_endless(&self) -> bool {
        self.size.is_none()
    }

    fn supply(&self) -> Supply {
        self.supply
    }
}

impl fmt::Display for Download {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.size {
            Some(size) => write!(f, "{size}")?,
            None => f.write_str("no size limit")?,
        }
        if let Some(rate) = self.rate() {
            write!(f, ", at most {rate}")?;
        }
        if let Some((on, off)) = self.supply.on_off {
            write!(f, ", {} on and {} off", Time(on), Time(off))?;
        }
        Ok(())
    }
}
