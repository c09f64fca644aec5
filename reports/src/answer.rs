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
    alone: Vec<Spread>,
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

/// What flows get `alone` is measured too, so its spread adds to that of their `harm`.
pub fn with_spread_alone(harm: Spread, alone: &[Spread]) -> Spread {
    let deviation = alone.iter().filter_map(|alone| alone.stddev).fold(0.0, f64::hypot);
    let added = (1.0 - harm.mean) * deviation / alone.iter().map(|alone| alone.mean).sum::<f64>();
    Spread { stddev: harm.stddev.map(|stddev| stddev.hypot(added)), ..harm }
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

    /// A flow has this `goodput` when it runs alone.
    pub fn add_alone(&mut self, flow: &Subject, goodput: Spread) {
        self.alone.extend((self.measure.column == "harm" && self.measure.subjects.contains(flow)).then_some(goodput));
        if self.alone.len() == self.measure.subjects.len() {
            let alone = self.alone.iter().map(|alone| alone.mean).sum();
            let harm =
                |reading: &Reading| Some(Reading { value: self.measure.harm(reading.value, alone)?, ..*reading });
            self.readings = self.goodputs.iter().filter_map(harm).collect();
        }
    }

    pub fn spread(&self) -> Option<Spread> {
        let spread = Spread::of(self.readings.iter().map(|reading| reading.value).collect())?;
        Some(if self.alone.is_empty() { spread } else { with_spread_alone(spread, &self.alone) })
    }

    pub fn interval(&self) -> Option<(f64, f64)> {
        metric::interval(self.range, &self.spread()?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rows::FlowRow;

    #[test]
    fn harm_is_as_uncertain_as_the_goodput_alone_even_if_that_beside_the_rival_is_steady() {
        let flow = Subject::Flow(String::new());
        let measure = Measure { column: "harm".to_owned(), subjects: vec![flow.clone()], ..Measure::default() };
        let trial =
            Trial { flows: vec![FlowRow { goodput_mbps: Some(5.0), ..FlowRow::default() }], ..Trial::default() };
        let mut answer =
            Answer::all(&CaseInfo { measures: vec![measure], ..CaseInfo::default() }, &[&trial; 3]).remove(0);
        answer.add_alone(&flow, Spread::of(vec![8.0, 10.0, 12.0]).unwrap());
        let spread = answer.spread().unwrap();
        assert_eq!((spread.mean, spread.stddev), (0.5, Some(0.1)));
    }
}
