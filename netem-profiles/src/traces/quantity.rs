//! What a column of a time series can hold, and in which units.

use crate::bounds::{MAX_JITTER, MAX_RTT};
use crate::units;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Quantity {
    /// When a row starts, in seconds.
    Time,
    /// How long a row lasts, in seconds.
    Duration,
    /// In bits a second.
    Rate,
    /// The bytes that the link carries while a row lasts.
    Volume,
    /// In seconds, of which each direction has half.
    Rtt,
    /// One way, in seconds.
    Delay,
    /// As a fraction.
    Loss,
    /// The spread of uniform jitter, in seconds.
    Jitter,
    BufferBytes,
    BufferPackets,
}

impl Quantity {
    /// The quantity in words, for `check` and for messages.
    pub fn noun(self) -> &'static str {
        match self {
            Self::Time => "time",
            Self::Duration => "duration",
            Self::Rate => "rate",
            Self::Volume => "data in each row",
            Self::Rtt => "RTT",
            Self::Delay => "one-way delay",
            Self::Loss => "loss",
            Self::Jitter => "jitter",
            Self::BufferBytes | Self::BufferPackets => "buffer",
        }
    }

    /// Whether this quantity places the rows in time, and so is no value of the link.
    pub fn is_timing(self) -> bool {
        matches!(self, Self::Time | Self::Duration)
    }

    /// Whether a column that is only called by this quantity's name, with no unit, is too important to leave out.
    pub fn is_essential(self) -> bool {
        matches!(self, Self::Time | Self::Rate | Self::Rtt | Self::Delay)
    }

    /// Whether the two set the same thing, so that a file can give only one of them.
    pub fn rivals(self, other: Self) -> bool {
        let role = |quantity| match quantity {
            Self::Duration => Self::Time,
            Self::Volume => Self::Rate,
            Self::Rtt => Self::Delay,
            Self::BufferPackets => Self::BufferBytes,
            _ => quantity,
        };
        role(self) == role(other)
    }

    /// One `unit` of this quantity, in the unit that the quantity is kept in. `None` if the unit is unknown.
    pub fn scale_of(self, unit: &str) -> Option<f64> {
        // Such a start would be read as part of the number.
        if unit.starts_with(|c: char| c.is_ascii_digit() || "eE.,_+".contains(c)) {
            return None;
        }
        let seconds = || units::parse_duration(&format!("1{unit}")).ok().map(|time| time.as_secs_f64());
        match self {
            Self::Time | Self::Duration => seconds(),
            // The min of "rtt_min" is no unit.
            Self::Rtt | Self::Delay | Self::Jitter => seconds().filter(|&seconds| seconds <= 1.0),
            Self::Rate => bits_a_second(unit),
            Self::Volume | Self::BufferBytes => bytes(unit),
            Self::BufferPackets => {
                ["p", "pkt", "pkts", "packet", "packets"].contains(&unit.to_lowercase().as_str()).then_some(1.0)
            }
            Self::Loss => match unit.to_lowercase().trim_start_matches("rate").trim_start_matches('/') {
                "" | "fraction" | "ratio" | "probability" => Some(1.0),
                "%" | "pct" | "percent" => Some(0.01),
                _ => None,
            },
        }
    }

    /// The unit that `scale` stands for, in words.
    pub fn unit_name(self, scale: f64) -> String {
        let one = match self {
            Self::Loss if scale == 1.0 => return "fractions of 1".to_owned(),
            Self::Loss => return "%".to_owned(),
            Self::BufferPackets => return "packets".to_owned(),
            Self::Rate => units::Rate(scale as u64).to_string(),
            Self::Volume | Self::BufferBytes => units::Bytes(scale as u64).to_string(),
            _ => units::Time(std::time::Duration::from_secs_f64(scale)).to_string(),
        };
        match one.strip_prefix("1 ") {
            Some(unit) => unit.to_owned(),
            None => format!("units of {one}"),
        }
    }

    /// Refuses a value that a link cannot have, and rounds any other.
    pub fn check(self, value: f64) -> Result<f64, &'static str> {
        match self {
            Self::Time => Ok(value),
            _ if value < 0.0 => Err("is negative"),
            Self::Duration | Self::Volume => Ok(value),
            Self::Rate if value > 1e13 => Err("is over the limit of 10 Tbit/s"),
            Self::Rtt if value > MAX_RTT.as_secs_f64() => Err("is over the limit of 30 s each way"),
            Self::Delay if value > MAX_RTT.as_secs_f64() / 2.0 => Err("is over the limit of 30 s each way"),
            Self::Jitter if value > MAX_JITTER.as_secs_f64() => Err("is over the limit of 500 ms"),
            Self::BufferBytes if value > u32::MAX.into() => Err("is over the limit of 4.29 GB"),
            Self::BufferPackets if value > 1e7 => Err("is over the limit of 10000000 packets"),
            Self::Loss if value > 1.0 => {
                Err("is over 100%; \"loss\" is a fraction of 1, and \"loss_pct\" a percentage")
            }
            Self::Rate | Self::BufferBytes | Self::BufferPackets => Ok(value.round()),
            Self::Rtt | Self::Delay | Self::Jitter => Ok((value * 1e9).round() / 1e9),
            Self::Loss => Ok((value * 1e12).round() / 1e12),
        }
    }

    /// The part of a checked `value` that one direction of a link has.
    pub fn one_way(self, value: f64) -> f64 {
        if self == Self::Rtt { (value * 5e8).round() / 1e9 } else { value }
    }
}

fn bits_a_second(unit: &str) -> Option<f64> {
    if let Ok(rate) = units::parse_rate(&format!("1{unit}")) {
        return Some(rate.0 as f64);
    }
    let amount = unit.strip_suffix("/s").or(unit.strip_suffix("/sec"))?;
    bytes(amount).map(|bytes| bytes * 8.0)
}

fn bytes(unit: &str) -> Option<f64> {
    // These are iperf's spellings, and it counts bytes in powers of 1,024.
    match unit {
        "KBytes" => Some(1024.0),
        "MBytes" => Some(1024.0 * 1024.0),
        "GBytes" => Some(1024.0 * 1024.0 * 1024.0),
        _ => units::parse_bytes(&format!("1{unit}")).ok().map(|bytes| bytes.0 as f64),
    }
}

/// Whether `word` reads as a unit of rate, even one that could be bits or bytes.
pub(super) fn looks_like_a_rate_unit(word: &str) -> bool {
    let word = word.to_lowercase();
    let base = word.strip_prefix(['k', 'm', 'g']).unwrap_or(&word);
    bits_a_second(&word).is_some() || ["b/sec", "bits/second"].contains(&base)
}
