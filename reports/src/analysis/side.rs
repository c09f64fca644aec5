//! The trials of one side of a comparison.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use anyhow::Result;

use super::answer::default_measures;
use super::difference::Sides;
use super::measure::Reading;
use crate::lists::distinct;
use crate::store::{CaseInfo, Measure, Results, Subject, Trial};

/// If an experiment names no metrics, each group of flows is judged by these columns, besides those that are plotted.
const FURTHER_FLOW_COLUMNS: [&str; 4] = ["delay_p95_ms", "loss_share", "bitrate_mbps", "stalled_s"];

pub struct Side<'a> {
    /// The indices of the case and of those that run its flows alone.
    pub cases: Range<usize>,
    pub case: &'a CaseInfo,
    /// The valid trials, by their numbers.
    trials: BTreeMap<u32, Trial>,
    /// For each trial's number, the valid trials in which one flow runs alone.
    alone: HashMap<u32, Vec<Trial>>,
    /// Whether every trial that it has been given has run to its end.
    pub is_complete: bool,
}

impl<'a> Side<'a> {
    /// Reads the first of the `cases`. The others run its flows alone.
    pub fn read(results: &'a Results, cases: Range<usize>) -> Result<Self> {
        let case = &results.manifest.cases[cases.start];
        let mut side =
            Self { cases: cases.clone(), case, trials: BTreeMap::new(), alone: HashMap::new(), is_complete: true };
        for case in &results.manifest.cases[cases] {
            let mut trials = results.trials(case)?;
            side.is_complete &= trials.iter().filter(|trial| !trial.row.partial).count() >= case.repeat as usize;
            trials.retain(|trial| trial.row.valid);
            for trial in trials {
                if case.baseline_for.is_some() {
                    side.alone.entry(trial.number).or_default().push(trial);
                } else {
                    side.trials.insert(trial.number, trial);
                }
            }
        }
        Ok(side)
    }

    /// The measures that the case is judged by. A delay of frames brings the count of lost frames with it.
    pub fn measures(&self) -> Vec<Measure> {
        let mut measures =
            if self.case.measures.is_empty() { self.usual_measures() } else { self.case.measures.clone() };
        let losses: Vec<Measure> = measures.iter().filter_map(Measure::lost_frames).collect();
        for lost in losses {
            if !measures.iter().any(|measure| measure.name == lost.name) {
                measures.push(lost);
            }
        }
        measures
    }

    /// The measures of an experiment that names none.
    fn usual_measures(&self) -> Vec<Measure> {
        let Some(first) = self.trials.values().next() else { return Vec::new() };
        let mut measures = default_measures(self.case, first);
        // A group's share is gained at another's cost, so it has no better direction.
        measures.retain(|measure| measure.column != "share");
        let goodputs: Vec<Measure> =
            measures.iter().filter(|measure| measure.column == "goodput_mbps").cloned().collect();
        for goodput in goodputs {
            for column in FURTHER_FLOW_COLUMNS {
                let name = format!("{}{column}", goodput.name.trim_end_matches("goodput_mbps"));
                measures.push(Measure { name, column: column.to_owned(), ..goodput.clone() });
            }
        }
        for flow in distinct(first.media.iter().map(|row| &row.flow)) {
            let rows = first.media.iter().filter(|row| row.flow == *flow);
            let subjects = rows.map(|row| Subject::Track { flow: flow.clone(), track: row.track.clone() }).collect();
            let column = "lag_mean_ms".to_owned();
            measures.push(Measure { name: format!("flow.{flow}.{column}"), column, subjects, ..Measure::default() });
        }
        // Nothing says that a time should have come, if it never did.
        measures.retain(|measure| {
            self.trials.keys().any(|&number| self.reading(measure, number).is_some_and(|reading| !reading.unfinished))
        });
        measures
    }

    /// A measure's value in the trial of this number. Harm is against the trials alone that have the same seed.
    pub fn reading(&self, measure: &Measure, number: u32) -> Option<Reading> {
        let is_subject = |trial: &&Trial| measure.subjects.iter().any(|subject| trial.flow(subject).is_some());
        let alone: Vec<&Trial> = self.alone.get(&number).into_iter().flatten().filter(is_subject).collect();
        if measure.is_harm() && alone.len() != measure.subjects.len() {
            return None;
        }
        measure.read_against(self.trials.get(&number)?, alone.into_iter())
    }

    /// The frames that the measure's calls lost in the trial of this number, on all their tracks.
    pub fn lost_frames(&self, measure: &Measure, number: u32) -> u64 {
        let is_measured = |name: &String| {
            measure.subjects.iter().any(|subject| matches!(subject, Subject::Track { flow, .. } if flow == name))
        };
        let tracks = self.trials.get(&number).into_iter().flat_map(|trial| &trial.media);
        tracks.filter(|row| is_measured(&row.flow)).map(|row| row.frames_lost).sum()
    }

    /// The bytes that the flows delivered in the valid trials up to this number.
    pub fn bytes_up_to(&self, last: u32) -> u64 {
        let trials = self.trials.values().chain(self.alone.values().flatten());
        trials.filter(|trial| trial.number <= last).flat_map(|trial| &trial.flows).map(|flow| flow.bytes).sum()
    }

    /// In how many valid trials the measure is a time that never came.
    pub fn unfinished(&self, measure: &Measure) -> usize {
        self.trials
            .keys()
            .filter_map(|&number| self.reading(measure, number))
            .filter(|reading| reading.unfinished)
            .count()
    }

    /// The measure's values in all the valid trials that have one.
    pub fn values(&self, measure: &Measure) -> Vec<f64> {
        self.trials.keys().filter_map(|&number| Some(self.reading(measure, number)?.value)).collect()
    }
}

impl Sides<&Side<'_>> {
    /// The numbers of the valid trials that both sides have.
    pub fn pairs_by_number(self) -> Vec<Sides<u32>> {
        let shared = self.candidate.trials.keys().filter(|number| self.baseline.trials.contains_key(number));
        shared.map(|&number| Sides { candidate: number, baseline: number }).collect()
    }

    /// The numbers of the valid trials that have the same seed on both sides.
    pub fn pairs_by_seed(self) -> Vec<Sides<u32>> {
        let by_seed: HashMap<u64, u32> =
            self.baseline.trials.values().map(|trial| (trial.row.seed, trial.number)).collect();
        let pair = |trial: &Trial| Some(Sides { candidate: trial.number, baseline: *by_seed.get(&trial.row.seed)? });
        self.candidate.trials.values().filter_map(pair).collect()
    }
}
