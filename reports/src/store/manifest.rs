//! `run.json`: what was asked for, and where it ran.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;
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
    /// A digest of the guest's kernel image and its modules, or empty.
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
    /// The most trials of a case, if trials are added while its comparisons are undecided.
    /// Each case's `repeat` then says how many it has been given so far.
    pub max_repeat: Option<u32>,
    /// A case gets no more trials once its trials have delivered this many bytes.
    pub max_bytes: Option<u64>,
    /// A digest of each scenario, by its name. It is the same for any controllers, seed and number of trials.
    pub scenarios: BTreeMap<String, String>,
    /// A digest of the link model's source.
    pub link_model: String,
    /// The baselines that are the candidates of earlier evaluations.
    pub earlier: Vec<EarlierRun>,
}

/// An earlier evaluation, whose candidate's trials are copied and not run again.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct EarlierRun {
    /// What this evaluation calls the baseline.
    pub label: String,
    /// When the earlier run started.
    pub started: String,
    /// The trials that it has, by the name that each case has here.
    pub trials: BTreeMap<String, u32>,
}

impl Evaluation {
    /// The candidate, and then the baselines.
    pub(crate) fn controllers(&self) -> Vec<&str> {
        let mut controllers = vec![self.candidate.as_str()];
        controllers.extend(self.baselines.iter().map(String::as_str));
        controllers
    }

    /// The most trials that a case can be given.
    pub(crate) fn most_trials(&self, case: &CaseInfo) -> u32 {
        let most = self.max_repeat.unwrap_or(case.repeat);
        match self.earlier.iter().find_map(|run| run.trials.get(&case.name)) {
            Some(&stored) => most.min(stored),
            None => most,
        }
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
    /// Each module of the user's, with the start of the digest of its source.
    pub own_modules: Vec<String>,
    /// The copies of their sources, by their paths in the result folder, as `--module` takes them.
    pub module_sources: Vec<String>,
}

impl fmt::Display for GuestInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, kernel {}, HZ={}, from {}", self.machine, self.release, self.hz, self.image)?;
        if !self.own_modules.is_empty() {
            write!(f, ", with {}", self.own_modules.join(" and "))?;
        }
        Ok(())
    }
}

/// One of several runs that share out a study's trials.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shard {
    /// Which shard this is, from 1.
    pub index: u32,
    pub count: u32,
}

impl Shard {
    const WHOLE: Self = Self { index: 1, count: 1 };

    /// This shard's turns among `all`.
    fn take<T>(self, all: impl Iterator<Item = T>) -> impl Iterator<Item = T> {
        all.skip(self.index.saturating_sub(1) as usize).step_by(self.count.max(1) as usize)
    }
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
            Some("the guest's kernel image or a module's source differs".to_owned())
        } else if self.injected != other.injected {
            Some("the injected stalls differ".to_owned())
        } else if names(self) != names(other) {
            Some("the cases differ".to_owned())
        } else if self.cases.iter().zip(&other.cases).any(|(ours, theirs)| ours.measures != theirs.measures) {
            Some("the metrics differ".to_owned())
        } else if self.link_model() != other.link_model() {
            Some("the link model is of another build".to_owned())
        } else if self.max_repeat() != other.max_repeat() || self.max_bytes() != other.max_bytes() {
            Some("--repeat or --max-repeat differs".to_owned())
        } else if self.earlier_runs() != other.earlier_runs() {
            Some("a folder of --against holds another evaluation".to_owned())
        } else {
            self.cases.iter().zip(&other.cases).find_map(|(ours, theirs)| case_difference(ours, theirs))
        }
    }

    /// The shard that this folder holds. A whole run is shard 1 of 1.
    pub(super) fn shard_or_whole(&self) -> Shard {
        self.shard.unwrap_or(Shard::WHOLE)
    }

    fn max_repeat(&self) -> Option<u32> {
        self.evaluation.as_ref()?.max_repeat
    }

    fn max_bytes(&self) -> Option<u64> {
        self.evaluation.as_ref()?.max_bytes
    }

    fn link_model(&self) -> Option<&str> {
        Some(&self.evaluation.as_ref()?.link_model)
    }

    fn earlier_runs(&self) -> &[EarlierRun] {
        self.evaluation.as_ref().map_or(&[], |evaluation| &evaluation.earlier)
    }

    /// The trials that belong in this folder, as a case's index and a trial's number.
    ///
    /// Shards take turns, so each gets its share of the slow cases. They take whole scenarios if trials are added as
    /// they are needed, since a scenario's trials decide that together.
    pub fn trials(&self) -> impl Iterator<Item = (usize, u32)> {
        let (cases, turns): (Vec<usize>, Shard) = if self.max_repeat().is_some() {
            (self.own_scenarios().into_iter().flatten().flatten().collect(), Shard::WHOLE)
        } else {
            ((0..self.cases.len()).collect(), self.shard_or_whole())
        };
        turns.take(cases.into_iter().flat_map(|case| (1..=self.cases[case].repeat).map(move |trial| (case, trial))))
    }

    /// The indices of each case, together with those of the cases after it that run its flows alone.
    pub fn case_groups(&self) -> Vec<Range<usize>> {
        let mut case_groups: Vec<Range<usize>> = Vec::new();
        for (index, case) in self.cases.iter().enumerate() {
            match case_groups.last_mut() {
                Some(group) if case.baseline_for.is_some() => group.end += 1,
                _ => case_groups.push(index..index + 1),
            }
        }
        case_groups
    }

    /// The [`Self::case_groups`] of an evaluation, scenario by scenario. The candidate's comes first in each.
    pub fn scenarios(&self) -> Vec<Vec<Range<usize>>> {
        let is_same = |a: &Range<usize>, b: &Range<usize>| self.cases[a.start].has_scenario_of(&self.cases[b.start]);
        self.case_groups().chunk_by(is_same).map(<[_]>::to_vec).collect()
    }

    /// The [`Self::case_groups`] that stand for this run against another. Those of an evaluation are its candidate's.
    pub fn judged_cases(&self) -> Vec<Range<usize>> {
        if self.evaluation.is_none() {
            return self.case_groups();
        }
        self.scenarios().into_iter().map(|mut scenario| scenario.swap_remove(0)).collect()
    }

    /// The [`Self::scenarios`] that belong in this folder, if shards take whole ones.
    pub(crate) fn own_scenarios(&self) -> Vec<Vec<Range<usize>>> {
        self.shard_or_whole().take(self.scenarios().into_iter()).collect()
    }

    /// Every key that some case sweeps.
    pub fn swept_keys(&self) -> Vec<&str> {
        distinct(self.cases.iter().flat_map(|case| &case.swept).map(|(key, _)| key.as_str()))
    }
}

/// Why trials of two cases of one name must not be mixed, if there is a reason.
/// What differs between two runs of one case, if anything does.
pub(crate) fn case_difference(ours: &CaseInfo, theirs: &CaseInfo) -> Option<String> {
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
