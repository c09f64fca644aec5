//! The tables that workloads bring. Their names and columns are known only from their rows.
//!
//! A trial keeps the rows of all such tables in one file, as one line of JSON for each row.

use std::io::{BufReader, Write};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use super::folder::Folder;
use super::rows::BUILT_IN_FILES;

pub(super) const WORKLOAD_FILE: &str = "workload-rows.jsonl";
const LONGEST_TABLE_NAME: usize = 64;
/// The columns that say what a row belongs to.
const LEADING_COLUMNS: [&str; 3] = ["case", "trial", "flow"];

/// One row of a workload's own table, for one flow.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct WorkloadRow {
    /// The name of the table's file, without `.csv`: small letters, digits, `_` and `-`.
    pub table: String,
    pub flow: String,
    /// Each column's name and value. A value that is not finite gives an empty cell, as does a column that only other
    /// rows of the table have.
    pub values: Vec<(String, f64)>,
}

impl WorkloadRow {
    pub fn new(table: &str, flow: &str, values: Vec<(String, f64)>) -> Self {
        Self { table: table.to_owned(), flow: flow.to_owned(), values }
    }

    /// The name of the table's file at the top of the result folder.
    pub(crate) fn file(&self) -> String {
        format!("{}.csv", self.table)
    }

    pub(crate) fn value(&self, column: &str) -> Option<f64> {
        let (_, value) = self.values.iter().find(|(name, _)| name == column)?;
        Some(*value)
    }

    /// Refuses names that would overwrite another table or hide a column.
    fn check_names(&self) -> Result<()> {
        let table = &self.table;
        let is_allowed = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_' || c == '-';
        ensure!(
            (1..=LONGEST_TABLE_NAME).contains(&table.len()) && table.chars().all(is_allowed),
            "{table:?} cannot name a workload's table; use up to {LONGEST_TABLE_NAME} small letters, digits, _ and -"
        );
        let file = self.file();
        ensure!(
            !BUILT_IN_FILES.contains(&file.as_str()),
            "{table:?} cannot name a workload's table, because {file} is a built-in table; choose another name"
        );
        let mut columns = LEADING_COLUMNS.to_vec();
        for (column, _) in &self.values {
            ensure!(!columns.contains(&column.as_str()), "{file} would have two columns called {column:?}; rename one");
            columns.push(column);
        }
        Ok(())
    }

    pub(super) fn write_line(&self, out: &mut impl Write) -> Result<()> {
        self.check_names()?;
        let mut values = Vec::new();
        for (column, value) in &self.values {
            values.push((column.clone(), Some(*value)));
        }
        let line = Line { table: self.table.clone(), flow: self.flow.clone(), values };
        serde_json::to_writer(&mut *out, &line)?;
        Ok(out.write_all(b"\n")?)
    }
}

/// A [`WorkloadRow`] as it is stored. JSON writes a number that is not finite as `null`, which only an `Option` reads.
#[derive(Serialize, Deserialize)]
struct Line {
    table: String,
    flow: String,
    values: Vec<(String, Option<f64>)>,
}

/// The rows in a trial's folder, in the order in which they were written.
pub(super) fn read_rows(trial: &Folder) -> Result<Vec<WorkloadRow>> {
    let Some(file) = trial.open_file(WORKLOAD_FILE)? else { return Ok(Vec::new()) };
    let reading = || format!("reading {}", trial.path().join(WORKLOAD_FILE).display());
    let mut rows = Vec::new();
    for line in serde_json::Deserializer::from_reader(BufReader::new(file)).into_iter() {
        let Line { table, flow, values } = line.with_context(reading)?;
        let values = values.into_iter().map(|(column, value)| (column, value.unwrap_or(f64::NAN))).collect();
        let row = WorkloadRow { table, flow, values };
        row.check_names().with_context(reading)?;
        rows.push(row);
    }
    Ok(rows)
}
