//! `run.json`: what was asked for, and where it ran.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::Measure;

/// The version of the result folder's layout. Raise it only with a migration and its test.
pub const FORMAT_VERSION: u32 = 1;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Manifest {
    pub format_version: u32,
    pub testbed_version: String,
    /// The host's. A guest's kernel is in each trial's row.
    pub kernel: String,
    /// A digest of the guest's kernel image, or empty.
    pub guest_kernel: String,
    pub guest: Option<GuestInfo>,
    pub cpu: String,
    pub cores: usize,
    /// UTC, as in RFC 3339.
    pub started: String,
    pub command: Vec<String>,
    pub engine: String,
    /// For a live run, the command that runs the same in a guest.
    pub guest_command: Option<String>,
    /// The stalls that were injected on purpose, in words.
    pub injected: Option<String>,
    pub shard: Option<Shard>,
    pub warnings: Vec<String>,
    pub cases: Vec<CaseInfo>,
    /// Who took part, if the run is an evaluation.
    pub evaluation: Option<Evaluation>,
}

/// The controllers of an evaluation, as the last swept key of each case names them.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Evaluation {
    /// The one that is judged.
    pub candidate: String,
    /// Those that it is judged against.
    pub baselines: Vec<String>,
}

/// The guest that a run's trials ran in.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct GuestInfo {
    /// `user-mode Linux` or `QEMU`.
    pub machine: String,
    /// As `uname -r` gives it.
    pub release: String,
    /// The kernel's ticks a second.
    pub hz: u32,
    /// The path of the kernel's image.
    pub image: String,
    /// The folder of its modules, if it was given any.
    pub modules: Option<String>,
}

impl fmt::Display for GuestInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, kernel {}, HZ={}, from {}", self.machine, self.release, self.hz, self.image)
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct CaseInfo {
    pub name: String,
    /// Its folder under `samples/`, and that of its plots.
    pub folder: String,
    pub experiment: String,
    /// Each swept key with its value here.
    pub swept: Vec<(String, String)>,
    pub repeat: u32,
    pub sample_interval_s: f64,
    pub warmup_s: f64,
    /// `kernel` or `userspace`, and why.
    pub links: String,
    pub links_reason: String,
    /// The links and flows in words.
    pub description: Vec<String>,
    pub expectations: Vec<Bound>,
    /// The case whose harm this one measures, by running one of its flows alone.
    pub baseline_for: Option<String>,
    /// The experiment with its overrides and swept values filled in.
    pub toml: String,
    /// The same with every default filled in too, and every unit resolved.
    pub plan: Option<Box<serde_json::value::RawValue>>,
    /// What its experiment asks.
    pub question: Option<String>,
    /// The metrics that answer that.
    pub measures: Vec<Measure>,
    /// For a baseline of an evaluation, the command that runs its scenario alone.
    pub rerun: Option<String>,
    /// What each flow's path allows.
    pub paths: Vec<PathLimits>,
}

/// What no trial of a flow can pass.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct PathLimits {
    /// The flow's name.
    pub flow: String,
    /// The least time one way.
    pub least_delay_ms: f64,
    /// The least time there and back.
    pub least_rtt_ms: f64,
    /// The highest rate, unless it has none or a token bucket can pass it.
    pub most_mbps: Option<f64>,
}

/// An expectation: `metric` must lie between the bounds for every subject.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Bound {
    /// The subjects in words.
    pub label: String,
    pub subjects: Vec<Subject>,
    pub metric: String,
    pub above: Option<f64>,
    pub below: Option<f64>,
    /// The share of trials in which it must hold.
    pub share: f64,
    /// Why it is known to be missed, so that a miss fails no run.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub known: Option<String>,
}

/// One row of a trial's results.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Subject {
    Trial,
    Flow(String),
    Track { flow: String, track: String },
    Link { link: String, direction: String },
}

/// One of several runs that share out a study's trials.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shard {
    /// From 1.
    pub index: u32,
    pub count: u32,
}

impl FromStr for Shard {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.split_once('/').map(|(index, count)| (index.trim().parse(), count.trim().parse())) {
            Some((Ok(index), Ok(count))) if (1..=count).contains(&index) => Ok(Self { index, count }),
            _ => Err("expected K/N with K from 1 to N, as in 2/3".to_owned()),
        }
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.index, self.count)
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Trial => f.write_str("trial"),
            Self::Flow(flow) => f.write_str(flow),
            Self::Track { flow, track } => write!(f, "{flow} {track}"),
            Self::Link { link, direction } => write!(f, "{link} {direction}"),
        }
    }
}

impl Manifest {
    /// Why trials of the two must not be mixed, if there is a reason.
    pub fn difference(&self, other: &Self) -> Option<String> {
        let names = |manifest: &Self| manifest.cases.iter().map(|case| case.name.clone()).collect::<Vec<_>>();
        let plan = |case: &CaseInfo| case.plan.as_deref().map(settings_of);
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
            let (ours, theirs) = self
                .cases
                .iter()
                .zip(&other.cases)
                .find(|(ours, theirs)| plan(ours) != plan(theirs) || ours.links != theirs.links)?;
            let what = if ours.links == theirs.links {
                "experiment, its seed or its number of trials"
            } else {
                "kind of link"
            };
            Some(format!("the {what} differs in case {}", ours.name))
        }
    }

    /// The trials that belong in this folder, as a case's index and a trial's number.
    ///
    /// Shards take turns, so each gets its share of the slow cases.
    pub fn trials(&self) -> impl Iterator<Item = (usize, u32)> {
        let Shard { index, count } = self.shard.unwrap_or(Shard { index: 1, count: 1 });
        let all =
            self.cases.iter().enumerate().flat_map(|(case, info)| (1..=info.repeat).map(move |trial| (case, trial)));
        all.skip(index.saturating_sub(1) as usize).step_by(count.max(1) as usize)
    }

    /// Every key that some case sweeps.
    pub fn swept_keys(&self) -> Vec<&str> {
        crate::stats::distinct(self.cases.iter().flat_map(|case| &case.swept).map(|(key, _)| key.as_str()))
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

/// A swept list or table without its punctuation.
pub(crate) fn readable(value: &str) -> String {
    if !value.starts_with(['[', '{']) {
        return value.to_owned();
    }
    let bare = value.replace("kind = ", "").replace(" = ", "=").replace("}, {", "|").replace("], [", "|");
    bare.replace(['[', ']', '{', '}', '"', '\''], "").replace(", ", "+").split_whitespace().collect()
}

impl CaseInfo {
    /// Its name for people. Tables and folders have [`Self::name`].
    pub(crate) fn label(&self) -> String {
        self.swept.iter().fold(self.name.clone(), |name, (_, value)| name.replacen(value, &readable(value), 1))
    }

    /// In an evaluation, the controller that it is of.
    pub(crate) fn controller(&self) -> Option<&str> {
        self.swept.last().filter(|(key, _)| key == "controller").map(|(_, label)| label.as_str())
    }

    /// The swept keys, but for the controller.
    fn conditions(&self) -> &[(String, String)] {
        &self.swept[..self.swept.len() - usize::from(self.controller().is_some())]
    }

    /// The same for every controller of an evaluation.
    pub(crate) fn scenario(&self) -> String {
        self.conditions().iter().fold(self.experiment.clone(), |name, (_, value)| format!("{name}_{}", readable(value)))
    }

    pub(crate) fn values(&self) -> String {
        self.conditions().iter().map(|(_, value)| readable(value)).collect::<Vec<_>>().join(", ")
    }

    /// The same with their keys, as in "buffer = 4bdp".
    pub(crate) fn setting(&self) -> String {
        let short = |key: &str| {
            key.trim_start_matches("bottleneck.").trim_start_matches("flow.").trim_start_matches("main.").to_owned()
        };
        self.conditions()
            .iter()
            .map(|(key, value)| format!("{} = {}", short(key), readable(value)))
            .collect::<Vec<_>>()
            .join(", ")
    }

    pub fn swept_value(&self, key: &str) -> Option<&str> {
        self.swept.iter().find(|(swept, _)| swept == key).map(|(_, value)| value.as_str())
    }
}
