//! Video on demand: a player fetches segments on one connection, and chooses the bitrate of each.

mod player;

use std::fmt;
use std::time::Duration;

use netem_profiles::reader::{Node, Result, Table, Value};
use netem_profiles::units::{Rate, Time};
use serde::{Deserialize, Serialize};

use super::client::Client;
use super::requests::Requests;
use super::workload::{Demand, Keys, STREAMS_OF_A_CLIENT, Workload};
use player::Player;

const DEFAULT_LADDER: [u64; 4] = [1_000_000, 2_000_000, 3_000_000, 5_000_000];
const DEFAULT_SEGMENT: Duration = Duration::from_secs(4);
const DEFAULT_BUFFER: Duration = Duration::from_secs(30);
const MOST_RUNGS: usize = 32;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Streaming {
    /// How long each segment plays.
    pub segment: Duration,
    /// The bitrates to choose from, in rising order.
    pub ladder: Vec<Rate>,
    /// The most video that the player holds.
    pub buffer: Duration,
}

impl Keys for Streaming {
    const WORDS: &str = "streaming";
    const KEYS: &[&str] = &["streaming"];

    fn read(flow: &Table<'_>, _lifetime: Duration) -> Result<Self> {
        let given = flow.raw("streaming").unwrap_or(flow.node);
        let empty = Node { value: Value::Table(Vec::new()), place: given.place.clone() };
        let node = match given.value {
            Value::Bool(true) => &empty,
            Value::Table(_) => given,
            _ => return Err(flow.error("streaming", "must be true, or a table with segment, ladder and buffer")),
        };
        let table = Table::open(node, "streaming", &["segment", "ladder", "buffer"])?;
        let segment =
            table.time("segment", Duration::from_millis(100)..=Duration::from_secs(60))?.unwrap_or(DEFAULT_SEGMENT);
        let buffer = table.time("buffer", Duration::ZERO..=Duration::from_secs(3600))?.unwrap_or(DEFAULT_BUFFER);
        if buffer < 2 * segment {
            let cause =
                format!("{} cannot hold two segments of {}: one that plays and the next", Time(buffer), Time(segment));
            return Err(table.error("buffer", cause));
        }
        Ok(Self { segment, ladder: read_ladder(&table)?, buffer })
    }
}

fn read_ladder(table: &Table<'_>) -> Result<Vec<Rate>> {
    let Some(mut ladder) = table.get::<Vec<Rate>>("ladder")? else { return Ok(DEFAULT_LADDER.map(Rate).to_vec()) };
    ladder.sort();
    ladder.dedup();
    let is_bitrate = |rate: &Rate| (Rate(1000)..=Rate(10_000_000_000)).contains(rate);
    if ladder.is_empty() || ladder.len() > MOST_RUNGS || !ladder.iter().all(is_bitrate) {
        return Err(table.error("ladder", format!("needs from 1 to {MOST_RUNGS} bitrates, each from 1kbit to 10Gbit")));
    }
    Ok(ladder)
}

impl Workload for Streaming {
    fn requests(&self, start: Duration, _seed: u64) -> Requests {
        Requests::sole(start, None)
    }

    fn client(&self, start: Duration, _seed: u64) -> Option<Box<dyn Client>> {
        Some(Box::new(Player::new(self.segment, self.ladder.clone(), self.buffer, start)))
    }

    fn is_one_connection(&self) -> bool {
        true
    }

    fn demand(&self) -> Demand {
        Demand::Scheduled
    }

    fn mean_rate(&self) -> Option<f64> {
        Some(self.ladder.last()?.0 as f64 / 8.0)
    }

    fn usual_metrics(&self) -> &'static [&'static str] {
        &["bitrate_mbps", "stalled_s", "delay_p95_ms"]
    }

    fn most_streams(&self) -> u32 {
        STREAMS_OF_A_CLIENT
    }
}

impl fmt::Display for Streaming {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ladder: Vec<String> = self.ladder.iter().map(Rate::to_string).collect();
        let segment = Time(self.segment);
        let buffer = Time(self.buffer);
        write!(f, "video in segments of {segment} at {}, with a buffer of {buffer}", ladder.join(" or "))
    }
}
