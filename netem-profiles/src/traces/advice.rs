//! A `trace` key that might describe a file which does not describe itself. It is only ever suggested.

use std::time::Duration;

use super::columns::{Column, mentions};
use super::format::{Format, Naming, Pick};
use super::header::Header;
use super::number;
use super::quantity::Quantity;
use super::sheet::Sheet;
use super::stamp::Stamp;

const SKIP: &str = "skip";
/// The rows from which a column's likely meaning and unit are judged.
const SAMPLE_ROWS: usize = 1000;
/// With more columns than this, a list of them all is hard to read, so those to read are picked by name.
const LONGEST_LIST: usize = 6;

/// A name for each column of a sheet, as far as one has been found.
struct Guess<'a> {
    sheet: &'a Sheet<'a>,
    header: Option<&'a Header<'a>>,
    names: Vec<String>,
    /// What the columns named so far give.
    found: Vec<Quantity>,
}

/// What the user has said in `format`, with the likeliest meaning and unit for each column of `sheet`.
pub(super) fn likeliest(sheet: &Sheet<'_>, format: &Format) -> Option<Format> {
    let filled = sheet.first_cells.iter().rposition(|cell| !cell.is_empty())? + 1;
    let above =
        sheet.line_above().filter(|above| above.names.len() >= filled && above.names.len() <= sheet.first_cells.len());
    let header = sheet.header.as_ref().or(above.as_ref());
    let named = header.and_then(|header| header.names.iter().rposition(|name| !name.is_empty()));
    let width = filled.max(named.map_or(0, |last| last + 1));
    let mut guess = Guess { sheet, header, names: vec![SKIP.to_owned(); width], found: Vec::new() };
    guess.name_known_columns();
    let has_values = guess.found.iter().any(|quantity| !quantity.is_timing());
    if format.step.is_none() && !guess.has(Quantity::Time) {
        guess.name_the_time(has_values);
    }
    if !has_values {
        guess.name_a_value()?;
    }
    let time = guess.names.iter().position(|name| name == "time_s");
    if time.is_some_and(|index| looks_like_spreadsheet_dates(&guess.sample(index))) {
        return None;
    }
    let step = if guess.has(Quantity::Time) { None } else { format.step.or(Some(Duration::from_secs(1))) };
    Some(Format { columns: Some(guess.into_naming()), step, decimal: format.decimal })
}

impl Guess<'_> {
    fn has(&self, quantity: Quantity) -> bool {
        self.found.iter().any(|found| found.rivals(quantity))
    }

    fn heading(&self, index: usize) -> &str {
        self.header.and_then(|header| header.names.get(index).copied()).unwrap_or_default()
    }

    fn first_cell(&self, index: usize) -> &str {
        self.sheet.first_cells.get(index).copied().unwrap_or_default()
    }

    /// Gives the column at `index` a `name`, unless another column already gives the same quantity.
    fn set(&mut self, index: usize, name: String) {
        if let Some(quantity) = Column::headed(&name).quantity()
            && !self.has(quantity)
        {
            self.found.push(quantity);
            self.names[index] = name;
        }
    }

    fn name_known_columns(&mut self) {
        let Some(header) = self.header else { return };
        for (index, column) in header.columns.iter().enumerate().take(self.names.len()) {
            let name = match *column {
                _ if self.first_cell(index).is_empty() => continue,
                Column::Of(..) => header.names[index].to_owned(),
                Column::Vague(example) => example.to_owned(),
                Column::Unitless(quantity) if self.has(quantity) => continue,
                Column::Unitless(quantity) if quantity.is_essential() || quantity == Quantity::Duration => {
                    self.name_with_unit(index, quantity)
                }
                Column::Unitless(_) | Column::Other => continue,
            };
            self.set(index, name);
        }
    }

    /// Names the column with dates, or else the first with numbers. Beside known values that needs a unit of time.
    fn name_the_time(&mut self, has_values: bool) {
        let free = self.free_columns();
        let stamped = free.iter().find(|&&index| Stamp::parse(self.first_cell(index)).is_some());
        let Some(&index) = stamped.or(free.first()) else { return };
        let has_unit = self.stated_unit(index, Quantity::Time).is_some();
        let is_likely = if has_values { index == 0 && has_unit } else { free.len() > 1 };
        if stamped.is_some() || is_likely {
            let quantity = if looks_like_durations(&self.sample(index)) { Quantity::Duration } else { Quantity::Time };
            self.set(index, self.name_with_unit(index, quantity));
        }
    }

    /// Names the column that is likeliest to be a rate or an RTT. In a wide file its heading must point to one.
    fn name_a_value(&mut self) -> Option<()> {
        let free = self.free_columns();
        let is_rate = |index: usize| {
            mentions(self.heading(index), Quantity::Rate) || self.stated_unit(index, Quantity::Rate).is_some()
        };
        let is_rtt =
            |index: usize| names_a_delay(self.heading(index)) || self.stated_unit(index, Quantity::Rtt).is_some();
        let (index, quantity) = if let Some(&index) = free.iter().find(|&&index| is_rate(index)) {
            (index, Quantity::Rate)
        } else if let Some(&index) = free.iter().find(|&&index| is_rtt(index)) {
            (index, Quantity::Rtt)
        } else if self.header.is_none() || free.len() == 1 {
            (*free.first()?, Quantity::Rate)
        } else {
            return None;
        };
        self.set(index, self.name_with_unit(index, quantity));
        Some(())
    }

    /// The columns that have no name yet, and start with a number.
    fn free_columns(&self) -> Vec<usize> {
        let is_numeric = |index: usize| self.first_cell(index).starts_with(|c: char| c.is_ascii_digit() || c == '.');
        (0..self.names.len()).filter(|&index| self.names[index] == SKIP && is_numeric(index)).collect()
    }

    /// The unit of `quantity` that the column has under its heading, or at the end of it.
    fn stated_unit(&self, index: usize, quantity: Quantity) -> Option<String> {
        let under = self.header.and_then(|header| header.units.get(index).copied());
        let heading = self.heading(index).replace("_per_", "/");
        let ending = heading.rsplit(['_', ' ', '(', ')', '[', ']']).find(|part| !part.is_empty());
        under.into_iter().chain(ending).find(|unit| quantity.scale_of(unit).is_some()).map(str::to_owned)
    }

    fn sample(&self, index: usize) -> Vec<f64> {
        let cells = self.sheet.cells_at(index).take(SAMPLE_ROWS);
        cells.filter_map(|cell| number::parse(cell, '.').or_else(|| number::parse(cell, ','))).collect()
    }

    /// A name for a column of `quantity`. If the file states no unit, it has the one that makes its numbers likeliest.
    fn name_with_unit(&self, index: usize, quantity: Quantity) -> String {
        if quantity == Quantity::Time && Stamp::parse(self.first_cell(index)).is_some() {
            return "time".to_owned();
        }
        let greatest = self.sample(index).into_iter().fold(0.0, f64::max);
        let (word, usual) = match quantity {
            Quantity::Time if greatest > 1e17 => ("time", "ns"),
            Quantity::Time if greatest > 1e14 => ("time", "us"),
            Quantity::Time if greatest > 1e11 => ("time", "ms"),
            Quantity::Time => ("time", "s"),
            Quantity::Duration => ("duration", if greatest >= 20.0 { "ms" } else { "s" }),
            Quantity::Rtt => ("rtt", if greatest >= 1.0 { "ms" } else { "s" }),
            Quantity::Delay => ("delay", if greatest >= 1.0 { "ms" } else { "s" }),
            _ if greatest >= 2e6 => ("rate", "bps"),
            _ if greatest >= 2e3 => ("rate", "kbps"),
            _ => ("rate", "mbps"),
        };
        format!("{word}_{}", self.stated_unit(index, quantity).as_deref().unwrap_or(usual))
    }

    fn into_naming(self) -> Naming {
        let read: Vec<usize> = (0..self.names.len()).filter(|&index| self.names[index] != SKIP).collect();
        let has_own_heading =
            |index: usize| self.header.is_some_and(|header| header.places_of(self.heading(index)) == [index]);
        if self.names.len() <= LONGEST_LIST || !read.iter().all(|&index| has_own_heading(index)) {
            return Naming::ByPlace(self.names);
        }
        let pick = |index: usize| Pick { heading: self.heading(index).to_owned(), meaning: self.names[index].clone() };
        Naming::ByHeader(read.into_iter().map(pick).collect())
    }
}

/// Whether a heading has one of the words for a delay.
pub(super) fn names_a_delay(heading: &str) -> bool {
    let heading = heading.to_lowercase();
    ["rtt", "delay", "ping", "latency"].iter().any(|word| heading.contains(word))
}

/// Whether `numbers` are likelier to be lengths of time than moments: all are alike, or they fall about as they rise.
fn looks_like_durations(numbers: &[f64]) -> bool {
    let rises = numbers.windows(2).filter(|pair| pair[1] > pair[0]).count();
    let falls = numbers.windows(2).filter(|pair| pair[1] < pair[0]).count();
    numbers.len() > 1 && numbers.iter().all(|&number| number > 0.0) && rises <= 2 * falls
}

/// Whether `numbers` may be a spreadsheet's dates, which count days from 1900. No name for a column has that unit.
fn looks_like_spreadsheet_dates(numbers: &[f64]) -> bool {
    let is_recent = |days: &f64| (30_000.0..60_000.0).contains(days);
    numbers.len() > 1 && numbers.iter().all(is_recent) && numbers[1] - numbers[0] < 1e-3
}
