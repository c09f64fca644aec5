//! Opening a result folder, and reading its trials and samples.

use std::collections::HashSet;

use anyhow::{Context, Result, bail, ensure};
use rayon::prelude::*;
use serde::de::DeserializeOwned;

use super::case::CaseInfo;
use super::folder::Folder;
use super::lengths::Lengths;
use super::manifest::{FORMAT_VERSION, Manifest};
use super::recorder::TrialWriter;
use super::table::Row;
use super::trial::{TRIAL_FILE, Trial};
use super::workload::{self, WorkloadRow};

const MANIFEST_FILE: &str = "run.json";
const SAMPLES: &str = "samples";

/// A result folder and its manifest.
pub struct Results {
    pub folder: Folder,
    pub manifest: Manifest,
}

impl Results {
    /// Starts a run in `folder`, which must hold nothing that could be lost.
    pub fn create(folder: Folder, manifest: Manifest) -> Result<Self> {
        ensure!(
            Self::is_unused(&folder)?,
            "{} is not empty, and results are never overwritten; name a new folder with --out, or continue its run with --resume",
            folder.path().display()
        );
        let results = Self { folder, manifest };
        results.save_manifest()?;
        Ok(results)
    }

    fn save_manifest(&self) -> Result<()> {
        self.folder.write(MANIFEST_FILE, &serde_json::to_vec_pretty(&self.manifest)?)
    }

    /// Raises the number of trials of some cases, each given by its index. Returns the trials that this adds.
    pub fn extend(&mut self, repeats: &[(usize, u32)]) -> Result<Vec<(usize, u32)>> {
        let mut added = Vec::new();
        for &(index, repeat) in repeats {
            let case = &mut self.manifest.cases[index];
            added.extend((case.repeat + 1..=repeat).map(|number| (index, number)));
            case.repeat = case.repeat.max(repeat);
        }
        if !added.is_empty() {
            self.save_manifest()?;
        }
        Ok(added)
    }

    /// Whether `folder` is empty, but for a manifest that a killed run did not finish writing.
    pub fn is_unused(folder: &Folder) -> Result<bool> {
        Ok(folder.list()?.iter().all(|name| *name == format!(".{MANIFEST_FILE}.new")))
    }

    pub fn open(folder: Folder) -> Result<Self> {
        #[derive(serde::Deserialize)]
        struct Version {
            format_version: u32,
        }
        let path = folder.path().display();
        let missing = || format!("{path} is not a result folder: it has no {MANIFEST_FILE}");
        let Version { format_version } = folder.read_json(MANIFEST_FILE)?.with_context(missing)?;
        if format_version > FORMAT_VERSION {
            bail!(
                "{path} has format version {format_version}, and this testbed reads up to {FORMAT_VERSION}; use a newer testbed"
            );
        }
        let manifest = folder.read_json(MANIFEST_FILE)?.with_context(missing)?;
        Ok(Self { folder, manifest })
    }

    pub fn begin_trial(&self, case: &CaseInfo, number: u32) -> Result<TrialWriter> {
        TrialWriter::new(self.folder.child(SAMPLES)?.child(&case.folder)?, number)
    }

    /// Copies in a trial from a folder that has trials by their numbers. False if it is not there, or is not whole.
    pub fn import_trial(&self, case: &CaseInfo, number: u32, from: &Folder) -> Result<bool> {
        let Some((folder, _)) = whole_trial(from, number)? else { return Ok(false) };
        self.begin_trial(case, number)?.copy(&folder)?;
        Ok(true)
    }

    /// Copies a trial to a folder that has trials by their numbers, if the trial is whole and valid.
    pub fn export_trial(&self, case: &CaseInfo, number: u32, to: Folder) -> Result<()> {
        let Some(from) = self.case_folder(case)? else { return Ok(()) };
        match whole_trial(&from, number)? {
            Some((folder, trial)) if trial.row.valid => TrialWriter::new(to, number)?.copy(&folder),
            _ => Ok(()),
        }
    }

    /// The folder that has a case's trials by their numbers, once it has any.
    pub fn case_folder(&self, case: &CaseInfo) -> Result<Option<Folder>> {
        let Some(samples) = self.folder.find(SAMPLES)? else { return Ok(None) };
        samples.find(&case.folder)
    }

    pub(crate) fn trial_folder(&self, case: &CaseInfo, number: u32) -> Result<Option<Folder>> {
        let Some(folder) = self.case_folder(case)? else { return Ok(None) };
        folder.find(&number.to_string())
    }

    /// What has happened to a trial's samples since they were saved, if anything has.
    pub(crate) fn damage(&self, case: &CaseInfo, number: u32) -> Result<Option<String>> {
        let Some(folder) = self.trial_folder(case, number)? else { return Ok(None) };
        damage_in(&folder)
    }

    /// The [`Self::damage`] of each trial that belongs here and has any.
    pub(crate) fn all_damage(&self) -> Result<Vec<String>> {
        let mut all = Vec::new();
        for (case, number) in self.manifest.trials() {
            all.extend(self.damage(&self.manifest.cases[case], number)?);
        }
        Ok(all)
    }

    /// The trials that belong here and are missing, partial or damaged, as a case's index and a number.
    pub fn pending(&self) -> Result<Vec<(usize, u32)>> {
        let mut whole = HashSet::new();
        for (index, case) in self.manifest.cases.iter().enumerate() {
            for trial in self.trials(case)? {
                if !trial.row.partial && self.damage(case, trial.number)?.is_none() {
                    whole.insert((index, trial.number));
                }
            }
        }
        Ok(self.manifest.trials().filter(|trial| !whole.contains(trial)).collect())
    }

    /// The saved trials of a case, partial ones included, in order.
    pub fn trials(&self, case: &CaseInfo) -> Result<Vec<Trial>> {
        let Some(folder) = self.case_folder(case)? else { return Ok(Vec::new()) };
        trial_numbers(&folder)?.into_par_iter().map(|number| read_trial(&folder, number)).collect()
    }

    /// Hands each row of the workloads' own tables to `each`, with its case and its trial's number, in order.
    pub(crate) fn workload_rows(&self, mut each: impl FnMut(&CaseInfo, u32, &WorkloadRow) -> Result<()>) -> Result<()> {
        for case in &self.manifest.cases {
            let Some(folder) = self.case_folder(case)? else { continue };
            for number in trial_numbers(&folder)? {
                let Some(trial) = folder.find(&number.to_string())? else { continue };
                let rows = workload::read_rows(&trial);
                // The report names the damage, and goes on without that trial's rows.
                if rows.is_err() && self.damage(case, number)?.is_some() {
                    continue;
                }
                for row in rows? {
                    each(case, number, &row)?;
                }
            }
        }
        Ok(())
    }

    /// Whether a trial has any sample of one kind.
    pub(crate) fn has_samples<R: Row>(&self, case: &CaseInfo, trial: u32) -> Result<bool> {
        let Some(folder) = self.trial_folder(case, trial)? else { return Ok(false) };
        let Some(file) = folder.open_file(R::FILE)? else { return Ok(false) };
        Ok(csv::Reader::from_reader(file).records().next().is_some())
    }

    /// Hands each of a trial's samples of one kind to `each`, without keeping them.
    pub(crate) fn samples<R: Row + DeserializeOwned>(
        &self,
        case: &CaseInfo,
        trial: u32,
        mut each: impl FnMut(R),
    ) -> Result<()> {
        let Some(folder) = self.trial_folder(case, trial)? else {
            return Ok(());
        };
        let Some(file) = folder.open_file(R::FILE)? else { return Ok(()) };
        for sample in csv::Reader::from_reader(file).deserialize() {
            each(sample.with_context(|| format!("reading {}", folder.path().join(R::FILE).display()))?);
        }
        Ok(())
    }
}

fn damage_in(trial_folder: &Folder) -> Result<Option<String>> {
    let lengths: Lengths = trial_folder.read_json(TRIAL_FILE)?.unwrap_or_default();
    lengths.damage(trial_folder)
}

/// A trial's folder and its totals, unless it is missing, partial or damaged.
fn whole_trial(case_folder: &Folder, number: u32) -> Result<Option<(Folder, Trial)>> {
    let Some(folder) = case_folder.find(&number.to_string())? else { return Ok(None) };
    let trial = read_trial(case_folder, number)?;
    if trial.row.partial || damage_in(&folder)?.is_some() {
        return Ok(None);
    }
    Ok(Some((folder, trial)))
}

/// The numbers of a case's saved trials, in order.
fn trial_numbers(case_folder: &Folder) -> Result<Vec<u32>> {
    let mut numbers: Vec<u32> = case_folder.list()?.iter().filter_map(|name| name.parse().ok()).collect();
    numbers.sort_unstable();
    Ok(numbers)
}

fn read_trial(case_folder: &Folder, number: u32) -> Result<Trial> {
    let name = number.to_string();
    let damaged = || {
        format!("{} is damaged; remove it, and run it again with --resume", case_folder.path().join(&name).display())
    };
    let folder = case_folder.find(&name)?.with_context(damaged)?;
    let trial: Option<Trial> = folder.read_json(TRIAL_FILE).with_context(damaged)?;
    trial.filter(|trial| trial.number == number).with_context(damaged)
}
