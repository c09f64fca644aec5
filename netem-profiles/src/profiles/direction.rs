//! The keys of one direction that do not change over time.

use std::time::Duration;

use crate::link::direction::Direction;
use crate::link::framing::Framing;
use crate::link::impairments::Impairments;
use crate::link::selector::Selector;
use crate::link_model::queue::QueueSpec;
use crate::reader::error::Result;
use crate::reader::node::{Node, Value};
use crate::reader::table::Table;
use crate::traces::feed::Feed;
use crate::units::Bytes;

/// Reads a direction, and leaves its phases empty. A key that may be inherited comes from `link` unless `own` has it.
pub(super) fn read_without_phases(own: &Table<'_>, link: &Table<'_>, feed: Feed, mtu: u32) -> Result<Direction> {
    let table_with = |key| if own.raw(key).is_some() { own } else { link };
    let reorder = jitter_may_reorder(table_with("reorder"))?;
    Ok(Direction {
        phases: Vec::new(),
        period: None,
        trace: feed.slots,
        queue: table_with("queue").get("queue")?.unwrap_or(QueueSpec::Fifo),
        overhead: table_with("overhead").within::<i64>("overhead", -128..=1000)?.unwrap_or(0) as i32,
        mtu,
        reorder,
        varying: feed.varying,
        burst: table_with("burst").get::<Bytes>("burst")?.filter(|bytes| bytes.0 > 0),
        aggregation: own.time("aggregation", Duration::ZERO..=Duration::from_secs(1))?.filter(|time| !time.is_zero()),
        mishaps: Impairments::read(own)?,
        framing: Framing::read(table_with("mpu"), table_with("framing"))?,
        ce_selector: table_with("queue").raw("queue").map(Selector::read).transpose()?.flatten(),
    })
}

/// Whether `reorder` is `true`. If that key is a table, [`Impairments`] reads it.
fn jitter_may_reorder(table: &Table<'_>) -> Result<bool> {
    if let Some(Node { value: Value::Table(_), .. }) = table.raw("reorder") {
        return Ok(false);
    }
    let reorder = table.get("reorder").map_err(|error| {
        error.place.error("reorder: write true to let jitter reorder, or { share = \"2%\", delay = \"5ms\" }")
    })?;
    Ok(reorder.unwrap_or(false))
}

/// Refuses a token bucket that cannot work. Errors point at the keys of `link`.
pub(super) fn check_bucket(direction: &Direction, link: &Table<'_>) -> Result<()> {
    let Some(Bytes(bucket)) = direction.bucket() else { return Ok(()) };
    let key = if direction.is_policed() { "queue" } else { "burst" };
    let packet = direction.full_packet();
    if direction.is_policed() && direction.burst.is_some() {
        return Err(link.error("burst", "a policer has its own burst; remove this key"));
    }
    if bucket < packet.into() {
        return Err(link.error(key, format!("a bucket of {bucket} bytes cannot pass one packet of {packet}")));
    }
    if bucket > u32::MAX.into() {
        return Err(link.error(key, "the bucket is over the limit of 4.29 GB"));
    }
    if direction.trace.is_some() {
        return Err(link.error(
            key,
            "a token bucket needs a rate to fill at, and a Mahimahi trace gives delivery opportunities instead",
        ));
    }
    Ok(())
}
