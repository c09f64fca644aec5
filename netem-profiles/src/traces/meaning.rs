//! Working out what each column of a time series means, and in which unit.
//!
//! A column's meaning comes from `columns`, or else from the header. Its unit comes from beside each number, or else
//! from that same name, or else from a row of units.

use super::cells::{self, Unit, UsedColumn};
use super::columns::Column;
use super::format::{Format, Naming};
use super::identity::file_name;
use super::layout::{Layout, Timing};
use super::quantity::Quantity;
use super::sheet::Sheet;
use crate::reader::error::Error;

/// Why a file's columns make no time series.
pub(super) enum Refusal {
    /// The file and the `trace` key together say too little, or contradict each other.
    Unclear(Error),
    /// No other `columns` would help.
    Final(Error),
}

/// The columns of one file, while they are worked out.
struct Reading<'a> {
    sheet: &'a Sheet<'a>,
    format: &'a Format,
    columns: Vec<Column>,
    warnings: &'a mut Vec<String>,
}

/// How to read the rows of `sheet`, with a warning for each column that is left out unasked.
pub(super) fn layout(sheet: &Sheet<'_>, format: &Format, warnings: &mut Vec<String>) -> Result<Layout, Refusal> {
    let mut reading = Reading { sheet, format, columns: named_columns(sheet, format)?, warnings };
    reading.warn_of_overruled_names();
    let mut used = Vec::new();
    let mut empty = Vec::new();
    for index in 0..reading.columns.len() {
        if reading.is_empty(index) {
            reading.warn(index, "is empty in every row, and is left out");
            empty.push(index);
        } else if let Some(column) = reading.resolve(index)? {
            reading.check_unique(&column, &used)?;
            used.push(column);
        }
    }
    if format.columns.is_none() {
        prefer_among_rivals(&mut used, format);
        reading.warn_of_unread(&used, &empty);
    }
    reading.into_layout(used)
}

/// Each column, going by its name alone.
fn named_columns(sheet: &Sheet<'_>, format: &Format) -> Result<Vec<Column>, Refusal> {
    match (&format.columns, &sheet.header) {
        (Some(Naming::ByPlace(names)), _) => {
            // The user need not name empty columns at the left.
            let empty = sheet.first_cells.iter().take_while(|cell| cell.is_empty()).count();
            let margin = empty.min(sheet.first_cells.len().saturating_sub(names.len()));
            let mut columns = vec![Column::Other; margin];
            columns.extend(names.iter().map(|name| Column::headed(name)));
            Ok(columns)
        }
        (Some(Naming::ByHeader(picks)), Some(header)) => {
            let mut columns = vec![Column::Other; header.names.len()];
            for pick in picks {
                let [index] = header.places_of(&pick.heading)[..] else {
                    let cause = format!("two columns are called \"{}\"; give \"columns\" as a list", pick.heading);
                    return Err(Refusal::Final(sheet.file.at_line(header.line).error(cause)));
                };
                columns[index] = Column::headed(&pick.meaning);
            }
            Ok(columns)
        }
        (None, Some(header)) => Ok(header.columns.clone()),
        (_, None) => Ok(Vec::new()),
    }
}

/// Where a header has two ways to the same thing, keeps the more direct: a rate over bytes, and times over durations.
/// Bytes go with their durations, which say exactly what rate they make.
fn prefer_among_rivals(used: &mut Vec<UsedColumn>, format: &Format) {
    let has = |used: &[UsedColumn], quantity| used.iter().any(|column| column.quantity == quantity);
    if has(used, Quantity::Rate) {
        used.retain(|column| column.quantity != Quantity::Volume);
    }
    if has(used, Quantity::Volume) && has(used, Quantity::Duration) {
        used.retain(|column| column.quantity != Quantity::Time);
    }
    if has(used, Quantity::Time) || format.step.is_some() {
        used.retain(|column| column.quantity != Quantity::Duration);
    }
}

impl Reading<'_> {
    fn heading(&self, index: usize) -> Option<&str> {
        let name = *self.sheet.header.as_ref()?.names.get(index)?;
        (!name.is_empty()).then_some(name)
    }

    fn label(&self, index: usize) -> String {
        match self.heading(index) {
            Some(name) => format!("the column \"{name}\""),
            None => format!("column {}", index + 1),
        }
    }

    fn warn(&mut self, index: usize, what: &str) {
        let warning = format!("{} of {} {what}", self.label(index), file_name(&self.sheet.file.source));
        self.warnings.push(warning);
    }

    /// An error at the header, or at the first row if there is no header.
    fn error(&self, cause: String) -> Error {
        let line = self.sheet.header.as_ref().map_or(self.sheet.first_line, |header| header.line);
        self.sheet.file.at_line(line).error(cause)
    }

    fn warn_of_overruled_names(&mut self) {
        let Some(header) = &self.sheet.header else { return };
        for ((name, theirs), ours) in header.names.iter().zip(&header.columns).zip(&self.columns) {
            if matches!((theirs, ours), (Column::Of(..), Column::Of(..))) && theirs != ours {
                let file = file_name(&self.sheet.file.source);
                self.warnings.push(format!("\"columns\" overrules the header \"{name}\" of {file}"));
            }
        }
    }

    /// Whether the column at `index` would be read, but has nothing in any row.
    fn is_empty(&self, index: usize) -> bool {
        let column = self.columns[index];
        // Each search may take the whole file, so only the first column of each kind gets one.
        let is_first_of_kind = || self.columns[..index].iter().all(|other| other.quantity() != column.quantity());
        column != Column::Other && is_first_of_kind() && self.sheet.cells_at(index).all(str::is_empty)
    }

    /// The column at `index` with its unit, or `None` if it is not to be read.
    fn resolve(&mut self, index: usize) -> Result<Option<UsedColumn>, Refusal> {
        let column = self.with_row_of_units(index)?;
        let unclear = || {
            let cause = format!("{} does not say its unit or its meaning", self.label(index));
            Refusal::Unclear(self.error(cause))
        };
        let Some(quantity) = column.quantity() else {
            return if column == Column::Other { Ok(None) } else { Err(unclear()) };
        };
        let cell = |index: usize| self.sheet.first_cells.get(index).copied().unwrap_or_default();
        let mut unit_column = self.unit_column(index, quantity);
        let has_unit_column = unit_column.is_some_and(|other| cells::is_unit_of(quantity, cell(other)));
        let unit = match (column, cells::unit_shown(quantity, cell(index))) {
            (_, Some(Unit::Clock)) => Unit::Clock,
            _ if has_unit_column => Unit::InOtherColumn,
            (Column::Of(_, scale), _) => Unit::Fixed(scale),
            (_, Some(unit)) => unit,
            _ if quantity.is_essential() || self.format.columns.is_some() => return Err(unclear()),
            _ => return Ok(None),
        };
        // A unit of rate is never a label, so it counts in whichever row it first appears.
        if !has_unit_column && quantity != Quantity::Rate {
            unit_column = None;
        }
        Ok(Some(UsedColumn { index, label: self.label(index), quantity, unit, unit_column }))
    }

    /// The skipped column that may hold the units of the column at `index`: the next one, or for a rate one called "unit".
    fn unit_column(&self, index: usize, quantity: Quantity) -> Option<usize> {
        let is_skipped = |index: usize| self.columns.get(index) == Some(&Column::Other);
        let is_called_unit = |index: usize| {
            self.heading(index).is_some_and(|name| ["unit", "units"].contains(&name.to_lowercase().as_str()))
        };
        let holds_a_rate_unit =
            |index: usize| self.sheet.first_cells.get(index).is_some_and(|cell| cells::is_unit_of(quantity, cell));
        if quantity == Quantity::Rate {
            let mut others = index + 1..self.columns.len();
            let named = others.find(|&other| is_skipped(other) && is_called_unit(other) && holds_a_rate_unit(other));
            if named.is_some() {
                return named;
            }
        }
        is_skipped(index + 1).then_some(index + 1)
    }

    /// The column at `index`, with the unit that a row of units gives it.
    fn with_row_of_units(&mut self, index: usize) -> Result<Column, Refusal> {
        let column = self.columns[index];
        let Some(header) = &self.sheet.header else { return Ok(column) };
        let unit = header.units.get(index).copied().unwrap_or_default();
        let Some(quantity) = column.quantity() else { return Ok(column) };
        if ["", "-"].contains(&unit) {
            return Ok(column);
        }
        let refuse = |cause: String| Refusal::Unclear(self.sheet.file.at_line(header.last_line).error(cause));
        let Some(stated) = Column::with_unit(quantity, unit) else {
            // Under a time may stand a pattern such as hh:mm:ss.
            if quantity == Quantity::Time || self.format.columns.is_some() || !quantity.is_essential() {
                return Ok(column);
            }
            return Err(refuse(format!("\"{unit}\" under {} is not a clear unit", self.label(index))));
        };
        // A column called just "loss" has its unit only by default.
        if stated == column || matches!(column, Column::Unitless(_) | Column::Of(Quantity::Loss, 1.0)) {
            return Ok(stated);
        }
        if self.format.columns.is_none() {
            return Err(refuse(format!("\"{unit}\" is not the unit that {} has in its name", self.label(index))));
        }
        self.warn(index, &format!("has the unit \"{unit}\" under it, which \"columns\" overrules"));
        Ok(column)
    }

    /// Refuses a `column` that gives what one of those already `used` gives, unless one of the two can be preferred.
    fn check_unique(&self, column: &UsedColumn, used: &[UsedColumn]) -> Result<(), Refusal> {
        let has_preference = self.format.columns.is_none()
            && matches!(column.quantity, Quantity::Time | Quantity::Duration | Quantity::Rate | Quantity::Volume);
        let clashes = |other: &&UsedColumn| {
            if has_preference { other.quantity == column.quantity } else { other.quantity.rivals(column.quantity) }
        };
        let Some(other) = used.iter().find(clashes) else { return Ok(()) };
        let cause = format!("two columns give the same quantity: {} and {}", other.label, column.label);
        Err(Refusal::Unclear(self.sheet.file.error(cause)))
    }

    /// Warns of the named columns that are neither `used` nor `empty`.
    fn warn_of_unread(&mut self, used: &[UsedColumn], empty: &[usize]) {
        let is_read = |index: usize| {
            let holds_units =
                |column: &UsedColumn| column.unit == Unit::InOtherColumn && column.unit_column == Some(index);
            used.iter().any(|column| column.index == index || holds_units(column))
        };
        let unread = (0..self.columns.len()).filter(|index| !is_read(*index) && !empty.contains(index));
        let names: Vec<String> =
            unread.filter_map(|index| self.heading(index)).map(|name| format!("\"{name}\"")).collect();
        let file = file_name(&self.sheet.file.source);
        match &names[..] {
            [] => {}
            [name] => self.warnings.push(format!("the column {name} of {file} is left out")),
            _ => self.warnings.push(format!("the columns {} of {file} are left out", names.join(", "))),
        }
    }

    fn into_layout(self, used: Vec<UsedColumn>) -> Result<Layout, Refusal> {
        let file = self.sheet.file.clone();
        let (mut timing, values): (Vec<_>, Vec<_>) = used.into_iter().partition(|column| column.quantity.is_timing());
        if values.is_empty() {
            return Err(Refusal::Unclear(file.error("no column is a rate, an RTT, a delay or a loss")));
        }
        let timing = match (timing.pop(), self.format.step) {
            (Some(column), None) => Timing::Column(column),
            (None, Some(step)) => Timing::Step(step.as_nanos() as u64),
            (Some(column), Some(_)) => {
                let cause = format!("the file has a column of {}s, so remove \"step\"", column.quantity.noun());
                return Err(Refusal::Final(file.error(cause)));
            }
            (None, None) => {
                let cause = "no column is known to be the time, and no \"step\" says how long each row lasts";
                return Err(Refusal::Unclear(file.error(cause)));
            }
        };
        Ok(Layout { file, width: self.columns.len(), delimiter: self.sheet.delimiter, timing, values })
    }
}
