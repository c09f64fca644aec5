//! Time series in rows and columns: finding where the rows start, and what each column holds.

use super::columns::{Column, Quantity};
use super::feed::Feed;
use super::format::{Format, line_to_write};
use super::header::Header;
use super::identity::file_name;
use super::layout::Layout;
use super::text::{self, is_title, lines, starts_with_number};
use crate::reader::error::{Error, Place, Result};

const NO_VALUES: &str = "this header names no rate, delay or loss in a way that is known";

/// The top of a file, from which its columns are worked out.
struct Sheet<'a> {
    source: &'a str,
    file: Place,
    header: Option<Header<'a>>,
    /// The number of the first line of data.
    first_line: usize,
    /// The cells of the first line of data.
    first_cells: Vec<&'a str>,
}

/// Reads a time series. `None` if `text` is not one, and so may be Mahimahi's. Either way there may be `warnings`.
pub(super) fn read(source: &str, text: &str, format: &Format, warnings: &mut Vec<String>) -> Result<Option<Feed>> {
    let file = Place::whole(source);
    let header = Header::find(text);
    let rows = data_rows(text, header.as_ref().map(|header| header.line), leading_labels(format));
    let is_described = format.columns.is_some() || header.as_ref().is_some_and(Header::has_values);
    let Some((first_line, first_row)) = rows.clone().next() else {
        return if is_described { Err(file.error("the trace has no rows of numbers")) } else { Ok(None) };
    };
    if header.is_none()
        && let Some(warning) = text::title_warning(&file_name(source), text, first_line)
    {
        warnings.push(warning);
    }
    let mut delimiter = match &header {
        Some(header) => header.delimiter_of(first_row),
        None => text::delimiter(first_row),
    };
    let mut first_cells = Vec::new();
    text::split(first_row, delimiter, &mut first_cells);
    let sheet = Sheet { source, file, header, first_line, first_cells };

    let columns = match (&format.columns, &sheet.header) {
        (Some(names), _) => sheet.columns_from_user(names, warnings),
        (None, Some(header)) if header.has_values() => sheet.columns_from_header(header, warnings)?,
        (None, _) => {
            sheet.check_could_be_mahimahi(text, format)?;
            return Ok(None);
        }
    };
    // A comma in the only column is a decimal mark, if anything shows that there is no other.
    let header_has_one_name = sheet.header.as_ref().is_some_and(|header| header.names.len() == 1);
    if columns.len() == 1 && (format.decimal == Some(',') || header_has_one_name) {
        delimiter = ';';
    }
    let names = match &format.columns {
        Some(names) => names.clone(),
        None => sheet.header.as_ref().map(Header::examples).unwrap_or_default(),
    };
    let layout = Layout { file: sheet.file, columns, delimiter, step: format.step.map(|step| step.as_nanos() as u64) };
    layout.check(source, &names)?;
    let decimal = match format.decimal {
        Some(mark) => mark,
        None => layout.decimal_mark(rows.clone())?,
    };
    if layout.step.is_some()
        && let Some(line) = first_skipped_line(rows.clone())
    {
        let name = file_name(source);
        warnings
            .push(format!("line {line} of {name} has no value and takes no step, so later values come a step sooner"));
    }
    layout.gather(source, rows, decimal).map(Some)
}

/// How many columns the user skips at the start of each row. Such columns may hold labels.
fn leading_labels(format: &Format) -> usize {
    let Some(names) = &format.columns else { return 0 };
    names.iter().take_while(|name| Column::named(name) == Ok(Column::Other)).count()
}

/// The numbered lines below the header, or below the title if there is no header.
fn data_rows(text: &str, header_line: Option<usize>, labels: usize) -> impl Iterator<Item = (usize, &str)> + Clone {
    lines(text).skip_while(move |&(line, row)| match header_line {
        Some(header_line) => line <= header_line,
        None => is_title(row) && !is_labelled(row, labels),
    })
}

/// Whether `row` is data that starts with so many `labels`.
fn is_labelled(row: &str, labels: usize) -> bool {
    let mut cells = Vec::new();
    text::split(row, text::delimiter(row), &mut cells);
    labels > 0 && cells.get(labels).is_some_and(|cell| starts_with_number(cell))
}

/// The number of the first line between two `rows` that is not itself a row.
fn first_skipped_line<'a>(mut rows: impl Iterator<Item = (usize, &'a str)>) -> Option<usize> {
    let (mut above, _) = rows.next()?;
    for (line, _) in rows {
        if line > above + 1 {
            return Some(above + 1);
        }
        above = line;
    }
    None
}

impl Sheet<'_> {
    /// The columns that the user has named, with a warning for each that the header names otherwise.
    fn columns_from_user(&self, names: &[String], warnings: &mut Vec<String>) -> Vec<Column> {
        let named: Vec<Column> = names.iter().filter_map(|name| Column::named(name).ok()).collect();
        // The user need not name empty columns at the left.
        let empty = self.first_cells.iter().take_while(|cell| cell.is_empty()).count();
        let margin = empty.min(self.first_cells.len().saturating_sub(named.len()));
        let mut columns = vec![Column::Other; margin];
        columns.extend(named);
        if let Some(header) = &self.header {
            for ((name, theirs), ours) in header.named_columns().zip(&columns) {
                if matches!((theirs, ours), (Column::Of(..), Column::Of(..))) && theirs != *ours {
                    warnings.push(format!("\"columns\" overrules the header \"{name}\" of {}", file_name(self.source)));
                }
            }
        }
        columns
    }

    /// The columns that the header names, with a warning for each that is left out.
    fn columns_from_header(&self, header: &Header<'_>, warnings: &mut Vec<String>) -> Result<Vec<Column>> {
        if let Some((name, _)) = header.named_columns().find(|(_, column)| matches!(column, Column::Vague(_))) {
            let cause = format!("the column \"{name}\" does not say its unit or its meaning");
            return Err(self.ask_for_units(header.line, &cause, &header.examples()));
        }
        for (name, column) in header.named_columns() {
            if column == Column::Other && !name.is_empty() {
                warnings.push(format!("the column \"{name}\" of {} is left out", file_name(self.source)));
            }
        }
        Ok(header.columns.clone())
    }

    /// For a file in which no column of values is named: refuses it unless it could be in Mahimahi's format.
    fn check_could_be_mahimahi(&self, text: &str, format: &Format) -> Result<()> {
        let width = self.first_cells.iter().filter(|cell| !cell.is_empty()).count();
        // The line above the numbers may name them, in words that are not known here.
        if let Some((line, row)) = lines(text).take_while(|&(line, _)| line < self.first_line).last()
            && let Some(names) = Header::parse(line, row).examples_by_units(width)
        {
            return Err(self.ask_for_units(line, NO_VALUES, &names));
        }
        if width > 1 {
            let mut names = vec!["time_s".to_owned(), "rate_mbps".to_owned()];
            names.resize(width.min(20), "skip".to_owned());
            return Err(match &self.header {
                Some(header) => self.ask_for_units(header.line, NO_VALUES, &names),
                None => self.ask_for_units(self.first_line, "the file does not name its columns", &names),
            });
        }
        if format.step.is_some() {
            let names = ["rate_mbps".to_owned()];
            return Err(self.ask_for_units(self.first_line, "the file does not name its column", &names));
        }
        if let Some(header) = &self.header
            && header.columns.iter().any(|column| matches!(column, Column::Of(_, scale) if *scale != 1e-3))
        {
            let cause = "times alone are Mahimahi's format, whose unit is the millisecond";
            return Err(self.file.at_line(header.line).error(cause));
        }
        Ok(())
    }

    /// An error at `line` that suggests a `trace` key with the column `names`.
    fn ask_for_units(&self, line: usize, cause: &str, names: &[String]) -> Error {
        let has_time = names.iter().any(|name| matches!(Column::headed(name), Column::Of(Quantity::Time, _)));
        self.file.at_line(line).error(format!(
            "{cause}, and no unit is ever guessed. With the units that it has, write a line like {}",
            line_to_write(self.source, names, !has_time)
        ))
    }
}
