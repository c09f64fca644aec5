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

/// With either decimal mark, since the file's own is not yet known. A missing value, written NaN, counts.
fn is_number(cell: &str) -> bool {
    cell.replace(',', ".").parse::<f64>().is_ok()
}

impl<'a> Header<'a> {
    pub fn parse(line: usize, row: &'a str) -> Self {
        let (row, mut names) = (row.trim_start_matches(['#', '%', '/']), Vec::new());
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
        let (mut candidates, mut width) = (Vec::<(Self, bool)>::new(), usize::MAX);
        for (line, row) in (1..).zip(text.lines()).take(MOST_PREAMBLE) {
            let (bare, mut cells) = (row.split('#').next().unwrap_or(row), Vec::new());
            text::split(bare, text::delimiter(bare), &mut cells);
            let has_words = bare.contains(|c: char| c.is_alphabetic() && !"eE".contains(c));
            let numbers = cells.iter().filter(|cell| is_number(cell)).count();
            let is_data = starts_with_number(row) && (!has_words || (numbers > 1 && !is_title(row)));
            if is_data || candidates.iter().any(|(header, _)| header.fits(&cells)) {
                width = cells.len();
                break;
            }
            let header = Self::parse(line, row);
            if !starts_with_number(row) && header.known() > 0 && !header.is_prose() {
                candidates.push((header, bare.trim().is_empty()));
            }
        }
        // A comment such as "without loss" has no unit, and more words than the rows have cells.
        let has_unit = |column: &Column| matches!(column, Column::Of(quantity, _) if *quantity != Quantity::Loss);
        candidates
            .into_iter()
            .filter(|(header, comment)| !comment || header.named() <= width || header.columns.iter().any(has_unit))
            .map(|(header, _)| header)
            .max_by_key(Self::known)
    }

    fn known(&self) -> usize {
        self.columns.iter().filter(|column| **column != Column::Other).count()
    }

    fn named(&self) -> usize {
        self.names.iter().filter(|name| !name.is_empty()).count()
    }

    /// Prose may have one vague word among many.
    fn is_prose(&self) -> bool {
        self.known() == 1 && self.named() > 1 && !self.columns.iter().any(|column| matches!(column, Column::Of(..)))
    }

    /// Whether a row has a cell for each of its names, and a number under each that is known.
    fn fits(&self, cells: &[&str]) -> bool {
        cells.len() == self.columns.len()
            && self.columns.iter().zip(cells).all(|(column, cell)| *column == Column::Other || is_number(cell))
    }

    /// What parts the cells of the first row. Its own marks may be part of a label.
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

    /// Names for its columns that would do.
    pub fn examples(&self) -> Vec<String> {
        let untimed = !self
            .columns
            .iter()
            .any(|column| matches!(column, Column::Of(Quantity::Time, _) | Column::Vague("time_s")));
        // One called just "seconds" is the time, and "ping_ms" is not.
        let is_time = |at: usize, name: &str| at == 0 && untimed && (self.names.len() > 1 || !name.contains('_'));
        let example = |(at, (name, column)): (usize, (&&str, &Column))| match *column {
            Column::Of(..) => (*name).to_owned(),
            Column::Vague(example) => example.to_owned(),
            Column::Other => Column::example_for(name, is_time(at, name))
                .filter(|_| !self.has_values() || is_time(at, name))
                .unwrap_or("skip".to_owned()),
        };
        let used = self.names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        self.names[..used].iter().zip(&self.columns).enumerate().map(example).collect()
    }

    /// The same, if it has a name for each of `width` columns, and by its unit one of those is no time.
    pub fn by_units(&self, width: usize) -> Option<Vec<String>> {
        let is_value = |name: &String| ["rate_", "rtt_"].iter().any(|start| name.starts_with(start));
        // Mahimahi's column may have any name that ends in its unit.
        let may_be_slots =
            |name: &str| !["rtt", "delay", "ping", "latency"].iter().any(|word| name.to_lowercase().contains(word));
        Some(self.examples()).filter(|names| {
            names.len() == width && names.iter().any(is_value) && !(names == &["rtt_ms"] && may_be_slots(self.names[0]))
        })
    }
}
