//! Quantities, and the ways people write them.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// A data rate in bits a second.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Rate(pub u64);

/// An amount of data. Prefixes are decimal: 1 MB is 10^6 bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Bytes(pub u64);

/// A probability or share, from 0 to 1.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, Serialize, Deserialize)]
pub struct Fraction(pub f64);

impl Rate {
    /// A link that carries nothing.
    pub const ZERO: Self = Self(0);
    /// A link without a shaper.
    pub const UNLIMITED: Self = Self(u64::MAX);
    const MAX: f64 = 1e13;

    /// The rate in Mbit/s, unless it is unlimited.
    pub fn mbps(self) -> Option<f64> {
        (self != Self::UNLIMITED).then(|| self.0 as f64 / 1e6)
    }

    /// The bytes that this rate moves in `time`.
    pub fn bytes_in(self, time: Duration) -> u64 {
        let bytes = u128::from(self.0).saturating_mul(time.as_nanos()) / 8_000_000_000;
        u64::try_from(bytes).unwrap_or(u64::MAX)
    }

    /// The time that `bytes` take at this rate; [`Duration::MAX`] at rate 0.
    pub fn time_for(self, bytes: u64) -> Duration {
        Duration::try_from_secs_f64(bytes as f64 * 8.0 / self.0 as f64).unwrap_or(Duration::MAX)
    }
}

/// The longest time that a file may name: 30 days.
const MAX_SECONDS: f64 = 30.0 * 86_400.0;

/// Splits `"20 Mbit"` into 20 and `"Mbit"`.
pub fn split(text: &str) -> Result<(f64, &str), String> {
    let text = text.trim();
    if text.starts_with(['-', '\u{2212}']) {
        return Err(format!("\"{text}\" is negative"));
    }
    let bytes = text.as_bytes();
    let in_number = |at: usize| match bytes[at] {
        b'0'..=b'9' | b'.' | b',' | b'_' | b'+' => true,
        b'e' | b'E' => matches!(bytes.get(at + 1), Some(b'0'..=b'9' | b'+' | b'-')),
        b'-' => at > 0 && bytes[at - 1].eq_ignore_ascii_case(&b'e'),
        _ => false,
    };
    let end = (0..bytes.len()).find(|&at| !in_number(at)).unwrap_or(bytes.len());
    let number = &text[..end];
    let unit = text[end..].trim();
    if number.contains(',') {
        return Err(format!(
            "the comma in \"{text}\" could be a decimal mark or a thousands separator; write \"{}{unit}\" or \"{}{unit}\"",
            number.replace(',', "."),
            number.replace(',', ""),
        ));
    }
    if unit.starts_with(|c: char| c.is_ascii_digit()) {
        return Err(format!("\"{text}\" has a space inside its number; write the digits together"));
    }
    match number.replace('_', "").parse::<f64>() {
        Ok(value) if value.is_finite() => Ok((value, unit)),
        _ => Err(format!("\"{text}\" does not start with a number")),
    }
}

fn bad_unit(text: &str, unit: &str, value: f64, usual: &str, known: &str) -> String {
    if unit.is_empty() {
        format!("{} has no unit; write it as \"{value}{usual}\", or with one of {known}", text.trim())
    } else {
        format!("unknown unit \"{unit}\" in \"{text}\"; use one of {known}, as in \"{value}{usual}\"")
    }
}

/// Rounds `value` to a whole number, refusing what is too large or would silently become zero.
fn whole(text: &str, value: f64, max: f64, largest: &str) -> Result<u64, String> {
    if value > max {
        return Err(format!("\"{text}\" is over the limit of {largest}"));
    }
    if value > 0.0 && value < 0.5 {
        return Err(format!("\"{text}\" is so small that it rounds to zero"));
    }
    Ok(value.round() as u64)
}

/// Splits a prefix such as `k` or `M` from `unit`. Returns its factor and the rest of the unit.
fn decimal_prefix(unit: &str) -> (f64, &str) {
    match unit.as_bytes().first().map(u8::to_ascii_lowercase) {
        Some(b'k') => (1e3, &unit[1..]),
        Some(b'm') => (1e6, &unit[1..]),
        Some(b'g') => (1e9, &unit[1..]),
        Some(b't') => (1e12, &unit[1..]),
        _ => (1.0, unit),
    }
}

/// Reads a rate. `bps` means bits in every spelling but `Bps`, unlike in tc.
pub fn parse_rate(text: &str) -> Result<Rate, String> {
    if text.trim().eq_ignore_ascii_case("unlimited") {
        return Ok(Rate::UNLIMITED);
    }
    let (value, unit) = split(text)?;
    let (scale, base) = decimal_prefix(unit);
    let bits = match (base, base.to_ascii_lowercase().as_str()) {
        ("B/s", _) => 8.0,
        ("Bps" | "BPS" | "B/S", _) => {
            return Err(format!(
                "\"{text}\" could be bits or bytes a second; end it in \"bit\" for bits or in \"B/s\" for bytes"
            ));
        }
        (_, "bit" | "bits" | "bit/s" | "bits/s" | "bit/sec" | "bits/sec" | "bps" | "b/s") => 1.0,
        _ if unit.is_empty() && value == 0.0 => 1.0,
        _ => return Err(bad_unit(text, unit, value, "Mbit", "bit, kbit, Mbit, Gbit")),
    };
    whole(text, value * scale * bits, Rate::MAX, "10 Tbit/s").map(Rate)
}

/// Reads an amount of data.
pub fn parse_bytes(text: &str) -> Result<Bytes, String> {
    let (value, unit) = split(text)?;
    let (decimal, base) = decimal_prefix(unit);
    let scale = match base {
        "b" => {
            return Err(format!(
                "\"{text}\" could be bits or bytes; write \"{value}{}B\" for bytes",
                &unit[..unit.len() - 1]
            ));
        }
        _ if ["b", "byte", "bytes"].iter().any(|name| base.eq_ignore_ascii_case(name)) => decimal,
        _ if base.eq_ignore_ascii_case("ib") && decimal > 1.0 => 1024f64.powf((decimal.log10() / 3.0).round()),
        _ => return Err(bad_unit(text, unit, value, "MB", "B, kB, MB, GB, KiB, MiB")),
    };
    whole(text, value * scale, 1e15, "1000 TB").map(Bytes)
}

/// Reads a time.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let (value, unit) = split(text)?;
    let nanos = match unit.to_lowercase().as_str() {
        "ns" => 1.0,
        "us" | "µs" | "μs" | "usec" => 1e3,
        "ms" | "msec" | "msecs" | "milliseconds" => 1e6,
        "s" | "sec" | "secs" | "second" | "seconds" => 1e9,
        "min" | "mins" | "minute" | "minutes" => 60e9,
        "h" | "hour" | "hours" => 3600e9,
        "" if value == 0.0 => 1.0,
        _ => return Err(bad_unit(text, unit, value, "ms", "us, ms, s, min, h")),
    };
    whole(text, value * nanos, MAX_SECONDS * 1e9, "30 days").map(Duration::from_nanos)
}

/// Reads a percentage. A bare number other than 0 is refused: 0.1 could be 0.1% or 10%.
pub fn parse_fraction(text: &str) -> Result<Fraction, String> {
    match split(text)? {
        (value, "%") if value <= 100.0 => Ok(Fraction(value / 100.0)),
        (_, "%") => Err(format!("\"{text}\" is over 100%")),
        (0.0, "") => Ok(Fraction(0.0)),
        (value, "") if value <= 1.0 => Err(format!(
            "{value} could be a fraction or a percentage; write \"{}\" for the fraction, or \"{value}%\"",
            Fraction(value)
        )),
        (value, "") => Err(format!("{value} has no percent sign; write it as \"{value}%\"")),
        (value, unit) => Err(bad_unit(text, unit, value, "%", "%")),
    }
}

/// Writes `value` in the largest of `units`, each 1,000 times the last, that keeps it above 1.
fn scaled(f: &mut fmt::Formatter<'_>, value: u64, units: [&str; 4]) -> fmt::Result {
    let step = (value.max(1).ilog10() / 3).min(3);
    write!(f, "{} {}", value as f64 / 1000f64.powi(step as i32), units[step as usize])
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::UNLIMITED => f.write_str("unlimited"),
            Self(bits) => scaled(f, bits, ["bit/s", "kbit/s", "Mbit/s", "Gbit/s"]),
        }
    }
}

impl fmt::Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        scaled(f, self.0, ["B", "kB", "MB", "GB"])
    }
}

impl fmt::Display for Fraction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}%", (self.0 * 1e11).round() / 1e9)
    }
}

/// Shows a time the way [`parse_duration`] reads it.
#[derive(Clone, Copy, Debug)]
pub struct Time(pub Duration);

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match u64::try_from(self.0.as_nanos()).unwrap_or(u64::MAX) {
            0 => f.write_str("0 s"),
            nanos => scaled(f, nanos, ["ns", "us", "ms", "s"]),
        }
    }
}
