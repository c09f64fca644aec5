//! `trial.json`: the totals of one trial.

use serde::{Deserialize, Serialize};

use super::case::Subject;
use super::rows::{FlowRow, LinkRow, MediaRow, StreamingRow, TrialRow};
use super::table::Row;

pub(super) const TRIAL_FILE: &str = "trial.json";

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
    /// The trial's number in its case, from 1.
    pub number: u32,
    pub row: TrialRow,
    pub flows: Vec<FlowRow>,
    pub links: Vec<LinkRow>,
    pub media: Vec<MediaRow>,
    /// The reasons not to trust the trial, which is valid if there are none.
    pub problems: Vec<Problem>,
    /// Whether an outside command or the guest's kernel failed.
    pub failed: bool,
    /// What a reader of its figures should know, though the host had no part in it.
    pub warnings: Vec<String>,
    /// The problems of each earlier attempt, which was invalid and so was run again.
    pub earlier_problems: Vec<Vec<Problem>>,
}

impl Trial {
    /// The subject's row, if it is a flow.
    pub(crate) fn flow(&self, subject: &Subject) -> Option<&FlowRow> {
        let Subject::Flow(name) = subject else { return None };
        self.flows.iter().find(|row| row.flow == *name)
    }

    /// The number in the column `metric` of the subject's row, if there is one.
    pub(crate) fn metric(&self, subject: &Subject, metric: &str) -> Option<f64> {
        let details = &self.row.details;
        if let Some(group) = subject.as_group() {
            return details.groups.iter().find(|row| row.group == group)?.metric(metric);
        }
        match subject {
            Subject::Trial => self.row.metric(metric),
            Subject::Flow(flow) if StreamingRow::COLUMNS.contains(&metric) => {
                details.streaming.iter().find(|row| row.flow == *flow)?.metric(metric)
            }
            Subject::Flow(_) => self.flow(subject)?.metric(metric),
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
        let problems: Vec<String> =
            self.problems.iter().map(|problem| format!("{} ({})", problem.cause, problem.remedy)).collect();
        self.row.problem = Some(problems.join("; "));
    }
}
