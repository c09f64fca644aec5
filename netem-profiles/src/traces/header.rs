//! The line that names a time series' columns, and the row of units that may follow it.

use super::cells::is_unit_of;
use super::columns::Column;
use super::format::Pick;
use super::limits::MOST_PREAMBLE;
use super::quantity::Quantity;
use super::stamp::Stamp;
use super::text::{self, is_title, starts_with_number};

const COMMENT_MARKS: [char; 3] = ['#', '%', '/'];

pub(super) struct Header<'a> {
    pub line: usize,
    pub names: Vec<&'a str>,
    pub columns: Vec<Column>,
    /// The cells of the row of units, without their brackets. Empty if there is no such row.
    pub units: Vec<&'a str>,
    /// The line of the row of units, or else of the names.
    pub last_line: usize,
    delimiter: char,
}

/// Whether `cell` is a time of day, or a number with either decimal mark, since the file's own is not yet known.
/// A missing value, written NaN, counts.
fn is_number(cell: &str) -> bool {
    cell.replace(',', ".").parse::<f64>().is_ok() || Stamp::parse(cell).is_some()
}

/// Whether a line looks like data. `bare` is `row` without its comment, and `cells` are the cells of `bare`.
fn is_data(row: &str, bare: &str, cells: &[&str]) -> bool {
    let has_words = bare.contains(|c: char| c.is_alphabetic() && !"eE".contains(c));
    let numbers = cells.iter().filter(|cell| is_number(cell)).count();
    starts_with_number(row) && (!has_words || (numbers > 1 && !is_title(row)))
}

/// A line that may be the header.
struct Candidate<'a> {
    header: Header<'a>,
    is_comment: bool,
}

impl Candidate<'_> {
    /// Whether this is a comment such as "without loss": it has no unit, and more words than the rows have cells.
    fn is_remark(&self, width: usize) -> bool {
        let has_unit = |column: &Column| match column {
            Column::Of(quantity, _) => !matches!(quantity, Quantity::Loss | Quantity::Volume),
            _ => false,
        };
        self.is_comment && self.header.named() > width && !self.header.columns.iter().any(has_unit)
    }

    /// Whether this is prose, which may have one known word among many. Names over rows of `width` cells are not.
    fn is_prose(&self, width: usize) -> bool {
        let header = &self.header;
        let has_unit = header.columns.iter().any(|column| matches!(column, Column::Of(..)));
        let heads_the_rows = !self.is_comment && header.delimiter != ' ' && header.names.len() == width;
        header.known() == 1 && header.named() > 1 && !has_unit && !heads_the_rows
    }
}

impl<'a> Header<'a> {
    pub fn parse(line: usize, row: &'a str) -> Self {
        let row = row.trim_start_matches(COMMENT_MARKS);
        let mut names = Vec::new();
        let delimiter = text::delimiter(row);
        text::split(row, delimiter, &mut names);
        // Spaces may be inside the names, as in "Rate (Mbit/s)".
        if delimiter == ' ' && row.contains(['(', '[']) {
            names = row.split_inclusive([')', ']']).map(str::trim).collect();
        } else if delimiter == ' ' && matches!(Column::headed(row), Column::Of(..)) {
            names = vec![row.trim()];
        }
        let columns = names.iter().map(|name| Column::headed(name)).collect();
        Self { line, names, columns, units: Vec::new(), last_line: line, delimiter }
    }

    /// The line that names the most columns. It may be a comment, and a title above it may start with a number.
    pub fn find(text: &'a str) -> Option<Self> {
        let mut candidates: Vec<Candidate<'a>> = Vec::new();
        let mut width = usize::MAX;
        // Below the lowest header may come a row of units, and then the first data.
        for (line, row) in (1..).zip(text.lines()).take(MOST_PREAMBLE + 3) {
            let bare = row.split('#').next().unwrap_or(row);
            let mut cells = Vec::new();
            text::split(bare, text::delimiter(bare), &mut cells);
            if is_data(row, bare, &cells) || candidates.iter().any(|candidate| candidate.header.fits(&cells)) {
                width = cells.len();
                break;
            }
            let header = Self::parse(line, row);
            let is_under_header = candidates.last().is_some_and(|above| above.header.line + 1 == line);
            let is_units = is_under_header && are_units(&header.names);
            if line <= MOST_PREAMBLE + 1 && !starts_with_number(row) && header.known() > 0 && !is_units {
                candidates.push(Candidate { header, is_comment: bare.trim().is_empty() });
            }
        }
        candidates.retain(|candidate| !candidate.is_remark(width) && !candidate.is_prose(width));
        let header = candidates.into_iter().map(|candidate| candidate.header).max_by_key(Self::known)?;
        Some(header.with_units(text))
    }

    /// The first line that has the headings of all `picks`.
    pub fn find_with(text: &'a str, picks: &[Pick]) -> Option<Self> {
        let lines = (1..).zip(text.lines()).take(MOST_PREAMBLE + 1);
        let mut headers = lines.map(|(line, row)| Self::parse(line, row));
        let header = headers.find(|header| picks.iter().all(|pick| !header.places_of(&pick.heading).is_empty()))?;
        Some(header.with_units(text))
    }

    /// The indices of the columns called `heading`. Letter case counts only if some column has it exactly.
    pub fn places_of(&self, heading: &str) -> Vec<usize> {
        let is_exact = self.names.contains(&heading);
        let matches = |name: &str| if is_exact { name == heading } else { name.eq_ignore_ascii_case(heading) };
        (0..self.names.len()).filter(|&index| matches(self.names[index])).collect()
    }

    /// This header, with the next line of `text` if that is a row of units.
    fn with_units(mut self, text: &'a str) -> Self {
        let mut below = (1..).zip(text.lines()).skip(self.line);
        let Some((line, row)) = below.find(|(_, row)| !row.chars().all(text::is_filler)) else { return self };
        let mut cells = Vec::new();
        text::split(row.trim_start_matches('#'), self.delimiter, &mut cells);
        let is_aligned = self.delimiter != ' ' || cells.len() == self.names.len();
        let is_comment = row.trim_start().starts_with('#');
        if are_units(&cells) && is_aligned && (!is_comment || cells.len() == self.names.len()) {
            self.units = cells.iter().map(|cell| without_brackets(cell)).collect();
            self.last_line = line;
        }
        self
    }

    fn known(&self) -> usize {
        self.columns.iter().filter(|column| is_telling(**column)).count()
    }

    fn named(&self) -> usize {
        self.names.iter().filter(|name| !name.is_empty()).count()
    }

    /// Whether a row has a cell for each of the header's names, and a number under each that is known.
    fn fits(&self, cells: &[&str]) -> bool {
        let suits = |column: &Column, cell: &str| {
            let has_unit = column.quantity().is_some_and(|quantity| {
                let (digits, unit) = super::number::split_unit(cell);
                is_number(digits) && quantity.scale_of(unit).is_some()
            });
            !is_telling(*column) || is_number(cell) || has_unit
        };
        cells.len() == self.columns.len() && self.columns.iter().zip(cells).all(|(column, cell)| suits(column, cell))
    }

    /// The delimiter of the first `row`. The header's is tried first, since marks in the row may be part of a label.
    pub fn delimiter_of(&self, row: &str) -> char {
        let mut cells = Vec::new();
        text::split(row, self.delimiter, &mut cells);
        if self.fits(&cells) && cells.len() > 1 { self.delimiter } else { text::delimiter(row) }
    }

    /// Whether the header names a value of the link.
    pub fn has_values(&self) -> bool {
        self.columns.iter().any(|column| column.is_value() && (is_telling(*column) || self.named() > 1))
    }
}

/// Whether a name marks its line as a header. A word such as "buffer" or "duration" alone is as likely in a title.
fn is_telling(column: Column) -> bool {
    match column {
        Column::Of(..) | Column::Vague(_) => true,
        Column::Unitless(quantity) => quantity.is_essential(),
        Column::Other => false,
    }
}

fn without_brackets(cell: &str) -> &str {
    cell.trim_matches(['(', ')', '[', ']', ' '])
}

/// Whether `cells` are a row of units: none is a number or the name of a value, and one is a unit or all are dashes.
fn are_units(cells: &[&str]) -> bool {
    let quantities = [Quantity::Time, Quantity::Rate, Quantity::Volume, Quantity::Loss];
    let is_unit = |cell: &str| quantities.iter().any(|&quantity| is_unit_of(quantity, without_brackets(cell)));
    let is_name = |cell: &str| is_telling(Column::headed(cell)) && !is_unit(cell) && cell != "timestamp";
    let is_blank = cells.len() > 1 && cells.iter().all(|cell| ["", "-"].contains(cell));
    (is_blank || cells.iter().any(|cell| is_unit(cell)))
        && !cells.iter().any(|cell| starts_with_number(cell) || is_name(cell))
}
