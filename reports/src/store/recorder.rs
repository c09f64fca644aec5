//! Saving one trial as it runs.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::fs::File;
use std::io::{BufWriter, Write};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::folder::Folder;
use super::lengths::Lengths;
use super::names::file_name;
use super::rows::{C4Sample, ControllerSample, FlowSample, FrameSample, LinkSample, PathSample, TransferSample};
use super::table::{CsvWriter, Row};
use super::trial::{TRIAL_FILE, Trial};
use super::workload::{WORKLOAD_FILE, WorkloadRow};

/// What an engine produces while a trial runs.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Record {
    Flow(FlowSample),
    Link(LinkSample),
    C4(C4Sample),
    Frame(FrameSample),
    Transfer(TransferSample),
    /// More bytes for a file that is kept beside the samples.
    Output {
        name: String,
        bytes: Vec<u8>,
    },
}

/// All that `trial.json` holds.
#[derive(Serialize)]
struct TrialFile<'a> {
    #[serde(flatten)]
    trial: &'a Trial,
    #[serde(flatten)]
    lengths: Lengths,
}

/// Writes a trial into a hidden folder, which takes its proper name only once it is whole.
pub struct TrialWriter {
    case: Folder,
    name: String,
    staging: Folder,
    tables: HashMap<&'static str, CsvWriter<File>>,
    outputs: HashMap<String, File>,
    /// `None` until a workload has a row.
    workload_rows: Option<BufWriter<File>>,
}

impl TrialWriter {
    pub(super) fn new(case: Folder, number: u32) -> Result<Self> {
        let name = number.to_string();
        case.remove(&format!(".{name}.new"))?;
        let staging = case.child(&format!(".{name}.new"))?;
        Ok(Self { case, name, staging, tables: HashMap::new(), outputs: HashMap::new(), workload_rows: None })
    }

    pub fn record(&mut self, record: &Record) -> Result<()> {
        let saved = match record {
            Record::Flow(sample) => self.append(sample),
            Record::Link(sample) => self.append(sample),
            Record::C4(sample) => self.append(sample),
            Record::Frame(sample) => self.append(sample),
            Record::Transfer(sample) => self.append(sample),
            Record::Output { name, bytes } => self.output(file_name(name), bytes),
        };
        saved.with_context(|| self.saving_samples())
    }

    /// Saves a sample of what a flow's path delivered.
    pub fn record_path(&mut self, sample: &PathSample) -> Result<()> {
        self.record_row(sample)
    }

    /// Saves one of a controller's values.
    pub fn record_controller(&mut self, sample: &ControllerSample) -> Result<()> {
        self.record_row(sample)
    }

    /// Saves a sample of any kind.
    pub fn record_row(&mut self, sample: &impl Row) -> Result<()> {
        self.append(sample).with_context(|| self.saving_samples())
    }

    /// Saves a row of a workload's own table. It is an error if the table or a column has a name that is taken.
    pub fn write_workload_row(&mut self, row: &WorkloadRow) -> Result<()> {
        self.append_workload_row(row).with_context(|| self.saving_samples())
    }

    /// What was being done, for an error message.
    fn saving_samples(&self) -> String {
        format!("saving samples in {}", self.case.path().display())
    }

    fn append<R: Row>(&mut self, sample: &R) -> Result<()> {
        let table = match self.tables.entry(R::FILE) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert(CsvWriter::new::<R>(self.staging.create_file(R::FILE)?, &[])?),
        };
        table.write(&[], sample)
    }

    fn append_workload_row(&mut self, row: &WorkloadRow) -> Result<()> {
        let file = match &mut self.workload_rows {
            Some(file) => file,
            None => self.workload_rows.insert(BufWriter::new(self.staging.create_file(WORKLOAD_FILE)?)),
        };
        row.write_line(file)
    }

    fn output(&mut self, name: String, bytes: &[u8]) -> Result<()> {
        let file = match self.outputs.entry(name) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                let file = self.staging.create_file(entry.key())?;
                entry.insert(file)
            }
        };
        Ok(file.write_all(bytes)?)
    }

    /// Copies in a trial that another folder holds.
    pub(super) fn copy(self, from: &Folder) -> Result<()> {
        for name in from.list()? {
            if let Some(mut file) = from.open_file(&name)? {
                std::io::copy(&mut file, &mut self.staging.create_file(&name)?)
                    .with_context(|| format!("copying {name} from {}", from.path().display()))?;
            }
        }
        self.publish()
    }

    /// Saves the trial's totals, and gives its folder its proper name.
    pub fn finish(mut self, trial: &Trial) -> Result<()> {
        self.save(trial).with_context(|| format!("saving trial {} in {}", self.name, self.case.path().display()))?;
        self.publish()
    }

    fn save(&mut self, trial: &Trial) -> Result<()> {
        let mut lengths = Lengths::default();
        for (name, table) in self.tables.drain() {
            lengths.add(name, table.finish()?.metadata()?.len());
        }
        if let Some(file) = &mut self.workload_rows {
            file.flush()?;
            lengths.add(WORKLOAD_FILE, file.get_ref().metadata()?.len());
        }
        let json = serde_json::to_vec(&TrialFile { trial, lengths })?;
        Ok(self.staging.create_file(TRIAL_FILE)?.write_all(&json)?)
    }

    /// Gives the hidden folder its proper name, in place of any earlier trial of that number.
    /// Only a partial or damaged trial is ever run again, so no other is replaced.
    fn publish(&self) -> Result<()> {
        if self.case.find(&self.name)?.is_some() {
            let old = format!(".{}.old", self.name);
            self.case.remove(&old)?;
            self.case.rename(&self.name, &old)?;
            self.case.remove(&old)?;
        }
        self.case.publish(&self.name)
    }
}

impl Drop for TrialWriter {
    /// Frees the space of a trial that was not finished. What is left here is never read.
    fn drop(&mut self) {
        let _ = self.case.remove(&format!(".{}.new", self.name));
    }
}
