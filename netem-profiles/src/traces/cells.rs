//! Reading the cells of one column of a time series.

use super::number;
use super::quantity::{Quantity, looks_like_a_rate_unit};
use super::stamp::Stamp;

/// Where the cells of a column have their unit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Unit {
    /// The column has one unit, with this scale. A unit beside a number still comes first.
    Fixed(f64),
    /// Each number has its unit in its own cell.
    InCell,
    /// Another column holds each number's unit.
    InOtherColumn,
    /// The cells are times of day or dates.
    Clock,
}

/// A column that is read.
#[derive(Clone, Debug)]
pub(super) struct UsedColumn {
    pub index: usize,
    /// The column as messages name it: its heading in quotes, or its number.
    pub label: String,
    pub quantity: Quantity,
    pub unit: Unit,
    /// The index of a skipped column that may hold this column's unit.
    pub unit_column: Option<usize>,
}

impl UsedColumn {
    /// What the column was taken for, in words.
    pub fn describe(&self) -> String {
        let unit = match self.unit {
            Unit::Fixed(scale) => format!("in {}", self.quantity.unit_name(scale)),
            Unit::InCell | Unit::InOtherColumn => "in the unit beside each number".to_owned(),
            Unit::Clock => "by the clock".to_owned(),
        };
        format!("{} is the {} {unit}", self.label, self.quantity.noun())
    }

    /// The unit that a row's `cells` have for this column in another cell, if they seem to have one.
    fn unit_among<'a>(&self, cells: &[&'a str]) -> Option<&'a str> {
        let cell = *cells.get(self.unit_column?)?;
        if cell.is_empty() {
            return None;
        }
        (self.unit == Unit::InOtherColumn || is_unit_of(self.quantity, cell)).then_some(cell)
    }
}

/// Whether a whole `cell` reads as a unit of `quantity`. A lone capital, such as the H of HSPA, is a label.
pub(super) fn is_unit_of(quantity: Quantity, cell: &str) -> bool {
    if cell.is_empty() || cell.starts_with(|c: char| c.is_ascii_digit()) {
        return false;
    }
    match quantity {
        Quantity::Rate => cell.contains(['b', 'B']) && looks_like_a_rate_unit(cell),
        Quantity::Loss => cell == "%",
        _ => (cell.len() > 1 || cell == "s") && quantity.scale_of(cell).is_some(),
    }
}

/// The unit that a column of `quantity` has by its `first` cell, if that cell shows one.
pub(super) fn unit_shown(quantity: Quantity, first: &str) -> Option<Unit> {
    if quantity == Quantity::Time && Stamp::parse(first).is_some() {
        return Some(Unit::Clock);
    }
    let (digits, unit) = number::split_unit(first);
    let has_own = !digits.is_empty() && !unit.is_empty() && quantity.scale_of(unit).is_some();
    has_own.then_some(Unit::InCell)
}

/// Turns the cells of one column into numbers.
pub(super) struct CellReader<'a> {
    pub column: &'a UsedColumn,
    decimal: char,
    /// The latest unit that stood beside a number, and its scale.
    latest_unit: Option<(&'a str, f64)>,
}

impl<'a> CellReader<'a> {
    pub fn new(column: &'a UsedColumn, decimal: char) -> Self {
        Self { column, decimal, latest_unit: None }
    }

    /// The column's value in a row's `cells`. An error completes a sentence that begins with the cell.
    pub fn value(&mut self, cells: &[&'a str]) -> Result<f64, String> {
        let (digits, own_unit) = number::split_unit(cells[self.column.index]);
        let number = number::parse(digits, self.decimal).ok_or_else(|| self.why_no_number(digits))?;
        let unit = if own_unit.is_empty() { self.column.unit_among(cells) } else { Some(own_unit) };
        let scale = match (unit, self.column.unit) {
            (Some(unit), _) => self.scale_of(unit)?,
            (None, Unit::Fixed(scale)) => scale,
            (None, Unit::InCell | Unit::InOtherColumn) if number == 0.0 => 0.0,
            (None, Unit::InCell | Unit::InOtherColumn) => {
                return Err("has no unit beside it, though the first row's value has one".to_owned());
            }
            (None, Unit::Clock) => return Err("is not written like the time of the first row".to_owned()),
        };
        Ok(self.column.quantity.check(number * scale)?)
    }

    fn scale_of(&mut self, unit: &'a str) -> Result<f64, String> {
        if let Some((known, scale)) = self.latest_unit
            && known == unit
        {
            return Ok(scale);
        }
        let quantity = self.column.quantity;
        let Some(scale) = quantity.scale_of(unit) else {
            let unit: String = unit.chars().take(20).collect();
            return Err(format!("has \"{unit}\" beside it, which is not a clear unit of {}", quantity.noun()));
        };
        self.latest_unit = Some((unit, scale));
        Ok(scale)
    }

    fn why_no_number(&self, digits: &str) -> &'static str {
        if self.column.quantity == Quantity::Time && digits.contains([':', '/', '-']) {
            "is not a plain number, nor a time like 10:00:00.5 or 2024-03-01 10:00:00"
        } else if self.decimal == ',' {
            "is not a plain number with this file's decimal comma"
        } else {
            "is not a plain number"
        }
    }
}
