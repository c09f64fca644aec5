//! Short downloads that arrive as a Poisson process, each on a connection of its own.

use std::time::Duration;
use std::{fmt, iter};

use netem_profiles::reader::{Result, Table};
use netem_profiles::seeds::stream;
use netem_profiles::units;
use rand::RngExt;
use rand_distr::Exp1;
use serde::{Deserialize, Serialize};

use super::requests::{Request, Requests};
use super::sizes::SizeDistribution;
use super::workload::{Demand, Keys, Workload};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ShortFlows {
    /// The mean count of downloads that begin in a second.
    pub per_second: f64,
    pub sizes: SizeDistribution,
}

impl Keys for ShortFlows {
    const WORDS: &str = "short flows";
    const KEYS: &[&str] = &["arrivals", "size"];

    fn read(flow: &Table<'_>, _lifetime: Duration) -> Result<Self> {
        let arrivals = flow.raw("arrivals").map(|node| node.label()).unwrap_or_default();
        let per_second = match units::split(&arrivals) {
            Ok((count, "/s")) if (0.001..=1000.0).contains(&count) => count,
            _ => {
                let cause = "must be a number of downloads a second from 0.001 to 1000, as in \"20/s\"";
                return Err(flow.error("arrivals", cause));
            }
        };
        Ok(Self { per_second, sizes: SizeDistribution::read(flow, Self::WORDS)? })
    }
}

impl Workload for ShortFlows {
    fn requests(&self, start: Duration, seed: u64) -> Requests {
        let Self { per_second, sizes } = self.clone();
        let mut arrival_draws = stream(seed, "arrivals");
        let mut size_draws = stream(seed, "sizes");
        let mut arrival = start;
        Requests::new(iter::repeat_with(move || {
            arrival += Duration::from_secs_f64(arrival_draws.sample::<f64, _>(Exp1) / per_second);
            Request { start: arrival, size: sizes.draw(&mut size_draws), sole: false }
        }))
    }

    fn is_one_connection(&self) -> bool {
        false
    }

    fn demand(&self) -> Demand {
        Demand::Scheduled
    }

    fn mean_rate(&self) -> Option<f64> {
        Some(self.per_second * self.sizes.mean())
    }

    fn usual_metrics(&self) -> &'static [&'static str] {
        &["fct_p50_ms", "fct_p95_ms"]
    }
}

impl fmt::Display for ShortFlows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} short downloads a second, of {}", self.per_second, self.sizes)
    }
}
