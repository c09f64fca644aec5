//! Result folders and their tables.
//!
//! Whatever reads, selects or sums up rows here fails if there are none, so that no check passes on an empty list.

use std::collections::HashMap;
use std::fmt::Debug;
use std::fs;
use std::ops::RangeBounds;
use std::path::{Path, PathBuf};

use super::checks::non_empty;

/// One row of a CSV file, by the names of its columns.
#[derive(Clone, Debug, PartialEq)]
pub struct Row(HashMap<String, String>);

impl Row {
    /// Whether this row has every column of `other`, with the same value.
    pub fn includes(&self, other: &Self) -> bool {
        other.0.iter().all(|(column, value)| self.0.get(column) == Some(value))
    }

    #[track_caller]
    pub fn text(&self, column: &str) -> &str {
        self.0.get(column).unwrap_or_else(|| panic!("no column {column} in {self:?}"))
    }

    #[track_caller]
    pub fn number(&self, column: &str) -> f64 {
        self.text(column).parse().unwrap_or_else(|_| panic!("{column} is not a number in {self:?}"))
    }

    /// Asserts that `column` has a number within `range`.
    #[track_caller]
    pub fn assert(&self, column: &str, range: impl RangeBounds<f64> + Debug) -> &Self {
        let value = self.number(column);
        assert!(range.contains(&value), "{column} is {value}, outside {range:?}, in {self:?}");
        self
    }
}

#[track_caller]
pub fn read_csv(path: &Path) -> Vec<Row> {
    non_empty(&format!("rows in {}", path.display()), read_csv_or_empty(path))
}

fn read_csv_or_empty(path: &Path) -> Vec<Row> {
    let mut reader = csv::Reader::from_path(path).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
    reader.deserialize().map(|row| Row(row.unwrap())).collect()
}

/// A result folder.
pub struct Folder(pub PathBuf);

impl Folder {
    /// The rows of `name.csv`.
    #[track_caller]
    pub fn table(&self, name: &str) -> Vec<Row> {
        read_csv(&self.0.join(format!("{name}.csv")))
    }

    /// The rows of `name.csv`, for a test in which there may rightly be none.
    pub fn table_or_empty(&self, name: &str) -> Vec<Row> {
        read_csv_or_empty(&self.0.join(format!("{name}.csv")))
    }

    /// What is wrong with the first invalid trial. `None` if every trial is valid.
    #[track_caller]
    pub fn first_problem(&self) -> Option<String> {
        let trials = self.table("trials");
        let invalid = trials.iter().find(|trial| trial.text("valid") != "true")?;
        Some(invalid.text("problem").to_owned())
    }

    pub fn bytes(&self, file: &str) -> Vec<u8> {
        fs::read(self.0.join(file)).unwrap()
    }

    pub fn text(&self, file: &str) -> String {
        String::from_utf8(self.bytes(file)).unwrap()
    }

    pub fn json(&self, file: &str) -> serde_json::Value {
        serde_json::from_slice(&self.bytes(file)).unwrap()
    }

    /// The HTML report.
    pub fn page(&self) -> String {
        self.text("report.html")
    }

    /// The flow of this name, in the first trial.
    #[track_caller]
    pub fn flow(&self, name: &str) -> Row {
        rows_with(&self.table("flows"), "flow", name).remove(0)
    }

    /// The forward direction of the first link, in the first trial.
    #[track_caller]
    pub fn link(&self) -> Row {
        self.table("links").remove(0)
    }

    /// The forward directions of all links and trials.
    #[track_caller]
    pub fn forward_links(&self) -> Vec<Row> {
        rows_with(&self.table("links"), "direction", "forward")
    }

    /// The first trial.
    #[track_caller]
    pub fn trial(&self) -> Row {
        self.table("trials").remove(0)
    }

    /// The first trial's samples in `file` after `from` seconds. `subject` names a flow, or a direction of the links.
    #[track_caller]
    pub fn samples(&self, case: &str, file: &str, subject: &str, from: f64) -> Vec<Row> {
        let column = if file == "links" { "direction" } else { "flow" };
        let all = self.table(&format!("samples/{case}/1/{file}"));
        rows_where(&all, |row| row.text(column) == subject && row.number("time_s") > from)
    }
}

/// The rows that meet `condition`.
#[track_caller]
pub fn rows_where(rows: &[Row], condition: impl Fn(&Row) -> bool) -> Vec<Row> {
    non_empty("rows that meet the condition", rows.iter().filter(|row| condition(row)).cloned())
}

/// The rows that have `value` in `column`.
#[track_caller]
pub fn rows_with(rows: &[Row], column: &str, value: &str) -> Vec<Row> {
    let matching = rows.iter().filter(|row| row.text(column) == value);
    non_empty(&format!("rows whose {column} is {value:?}"), matching.cloned())
}

/// The cells of a column, as text.
#[track_caller]
pub fn texts<'a>(rows: &'a [Row], column: &str) -> Vec<&'a str> {
    non_empty(&format!("values of {column}"), rows.iter().map(|row| row.text(column)))
}

/// The cells of a column, each of which must be a number.
#[track_caller]
pub fn numbers(rows: &[Row], column: &str) -> Vec<f64> {
    non_empty(&format!("values of {column}"), rows.iter().map(|row| row.number(column)))
}

#[track_caller]
pub fn sum(rows: &[Row], column: &str) -> f64 {
    numbers(rows, column).into_iter().sum()
}

#[track_caller]
pub fn mean(rows: &[Row], column: &str) -> f64 {
    sum(rows, column) / rows.len() as f64
}

#[track_caller]
pub fn least(rows: &[Row], column: &str) -> f64 {
    numbers(rows, column).into_iter().fold(f64::INFINITY, f64::min)
}

#[track_caller]
pub fn greatest(rows: &[Row], column: &str) -> f64 {
    numbers(rows, column).into_iter().fold(f64::NEG_INFINITY, f64::max)
}

/// The median of the column's cells that are not empty.
#[track_caller]
pub fn median(rows: &[Row], column: &str) -> f64 {
    let filled = rows_where(rows, |row| !row.text(column).is_empty());
    let mut values = numbers(&filled, column);
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// `path` and everything below it, with each folder before its contents.
pub fn walk(path: &Path) -> Vec<PathBuf> {
    let mut paths = vec![path.to_owned()];
    if path.is_dir() {
        for entry in fs::read_dir(path).unwrap() {
            paths.extend(walk(&entry.unwrap().path()));
        }
    }
    paths
}
