//! Dates and times of day, as loggers write them.

use std::time::UNIX_EPOCH;

/// Seconds in a day.
pub(super) const DAY: f64 = 86_400.0;

const MONTHS: [&str; 12] = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

/// A date, as its three numbers in the order written. One that names its month has the year first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Date([u32; 3]);

/// The order of day and month in dates that do not start with the year.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Order {
    DayFirst,
    MonthFirst,
}

/// A time of day, with or without its date.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stamp {
    pub date: Option<Date>,
    /// Seconds from midnight, less the offset of the time zone if one is written.
    pub seconds: f64,
}

impl Date {
    /// Reads the date at the start of `text`, and gives the rest.
    fn split(text: &str) -> Option<(Self, &str)> {
        let (first, rest) = split_digits(text, 4)?;
        if let Some(named) = Self::split_named_month(first, rest) {
            return Some(named);
        }
        let mark = rest.chars().next().filter(|mark| "-/.".contains(*mark))?;
        let (second, rest) = split_digits(&rest[1..], 2)?;
        let (third, rest) = split_digits(rest.strip_prefix(mark)?, 4)?;
        // With points and no whole year, this is a number with grouped thousands, or a time of day.
        if mark == '.' && first < 1000 && third < 1000 && !rest.contains(':') {
            return None;
        }
        Some((Self([first, second, third]), rest))
    }

    /// Reads the `-Mar-2024` or ` Mar 2024` that `text` may start with, after the `day`.
    fn split_named_month(day: u32, text: &str) -> Option<(Self, &str)> {
        let (name, rest) = text.strip_prefix([' ', '-'])?.split_at_checked(3)?;
        let index = MONTHS.iter().position(|month| month.eq_ignore_ascii_case(name))?;
        let (year, rest) = split_digits(rest.strip_prefix([' ', '-'])?, 4)?;
        (year >= 1000).then_some((Self([year, index as u32 + 1, day]), rest))
    }

    pub fn is_whole_cell(cell: &str) -> bool {
        Self::split(cell).is_some_and(|(_, rest)| rest.is_empty())
    }

    /// The order that this date must have, because one of its numbers cannot be a month.
    pub fn order(self) -> Option<Order> {
        match self.0 {
            [13..=31, _, 1000..=9999] => Some(Order::DayFirst),
            [0..=12, 13..=31, 1000..=9999] => Some(Order::MonthFirst),
            _ => None,
        }
    }

    /// Seconds from 1970 to the start of the date. `None` if that depends on an `order` that is not known.
    pub fn midnight(self, order: Option<Order>) -> Result<Option<f64>, &'static str> {
        let text = match (self.0, order) {
            ([year @ 1000..=9999, month, day], _)
            | ([day, month, year @ 1000..=9999], Some(Order::DayFirst))
            | ([month, day, year @ 1000..=9999], Some(Order::MonthFirst)) => {
                format!("{year}-{month:02}-{day:02}T00:00:00Z")
            }
            _ => return Ok(None),
        };
        let time = humantime::parse_rfc3339(&text).map_err(|_| "has a date that does not exist, or is before 1970")?;
        Ok(Some(time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64()))
    }
}

impl Stamp {
    /// Reads a cell such as `2024-03-01T10:00:00Z`, `2020.02.13_13.03.24`, `1/2/2024 3:04 PM` or `10:00:00.5`.
    pub fn parse(cell: &str) -> Option<Self> {
        let Some((date, rest)) = Date::split(cell) else {
            let has_date = false;
            return Some(Self { date: None, seconds: time_of_day(cell, has_date)? });
        };
        let has_date = true;
        let time = rest.strip_prefix(['T', 't', '_', ' ', '-', ','])?.trim_start();
        Some(Self { date: Some(date), seconds: time_of_day(time, has_date)? })
    }
}

/// The number that `text` starts with, if it has at most so many digits, and the rest.
fn split_digits(text: &str, most: usize) -> Option<(u32, &str)> {
    let length = text.bytes().take_while(u8::is_ascii_digit).count();
    if length > most {
        return None;
    }
    Some((text[..length].parse().ok()?, &text[length..]))
}

/// Seconds from midnight in UTC. Without a date only `h:mm:ss` is taken, since `10:30` could be minutes and seconds.
fn time_of_day(text: &str, has_date: bool) -> Option<f64> {
    let marks: &[char] = if has_date { &[':', '.', '-'] } else { &[':'] };
    let (hours, rest) = split_digits(text, 3)?;
    let mark = rest.chars().next().filter(|mark| marks.contains(mark))?;
    let (minutes, rest) = split_digits(&rest[1..], 2)?;
    let (seconds, rest) = match rest.strip_prefix(mark) {
        Some(rest) => split_seconds(rest)?,
        None if has_date => (0.0, rest),
        None => return None,
    };
    let (hours, zone) = on_24_hour_clock(hours, rest.trim_start())?;
    if minutes > 59 || seconds >= 61.0 || (has_date && hours > 24) {
        return None;
    }
    Some(f64::from(hours * 3600 + minutes * 60) + seconds - zone_offset(zone.trim_start())?)
}

/// The seconds that `text` starts with, and the rest. Their fraction may follow a point or a comma.
fn split_seconds(text: &str) -> Option<(f64, &str)> {
    let (whole, rest) = split_digits(text, 2)?;
    let Some(rest) = rest.strip_prefix(['.', ',']) else { return Some((whole.into(), rest)) };
    let length = rest.bytes().take_while(u8::is_ascii_digit).count();
    let digits = &rest[..length.min(12)];
    let fraction = digits.parse::<f64>().ok()? / 10f64.powi(digits.len() as i32);
    Some((f64::from(whole) + fraction, &rest[length..]))
}

/// Applies the AM or PM that `rest` may start with to `hours`, and gives what follows.
fn on_24_hour_clock(hours: u32, rest: &str) -> Option<(u32, &str)> {
    let noon = match rest.get(..2) {
        Some("AM" | "am") => 0,
        Some("PM" | "pm") => 12,
        _ => return Some((hours, rest)),
    };
    (1..=12).contains(&hours).then_some((hours % 12 + noon, &rest[2..]))
}

/// The seconds by which a zone such as `Z`, `+01:00` or `-0500` is ahead of UTC.
fn zone_offset(zone: &str) -> Option<f64> {
    if ["", "Z", "z", "UTC", "GMT"].contains(&zone) {
        return Some(0.0);
    }
    let digits = zone.strip_prefix(['+', '-'])?.replace(':', "");
    let (number, "") = split_digits(&digits, 4)? else { return None };
    let minutes = if digits.len() <= 2 { number * 60 } else { number / 100 * 60 + number % 100 };
    let seconds = f64::from(minutes * 60);
    Some(if zone.starts_with('-') { -seconds } else { seconds })
}
