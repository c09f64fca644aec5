//! The names of a time series' columns.

use crate::bounds::MAX_RTT;
use crate::units;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Quantity {
    Time,
    Rate,
    Delay,
    Loss,
}

impl Quantity {
    /// One `unit` of this quantity in seconds, bits a second or as a fraction. `None` if the unit is unknown.
    fn scale_of(self, unit: &str) -> Option<f64> {
        // Such a start would be read as part of the number.
        if unit.starts_with(|c: char| c.is_ascii_digit() || c == 'e' || c == 'E') {
            return None;
        }
        let one = format!("1{unit}");
        let seconds = || units::parse_duration(&one).ok().map(|time| time.as_secs_f64());
        match self {
            Self::Time => seconds(),
            // The min of "rtt_min" is no unit.
            Self::Delay => seconds().filter(|&seconds| seconds <= 1.0),
            Self::Rate => units::parse_rate(&one).ok().map(|rate| rate.0 as f64),
            Self::Loss => match unit.to_lowercase().trim_start_matches("rate").trim_start_matches('/') {
                "" | "fraction" | "ratio" | "probability" => Some(1.0),
                "%" | "pct" | "percent" => Some(0.01),
                _ => None,
            },
        }
    }

    /// Refuses a value that a link cannot have, and rounds any other.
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
    /// A quantity, and the factor that turns a cell into seconds, bits a second or a fraction.
    Of(Quantity, f64),
    /// A column whose name lacks its unit or its exact meaning, with a name that would do.
    Vague(&'static str),
    Other,
}

/// The words with which the name of one kind of column may start.
struct Heading {
    /// Longer words come first.
    words: &'static [&'static str],
    quantity: Quantity,
    /// The share of the value that one direction has.
    share: f64,
    /// A name that would do, for an error to suggest.
    example: &'static str,
}

/// The first heading that matches counts, so a word comes before any shorter word that it starts with.
const HEADINGS: &[Heading] = &[
    Heading { words: &["timestamp", "elapsed", "time"], quantity: Quantity::Time, share: 1.0, example: "time_s" },
    Heading {
        words: &["throughput", "bandwidth", "capacity", "bitrate", "rate", "bw"],
        quantity: Quantity::Rate,
        share: 1.0,
        example: "rate_mbps",
    },
    Heading { words: &["rtt"], quantity: Quantity::Delay, share: 0.5, example: "rtt_ms" },
    Heading { words: &["one_way_delay", "delay", "owd"], quantity: Quantity::Delay, share: 1.0, example: "delay_ms" },
    Heading { words: &["packet_loss", "loss"], quantity: Quantity::Loss, share: 1.0, example: "loss" },
    Heading { words: &["t"], quantity: Quantity::Time, share: 1.0, example: "time_s" },
];

fn starts_with_word(name: &str, word: &str) -> bool {
    name.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word))
}

/// The heading that `name` starts with, and the rest of the name.
fn split_heading(name: &str) -> Option<(&'static Heading, &str)> {
    for heading in HEADINGS {
        if let Some(word) = heading.words.iter().find(|word| starts_with_word(name, word)) {
            return Some((heading, &name[word.len()..]));
        }
    }
    None
}

impl Column {
    /// The column that a name in a file's header stands for, such as `rate_mbps` or `Time (s)`.
    pub fn headed(name: &str) -> Self {
        // In capitals, a B says nothing about bytes. MBPS is all but always bits, and MB/S may be either.
        let capitals = !name.contains(char::is_lowercase);
        let bits_or_bytes = capitals && name.contains("B/S");
        let name = if capitals { name.to_lowercase() } else { name.to_owned() };
        let parts: Vec<&str> =
            name.split(|c: char| !c.is_alphanumeric() && c != '%').filter(|part| !part.is_empty()).collect();
        let name = parts.join("_");
        // A latency could be one way, or there and back.
        if starts_with_word(&name, "latency") {
            return Self::Vague("rtt_ms");
        }
        let Some((heading, rest)) = split_heading(&name) else { return Self::Other };
        // The s of "timestamps" is no unit.
        if rest == "s" || bits_or_bytes {
            return Self::Vague(heading.example);
        }
        let unit = rest.trim_start_matches('_').trim_start_matches("in_").replace("_per_", "/").replace('_', "/");
        match heading.quantity.scale_of(&unit) {
            Some(scale) => Self::Of(heading.quantity, scale * heading.share),
            None if unit.is_empty() => Self::Vague(heading.example),
            None if unit.ends_with("Bps") => Self::Vague(match unit.to_lowercase().as_bytes()[0] {
                b'k' => "rate_kB/s",
                b'm' => "rate_MB/s",
                b'g' => "rate_GB/s",
                _ => "rate_B/s",
            }),
            None => Self::Other,
        }
    }

    /// A name that would do for the column that a file calls `name`, going by its unit alone.
    /// It is only ever suggested.
    pub fn example_for(name: &str, is_time: bool) -> Option<String> {
        let name = name.replace("_per_", "/");
        let unit = name.rsplit(['_', ' ', '(', ')', '[', ']']).find(|part| !part.is_empty())?;
        let names = ["rate", if is_time { "time" } else { "rtt" }].map(|word| format!("{word}_{unit}"));
        names.into_iter().find(|name| matches!(Self::headed(name), Self::Of(..)))
    }

    /// The column that a name under `columns` stands for. An error completes "columns: ".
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
