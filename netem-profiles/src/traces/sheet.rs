//! The top of a file in rows and columns: its header, where its rows start, and what parts their cells.

use super::columns::Column;
use super::format::{Format, Naming, Pick};
use super::header::Header;
use super::limits::MOST_PREAMBLE;
use super::text::{self, is_title, lines, starts_with_number};
use crate::reader::choice::suggest;
use crate::reader::error::{Error, Place, Result};

/// A file in rows and columns, before anything is known of what they hold.
pub(super) struct Sheet<'a> {
    pub file: Place,
    text: &'a str,
    pub header: Option<Header<'a>>,
    pub delimiter: char,
    /// The number of the first line of data.
    pub first_line: usize,
    /// The cells of the first line of data.
    pub first_cells: Vec<&'a str>,
}

impl<'a> Sheet<'a> {
    /// Finds the header and the rows. `None` if the file has neither rows nor a description of any.
    pub fn open(source: &str, text: &'a str, format: &Format) -> Result<Option<Self>> {
        let file = Place::whole(source);
        let header = match &format.columns {
            Some(Naming::ByHeader(picks)) => {
                Some(Header::find_with(text, picks).ok_or_else(|| missing_heading(&file, text, picks))?)
            }
            _ => Header::find(text),
        };
        let labels = leading_labels(format);
        let first = lines(text).find(|&(line, row)| match &header {
            Some(header) => line > header.last_line,
            None => !is_title(row) || is_labelled(row, labels),
        });
        let Some((first_line, first_row)) = first else {
            let is_described = format.columns.is_some() || header.as_ref().is_some_and(Header::has_values);
            return if is_described { Err(file.error("the trace has no rows of numbers")) } else { Ok(None) };
        };
        let width = match (&format.columns, &header) {
            (Some(Naming::ByPlace(names)), _) => Some(names.len()),
            (_, Some(header)) if header.has_values() => Some(header.names.len()),
            _ => None,
        };
        // A comma in the only column is a decimal mark, if anything shows that there is no other.
        let header_has_one_name = header.as_ref().is_some_and(|header| header.names.len() == 1);
        let delimiter = match &header {
            _ if width == Some(1) && (format.decimal == Some(',') || header_has_one_name) => ';',
            Some(header) => header.delimiter_of(first_row),
            None => text::delimiter(first_row),
        };
        let mut first_cells = Vec::new();
        text::split(first_row, delimiter, &mut first_cells);
        let sheet = Self { file, text, header, delimiter, first_line, first_cells };
        if format.columns.is_none() {
            sheet.check_preamble()?;
        }
        Ok(Some(sheet))
    }

    /// The numbered lines of data.
    pub fn rows(&self) -> impl Iterator<Item = (usize, &'a str)> + Clone + use<'a> {
        let first_line = self.first_line;
        lines(self.text).skip_while(move |&(line, _)| line < first_line)
    }

    /// The cells of the column at `index`. A row that is too short for it gives an empty cell.
    pub fn cells_at(&self, index: usize) -> impl Iterator<Item = &'a str> + use<'a> {
        let delimiter = self.delimiter;
        let mut cells = Vec::new();
        self.rows().map(move |(_, row)| {
            text::split(row, delimiter, &mut cells);
            cells.get(index).copied().unwrap_or_default()
        })
    }

    /// The last line above the data that is no comment, as a header. Its words need not be known here.
    pub fn line_above(&self) -> Option<Header<'a>> {
        let (line, row) = lines(self.text).take_while(|&(line, _)| line < self.first_line).last()?;
        Some(Header::parse(line, row))
    }

    /// Refuses a file whose header is too far down to be found.
    fn check_preamble(&self) -> Result<()> {
        if self.header.is_some() || self.first_line <= MOST_PREAMBLE + 2 {
            return Ok(());
        }
        // The names are in one of the two lines above the data, since a row of units may follow them.
        let above = (1..self.first_line).zip(self.text.lines()).skip(self.first_line - 3);
        for (line, row) in above {
            let header = Header::parse(line, row);
            if header.has_values() && header.names.len() == self.first_cells.len() {
                return Err(self.file.at_line(line).error(format!(
                    "this header has {} lines above it, which is over the limit of {MOST_PREAMBLE}",
                    line - 1
                )));
            }
        }
        Ok(())
    }

    /// The number of the first line between two rows that is not itself a row.
    pub fn first_skipped_line(&self) -> Option<usize> {
        let mut expected = self.first_line;
        for (line, _) in self.rows() {
            if line > expected {
                return Some(expected);
            }
            expected = line + 1;
        }
        None
    }
}

/// The error for `picks` that no line of `text` has all of. It is about the line that comes closest.
fn missing_heading(file: &Place, text: &str, picks: &[Pick]) -> Error {
    let has = |header: &Header<'_>, pick: &Pick| !header.places_of(&pick.heading).is_empty();
    let lines = (1..).zip(text.lines()).take(MOST_PREAMBLE + 1).filter(|(_, row)| !starts_with_number(row));
    let headers = lines.map(|(line, row)| Header::parse(line, row));
    let closest =
        headers.max_by_key(|header| (picks.iter().filter(|pick| has(header, pick)).count(), header.names.len()));
    let Some(header) = closest else {
        return file.error("\"columns\" picks columns by their names, and this file has no header; give a list");
    };
    let missing = picks.iter().find(|pick| !has(&header, pick)).unwrap_or(&picks[0]);
    let hint = suggest(&missing.heading, &header.names[..header.names.len().min(100)]);
    file.at_line(header.line).error(format!("the header has no column \"{}\"; {hint}", missing.heading))
}

/// How many columns the user skips at the start of each row. Such columns may hold labels.
fn leading_labels(format: &Format) -> usize {
    let Some(Naming::ByPlace(names)) = &format.columns else { return 0 };
    names.iter().take_while(|name| Column::headed(name) == Column::Other).count()
}

/// Whether `row` is data that starts with so many `labels`.
fn is_labelled(row: &str, labels: usize) -> bool {
    let mut cells = Vec::new();
    text::split(row, text::delimiter(row), &mut cells);
    labels > 0 && cells.get(labels).is_some_and(|cell| starts_with_number(cell))
}
