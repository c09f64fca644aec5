//! Rows with named columns, and writing them as CSV.

use std::borrow::Cow;
use std::fmt::{self, Write as _};
use std::io::Write;

use anyhow::Result;

/// One value in a table.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cell<'a> {
    Empty,
    Text(&'a str),
    Integer(u64),
    Real(f64),
    Flag(bool),
}

impl Cell<'_> {
    /// The cell as a number, if it is one. A flag counts as 0 or 1.
    pub fn number(self) -> Option<f64> {
        match self {
            Self::Integer(value) => Some(value as f64),
            Self::Real(value) => Some(value),
            Self::Flag(value) => Some(f64::from(u8::from(value))),
            Self::Empty | Self::Text(_) => None,
        }
    }
}

impl fmt::Display for Cell<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Empty => Ok(()),
            Self::Text(text) => f.write_str(&inert(text)),
            Self::Integer(value) => value.fmt(f),
            // Six decimals. Adding zero turns -0 into 0.
            Self::Real(value) => ((value * 1e6).round() / 1e6 + 0.0).fmt(f),
            Self::Flag(value) => value.fmt(f),
        }
    }
}

/// Puts an apostrophe before text that a spreadsheet would run as a formula.
pub fn inert(text: &str) -> Cow<'_, str> {
    let starts_like_a_formula = text.trim_start_matches(['\'', ' ']).starts_with(['=', '+', '-', '@', '\t', '\r']);
    if starts_like_a_formula && !text.parse::<f64>().is_ok_and(f64::is_finite) {
        format!("'{text}").into()
    } else {
        text.into()
    }
}

/// The text that [`inert`] has made `cell` from.
pub fn without_guard(cell: &str) -> &str {
    match cell.strip_prefix('\'') {
        Some(text) if inert(text) == cell => text,
        _ => cell,
    }
}

/// A type that a column can have.
pub trait Value {
    const NUMERIC: bool = true;
    fn cell(&self) -> Cell<'_>;
}

impl Value for String {
    const NUMERIC: bool = false;
    fn cell(&self) -> Cell<'_> {
        Cell::Text(self)
    }
}

impl Value for u64 {
    fn cell(&self) -> Cell<'_> {
        Cell::Integer(*self)
    }
}

impl Value for f64 {
    fn cell(&self) -> Cell<'_> {
        if self.is_finite() { Cell::Real(*self) } else { Cell::Empty }
    }
}

impl Value for bool {
    fn cell(&self) -> Cell<'_> {
        Cell::Flag(*self)
    }
}

impl<T: Value> Value for Option<T> {
    const NUMERIC: bool = T::NUMERIC;
    fn cell(&self) -> Cell<'_> {
        self.as_ref().map_or(Cell::Empty, T::cell)
    }
}

/// A row of one of the CSV files. Declare one with `rows!`.
pub trait Row {
    const FILE: &'static str;
    const COLUMNS: &'static [&'static str];
    /// For each column, whether it holds numbers.
    const NUMERIC: &'static [bool];

    fn cells(&self) -> Vec<Cell<'_>>;

    /// The columns that hold numbers.
    fn metrics() -> Vec<&'static str> {
        Self::COLUMNS.iter().zip(Self::NUMERIC).filter(|(_, numeric)| **numeric).map(|(name, _)| *name).collect()
    }

    /// The number in the column `name`, if there is such a column and it is not empty.
    fn metric(&self, name: &str) -> Option<f64> {
        let index = Self::COLUMNS.iter().position(|column| *column == name)?;
        self.cells()[index].number()
    }
}

/// Declares structs whose fields are a file's columns. A column that a folder lacks reads as empty.
///
/// A field in parentheses after the file's name is no column.
macro_rules! rows {
    ($(
        $(#[$meta:meta])* $name:ident in $file:literal $(($extra:ident: $extra_type:ty))?
        { $($(#[$doc:meta])* $column:ident: $type:ty,)* }
    )*) => {$(
        $(#[$meta])*
        #[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
        #[serde(default)]
        pub struct $name {
            $($(#[$doc])* pub $column: $type,)*
            $(pub $extra: $extra_type,)?
        }

        impl $crate::store::table::Row for $name {
            const FILE: &'static str = $file;
            const COLUMNS: &'static [&'static str] = &[$(stringify!($column)),*];
            const NUMERIC: &'static [bool] = &[$(<$type as $crate::store::table::Value>::NUMERIC),*];

            fn cells(&self) -> Vec<$crate::store::table::Cell<'_>> {
                vec![$($crate::store::table::Value::cell(&self.$column)),*]
            }
        }
    )*};
}
pub(crate) use rows;

/// Writes rows, each after some leading cells that say what it belongs to.
pub struct CsvWriter<W: Write> {
    csv: csv::Writer<W>,
    text: String,
}

impl<W: Write> CsvWriter<W> {
    pub fn new<R: Row>(out: W, leading: &[&str]) -> Result<Self> {
        Self::with_header(out, &[leading, R::COLUMNS].concat())
    }

    pub fn with_header(out: W, columns: &[&str]) -> Result<Self> {
        let mut writer = Self { csv: csv::Writer::from_writer(out), text: String::new() };
        writer.write_cells(columns.iter().map(|name| Cell::Text(name)))?;
        Ok(writer)
    }

    pub fn write(&mut self, leading: &[Cell<'_>], row: &impl Row) -> Result<()> {
        self.write_cells(leading.iter().copied().chain(row.cells()))
    }

    pub fn write_cells<'a>(&mut self, cells: impl Iterator<Item = Cell<'a>>) -> Result<()> {
        for cell in cells {
            self.text.clear();
            write!(self.text, "{cell}")?;
            self.csv.write_field(&self.text)?;
        }
        Ok(self.csv.write_record(None::<&[u8]>)?)
    }

    pub fn finish(self) -> Result<W> {
        self.csv.into_inner().map_err(|error| error.into_error().into())
    }
}
