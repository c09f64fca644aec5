//! The words of a netem line, and tc's ways of writing quantities.

use std::iter::Peekable;
use std::slice::Iter;

use crate::units::{self, Fraction};

/// An error is a cause, without a place.
pub(super) type Outcome<T> = std::result::Result<T, String>;

/// The words of a line that are still to be read.
pub(super) struct Words<'a>(Peekable<Iter<'a, &'a str>>);

/// The number in `word`, times the factor that `scale` gives for its unit. `what` names the quantity in errors.
fn scaled(word: &str, what: &str, scale: impl Fn(&str) -> Option<f64>) -> Outcome<f64> {
    let (number, unit) = units::split(word)?;
    scale(&unit.to_lowercase())
        .map(|scale| number * scale)
        .ok_or_else(|| format!("\"{word}\" is not {what} that tc knows"))
}

/// A time, in nanoseconds.
pub(super) fn time(word: &str) -> Outcome<f64> {
    scaled(word, "a time", |unit| match unit {
        "s" | "sec" | "secs" => Some(1e9),
        "ms" | "msec" | "msecs" => Some(1e6),
        "" | "us" | "usec" | "usecs" => Some(1e3),
        "ns" | "nsec" | "nsecs" => Some(1.0),
        _ => None,
    })
}

/// A time after `slot`. It needs a unit, because tc takes a bare number there for nanoseconds, against its manual.
pub(super) fn slot_time(word: &str) -> Outcome<f64> {
    match word.parse::<f64>() {
        Ok(number) if number != 0.0 => Err(format!("the time \"{word}\" after \"slot\" needs its unit")),
        _ => time(word),
    }
}

/// A percentage, as a fraction.
pub(super) fn share(word: &str) -> Outcome<f64> {
    let share = scaled(word, "a percentage", |unit| ["", "%"].contains(&unit).then_some(0.01))?;
    if share <= 1.0 { Ok(share) } else { Err(format!("\"{word}\" is over 100%")) }
}

/// A count, which tc reads as it reads a size: `10k` is 10,240.
pub(super) fn size(word: &str) -> Outcome<u32> {
    let count = scaled(word, "a size", |unit| match unit {
        "" | "b" => Some(1.0),
        "k" | "kb" => Some(1024.0),
        "m" | "mb" => Some(1024f64.powi(2)),
        "g" | "gb" => Some(1024f64.powi(3)),
        "kbit" => Some(1024.0 / 8.0),
        "mbit" => Some(1024f64.powi(2) / 8.0),
        "gbit" => Some(1024f64.powi(3) / 8.0),
        _ => None,
    })?;
    if count > u32::MAX.into() { Err(format!("\"{word}\" is too large for tc")) } else { Ok(count as u32) }
}

/// A rate, in bits a second.
pub(super) fn rate(word: &str) -> Outcome<f64> {
    scaled(word, "a rate", bits_per_unit)
}

/// To tc, `bps` is bytes a second, and a bare number is bits a second.
fn bits_per_unit(unit: &str) -> Option<f64> {
    let (prefix, bits) = if let Some(prefix) = unit.strip_suffix("bps") {
        (prefix, 8.0)
    } else if unit.is_empty() {
        ("", 1.0)
    } else {
        (unit.strip_suffix("bit")?, 1.0)
    };
    let power = ["", "k", "m", "g", "t"].iter().position(|known| *known == prefix.trim_end_matches('i'))?;
    let base: f64 = if prefix.ends_with('i') { 1024.0 } else { 1000.0 };
    Some(bits * base.powi(power as i32))
}

impl<'a> Words<'a> {
    pub fn new(words: &'a [&'a str]) -> Self {
        Self(words.iter().peekable())
    }

    pub fn next_word(&mut self) -> Option<&'a str> {
        self.0.next().copied()
    }

    pub fn peek(&mut self) -> Option<&'a str> {
        self.0.peek().map(|word| **word)
    }

    /// Takes the next word if it is one of `choices`.
    pub fn next_among(&mut self, choices: &[&str]) -> Option<&'a str> {
        self.0.next_if(|word| choices.contains(word)).copied()
    }

    /// Takes and parses the next word if it starts like a number.
    pub fn optional<T>(&mut self, parse: impl Fn(&str) -> Outcome<T>) -> Outcome<Option<T>> {
        self.0
            .next_if(|word| word.starts_with(|c: char| c.is_ascii_digit() || "-.".contains(c)))
            .map(|word| parse(word))
            .transpose()
    }

    pub fn required<T>(&mut self, after: &str, parse: impl Fn(&str) -> Outcome<T>) -> Outcome<T> {
        self.optional(parse)?.ok_or_else(|| format!("\"{after}\" needs a number after it"))
    }

    /// Takes the correlation that may follow the value of the option `of`, and refuses any but zero.
    pub fn no_correlation(&mut self, of: &str) -> Outcome<()> {
        match self.optional(share)?.filter(|&correlation| correlation > 0.0) {
            Some(correlation) => {
                let instead = match of {
                    "loss" => "; for bursts of loss, use gemodel",
                    "delay" => "; for a delay that drifts, use the link's \"schedule\" or \"trace\"",
                    _ => "; remove it, and each packet is chosen on its own",
                };
                Err(format!("the correlation of {} after \"{of}\" cannot be honoured{instead}", Fraction(correlation)))
            }
            None => Ok(()),
        }
    }

    pub fn share(&mut self, of: &str) -> Outcome<f64> {
        let share = self.required(of, share)?;
        self.no_correlation(of)?;
        Ok(share)
    }

    pub fn whole<T: std::str::FromStr>(&mut self) -> Outcome<Option<T>> {
        self.optional(|word| word.parse().map_err(|_| format!("\"{word}\" is not a whole number")))
    }
}
