//! The folder of a tuning: the trials' values, to resume from, and what each setting came to.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::folder::Folder;

const FILE: &str = "tune.json";

/// A value for each option that is varied. `None` leaves that option at its default.
pub type Setting = Vec<Option<String>>;

/// All that a tuning has measured so far.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Log {
    /// All that the values depend on. Only a tuning with the same identity may use them.
    pub identity: String,
    /// In the order measured.
    pub passes: Vec<Pass>,
}

/// One setting on one seed, through all the scenarios that are tuned on.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Pass {
    pub setting: Setting,
    /// The number of each scenario's trial, which decides the seed.
    pub trial: u32,
    /// The value of each metric in each scenario.
    pub values: Vec<Option<f64>>,
    /// Why there are no values.
    pub problem: Option<String>,
}

/// Why a setting was tried.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// To look for good settings, on one seed.
    Explore,
    /// The setting is among the best, and has further seeds.
    Confirm,
    /// The setting is the best, but with one option put back to its default.
    Simplify,
}

/// What a setting came to in one stage. Only scenarios that are tuned on count.
#[derive(Clone, Debug)]
pub struct Tried {
    pub stage: Stage,
    pub setting: Setting,
    /// The value of each option as a number, or as its index in the option's list.
    pub numbers: Vec<Option<f64>>,
    pub seeds: usize,
    /// The figures, or why there are none.
    pub outcome: Result<Figures, String>,
}

/// A setting against the untuned controller. Each factor is a geometric mean over the scenarios.
#[derive(Clone, Copy, Debug)]
pub struct Figures {
    /// The factor by which the objective has improved.
    pub improvement: f64,
    pub keeps_constraints: bool,
    /// The tested flow's goodput, over the untuned controller's.
    pub goodput_ratio: Option<f64>,
    /// The 95th percentile of the tested flow's one-way delay, over the untuned controller's.
    pub delay_ratio: Option<f64>,
}

impl Log {
    /// The tuning that `folder` holds, if any.
    pub fn open(folder: &Folder) -> Result<Option<Self>> {
        folder.read_json(FILE)
    }

    /// Writes what a later run resumes from.
    pub fn save(&self, folder: &Folder) -> Result<()> {
        folder.write(FILE, &serde_json::to_vec(self)?)
    }
}
