//! The link keys that a netem line stands for.

use super::line::{DEFAULT_LIMIT, Line};
use super::words::Outcome;
use crate::units::Fraction;

/// The most packets that a buffer can be given as. A greater limit never binds.
const MOST_PACKETS: u32 = 10_000_000;

/// Link keys, each with its value as TOML.
type Keys = Vec<(&'static str, String)>;

/// The keys that `line` sets. `has_buffer` tells whether the link has a `buffer` key of its own.
pub(super) fn link_keys(line: &Line, has_buffer: bool) -> Outcome<Keys> {
    let mut keys = delay_keys(line)?;
    if line.jitter > 0.0 {
        let size = quoted_time(line.jitter);
        let jitter = if line.normal { format!("{{ model = 'normal', stddev = {size} }}") } else { size };
        keys.push(("jitter", jitter));
        // Only a rate keeps netem's packets in order.
        keys.push(("reorder", line.rate.is_none().to_string()));
    }
    if let Some(loss) = &line.loss {
        keys.push(("loss", loss.clone()));
    }
    if let Some(share) = line.duplicate {
        keys.push(("duplicate", quoted_percent(share)));
    }
    if let Some(share) = line.corrupt {
        keys.push(("corrupt", quoted_percent(share)));
    }
    if let Some(time) = line.slot {
        keys.push(("aggregation", quoted_time(time)));
    }
    if let Some(bytes) = line.overhead {
        keys.push(("overhead", bytes.to_string()));
    }
    if let Some(bits) = line.rate {
        keys.push(("rate", format!("'{bits:.0}bit'")));
        if line.limit.is_some() || !has_buffer {
            let packets = line.limit.unwrap_or(DEFAULT_LIMIT).min(MOST_PACKETS);
            keys.push(("buffer", format!("'{packets}p'")));
        }
    }
    Ok(keys)
}

/// The keys for the line's `delay` and `reorder`.
fn delay_keys(line: &Line) -> Outcome<Keys> {
    let Some(early) = line.reorder else {
        return Ok(match line.delay {
            Some(delay) => vec![("delay", quoted_time(delay))],
            None => Vec::new(),
        });
    };
    let delay = line.delay.filter(|&delay| delay > 0.0).ok_or("\"reorder\" needs a delay")?;
    if line.jitter > 0.0 || line.rate.is_some() || line.slot.is_some() {
        let cause = "\"reorder\" cannot be honoured beside jitter, \"rate\" or \"slot\"; use the link's own keys";
        return Err(cause.to_owned());
    }
    // netem sends the early share at once, and delays the rest.
    let reorder = format!("{{ share = {}, delay = {} }}", quoted_percent(1.0 - early), quoted_time(delay));
    Ok(vec![("delay", quoted_time(0.0)), ("reorder", reorder)])
}

fn quoted_time(nanos: f64) -> String {
    format!("'{nanos:.0}ns'")
}

fn quoted_percent(share: f64) -> String {
    format!("'{}'", Fraction(share))
}
