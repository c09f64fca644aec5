//! The time of each row of a time series.

use super::limits::LONGEST;
use super::stamp::{DAY, Date, Order, Stamp};

/// An error completes a sentence that begins with a cell.
type Outcome = Result<(), &'static str>;

/// How a row's time is written.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Notation {
    Number,
    TimeOfDay,
    Date,
    /// A date whose day and month cannot be told apart. That does not matter while it stays the same.
    AmbiguousDate(Date),
}

/// The rows' times, in nanoseconds from the first.
#[derive(Default)]
pub(super) struct Clock {
    /// The order of day and month, if the file shows it.
    order: Option<Order>,
    /// How the first row's time is written.
    notation: Option<Notation>,
    /// The first row's time as written, in seconds.
    origin: Option<f64>,
    /// The latest date, and the seconds from 1970 to its start.
    date: Option<(Date, f64)>,
    /// The midnights that times of day without a date have passed.
    midnights: f64,
    /// The time of the latest row.
    pub now: u64,
    /// The latest gap above zero between two rows.
    pub last_step: Option<u64>,
}

impl Clock {
    pub fn new(order: Option<Order>) -> Self {
        Self { order, ..Self::default() }
    }

    /// Moves to a time that is written as a number.
    pub fn read_seconds(&mut self, seconds: f64) -> Outcome {
        self.read(Notation::Number, seconds)
    }

    /// Moves to a time of day, which may have a date.
    pub fn read_stamp(&mut self, stamp: Stamp) -> Outcome {
        let Some(date) = stamp.date else { return self.read_time_of_day(stamp.seconds) };
        let midnight = match self.date {
            Some((known, midnight)) if known == date => Some(midnight),
            _ => date.midnight(self.order)?,
        };
        let Some(midnight) = midnight else { return self.read(Notation::AmbiguousDate(date), stamp.seconds) };
        self.date = Some((date, midnight));
        self.read(Notation::Date, midnight + stamp.seconds)
    }

    /// A clock that goes back by over half a day has passed midnight.
    fn read_time_of_day(&mut self, seconds: f64) -> Outcome {
        if let Some(origin) = self.origin {
            let latest = origin + self.now as f64 / 1e9;
            if seconds + self.midnights * DAY < latest - DAY / 2.0 {
                self.midnights += 1.0;
            }
        }
        self.read(Notation::TimeOfDay, seconds + self.midnights * DAY)
    }

    fn read(&mut self, notation: Notation, seconds: f64) -> Outcome {
        let first = *self.notation.get_or_insert(notation);
        if first != notation {
            return Err(match notation {
                Notation::AmbiguousDate(_) => {
                    "has an ambiguous date: no row shows which number is the day and which the month; \
                     write the dates with the year first, as in 2024-03-01"
                }
                _ => "is not written like the time of the first row",
            });
        }
        // A date in seconds is good to a microsecond and no more.
        let micros = ((seconds - *self.origin.get_or_insert(seconds)) * 1e6).round();
        let nanos = (micros as u64).saturating_mul(1000);
        if micros < 0.0 || nanos < self.now {
            return Err("is before the time of the row above; times must never decrease");
        }
        self.advance(nanos)
    }

    /// Moves to `nanos` after the first row.
    pub fn advance(&mut self, nanos: u64) -> Outcome {
        if nanos > LONGEST {
            return Err("is over the limit of 30 days from the first row");
        }
        if nanos > self.now {
            self.last_step = Some(nanos - self.now);
        }
        self.now = nanos;
        Ok(())
    }

    /// Whether the rows have one date, whose day and month cannot be told apart.
    pub fn has_ambiguous_date(&self) -> bool {
        matches!(self.notation, Some(Notation::AmbiguousDate(_)))
    }
}
