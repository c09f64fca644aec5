//! Reading the rows of a time series, once its columns are known.

use super::clock::Clock;
use super::columns::{Column, Quantity};
use super::feed::Feed;
use super::format::line_to_write;
use super::identity::file_name;
use super::limits::{MOST_ROWS, SHORTEST_STEP};
use super::number::{self, Mark};
use super::series::Builder;
use super::text;
use crate::reader::error::{Place, Result};

/// How to read a file's rows.
pub(super) struct Layout {
    pub file: Place,
    pub columns: Vec<Column>,
    pub delimiter: char,
    /// How long each row lasts in nanoseconds, for a file without times.
    pub step: Option<u64>,
}

/// A column that is read, and the values found in it so far.
struct UsedColumn {
    index: usize,
    quantity: Quantity,
    /// The factor that turns a cell into seconds, bits a second or a fraction.
    scale: f64,
    values: Builder,
}

impl UsedColumn {
    /// Takes this column's cell of the next row. An error completes a sentence that begins with the cell.
    fn take(&mut self, cell: &str, decimal: char, clock: &mut Clock) -> std::result::Result<(), &'static str> {
        // An empty cell leaves the value as it was.
        if cell.is_empty() && !self.values.is_empty() {
            return Ok(());
        }
        let value = self.value(cell, decimal)?;
        if self.quantity == Quantity::Time {
            return clock.read(value);
        }
        self.values.push(clock.now, value);
        Ok(())
    }

    /// A cell in seconds, bits a second or a fraction.
    fn value(&self, cell: &str, decimal: char) -> std::result::Result<f64, &'static str> {
        let (digits, scale) = match cell.strip_suffix('%') {
            Some(digits) if self.quantity == Quantity::Loss => (digits.trim_end(), 0.01),
            _ => (cell, self.scale),
        };
        match number::parse(digits, decimal) {
            Some(value) => self.quantity.check(value * scale),
            None if decimal == ',' => Err("is not a plain number with this file's decimal comma"),
            None => Err("is not a plain number"),
        }
    }
}

impl Layout {
    fn count(&self, wanted: Quantity) -> usize {
        self.columns.iter().filter(|column| matches!(column, Column::Of(quantity, _) if *quantity == wanted)).count()
    }

    /// Refuses columns that do not make a time series. Errors suggest a `trace` key with the column `names`.
    pub fn check(&self, source: &str, names: &[String]) -> Result<()> {
        let times = self.count(Quantity::Time);
        let values = [Quantity::Rate, Quantity::Delay, Quantity::Loss].map(|quantity| self.count(quantity));
        if values == [0; 3] {
            return Err(self.file.error("no column is a rate, an RTT, a delay or a loss"));
        }
        if times > 1 || values.iter().any(|&count| count > 1) {
            let line = line_to_write(source, names, times == 0);
            return Err(self
                .file
                .error(format!("two columns give the same quantity; put \"skip\" in place of one in {line}")));
        }
        if times == 0 && self.step.is_none() {
            let line = line_to_write(source, names, !names[0].starts_with("time_"));
            return Err(self.file.error(format!(
                "no column is known to be the time, so name it or say how long each row lasts, as in {line}"
            )));
        }
        if times == 1 && self.step.is_some() {
            return Err(self.file.error("the file has a column of times, so remove \"step\""));
        }
        Ok(())
    }

    /// The decimal mark that `rows` show, or a point if they show none. It is an error if they leave it in doubt.
    pub fn decimal_mark<'a>(&self, rows: impl Iterator<Item = (usize, &'a str)>) -> Result<char> {
        let mut cells = Vec::new();
        let mut doubt = None;
        for (line, row) in rows.filter(|(_, row)| row.contains(['.', ','])) {
            text::split(row, self.delimiter, &mut cells);
            for (cell, _) in cells.iter().zip(&self.columns).filter(|(_, column)| **column != Column::Other) {
                match number::mark_in(cell) {
                    Some(Mark::Is(mark)) => return Ok(mark),
                    // Where semicolons part the cells, a point often groups thousands.
                    Some(Mark::Either(mark)) if mark == ',' || row.contains(';') => {
                        doubt = doubt.or(Some((line, *cell)))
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

    /// The columns to read. The time comes first, because the others are stored at it.
    fn used_columns(&self) -> Vec<UsedColumn> {
        let mut used = Vec::new();
        for (index, column) in self.columns.iter().enumerate() {
            if let Column::Of(quantity, scale) = *column {
                used.push(UsedColumn { index, quantity, scale, values: Builder::default() });
            }
        }
        used.sort_by_key(|column| column.quantity != Quantity::Time);
        used
    }

    /// Refuses a row with more cells than there are columns, or with fewer than `needed`.
    fn check_width(&self, line: usize, cells: &[&str], needed: usize) -> Result<()> {
        let filled = cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
        if filled <= self.columns.len() && cells.len() >= needed {
            return Ok(());
        }
        let hint = if self.delimiter == ',' && filled > needed {
            "; decimal commas need quotes, semicolons between the cells, or for one column decimal = \",\""
        } else {
            ""
        };
        Err(self
            .file
            .at_line(line)
            .error(format!("this row has {filled} cell(s), for {} column(s){hint}", self.columns.len())))
    }

    /// Reads the numbered `rows` into one series for each column of values.
    pub fn gather<'a>(
        &self,
        source: &str,
        rows: impl Iterator<Item = (usize, &'a str)>,
        decimal: char,
    ) -> Result<Feed> {
        let mut used = self.used_columns();
        let needed = used.iter().map(|column| column.index + 1).max().unwrap_or(0);
        let mut labels: Vec<usize> = (0..self.columns.len()).filter(|&at| self.columns[at] == Column::Other).collect();
        let mut cells = Vec::new();
        let mut clock = Clock::default();
        let mut count = 0;
        for (line, row) in rows {
            let refuse = |cause: String| self.file.at_line(line).error(cause);
            text::split(row, self.delimiter, &mut cells);
            self.check_width(line, &cells, needed)?;
            let summary = |at: &usize| cells.get(*at).filter(|cell| text::names_a_summary(cell));
            if count == 0 {
                // A column that starts with such a word uses it for something else.
                labels.retain(|at| summary(at).is_none());
            }
            if let Some(label) = labels.iter().find_map(summary) {
                return Err(refuse(format!(
                    "the row \"{label}\" seems to sum up the others; remove it or put a # before it, or else rename it"
                )));
            }
            if count == MOST_ROWS {
                return Err(refuse(format!("this is over the limit of {MOST_ROWS} rows")));
            }
            if let Some(step) = self.step {
                clock
                    .advance((count as u64).saturating_mul(step))
                    .map_err(|cause| refuse(format!("this row {cause}")))?;
            }
            count += 1;
            for column in &mut used {
                let cell = cells[column.index];
                if let Err(cause) = column.take(cell, decimal, &mut clock) {
                    let shown: String = cell.chars().take(40).collect();
                    return Err(refuse(format!("\"{shown}\" in column {} {cause}", column.index + 1)));
                }
            }
        }
        let period = clock.now + self.step.or(clock.last_step).unwrap_or(1_000_000_000);
        if period / (count as u64) < SHORTEST_STEP {
            return Err(self
                .file
                .error("its rows are under 10 us apart, which is the limit; is the unit of its times right?"));
        }
        let mut feed = Feed::default();
        for column in used {
            if column.quantity != Quantity::Time {
                *feed.varying.of(column.quantity) = Some(column.values.finish(source, period));
            }
        }
        Ok(feed)
    }
}
