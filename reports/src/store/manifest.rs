//! `run.json`: what was asked for, and where it ran.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::case::CaseInfo;
use crate::lists::distinct;

/// The version of the result folder's layout. Raise it only with a migration and its test.
pub const FORMAT_VERSION: u32 = 1;

/// The contents of `run.json`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Manifest {
    pub format_version: u32,
    pub testbed_version: String,
    /// The host's kernel. A guest's kernel is in each trial's row.
    pub kernel: String,
    /// A digest of the guest's kernel image, or empty.
    pub guest_kernel: String,
    pub guest: Option<GuestInfo>,
    pub cpu: String,
    pub cores: usize,
    /// When the run started: UTC, as in RFC 3339.
    pub started: String,
    pub command: Vec<String>,
    pub engine: String,
    /// For a live run, the command that runs the same experiments in a guest.
    pub guest_command: Option<String>,
    /// The stalls that were injected on purpose, in words.
    pub injected: Option<String>,
    pub shard: Option<Shard>,
    pub warnings: Vec<String>,
    pub cases: Vec<CaseInfo>,
    /// The controllers that took part, if the run is an evaluation.
    pub evaluation: Option<Evaluation>,
}

/// The controllers of an evaluation, as the last swept key of each case names them.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Evaluation {
    /// The controller that is judged.
    pub candidate: String,
    /// The controllers that the candidate is judged against.
    pub baselines: Vec<String>,
}

impl Evaluation {
    /// The candidate, and then the baselines.
    pub(crate) fn controllers(&self) -> Vec<&str> {
        let mut controllers = vec![self.candidate.as_str()];
        controllers.extend(self.baselines.iter().map(String::as_str));
        controllers
    }
}

/// The guest that a run's trials ran in.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct GuestInfo {
    /// `user-mode Linux` or `QEMU`.
    pub machine: String,
    /// The kernel's release, as `uname -r` gives it.
    pub release: String,
    /// The kernel's ticks a second.
    pub hz: u32,
    /// The path of the kernel's image.
    pub image: String,
    /// The folder of the kernel's modules, if it was given any.
    pub modules: Option<String>,
}

impl fmt::Display for GuestInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, kernel {}, HZ={}, from {}", self.machine, self.release, self.hz, self.image)
    }
}

/// One of several runs that share out a study's trials.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shard {
    /// Which shard this is, from 1.
    pub index: u32,
    pub count: u32,
}

impl FromStr for Shard {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Some((index, count)) = text.split_once('/')
            && let Ok(index) = index.trim().parse()
            && let Ok(count) = count.trim().parse()
            && (1..=count).contains(&index)
        {
            return Ok(Self { index, count });
        }
        Err("expected K/N with K from 1 to N, as in 2/3".to_owned())
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.index, self.count)
    }
}

impl Manifest {
    /// Why trials of the two runs must not be mixed, if there is a reason.
    pub fn difference(&self, other: &Self) -> Option<String> {
        let names = |manifest: &Self| manifest.cases.iter().map(|case| case.name.clone()).collect::<Vec<_>>();
        if self.testbed_version != other.testbed_version {
            Some(format!("testbed's version differs ({} and {})", self.testbed_version, other.testbed_version))
        } else if self.engine != other.engine {
            Some(format!("the engine differs ({} and {})", self.engine, other.engine))
        } else if self.guest_kernel != other.guest_kernel {
            Some("the guest's kernel image differs".to_owned())
        } else if self.injected != other.injected {
            Some("the injected stalls differ".to_owned())
        } else if names(self) != names(other) {
            Some("the cases differ".to_owned())
        } else if self.cases.iter().zip(&other.cases).any(|(ours, theirs)| ours.measures != theirs.measures) {
            Some("the metrics differ".to_owned())
        } else {
            self.cases.iter().zip(&other.cases).find_map(|(ours, theirs)| case_difference(ours, theirs))
        }
    }

    /// The shard that this folder holds. A whole run is shard 1 of 1.
    pub(super) fn shard_or_whole(&self) -> Shard {
        self.shard.unwrap_or(Shard { index: 1, count: 1 })
    }

    /// The trials that belong in this folder, as a case's index and a trial's number.
    ///
    /// Shards take turns, so each gets its share of the slow cases.
    pub fn trials(&self) -> impl Iterator<Item = (usize, u32)> {
        let Shard { index, count } = self.shard_or_whole();
        let all =
            self.cases.iter().enumerate().flat_map(|(case, info)| (1..=info.repeat).map(move |trial| (case, trial)));
        all.skip(index.saturating_sub(1) as usize).step_by(count.max(1) as usize)
    }

    /// Every key that some case sweeps.
    pub fn swept_keys(&self) -> Vec<&str> {
        distinct(self.cases.iter().flat_map(|case| &case.swept).map(|(key, _)| key.as_str()))
    }
}

/// Why trials of two cases of one name must not be mixed, if there is a reason.
fn case_difference(ours: &CaseInfo, theirs: &CaseInfo) -> Option<String> {
    let settings = |case: &CaseInfo| case.plan.as_deref().map(settings_of);
    if ours.links != theirs.links {
        Some(format!("the kind of link differs in case {}", ours.name))
    } else if settings(ours) != settings(theirs) {
        Some(format!("the experiment, its seed or its number of trials differs in case {}", ours.name))
    } else {
        None
    }
}

/// A plan without the keys that are not set, so that a key which is new in this release makes no difference.
fn settings_of(plan: &serde_json::value::RawValue) -> serde_json::Value {
    fn drop_unset(value: &mut serde_json::Value) {
        match value {
            serde_json::Value::Object(fields) => {
                fields.retain(|_, field| !field.is_null());
                for field in fields.values_mut() {
                    drop_unset(field);
                }
            }
            serde_json::Value::Array(items) => {
                for item in items {
                    drop_unset(item);
                }
            }
            _ => {}
        }
    }
    // JSON that is nested too deeply to parse is compared as text.
    let mut settings = serde_json::from_str(plan.get()).unwrap_or_else(|_| plan.get().into());
    drop_unset(&mut settings);
    settings
}
