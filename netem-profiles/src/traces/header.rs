//! The line that names a time series' columns.

use super::columns::{Column, Quantity};
use super::text::{self, is_title, starts_with_number};

/// A header is looked for in so many lines.
const MOST_PREAMBLE: usize = 200;

pub(super) struct Header<'a> {
    pub line: usize,
    pub names: Vec<&'a str>,
    pub columns: Vec<Column>,
    delimiter: char,
}

/// Whether `cell` is a number with either decimal mark, since the file's own is not yet known.
/// A missing value, written NaN, counts.
fn is_number(cell: &str) -> bool {
    cell.replace(',', ".").parse::<f64>().is_ok()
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
        let has_unit = |column: &Column| matches!(column, Column::Of(quantity, _) if *quantity != Quantity::Loss);
        self.is_comment && self.header.named() > width && !self.header.columns.iter().any(has_unit)
    }
}

impl<'a> Header<'a> {
    pub fn parse(line: usize, row: &'a str) -> Self {
        let row = row.trim_start_matches(['#', '%', '/']);
        let mut names = Vec::new();
        let delimiter = text::delimiter(row);
        text::split(row, delimiter, &mut names);
        // Spaces may be inside the names, as in "Rate (Mbit/s)".
        if delimiter == ' ' && row.contains(['(', '[']) {
            names = row.split_inclusive([')', ']']).map(str::trim).collect();
        } else if delimiter == ' ' && matches!(Column::headed(row), Column::Of(..)) {
            names = vec![row.trim()];
        }
        Self { line, columns: names.iter().map(|name| Column::headed(name)).collect(), names, delimiter }
    }

    /// The line that names the most columns. It may be a comment, and a title above it may start with a number.
    pub fn find(text: &'a str) -> Option<Self> {
        let mut candidates: Vec<Candidate<'a>> = Vec::new();
        let mut width = usize::MAX;
        for (line, row) in (1..).zip(text.lines()).take(MOST_PREAMBLE) {
            let bare = row.split('#').next().unwrap_or(row);
            let mut cells = Vec::new();
            text::split(bare, text::delimiter(bare), &mut cells);
            if is_data(row, bare, &cells) || candidates.iter().any(|candidate| candidate.header.fits(&cells)) {
                width = cells.len();
                break;
            }
            let header = Self::parse(line, row);
            if !starts_with_number(row) && header.known() > 0 && !header.is_prose() {
                candidates.push(Candidate { header, is_comment: bare.trim().is_empty() });
            }
        }
        candidates.retain(|candidate| !candidate.is_remark(width));
        candidates.into_iter().map(|candidate| candidate.header).max_by_key(Self::known)
    }

    /// Each column's name, and what the name means.
    pub fn named_columns(&self) -> impl Iterator<Item = (&'a str, Column)> {
        self.names.iter().copied().zip(self.columns.iter().copied())
    }

    fn known(&self) -> usize {
        self.columns.iter().filter(|column| **column != Column::Other).count()
    }

    fn named(&self) -> usize {
        self.names.iter().filter(|name| !name.is_empty()).count()
    }

    /// Whether the line is prose, which may have one vague word among many.
    fn is_prose(&self) -> bool {
        self.known() == 1 && self.named() > 1 && !self.columns.iter().any(|column| matches!(column, Column::Of(..)))
    }

    /// Whether a row has a cell for each of the header's names, and a number under each that is known.
    fn fits(&self, cells: &[&str]) -> bool {
        cells.len() == self.columns.len()
            && self.columns.iter().zip(cells).all(|(column, cell)| *column == Column::Other || is_number(cell))
    }

    /// The delimiter of the first `row`. The header's is tried first, since marks in the row may be part of a label.
    pub fn delimiter_of(&self, row: &str) -> char {
        let mut cells = Vec::new();
        text::split(row, self.delimiter, &mut cells);
        if self.has_values() && self.fits(&cells) && cells.len() > 1 { self.delimiter } else { text::delimiter(row) }
    }

    pub fn has_values(&self) -> bool {
        self.columns
            .iter()
            .any(|column| !matches!(column, Column::Other | Column::Of(Quantity::Time, _) | Column::Vague("time_s")))
    }

    /// A valid name for each column, for an error to suggest.
    pub fn examples(&self) -> Vec<String> {
        let used = self.names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        (0..used).map(|index| self.example(index)).collect()
    }

    fn example(&self, index: usize) -> String {
        let name = self.names[index];
        match self.columns[index] {
            Column::Of(..) => name.to_owned(),
            Column::Vague(example) => example.to_owned(),
            Column::Other => {
                // One called just "seconds" is the time, and "ping_ms" is not.
                let is_time = index == 0 && !self.has_time() && (self.names.len() > 1 || !name.contains('_'));
                if self.has_values() && !is_time {
                    return "skip".to_owned();
                }
                Column::example_for(name, is_time).unwrap_or("skip".to_owned())
            }
        }
    }

    fn has_time(&self) -> bool {
        self.columns.iter().any(|column| matches!(column, Column::Of(Quantity::Time, _) | Column::Vague("time_s")))
    }

    /// The [`Self::examples`], if there is one for each of `width` columns and one has the unit of a rate or an RTT.
    pub fn examples_by_units(&self, width: usize) -> Option<Vec<String>> {
        let is_value = |name: &String| ["rate_", "rtt_"].iter().any(|start| name.starts_with(start));
        // Mahimahi's column may have any name that ends in its unit.
        let may_be_slots =
            |name: &str| !["rtt", "delay", "ping", "latency"].iter().any(|word| name.to_lowercase().contains(word));
        let names = self.examples();
        if names.len() != width || !names.iter().any(is_value) {
            return None;
        }
        if names == ["rtt_ms"] && may_be_slots(self.names[0]) {
            return None;
        }
        Some(names)
    }
}
