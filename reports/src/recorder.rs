//! Saving one trial as it runs.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::fs::File;
use std::io::Write;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use crate::rows::{
    C4Sample, ControllerSample, FlowRow, FlowSample, FrameSample, LinkRow, LinkSample, MediaRow, PathSample,
    TransferSample, TrialRow,
};
use crate::table::{CsvWriter, Row};
use crate::{Folder, Subject, file_name};

pub(crate) const TRIAL_FILE: &str = "trial.json";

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

/// A reason not to trust a trial.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Problem {
    pub cause: String,
    pub remedy: String,
}

/// A trial's totals, which count every packet and so say more than its time series can.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Trial {
    /// From 1.
    pub number: u32,
    pub row: TrialRow,
    pub flows: Vec<FlowRow>,
    pub links: Vec<LinkRow>,
    pub media: Vec<MediaRow>,
    /// The trial is valid if there are none.
    pub problems: Vec<Problem>,
    /// Whether an outside command failed.
    pub failed: bool,
    /// What a reader of its figures should know, though the host had no part in it.
    pub warnings: Vec<String>,
    /// Those of each earlier attempt, which was invalid and so was run again.
    pub earlier_problems: Vec<Vec<Problem>>,
}

impl Trial {
    pub(crate) fn metric(&self, subject: &Subject, metric: &str) -> Option<f64> {
        match subject {
            Subject::Trial => self.row.metric(metric),
            Subject::Flow(flow) => self.flows.iter().find(|row| row.flow == *flow)?.metric(metric),
            Subject::Track { flow, track } => {
                self.media.iter().find(|row| row.flow == *flow && row.track == *track)?.metric(metric)
            }
            Subject::Link { link, direction } => {
                self.links.iter().find(|row| row.link == *link && row.direction == *direction)?.metric(metric)
            }
        }
    }

    /// Makes the trial invalid.
    pub fn reject(&mut self, cause: impl Into<String>, remedy: impl Into<String>) {
        self.problems.push(Problem { cause: cause.into(), remedy: remedy.into() });
        self.row.valid = false;
        self.row.problem = Some(
            self.problems
                .iter()
                .map(|problem| format!("{} ({})", problem.cause, problem.remedy))
                .collect::<Vec<_>>()
                .join("; "),
        );
    }
}

/// Writes a trial into a hidden folder, which takes its proper name only once it is whole.
pub struct TrialWriter {
    case: Folder,
    name: String,
    staging: Folder,
    tables: HashMap<&'static str, CsvWriter<File>>,
    outputs: HashMap<String, File>,
}

impl TrialWriter {
    pub(crate) fn new(case: Folder, number: u32) -> Result<Self> {
        let name = number.to_string();
        case.remove(&format!(".{name}.new"))?;
        let staging = case.child(&format!(".{name}.new"))?;
        Ok(Self { case, name, staging, tables: HashMap::new(), outputs: HashMap::new() })
    }

    pub fn record(&mut self, record: &Record) -> Result<()> {
        match record {
            Record::Flow(sample) => self.append(sample),
            Record::Link(sample) => self.append(sample),
            Record::C4(sample) => self.append(sample),
            Record::Frame(sample) => self.append(sample),
            Record::Transfer(sample) => self.append(sample),
            Record::Output { name, bytes } => self.output(file_name(name), bytes),
        }
        .with_context(|| format!("saving samples in {}", self.case.path().display()))
    }

    /// Saves a sample of what a flow's path delivered.
    pub fn record_path(&mut self, sample: &PathSample) -> Result<()> {
        self.append(sample).with_context(|| format!("saving samples in {}", self.case.path().display()))
    }

    /// Saves one of a controller's values.
    pub fn record_controller(&mut self, sample: &ControllerSample) -> Result<()> {
        self.append(sample).with_context(|| format!("saving samples in {}", self.case.path().display()))
    }

    fn append<R: Row>(&mut self, sample: &R) -> Result<()> {
        match self.tables.entry(R::FILE) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert(CsvWriter::new::<R>(self.staging.create_file(R::FILE)?, &[])?),
        }
        .write(&[], sample)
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
    pub(crate) fn copy(self, from: &Folder) -> Result<()> {
        for name in from.list()? {
            if let Some(mut file) = from.open_file(&name)? {
                std::io::copy(&mut file, &mut self.staging.create_file(&name)?)
                    .with_context(|| format!("copying {name} from {}", from.path().display()))?;
            }
        }
        self.publish()
    }

    pub fn finish(mut self, trial: &Trial) -> Result<()> {
        let mut save = || -> Result<()> {
            self.tables.drain().try_for_each(|(_, table)| table.finish().map(drop))?;
            Ok(self.staging.create_file(TRIAL_FILE)?.write_all(&serde_json::to_vec(trial)?)?)
        };
        save().with_context(|| format!("saving trial {} in {}", self.name, self.case.path().display()))?;
        self.publish()
    }

    /// Only a partial trial is ever run again, so only such a one is replaced.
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
