//! Opening a result folder, and reading its trials and samples.

use std::collections::HashSet;
use std::io::Read;

use anyhow::{Context, Result, bail, ensure};
use rayon::prelude::*;
use serde::de::DeserializeOwned;

use crate::recorder::TRIAL_FILE;
use crate::{CaseInfo, FORMAT_VERSION, Folder, Manifest, Row, Trial, TrialWriter};

const MANIFEST_FILE: &str = "run.json";
const SAMPLES: &str = "samples";

pub struct Results {
    pub folder: Folder,
    pub manifest: Manifest,
}

pub(crate) fn read_json<T: DeserializeOwned>(folder: &Folder, name: &str) -> Result<Option<T>> {
    let Some(mut file) = folder.open_file(name)? else { return Ok(None) };
    let mut bytes = Vec::new();
    file.read_to_end(&mut bytes)
        .map_err(anyhow::Error::from)
        .and_then(|_| Ok(serde_json::from_slice(&bytes)?))
        .with_context(|| format!("reading {}", folder.path().join(name).display()))
}

impl Results {
    /// Starts a run in `folder`, which must hold nothing that could be lost.
    pub fn create(folder: Folder, manifest: Manifest) -> Result<Self> {
        ensure!(
            Self::is_unused(&folder)?,
            "{} is not empty, and results are never overwritten; name a new folder with --out, or continue its run with --resume",
            folder.path().display()
        );
        folder.write(MANIFEST_FILE, &serde_json::to_vec_pretty(&manifest)?)?;
        Ok(Self { folder, manifest })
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
        let Version { format_version } = read_json(&folder, MANIFEST_FILE)?.with_context(missing)?;
        if format_version > FORMAT_VERSION {
            bail!(
                "{path} has format version {format_version}, and this testbed reads up to {FORMAT_VERSION}; use a newer testbed"
            );
        }
        let manifest = read_json(&folder, MANIFEST_FILE)?.with_context(missing)?;
        Ok(Self { folder, manifest })
    }

    pub fn begin_trial(&self, case: &CaseInfo, number: u32) -> Result<TrialWriter> {
        TrialWriter::new(self.folder.child(SAMPLES)?.child(&case.folder)?, number)
    }

    fn case_folder(&self, case: &CaseInfo) -> Result<Option<Folder>> {
        self.folder.find(SAMPLES)?.map_or(Ok(None), |samples| samples.find(&case.folder))
    }

    pub(crate) fn trial_folder(&self, case: &CaseInfo, number: u32) -> Result<Option<Folder>> {
        self.case_folder(case)?.map_or(Ok(None), |case| case.find(&number.to_string()))
    }

    /// The trials that belong here and are missing or partial, as a case's index and a number.
    pub fn pending(&self) -> Result<Vec<(usize, u32)>> {
        let mut whole = HashSet::new();
        for (index, case) in self.manifest.cases.iter().enumerate() {
            whole.extend(
                self.trials(case)?.iter().filter(|trial| !trial.row.partial).map(|trial| (index, trial.number)),
            );
        }
        Ok(self.manifest.trials().filter(|trial| !whole.contains(trial)).collect())
    }

    /// The saved trials of a case, partial ones included, in order.
    pub fn trials(&self, case: &CaseInfo) -> Result<Vec<Trial>> {
        let Some(folder) = self.case_folder(case)? else { return Ok(Vec::new()) };
        let mut numbers: Vec<u32> = folder.list()?.iter().filter_map(|name| name.parse().ok()).collect();
        numbers.sort_unstable();
        let read = |number: u32| -> Result<Trial> {
            let name = number.to_string();
            let trial = folder.find(&name)?.map_or(Ok(None), |trial| read_json(&trial, TRIAL_FILE));
            let damaged = || {
                format!("{} is damaged; remove it, and run it again with --resume", folder.path().join(&name).display())
            };
            trial.with_context(damaged)?.filter(|trial: &Trial| trial.number == number).with_context(damaged)
        };
        numbers.into_par_iter().map(read).collect()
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
        let read = csv::Reader::from_reader(file).deserialize().try_for_each(|sample| sample.map(&mut each));
        read.with_context(|| format!("reading {}", folder.path().join(R::FILE).display()))
    }
}
