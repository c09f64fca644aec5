//! The names of a time series' columns.

use crate::profile::MAX_RTT;
use crate::units;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Quantity {
    Time,
    Rate,
    Delay,
    Loss,
}

impl Quantity {
    /// Refuses a value that a link cannot have.
    pub fn check(self, value: f64) -> Result<f64, &'static str> {
        match self {
            Self::Time => Ok(value),
            _ if value < 0.0 => Err("is negative"),
            Self::Rate if value > 1e13 => Err("is over the limit of 10 Tbit/s"),
            Self::Rate => Ok(value.round()),
            Self::Delay if value > MAX_RTT.as_secs_f64() / 2.0 => Err("is over the limit of 30 s each way"),
            Self::Delay => Ok((value * 1e9).round() / 1e9),
            Self::Loss if value > 1.0 => {
                Err("is over 100%; \"loss\" is a fraction of 1, and \"loss_pct\" a percentage")
            }
            Self::Loss => Ok((value * 1e12).round() / 1e12),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Column {
    /// With what turns a cell into seconds, bits a second or a fraction.
    Of(Quantity, f64),
    /// It names a quantity, but not so that it can be used. This name would do.
    Vague(&'static str),
    Other,
}

/// How a name may start, longer ones first: its quantity, the share of it that one direction has, and an example.
const WORDS: &[(&[&str], Quantity, f64, &str)] = &[
    (&["timestamp", "elapsed", "time"], Quantity::Time, 1.0, "time_s"),
    (&["throughput", "bandwidth", "capacity", "bitrate", "rate", "bw"], Quantity::Rate, 1.0, "rate_mbps"),
    (&["rtt"], Quantity::Delay, 0.5, "rtt_ms"),
    (&["one_way_delay", "delay", "owd"], Quantity::Delay, 1.0, "delay_ms"),
    (&["packet_loss", "loss"], Quantity::Loss, 1.0, "loss"),
    (&["t"], Quantity::Time, 1.0, "time_s"),
];

impl Column {
    /// One of a file's header, such as `rate_mbps` or `Time (s)`.
    pub fn headed(name: &str) -> Self {
        // In capitals, a B says nothing about bytes. MBPS is all but always bits, and MB/S may be either.
        let capitals = !name.contains(char::is_lowercase);
        let bits_or_bytes = capitals && name.contains("B/S");
        let name = if capitals { name.to_lowercase() } else { name.to_owned() };
        let parts: Vec<&str> =
            name.split(|c: char| !c.is_alphanumeric() && c != '%').filter(|part| !part.is_empty()).collect();
        let name = parts.join("_");
        let starts = |word: &str| name.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
        // It could be one way, or there and back.
        if starts("latency") {
            return Self::Vague("rtt_ms");
        }
        let found = WORDS.iter().find_map(|entry| Some((entry.0.iter().find(|word| starts(word))?, entry)));
        let Some((word, &(_, quantity, share, example))) = found else { return Self::Other };
        let unit = name[word.len()..]
            .trim_start_matches('_')
            .trim_start_matches("in_")
            .replace("_per_", "/")
            .replace('_', "/");
        // The s of "timestamps" is no unit, and the min of "rtt_min" is none either.
        if name[word.len()..] == *"s" || bits_or_bytes {
            return Self::Vague(example);
        }
        let one = format!("1{unit}");
        let scale = match quantity {
            Quantity::Time => units::parse_duration(&one).ok().map(|time| time.as_secs_f64()),
            Quantity::Delay => {
                units::parse_duration(&one).ok().map(|time| time.as_secs_f64()).filter(|&unit| unit <= 1.0)
            }
            Quantity::Rate => units::parse_rate(&one).ok().map(|rate| rate.0 as f64),
            Quantity::Loss => match unit.to_lowercase().trim_start_matches("rate").trim_start_matches('/') {
                "" | "fraction" | "ratio" | "probability" => Some(1.0),
                "%" | "pct" | "percent" => Some(0.01),
                _ => None,
            },
        };
        match scale.filter(|_| !unit.starts_with(|c: char| c.is_ascii_digit() || c == 'e' || c == 'E')) {
            Some(scale) => Self::Of(quantity, scale * share),
            None if unit.is_empty() => Self::Vague(example),
            None if unit.ends_with("Bps") => Self::Vague(match unit.to_lowercase().as_bytes()[0] {
                b'k' => "rate_kB/s",
                b'm' => "rate_MB/s",
                b'g' => "rate_GB/s",
                _ => "rate_B/s",
            }),
            None => Self::Other,
        }
    }

    /// A name that would do for the column that a file calls `name`, going by its unit alone. It is only ever suggested.
    pub fn example_for(name: &str, is_first: bool) -> Option<String> {
        let name = name.replace("_per_", "/");
        let unit = name.rsplit(['_', ' ', '(', ')', '[', ']']).find(|part| !part.is_empty())?;
        let names = ["rate", if is_first { "time" } else { "rtt" }].map(|word| format!("{word}_{unit}"));
        names.into_iter().find(|name| matches!(Self::headed(name), Self::Of(..)))
    }

    /// One that a user has named. An error completes "columns: ".
    pub fn named(name: &str) -> Result<Self, String> {
        match Self::headed(name) {
            column @ Self::Of(..) => Ok(column),
            Self::Other if ["", "_", "-", "skip"].contains(&name.trim()) => Ok(Self::Other),
            Self::Vague(example) => {
                Err(format!("\"{name}\" does not say its unit or its meaning; write it like \"{example}\""))
            }
            Self::Other => Err(format!(
                "\"{name}\" is unknown; use names like time_s, rate_mbps, rtt_ms, delay_ms and loss, or \"skip\""
            )),
        }
    }
}
