//! The names of a time series' columns.

use super::quantity::Quantity;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Column {
    /// A quantity, and the factor that turns a cell into the unit that the quantity is kept in.
    Of(Quantity, f64),
    /// A quantity whose name has no unit. A row of units or the cells themselves may still give one.
    Unitless(Quantity),
    /// A column whose name could mean two things, with a name that would do.
    Vague(&'static str),
    Other,
}

/// The words with which a column's name may start. The first that matches counts, so a word comes before any shorter
/// word that it starts with.
const HEADINGS: &[(Quantity, &[&str])] = &[
    (Quantity::Time, &["timestamp", "date_time", "datetime", "elapsed", "time"]),
    (Quantity::Duration, &["duration"]),
    (Quantity::Rate, &["throughput", "bandwidth", "capacity", "bitrate", "rate", "bw"]),
    (Quantity::Volume, &["transferred", "transfer", "volume"]),
    (Quantity::Rtt, &["rtt"]),
    (Quantity::Delay, &["one_way_delay", "delay", "owd"]),
    (Quantity::Loss, &["packet_loss", "loss"]),
    (Quantity::Jitter, &["jitter"]),
    (Quantity::BufferBytes, &["buffer_size", "buffer", "queue_size", "queue_limit"]),
    (Quantity::Time, &["t"]),
];

/// The names of a column of the bytes in each row, which need no unit after them.
const BYTES_NAMES: &[&str] =
    &["bytes", "bytes_received", "bytes_delivered", "bytes_transferred", "bytes_per_interval", "received_bytes"];

fn starts_with_word(name: &str, word: &str) -> bool {
    name.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word))
}

/// The quantity that `name` starts with, and the rest of the name.
fn split_heading(name: &str) -> Option<(Quantity, &str)> {
    for (quantity, words) in HEADINGS {
        if let Some(word) = words.iter().find(|word| starts_with_word(name, word)) {
            return Some((*quantity, &name[word.len()..]));
        }
    }
    None
}

/// Whether any word of `name` is one that a column of `quantity` may start with, as in `DL_bitrate`.
pub(super) fn mentions(name: &str, quantity: Quantity) -> bool {
    name.split(|c: char| !c.is_alphanumeric()).any(|word| split_heading(word) == Some((quantity, "")))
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
        if BYTES_NAMES.iter().any(|known| name.eq_ignore_ascii_case(known)) {
            return Self::Of(Quantity::Volume, 1.0);
        }
        let Some((quantity, rest)) = split_heading(&name) else { return Self::Other };
        if bits_or_bytes {
            return Self::Vague("rate_mbps");
        }
        // The s of "timestamps" is no unit.
        let rest = if rest == "s" && quantity != Quantity::Loss { "" } else { rest };
        let unit = rest.trim_start_matches('_').trim_start_matches("in_").replace("_per_", "/").replace('_', "/");
        match Self::with_unit(quantity, &unit) {
            Some(column) => column,
            None if unit.is_empty() => Self::Unitless(quantity),
            None if quantity == Quantity::Time && ["utc", "hh/mm/ss"].contains(&unit.to_lowercase().as_str()) => {
                Self::Unitless(quantity)
            }
            None if unit.ends_with("Bps") => Self::Vague(match unit.to_lowercase().as_bytes()[0] {
                b'k' => "rate_kB/s",
                b'm' => "rate_MB/s",
                b'g' => "rate_GB/s",
                _ => "rate_B/s",
            }),
            None => Self::Other,
        }
    }

    /// A column of `quantity` in `unit`, if that is one of its units. A buffer may be in bytes or in packets.
    pub fn with_unit(quantity: Quantity, unit: &str) -> Option<Self> {
        if let Some(scale) = quantity.scale_of(unit) {
            return Some(Self::Of(quantity, scale));
        }
        if quantity == Quantity::BufferBytes { Self::with_unit(Quantity::BufferPackets, unit) } else { None }
    }

    /// The column that a name under `columns` stands for. An error completes "columns: ".
    pub fn named(name: &str) -> Result<Self, String> {
        match Self::headed(name) {
            column @ (Self::Of(..) | Self::Unitless(_)) => Ok(column),
            Self::Other if ["", "_", "-", "skip"].contains(&name.trim()) => Ok(Self::Other),
            Self::Vague(example) => {
                Err(format!("\"{name}\" does not say its unit or its meaning; write it like \"{example}\""))
            }
            Self::Other => Err(format!(
                "\"{name}\" is unknown; use names like time_s, duration_ms, rate_mbps, bytes, rtt_ms, delay_ms, loss, \
                 jitter_ms and buffer_packets, or \"skip\""
            )),
        }
    }

    pub fn quantity(self) -> Option<Quantity> {
        match self {
            Self::Of(quantity, _) | Self::Unitless(quantity) => Some(quantity),
            Self::Vague(_) | Self::Other => None,
        }
    }

    /// Whether the column's name is that of a value of the link, with a unit or without.
    pub fn is_value(self) -> bool {
        matches!(self, Self::Vague(_)) || self.quantity().is_some_and(|quantity| !quantity.is_timing())
    }
}
