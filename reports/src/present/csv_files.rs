//! The CSV tables at the top of a result folder.

use std::fs::File;
use std::marker::PhantomData;

use anyhow::{Context, Result};

use crate::analysis::Report;
use crate::store::rows::{FlowRow, LinkRow, MediaRow, ScoreRow, SummaryRow, TrialRow, VerdictRow};
use crate::store::table::{Cell, CsvWriter};
use crate::store::{CaseInfo, Folder, Results, Row, Trial};

/// The columns that come before the swept keys, in a table with rows for each trial.
const PER_TRIAL: &[&str] = &["case", "trial"];
/// The columns that come before the swept keys, in a table with rows for each case.
const PER_CASE: &[&str] = &["case"];

/// One table, which takes its proper name only once it is finished.
struct TableFile<'a, R> {
    folder: &'a Folder,
    swept_keys: Vec<&'a str>,
    csv: CsvWriter<File>,
    row: PhantomData<R>,
}

impl<'a, R: Row> TableFile<'a, R> {
    fn create(results: &'a Results, first_columns: &[&str]) -> Result<Self> {
        let swept_keys = results.manifest.swept_keys();
        // A swept key such as `seed` must not hide the column of that name.
        let swept_columns: Vec<String> = swept_keys
            .iter()
            .map(|key| if R::COLUMNS.contains(key) { format!("sweep.{key}") } else { (*key).to_owned() })
            .collect();
        let mut leading = first_columns.to_vec();
        leading.extend(swept_columns.iter().map(String::as_str));
        let csv = CsvWriter::new::<R>(results.folder.stage(R::FILE)?, &leading)?;
        Ok(Self { folder: &results.folder, swept_keys, csv, row: PhantomData })
    }

    fn write(&mut self, case: &CaseInfo, trial: Option<u32>, rows: &[R]) -> Result<()> {
        let mut leading = vec![Cell::Text(&case.name)];
        if let Some(trial) = trial {
            leading.push(Cell::Integer(trial.into()));
        }
        for key in &self.swept_keys {
            leading.push(case.swept_value(key).map_or(Cell::Empty, Cell::Text));
        }
        for row in rows {
            self.csv.write(&leading, row).with_context(|| writing(self.folder, R::FILE))?;
        }
        Ok(())
    }

    fn finish(self) -> Result<()> {
        self.csv.finish().with_context(|| writing(self.folder, R::FILE))?;
        self.folder.publish(R::FILE)
    }
}

/// What was being done, for an error message.
fn writing(folder: &Folder, file: &str) -> String {
    format!("writing {}", folder.path().join(file).display())
}

/// The tables that have rows for each trial. They are written as the trials are read.
pub struct TrialTables<'a> {
    flows: TableFile<'a, FlowRow>,
    links: TableFile<'a, LinkRow>,
    media: TableFile<'a, MediaRow>,
    trials: TableFile<'a, TrialRow>,
}

impl<'a> TrialTables<'a> {
    pub fn create(results: &'a Results) -> Result<Self> {
        Ok(Self {
            flows: TableFile::create(results, PER_TRIAL)?,
            links: TableFile::create(results, PER_TRIAL)?,
            media: TableFile::create(results, PER_TRIAL)?,
            trials: TableFile::create(results, PER_TRIAL)?,
        })
    }

    pub fn write(&mut self, case: &CaseInfo, trial: &Trial) -> Result<()> {
        let number = Some(trial.number);
        self.flows.write(case, number, &trial.flows)?;
        self.links.write(case, number, &trial.links)?;
        self.media.write(case, number, &trial.media)?;
        self.trials.write(case, number, std::slice::from_ref(&trial.row))
    }

    /// Finishes every table, even if one fails, and returns the first error.
    pub fn finish(self) -> Result<()> {
        self.flows.finish().and(self.links.finish()).and(self.media.finish()).and(self.trials.finish())
    }
}

/// Writes `summary.csv` and `expectations.csv`.
pub fn write_case_tables(report: &Report<'_>) -> Result<()> {
    let mut summary = TableFile::<SummaryRow>::create(report.results, PER_CASE)?;
    let mut verdicts = TableFile::<VerdictRow>::create(report.results, PER_CASE)?;
    for case in report.cases() {
        summary.write(case.info, None, &case.summary.rows(case.info))?;
        verdicts.write(case.info, None, &case.summary.verdicts)?;
    }
    summary.finish().and(verdicts.finish())
}

/// Writes `scorecard.csv`, if the report has a scorecard.
pub fn write_scorecard(report: &Report<'_>) -> Result<()> {
    let Some(card) = &report.scorecard else { return Ok(()) };
    let mut table = CsvWriter::new::<ScoreRow>(Vec::new(), &[])?;
    for score in &card.scores {
        table.write(&[], &score.row)?;
    }
    report.results.folder.write(ScoreRow::FILE, &table.finish()?)
}
