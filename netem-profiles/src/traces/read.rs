//! Telling which kind of trace a file is, and advising on one that does not say enough.

use std::sync::Arc;
use std::time::Duration;

use super::columns::Column;
use super::feed::Feed;
use super::format::{Format, Naming};
use super::header::Header;
use super::identity::file_name;
use super::limits::LONGEST_LINE;
use super::meaning::{self, Refusal};
use super::quantity::{Quantity, looks_like_a_rate_unit};
use super::sheet::Sheet;
use super::slots::Trace;
use super::{advice, json, periods, rattan, text};
use crate::reader::error::{Error, Place, Result};
use crate::units::{Rate, Time};

/// Below this mean rate, a column of numbers is as likely to be rates as to be Mahimahi's times.
const LEAST_LIKELY_RATE: Rate = Rate(200_000);

impl Format {
    /// Reads the text of the file `source`, whichever kind of trace it is.
    pub fn read(&self, source: &str, text: &str) -> Result<Feed> {
        let file = Place::whole(source);
        if json::recognizes(text) {
            return self.read_json(&file, text);
        }
        if let Some(index) = text.lines().position(|line| line.len() > LONGEST_LINE) {
            let cause = format!("this line is over the limit of {LONGEST_LINE} bytes; a trace has one row a line");
            return Err(file.at_line(index + 1).error(cause));
        }
        let text = &*text::with_header_on_one_line(text);
        if self.is_mahimahi() {
            return Ok(Feed { slots: Some(Arc::new(Trace::parse(source, text)?)), ..Feed::default() });
        }
        let Some(sheet) = Sheet::open(source, text, self)? else {
            return Ok(Feed { slots: Some(Arc::new(Trace::parse(source, text)?)), ..Feed::default() });
        };
        let outcome = if self.columns.is_some() || sheet.header.as_ref().is_some_and(Header::has_values) {
            self.read_series(&sheet)
        } else {
            self.read_mahimahi(&sheet, text)
        };
        let mut feed = outcome.map_err(|refusal| match refusal {
            Refusal::Unclear(error) => self.with_advice(error, &sheet, text),
            Refusal::Final(error) => error,
        })?;
        if sheet.header.is_none() {
            feed.warnings.extend(text::title_warning(&file_name(source), text, sheet.first_line));
        }
        Ok(feed)
    }

    fn read_json(&self, file: &Place, text: &str) -> Result<Feed> {
        if *self != Self::default() {
            return Err(file.error("a trace in JSON has its own units; remove \"columns\", \"step\" and \"decimal\""));
        }
        let document = json::parse(file, text)?;
        let feed = if periods::recognizes(&document) {
            periods::read(&file.source, &document)
        } else {
            rattan::read(&file.source, &document)
        };
        feed.map_err(|cause| file.error(cause))
    }

    fn read_series(&self, sheet: &Sheet<'_>) -> std::result::Result<Feed, Refusal> {
        let mut warnings = Vec::new();
        let layout = meaning::layout(sheet, self, &mut warnings)?;
        let decimal = match self.decimal {
            Some(mark) => mark,
            None => layout.decimal_mark(sheet.rows()).map_err(Refusal::Final)?,
        };
        if self.step.is_some()
            && let Some(line) = sheet.first_skipped_line()
        {
            let name = file_name(&sheet.file.source);
            warnings.push(format!(
                "line {line} of {name} has no value and takes no step, so later values come a step sooner"
            ));
        }
        let mut feed = layout.gather(sheet.rows(), decimal).map_err(Refusal::Final)?;
        feed.warnings.append(&mut warnings);
        Ok(feed)
    }

    /// Reads a file in which no column of values is named, if it can be in Mahimahi's format.
    fn read_mahimahi(&self, sheet: &Sheet<'_>, text: &str) -> std::result::Result<Feed, Refusal> {
        self.check_could_be_mahimahi(sheet)?;
        let slots = Trace::parse(&sheet.file.source, text).map_err(|error| {
            let may_be_values = error.message.contains("never decrease") || error.message.contains("is not a time");
            if may_be_values { Refusal::Unclear(error) } else { Refusal::Final(error) }
        })?;
        let warnings = doubt_about(&slots, sheet, text).into_iter().collect();
        Ok(Feed { slots: Some(Arc::new(slots)), warnings, ..Feed::default() })
    }

    fn check_could_be_mahimahi(&self, sheet: &Sheet<'_>) -> std::result::Result<(), Refusal> {
        let width = sheet.first_cells.iter().filter(|cell| !cell.is_empty()).count();
        let unclear = |line, cause| Err(Refusal::Unclear(sheet.file.at_line(line).error(cause)));
        let no_values = "this header has no known name for a rate, a delay or a loss";
        if let Some(header) = &sheet.header
            && width > 1
        {
            return unclear(header.line, no_values);
        }
        // The line above the numbers may name them, in words that are not known here.
        if let Some(above) = sheet.line_above()
            && above.names.len() == width
            && (width > 1 || names_a_value(above.names[0]))
        {
            return unclear(above.line, no_values);
        }
        if width > 1 || self.step.is_some() {
            return unclear(sheet.first_line, "the file does not name its columns");
        }
        if let Some(header) = &sheet.header
            && header.columns.iter().any(|column| matches!(column, Column::Of(..) if *column != MILLISECONDS))
        {
            let cause = "times alone are Mahimahi's format, whose unit is the millisecond";
            return Err(Refusal::Final(sheet.file.at_line(header.line).error(cause)));
        }
        Ok(())
    }

    /// Adds to `error` a `trace` key to write, but only one with which the file has been read.
    fn with_advice(&self, mut error: Error, sheet: &Sheet<'_>, text: &str) -> Error {
        let source = &sheet.file.source;
        let Some(format) = self.amended(sheet) else {
            error.message += ". Say with \"columns\" what each column holds, and in which unit";
            return error;
        };
        let trial = match Sheet::open(source, text, &format) {
            Ok(Some(sheet)) => format.read_series(&sheet),
            Ok(None) => return error,
            Err(other) => Err(Refusal::Final(other)),
        };
        error.message += &match trial {
            Ok(feed) => format!(
                ". No unit is ever guessed, so with the units that the file has, write a line like {}{}",
                format.line_to_write(source),
                outcome_in_words(&feed)
            ),
            Err(Refusal::Unclear(other) | Refusal::Final(other)) => {
                let place = other.place.line.map_or(String::new(), |line| format!("on line {line} "));
                format!(". Naming its columns with \"columns\" may not be enough, since {place}{}", other.message)
            }
        };
        error
    }

    /// The likeliest description of `sheet`. What the user has said of its columns is never replaced.
    fn amended(&self, sheet: &Sheet<'_>) -> Option<Self> {
        let Some(naming) = &self.columns else { return advice::likeliest(sheet, self) };
        let is_timing = |name: &String| Column::headed(name).quantity().is_some_and(Quantity::is_timing);
        let has_timing = match naming {
            Naming::ByPlace(names) => names.iter().any(is_timing),
            Naming::ByHeader(picks) => picks.iter().any(|pick| is_timing(&pick.meaning)),
        };
        if has_timing || self.step.is_some() {
            return None;
        }
        Some(Self { step: Some(Duration::from_secs(1)), ..self.clone() })
    }
}

/// The one column that Mahimahi's format has.
const MILLISECONDS: Column = Column::Of(Quantity::Time, 1e-3);

/// Whether the heading of a lone column is that of a rate or a delay. Mahimahi's may have any name that ends in ms.
fn names_a_value(heading: &str) -> bool {
    let ending = heading.rsplit(['_', ' ', '(', ')', '[', ']']).find(|part| !part.is_empty()).unwrap_or_default();
    looks_like_a_rate_unit(ending) || (advice::names_a_delay(heading) && Quantity::Rtt.scale_of(ending).is_some())
}

/// What a suggested line would give, so that the user can judge its units.
fn outcome_in_words(feed: &Feed) -> String {
    let Some(series) = &feed.varying.rate else { return String::new() };
    format!(". That line gives a mean of {} over {}", Rate(series.mean().round() as u64), Time(series.length()))
}

/// A warning if a file that was read as Mahimahi's `slots` may be a column of rates.
fn doubt_about(slots: &Trace, sheet: &Sheet<'_>, text: &str) -> Option<String> {
    if sheet.header.as_ref().is_some_and(|header| header.columns == [MILLISECONDS]) {
        return None;
    }
    let unit = rate_unit_in_remarks(text, sheet.first_line);
    let why = match unit {
        Some(unit) => format!("though a comment or title names {unit}"),
        None if slots.mean_rate() < LEAST_LIKELY_RATE => "which is unusually low".to_owned(),
        None => return None,
    };
    let mut rates = advice::likeliest(sheet, &Format::default())?;
    if let Some(unit) = unit.filter(|unit| Quantity::Rate.scale_of(unit).is_some()) {
        rates.columns = Some(Naming::ByPlace(vec![format!("rate_{unit}")]));
    }
    Some(format!(
        "{} is read as Mahimahi's times and so gives {}, {why}. If its numbers are rates, write a line like {}; \
         if they are times, columns = [\"time_ms\"] says so",
        slots.name,
        slots.mean_rate(),
        rates.line_to_write(&sheet.file.source)
    ))
}

/// The first unit of rate in a comment, or in the lines above `first_line`.
fn rate_unit_in_remarks(text: &str, first_line: usize) -> Option<&str> {
    for (line, row) in (1..).zip(text.lines()) {
        let remark = if line < first_line { row } else { row.split_once('#').map_or("", |(_, comment)| comment) };
        let mut words = remark.split(|c: char| !c.is_alphabetic() && c != '/');
        if let Some(unit) = words.find(|word| !word.starts_with("bit") && looks_like_a_rate_unit(word)) {
            return Some(unit);
        }
    }
    None
}
