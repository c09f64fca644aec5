//! What a TCP or QUIC flow sends.

use std::time::Duration;

use netem_profiles::document::{Node, Result, Table, Value, choose};
use netem_profiles::{Bytes, Rate};

use super::media;
use crate::plan::workload::{Sizes, Workload};

pub fn read(table: &Table<'_>, lifetime: Duration) -> Result<Workload> {
    if let Some(node) = table.raw("media") {
        table.forbid(&["size", "rate", "on", "off", "arrivals"], "does not apply to media")?;
        return media::read(node, lifetime);
    }
    if let Some(per_second) = read_arrivals(table)? {
        table.forbid(&["rate", "on", "off"], "does not apply to short flows")?;
        return Ok(Workload::Short { per_second, sizes: read_sizes(table)? });
    }
    let period = |key| table.time(key, Duration::from_millis(1)..=Duration::MAX);
    let on_off = match (period("on")?, period("off")?) {
        (Some(on), Some(off)) => Some((on, off)),
        (None, None) => None,
        _ => return Err(table.node.error("\"on\" and \"off\" go together; set both")),
    };
    Ok(Workload::Download { size: size(table)?, rate: rate(table)?, on_off })
}

pub fn size(table: &Table<'_>) -> Result<Option<Bytes>> {
    match table.get("size")? {
        Some(Bytes(0)) => Err(table.error("size", "must be above zero; omit it to send until the end")),
        size => Ok(size),
    }
}

pub fn rate(table: &Table<'_>) -> Result<Option<Rate>> {
    table.within("rate", Rate(1000)..=Rate(1_000_000_000_000))
}

fn read_arrivals(table: &Table<'_>) -> Result<Option<f64>> {
    let Some(node) = table.raw("arrivals") else { return Ok(None) };
    match netem_profiles::units::split(&node.label()) {
        Ok((count, "/s")) if (0.001..=1000.0).contains(&count) => Ok(Some(count)),
        _ => Err(table.error("arrivals", "must be a number of downloads a second from 0.001 to 1000, as in \"20/s\"")),
    }
}

fn read_sizes(flow: &Table<'_>) -> Result<Sizes> {
    let missing = || {
        flow.node.error(
            "short flows need a size: \"100kB\", a list of sizes, or { distribution = \"pareto\", mean = \"100kB\" }",
        )
    };
    let node = flow.raw("size").ok_or_else(missing)?;
    let sizes: Vec<Bytes> = match node.value {
        Value::List(_) => flow.require("size")?,
        Value::Table(_) => return read_distribution(node)?.ok_or_else(missing),
        _ => vec![flow.require("size")?],
    };
    if sizes.is_empty() || sizes.len() > 1000 || sizes.contains(&Bytes(0)) {
        return Err(flow.error("size", "needs from 1 to 1000 sizes, each above zero"));
    }
    Ok(Sizes::OneOf(sizes))
}

/// The sizes that a table describes. `None` if it lacks its `distribution` or its `mean`.
fn read_distribution(node: &Node) -> Result<Option<Sizes>> {
    let Some(name) = node.get("distribution") else { return Ok(None) };
    let parameter = choose(name, &[("exponential", "mean"), ("pareto", "shape"), ("lognormal", "sigma")])?;
    let table = Table::open(node, "this distribution", &["distribution", "mean", parameter])?;
    let Some(mean) = table.within("mean", Bytes(1)..=Bytes(1_000_000_000_000))? else { return Ok(None) };
    Ok(Some(match parameter {
        "shape" => Sizes::Pareto { mean, shape: table.within("shape", 1.01..=100.0)?.unwrap_or(1.5) },
        "sigma" => Sizes::LogNormal { mean, sigma: table.within("sigma", 0.0..=5.0)?.unwrap_or(1.0) },
        _ => Sizes::Exponential { mean },
    }))
}
