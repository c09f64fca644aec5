//! Time series in rows and columns.

use std::fmt::Debug;

use super::columns::{Column, Quantity};
use super::header::Header;
use super::series::Builder;
use super::text::{self, Mark, is_title, lines, starts_with_number};
use super::{Feed, Format, LONGEST, MOST_ROWS, SHORTEST_STEP, file_name};
use crate::document::{Place, Result};

const NO_VALUES: &str = "this header names no rate, delay or loss in a way that is known";

/// The key that would describe a file.
pub(super) fn line_to_write(source: &str, columns: &[impl Debug], step: bool) -> String {
    format!(
        "trace = {{ file = {:?}, columns = {columns:?}{} }}",
        file_name(source),
        if step { ", step = \"1s\"" } else { "" }
    )
}

/// How to read a file's rows.
struct Layout {
    file: Place,
    columns: Vec<Column>,
    delimiter: char,
    /// In nanoseconds, for a file without times.
    step: Option<u64>,
}

/// `None` if it is not a time series, and so may be Mahimahi's. Either way there may be `warnings`.
pub(super) fn read(source: &str, text: &str, format: &Format, warnings: &mut Vec<String>) -> Result<Option<Feed>> {
    let (file, header) = (Place::whole(source), Header::find(text));
    let after = header.as_ref().map_or(0, |header| header.line);
    // A row may start with labels, which the user skips.
    let labels = format.columns.iter().flatten().take_while(|name| Column::named(name) == Ok(Column::Other)).count();
    let is_labelled = move |row: &str| {
        let mut cells = Vec::new();
        text::split(row, text::delimiter(row), &mut cells);
        labels > 0 && cells.get(labels).is_some_and(|cell| starts_with_number(cell))
    };
    let rows =
        lines(text).skip_while(move |&(line, row)| line <= after || (after == 0 && is_title(row) && !is_labelled(row)));
    let Some((line, first)) = rows.clone().next() else {
        let described = format.columns.is_some() || header.is_some_and(|header| header.has_values());
        return if described { Err(file.error("the trace has no rows of numbers")) } else { Ok(None) };
    };
    warnings.extend(text::title_warning(&file_name(source), text, line).filter(|_| header.is_none()));
    // The line above the numbers may name them, in words that are not known here.
    let above = lines(text).take_while(|&(other, _)| other < line).last().map(|(line, row)| Header::parse(line, row));
    let mut delimiter = header.as_ref().map_or_else(|| text::delimiter(first), |header| header.delimiter_of(first));
    let mut cells = Vec::new();
    text::split(first, delimiter, &mut cells);
    let width = cells.iter().filter(|cell| !cell.is_empty()).count();
    let describe = |place: Place, cause: &str, names: &[String]| {
        let step = !names.iter().any(|name| matches!(Column::headed(name), Column::Of(Quantity::Time, _)));
        place.error(format!(
            "{cause}, and no unit is ever guessed. With the units that it has, write a line like {}",
            line_to_write(source, names, step)
        ))
    };
    let unnamed = format.columns.is_none() && header.as_ref().is_none_or(|header| !header.has_values());
    if let Some((line, names)) = above.filter(|_| unnamed).and_then(|above| Some((above.line, above.by_units(width)?)))
    {
        return Err(describe(file.at_line(line), NO_VALUES, &names));
    }
    let columns = match (&format.columns, &header) {
        (Some(names), _) => {
            let mut columns: Vec<Column> = names.iter().flat_map(|name| Column::named(name)).collect();
            let margin =
                cells.iter().take_while(|cell| cell.is_empty()).count().min(cells.len().saturating_sub(columns.len()));
            columns.splice(0..0, vec![Column::Other; margin]);
            let theirs = header.iter().flat_map(|header| header.names.iter().zip(&header.columns));
            let overruled = theirs.zip(&columns).filter(|((_, theirs), ours)| {
                matches!((theirs, ours), (Column::Of(..), Column::Of(..))) && theirs != ours
            });
            warnings.extend(
                overruled.map(|((name, _), _)| {
                    format!("\"columns\" overrules the header \"{name}\" of {}", file_name(source))
                }),
            );
            columns
        }
        (None, Some(header)) if header.has_values() => {
            let named = || header.names.iter().zip(&header.columns);
            if let Some((name, _)) = named().find(|(_, column)| matches!(column, Column::Vague(_))) {
                let cause = format!("the column \"{name}\" does not say its unit or its meaning");
                return Err(describe(file.at_line(header.line), &cause, &header.examples()));
            }
            let unknown = named().filter(|(name, column)| **column == Column::Other && !name.is_empty());
            warnings
                .extend(unknown.map(|(name, _)| format!("the column \"{name}\" of {} is left out", file_name(source))));
            header.columns.clone()
        }
        _ if width > 1 => {
            let names = ["time_s", "rate_mbps"].into_iter().chain(std::iter::repeat("skip"));
            let names: Vec<String> = names.take(width.min(20)).map(str::to_owned).collect();
            let cause = if header.is_some() { NO_VALUES } else { "the file does not name its columns" };
            return Err(describe(file.at_line(header.map_or(line, |header| header.line)), cause, &names));
        }
        _ if format.step.is_some() => {
            return Err(describe(file.at_line(line), "the file does not name its column", &["rate_mbps".to_owned()]));
        }
        (None, Some(header))
            if header.columns.iter().any(|column| matches!(column, Column::Of(_, scale) if *scale != 1e-3)) =>
        {
            return Err(file
                .at_line(header.line)
                .error("times alone are Mahimahi's format, whose unit is the millisecond"));
        }
        _ => return Ok(None),
    };
    // A comma in the only column is a decimal mark, if anything shows that there is no other.
    if columns.len() == 1
        && (format.decimal == Some(',') || header.as_ref().is_some_and(|header| header.names.len() == 1))
    {
        delimiter = ';';
    }
    let layout = Layout { file, columns, delimiter, step: format.step.map(|step| step.as_nanos() as u64) };
    layout
        .check(source, &format.columns.clone().unwrap_or_else(|| header.iter().flat_map(Header::examples).collect()))?;
    let decimal = format.decimal.map_or_else(|| layout.decimal_mark(rows.clone()), Ok)?;
    let numbers = rows.clone().map(|(line, _)| line);
    if let Some((above, _)) =
        layout.step.and_then(|_| numbers.clone().zip(numbers.skip(1)).find(|(above, line)| *line > above + 1))
    {
        let name = file_name(source);
        warnings.push(format!(
            "line {} of {name} has no value and takes no step, so later values come a step sooner",
            above + 1
        ));
    }
    layout.gather(source, rows, decimal).map(Some)
}

impl Layout {
    fn count(&self, wanted: Quantity) -> usize {
        self.columns.iter().filter(|column| matches!(column, Column::Of(quantity, _) if *quantity == wanted)).count()
    }

    fn check(&self, source: &str, names: &[String]) -> Result<()> {
        let values = [Quantity::Rate, Quantity::Delay, Quantity::Loss].map(|quantity| self.count(quantity));
        Err(self.file.error(match (self.count(Quantity::Time), self.step) {
            _ if values == [0; 3] => "no column is a rate, an RTT, a delay or a loss".to_owned(),
            (times, _) if times > 1 || values.iter().any(|&count| count > 1) => {
                format!(
                    "two columns give the same quantity; put \"skip\" in place of one in {}",
                    line_to_write(source, names, times == 0)
                )
            }
            (0, None) => format!(
                "no column is known to be the time, so name it or say how long each row lasts, as in {}",
                line_to_write(source, names, !names[0].starts_with("time_"))
            ),
            (1, Some(_)) => "the file has a column of times, so remove \"step\"".to_owned(),
            _ => return Ok(()),
        }))
    }

    fn decimal_mark<'a>(&self, rows: impl Iterator<Item = (usize, &'a str)>) -> Result<char> {
        let (mut cells, mut doubt) = (Vec::new(), None);
        for (line, row) in rows.filter(|(_, row)| row.contains(['.', ','])) {
            text::split(row, self.delimiter, &mut cells);
            for (cell, _) in cells.iter().zip(&self.columns).filter(|(_, column)| **column != Column::Other) {
                match text::mark_in(cell) {
                    Some(Mark::Is(mark)) => return Ok(mark),
                    // Where semicolons part the cells, a point often groups thousands.
                    Some(Mark::Either(mark)) if mark == ',' || row.contains(';') => {
                        doubt = doubt.or(Some((line, *cell)))
                    }
                    _ => {}
                }
            }
        }
        doubt.map_or(Ok('.'), |(line, cell)| {
            Err(self.file.at_line(line).error(format!(
                "the mark in \"{cell}\" could be a decimal mark or a thousands separator; name the decimal mark, as in trace = {{ file = {:?}, decimal = \",\" }}",
                file_name(&self.file.source)
            )))
        })
    }

    /// A cell in seconds, bits a second or a fraction. An error completes a sentence that begins with it.
    fn value(cell: &str, quantity: Quantity, scale: f64, decimal: char) -> std::result::Result<f64, &'static str> {
        let percent = cell.strip_suffix('%').filter(|_| quantity == Quantity::Loss).map(str::trim_end);
        let number = text::number(percent.unwrap_or(cell), decimal);
        let cause = if decimal == ',' {
            "is not a plain number with this file's decimal comma"
        } else {
            "is not a plain number"
        };
        quantity.check(number.ok_or(cause)? * if percent.is_some() { 0.01 } else { scale })
    }

    fn gather<'a>(&self, source: &str, rows: impl Iterator<Item = (usize, &'a str)>, decimal: char) -> Result<Feed> {
        let mut builders: Vec<Builder> = self.columns.iter().map(|_| Builder::default()).collect();
        let used = |(at, column): (usize, &Column)| {
            if let Column::Of(quantity, scale) = *column { Some((at, quantity, scale)) } else { None }
        };
        let mut wanted: Vec<_> = self.columns.iter().enumerate().filter_map(used).collect();
        let needed = wanted.last().map_or(0, |(at, ..)| at + 1);
        wanted.sort_by_key(|(_, quantity, _)| *quantity != Quantity::Time);
        let (mut cells, mut clock, mut count) = (Vec::new(), Clock::default(), 0);
        let mut labels: Vec<usize> = (0..self.columns.len()).filter(|&at| self.columns[at] == Column::Other).collect();
        for (line, row) in rows {
            let refuse = |cause: String| self.file.at_line(line).error(cause);
            text::split(row, self.delimiter, &mut cells);
            let filled = cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
            if filled > self.columns.len() || cells.len() < needed {
                let hint = if self.delimiter == ',' && filled > needed {
                    "; decimal commas need quotes, semicolons between the cells, or for one column decimal = \",\""
                } else {
                    ""
                };
                return Err(refuse(format!(
                    "this row has {filled} cell(s), for {} column(s){hint}",
                    self.columns.len()
                )));
            }
            let summary = |at: &usize| cells.get(*at).filter(|cell| text::names_a_summary(cell));
            // A column that starts with such a word uses it for something else.
            labels.retain(|at| count > 0 || summary(at).is_none());
            if let Some(label) = labels.iter().find_map(summary) {
                return Err(refuse(format!(
                    "the row \"{label}\" seems to sum up the others; remove it or put a # before it, or else rename it"
                )));
            }
            if count == MOST_ROWS {
                return Err(refuse(format!("this is over the limit of {MOST_ROWS} rows")));
            }
            self.step
                .map_or(Ok(()), |step| clock.advance((count as u64).saturating_mul(step)))
                .map_err(|cause| refuse(format!("this row {cause}")))?;
            count += 1;
            for &(at, quantity, scale) in &wanted {
                let cell = cells[at];
                let refuse = |cause: &str| {
                    refuse(format!("\"{}\" in column {} {cause}", cell.chars().take(40).collect::<String>(), at + 1))
                };
                // An empty cell leaves the value as it was.
                if cell.is_empty() && !builders[at].is_empty() {
                    continue;
                }
                let value = Self::value(cell, quantity, scale, decimal).map_err(refuse)?;
                match quantity {
                    Quantity::Time => clock.read(value).map_err(refuse)?,
                    _ => builders[at].push(clock.now, value),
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
        for (at, quantity, _) in wanted.into_iter().filter(|(_, quantity, _)| *quantity != Quantity::Time) {
            *feed.varying.of(quantity) = Some(std::mem::take(&mut builders[at]).finish(source, period));
        }
        Ok(feed)
    }
}

/// The rows' times, in nanoseconds from the first.
#[derive(Default)]
struct Clock {
    origin: Option<f64>,
    now: u64,
    last_step: Option<u64>,
}

impl Clock {
    fn read(&mut self, seconds: f64) -> std::result::Result<(), &'static str> {
        // A date in seconds is good to a microsecond and no more.
        let micros = ((seconds - *self.origin.get_or_insert(seconds)) * 1e6).round();
        match (micros as u64).saturating_mul(1000) {
            nanos if micros < 0.0 || nanos < self.now => {
                Err("is before the time of the row above; times must never decrease")
            }
            nanos => self.advance(nanos),
        }
    }

    fn advance(&mut self, nanos: u64) -> std::result::Result<(), &'static str> {
        if nanos > LONGEST {
            return Err("is over the limit of 30 days from the first row");
        }
        self.last_step = Some(nanos - self.now).filter(|&step| step > 0).or(self.last_step);
        self.now = nanos;
        Ok(())
    }
}
