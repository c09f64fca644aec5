//! Reading the rows of a time series, once its columns are known.

use super::cells::{CellReader, Unit, UsedColumn};
use super::clock::Clock;
use super::feed::Feed;
use super::identity::file_name;
use super::limits::{MOST_ROWS, SHORTEST_STEP};
use super::number::{self, Mark};
use super::quantity::Quantity;
use super::series::Builder;
use super::stamp::{Order, Stamp};
use super::text;
use crate::reader::error::{Place, Result};

/// How to read a file's rows.
pub(super) struct Layout {
    pub file: Place,
    /// How many columns the file has, with those that are skipped.
    pub width: usize,
    pub delimiter: char,
    pub timing: Timing,
    /// The columns that hold values of the link.
    pub values: Vec<UsedColumn>,
}

/// What places the rows in time.
pub(super) enum Timing {
    /// A column of times or of durations.
    Column(UsedColumn),
    /// Each row lasts so many nanoseconds.
    Step(u64),
}

/// The values found so far in one column.
struct Values<'a> {
    reader: CellReader<'a>,
    series: Builder,
    /// The value of the latest row, which an empty cell repeats.
    latest: Option<f64>,
    /// In a column of data: the time of the latest rows, and their bytes. These become a rate when the time moves on.
    volume: Option<(u64, f64)>,
    /// Whether each row's value so far has been above the one before.
    always_rises: bool,
}

impl<'a> Values<'a> {
    fn new(column: &'a UsedColumn, decimal: char) -> Self {
        let reader = CellReader::new(column, decimal);
        Self { reader, series: Builder::default(), latest: None, volume: None, always_rises: true }
    }

    /// Takes the row that starts at `now`. An error completes a sentence that begins with the cell.
    fn take(&mut self, cells: &[&'a str], now: u64) -> std::result::Result<(), String> {
        let column = self.reader.column;
        let value = match self.latest {
            Some(latest) if cells[column.index].is_empty() => latest,
            _ => self.reader.value(cells)?,
        };
        self.always_rises &= self.latest.is_none_or(|latest| value > latest);
        self.latest = Some(value);
        if column.quantity == Quantity::Volume {
            self.end_volume(now).map_err(|cause| format!("follows a row whose rate {cause}"))?;
            let (_, bytes) = self.volume.get_or_insert((now, 0.0));
            *bytes += value;
        } else {
            self.series.push(now, column.quantity.one_way(value));
        }
        Ok(())
    }

    /// Turns the bytes of the rows before `now` into a rate.
    fn end_volume(&mut self, now: u64) -> std::result::Result<(), &'static str> {
        if let Some((start, bytes)) = self.volume.take_if(|(start, _)| *start < now) {
            self.series.push(start, Quantity::Rate.check(bytes * 8e9 / (now - start) as f64)?);
        }
        Ok(())
    }
}

/// Places each row in time.
struct Timeline<'a> {
    clock: Clock,
    /// The reader of the column of times or durations, if there is one.
    reader: Option<CellReader<'a>>,
    /// How long the latest row lasts in nanoseconds, unless a column of times decides that.
    length: Option<u64>,
    rows: usize,
    /// The rows that last no time.
    instant_rows: usize,
}

impl<'a> Timeline<'a> {
    /// Moves the clock to the start of the next row. An error completes a sentence that begins with the cell.
    fn take(&mut self, cells: &[&'a str]) -> std::result::Result<(), String> {
        let is_first = self.rows == 0;
        let before = self.clock.now;
        self.rows += 1;
        if !is_first && let Some(length) = self.length {
            self.clock.advance(before.saturating_add(length))?;
        }
        let Some(reader) = &mut self.reader else { return Ok(()) };
        if reader.column.quantity == Quantity::Duration {
            let nanos = (reader.value(cells)? * 1e9).round() as u64;
            self.length = Some(nanos);
            self.instant_rows += usize::from(nanos == 0);
            return Ok(());
        }
        let stamp = if reader.column.unit == Unit::Clock { Stamp::parse(cells[reader.column.index]) } else { None };
        match stamp {
            Some(stamp) => self.clock.read_stamp(stamp)?,
            None => self.clock.read_seconds(reader.value(cells)?)?,
        }
        self.instant_rows += usize::from(!is_first && self.clock.now == before);
        Ok(())
    }

    /// The end of the last row. With a column of times, that row lasts as long as the one before it.
    fn end(&mut self) -> std::result::Result<u64, &'static str> {
        let Some(length) = self.length else {
            return Ok(self.clock.now + self.clock.last_step.unwrap_or(1_000_000_000));
        };
        if self.reader.is_some() {
            self.clock.advance(self.clock.now.saturating_add(length))?;
            return Ok(self.clock.now);
        }
        Ok(self.clock.now + length)
    }
}

impl Layout {
    fn timing_column(&self) -> Option<&UsedColumn> {
        match &self.timing {
            Timing::Column(column) => Some(column),
            Timing::Step(_) => None,
        }
    }

    fn used_columns(&self) -> impl Iterator<Item = &UsedColumn> {
        self.timing_column().into_iter().chain(&self.values)
    }

    /// What each column was taken for, in words.
    fn describe(&self) -> String {
        let mut parts: Vec<String> = self.used_columns().map(UsedColumn::describe).collect();
        if let Timing::Step(nanos) = self.timing {
            parts.push(format!("each row lasts {}", crate::units::Time(std::time::Duration::from_nanos(nanos))));
        }
        parts.join(", ")
    }

    /// The decimal mark that `rows` show, or a point if they show none. It is an error if they leave it in doubt.
    pub fn decimal_mark<'a>(&self, rows: impl Iterator<Item = (usize, &'a str)>) -> Result<char> {
        let mut cells = Vec::new();
        let mut doubt = None;
        for (line, row) in rows.filter(|(_, row)| row.contains(['.', ','])) {
            text::split(row, self.delimiter, &mut cells);
            for column in self.used_columns().filter(|column| column.unit != Unit::Clock) {
                let Some(&cell) = cells.get(column.index) else { continue };
                match number::mark_in(number::split_unit(cell).0) {
                    Some(Mark::Is(mark)) => return Ok(mark),
                    // Where semicolons part the cells, a point often groups thousands.
                    Some(Mark::Either(mark)) if mark == ',' || row.contains(';') => {
                        doubt = doubt.or(Some((line, cell)))
                    }
                    _ => {}
                }
            }
        }
        let Some((line, cell)) = doubt else { return Ok('.') };
        Err(self.file.at_line(line).error(format!(
            "the mark in \"{cell}\" could be a decimal mark or a thousands separator; \
             name the decimal mark, as in trace = {{ file = {:?}, decimal = \",\" }}",
            file_name(&self.file.source)
        )))
    }

    /// The order of day and month, if any of the `rows` shows it.
    fn date_order<'a>(&self, mut rows: impl Iterator<Item = (usize, &'a str)>) -> Option<Order> {
        let column = self.timing_column().filter(|column| column.unit == Unit::Clock)?;
        let mut cells = Vec::new();
        rows.find_map(|(_, row)| {
            text::split(row, self.delimiter, &mut cells);
            Stamp::parse(cells.get(column.index)?)?.date?.order()
        })
    }

    /// Refuses a row with more cells than there are columns, or with fewer than `needed`.
    fn check_width(&self, cells: &[&str], needed: usize) -> std::result::Result<(), String> {
        let filled = cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
        if filled <= self.width && cells.len() >= needed {
            return Ok(());
        }
        let hint = if self.delimiter == ',' && filled > needed {
            "; decimal commas need quotes, semicolons between the cells, or for one column decimal = \",\""
        } else {
            ""
        };
        Err(format!("this row has {filled} cell(s), for {} column(s){hint}", self.width))
    }

    /// Reads the numbered `rows` into one series for each column of values.
    pub fn gather<'a>(&'a self, rows: impl Iterator<Item = (usize, &'a str)> + Clone, decimal: char) -> Result<Feed> {
        let mut timeline = Timeline {
            clock: Clock::new(self.date_order(rows.clone())),
            reader: self.timing_column().map(|column| CellReader::new(column, decimal)),
            length: if let Timing::Step(nanos) = self.timing { Some(nanos) } else { None },
            rows: 0,
            instant_rows: 0,
        };
        let mut columns: Vec<Values<'_>> = self.values.iter().map(|column| Values::new(column, decimal)).collect();
        let needed = self.used_columns().map(|column| column.index + 1).max().unwrap_or(0);
        let mut labels: Vec<usize> = (0..self.width).collect();
        labels.retain(|&index| self.used_columns().all(|column| column.index != index));
        let mut cells = Vec::new();
        for (line, row) in rows {
            let refuse = |cause: String| self.file.at_line(line).error(cause);
            text::split(row, self.delimiter, &mut cells);
            self.check_width(&cells, needed).map_err(refuse)?;
            check_labels(&mut labels, &cells, timeline.rows == 0).map_err(refuse)?;
            if timeline.rows == MOST_ROWS {
                return Err(refuse(format!("this is over the limit of {MOST_ROWS} rows")));
            }
            timeline.take(&cells).map_err(|cause| refuse(about_cell(self.timing_column(), &cells, &cause)))?;
            for values in &mut columns {
                let column = values.reader.column;
                values
                    .take(&cells, timeline.clock.now)
                    .map_err(|cause| refuse(about_cell(Some(column), &cells, &cause)))?;
            }
        }
        self.finish(timeline, columns)
    }

    fn finish(&self, mut timeline: Timeline<'_>, columns: Vec<Values<'_>>) -> Result<Feed> {
        let period = timeline.end().map_err(|cause| self.file.error(format!("the end of its last row {cause}")))?;
        if period / (timeline.rows as u64) < SHORTEST_STEP {
            let cause = "its rows are under 10 us apart, which is the limit; is the unit of its times right?";
            return Err(self.file.error(cause));
        }
        let name = file_name(&self.file.source);
        let mut feed = Feed::default();
        if 2 * timeline.instant_rows > timeline.rows {
            feed.warnings.push(format!(
                "{} of the {} rows of {name} last no time, since the next row starts at the same moment; \
                 if its times say how long each row lasts, call that column duration_ms or the like",
                timeline.instant_rows, timeline.rows
            ));
        }
        if timeline.clock.has_ambiguous_date() {
            feed.warnings.push(format!(
                "the date in {name} is ambiguous, since its day and month cannot be told apart; \
                 every row has the same date, so only the times of day are read"
            ));
        }
        let reading = self.describe();
        for mut values in columns {
            let column = values.reader.column;
            if column.quantity == Quantity::Volume && values.always_rises && timeline.rows > 4 {
                feed.warnings.push(format!(
                    "{} of {name} rises in every row, like a running total, but is read as the data in each row",
                    column.label
                ));
            }
            values.end_volume(period).map_err(|cause| self.file.error(format!("the rate of its last row {cause}")))?;
            *feed.varying.of(column.quantity) = Some(values.series.finish(&self.file.source, period, &reading));
        }
        Ok(feed)
    }
}

/// Refuses a row of totals or averages, which has such a word in one of the skipped columns at `labels`.
fn check_labels(labels: &mut Vec<usize>, cells: &[&str], is_first: bool) -> std::result::Result<(), String> {
    let summary = |at: &usize| cells.get(*at).filter(|cell| text::names_a_summary(cell));
    if is_first {
        // A column that starts with such a word uses it for something else.
        labels.retain(|at| summary(at).is_none());
    }
    match labels.iter().take_while(|&&at| at < cells.len()).find_map(summary) {
        Some(label) => Err(format!(
            "the row \"{label}\" seems to sum up the others; remove it or put a # before it, or else rename it"
        )),
        None => Ok(()),
    }
}

/// A sentence about the cell that `column` has among `cells`, or about their row. `cause` completes it.
fn about_cell(column: Option<&UsedColumn>, cells: &[&str], cause: &str) -> String {
    let Some(column) = column else { return format!("this row {cause}") };
    let shown: String = cells[column.index].chars().take(40).collect();
    format!("\"{shown}\" in column {} {cause}", column.index + 1)
}
