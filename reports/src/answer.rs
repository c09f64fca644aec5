//! What the valid trials of a case say to its experiment's question.

use crate::metric::{self, Measure, Reading};
use crate::stats::{Spread, distinct};
use crate::{CaseInfo, Subject, Trial};

/// An experiment that names no metrics is plotted by these, for so many groups of flows.
const OF_FLOWS: [&str; 5] = ["goodput_mbps", "rtt_p50_ms", "completion_s", "fct_p50_ms", "harm"];
const OF_TRIALS: [&str; 2] = ["jain", "convergence_s"];
const MOST_GROUPS: usize = 8;

#[derive(Clone, Debug)]
pub struct Answer {
    pub measure: Measure,
    pub readings: Vec<Reading>,
    range: (f64, f64),
    /// For harm: the goodputs that wait for the flows' cases alone, and what each of those has got.
    goodputs: Vec<Reading>,
    alone: Vec<f64>,
}

fn usual_measures(trial: &Trial) -> Vec<Measure> {
    let measure =
        |name, column: &str, subjects| Measure { name, column: column.to_owned(), subjects, ..Measure::default() };
    let groups = distinct(trial.flows.iter().map(|row| &row.group));
    let of_flows = groups.iter().take(MOST_GROUPS).flat_map(|&group| {
        let members =
            || trial.flows.iter().filter(|row| row.group == *group).map(|row| Subject::Flow(row.flow.clone()));
        OF_FLOWS.map(|column| measure(format!("flow.{group}.{column}"), column, members().collect()))
    });
    let of_trials = OF_TRIALS.map(|column| measure(column.to_owned(), column, vec![Subject::Trial]));
    of_flows.chain(of_trials.into_iter().filter(|_| trial.flows.len() > 1)).collect()
}

impl Answer {
    pub fn all(case: &CaseInfo, valid: &[&Trial]) -> Vec<Self> {
        let stated = !case.measures.is_empty();
        let measures = if stated {
            case.measures.clone()
        } else {
            valid.first().map_or(Vec::new(), |trial| usual_measures(trial))
        };
        let answer = |measure: Measure| {
            // Unless the experiment asks for a time, nothing says that it should have come.
            let all = valid
                .iter()
                .filter_map(|trial| measure.read(trial))
                .filter(|reading| stated || !reading.unfinished)
                .collect();
            let (readings, goodputs) = if measure.column == "harm" { (Vec::new(), all) } else { (all, Vec::new()) };
            let ranges = measure.subjects.iter().map(|subject| metric::range(case, subject, &measure.column));
            let range = ranges.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default();
            Self { measure, range, readings, goodputs, alone: Vec::new() }
        };
        measures.into_iter().map(answer).collect()
    }

    /// A flow has a mean `goodput` when it runs alone.
    pub fn add_alone(&mut self, flow: &Subject, goodput: f64) {
        self.alone.extend((self.measure.column == "harm" && self.measure.subjects.contains(flow)).then_some(goodput));
        if self.alone.len() == self.measure.subjects.len() {
            let alone = self.alone.iter().sum();
            let harm =
                |reading: &Reading| Some(Reading { value: self.measure.harm(reading.value, alone)?, ..*reading });
            self.readings = self.goodputs.iter().filter_map(harm).collect();
        }
    }

    pub fn spread(&self) -> Option<Spread> {
        Spread::of(self.readings.iter().map(|reading| reading.value).collect())
    }

    pub fn interval(&self) -> Option<(f64, f64)> {
        metric::interval(self.range, &self.spread()?)
    }
}
