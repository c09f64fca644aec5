//! Reading one of an experiment's metrics from a trial.

use std::time::Duration;

use super::stats::{FAIR_WINDOWS, fairness_window};
use crate::store::metric::{Family, LowerBound, Metric, Threshold, Unit};
use crate::store::rows::{FlowRow, HARM, metric_of, metric_of_track};
use crate::store::{Measure, Subject, Trial};

/// A measure's value in one trial.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reading {
    pub trial: u32,
    pub value: f64,
    /// The part of the value that no controller can change: the time before a download starts.
    pub origin: f64,
    /// Whether the value is a time that had not come when the trial ended, so that the true time is longer.
    pub unfinished: bool,
}

impl Measure {
    /// The properties of the measure's column.
    pub(crate) fn metric(&self) -> Metric {
        if self.is_of_tracks() { metric_of_track(&self.column) } else { metric_of(&self.column) }
    }

    fn is_of_tracks(&self) -> bool {
        let is_track = |subject: &Subject| matches!(subject, Subject::Track { .. }) && subject.as_group().is_none();
        !self.subjects.is_empty() && self.subjects.iter().all(is_track)
    }

    pub(crate) fn is_harm(&self) -> bool {
        self.column == HARM
    }

    /// Whether a higher value is better.
    pub fn prefers_higher(&self) -> bool {
        self.higher_is_better.unwrap_or(self.metric().higher_is_better)
    }

    /// The least difference from `reference` that matters.
    pub fn least_difference(&self, reference: f64) -> f64 {
        let Threshold { share, floor } = threshold(&self.metric(), Unit::of(&self.column));
        self.least.unwrap_or((share * reference.abs()).max(floor))
    }

    /// A value on a logarithmic scale on which more is better, so that a difference is the logarithm of a factor.
    ///
    /// A value counts as at least the least difference that matters, so that noise near zero is no large factor.
    pub fn merit(&self, value: f64) -> f64 {
        let logarithm = value.max(self.least_difference(0.0)).max(1e-9).ln();
        if self.prefers_higher() { logarithm } else { -logarithm }
    }

    /// The part of the measure's value that no controller can change: the time before a download starts.
    pub fn origin(&self, trial: &Trial) -> f64 {
        if self.column == "completion_s" { self.mean_start(trial) } else { 0.0 }
    }

    /// The mean over the measure's flows, or the worst of its tracks. `None` if any of them has no value.
    ///
    /// For harm this reads the [`speed`], which [`Self::harm`] then takes.
    pub(super) fn read(&self, trial: &Trial) -> Option<Reading> {
        let mut values = Vec::new();
        let mut unfinished = false;
        for subject in &self.subjects {
            let (value, is_bound) = self.read_one(trial, subject)?;
            values.push(value);
            unfinished |= is_bound;
        }
        let value = match self.subjects.first()? {
            Subject::Track { .. } if self.prefers_higher() => values.into_iter().reduce(f64::min)?,
            Subject::Track { .. } => values.into_iter().reduce(f64::max)?,
            _ => values.iter().sum::<f64>() / values.len() as f64,
        };
        Some(Reading { trial: trial.number, value, origin: self.origin(trial), unfinished })
    }

    /// One subject's value, and whether that is only a bound, from a time that had not come.
    fn read_one(&self, trial: &Trial, subject: &Subject) -> Option<(f64, bool)> {
        if self.is_harm() {
            return speed(trial.flow(subject)?);
        }
        match trial.metric(subject, &self.column) {
            Some(value) => Some((value, false)),
            None => Some((lower_bound(trial, subject, &self.column)?, true)),
        }
    }

    fn mean_start(&self, trial: &Trial) -> f64 {
        let starts = self.subjects.iter().filter_map(|subject| trial.metric(subject, "start_s"));
        starts.sum::<f64>() / self.subjects.len() as f64
    }

    /// The harm to the measure's flows, from their mean `speed` and the sum of the speeds that they get `alone`.
    pub(super) fn harm(&self, speed: f64, alone: f64) -> Option<f64> {
        (alone > 0.0).then(|| 1.0 - speed * self.subjects.len() as f64 / alone)
    }

    /// The measure's value in a trial, and whether that is a time which had not come by the end, so that the true
    /// time is longer. Harm also takes a trial of each of its flows `alone`.
    pub fn value(&self, trial: &Trial, alone: &[Trial]) -> Option<(f64, bool)> {
        let reading = self.read_against(trial, alone.iter())?;
        Some((reading.value, reading.unfinished))
    }

    /// The reading of [`Self::value`].
    pub(super) fn read_against<'a>(&self, trial: &Trial, alone: impl Iterator<Item = &'a Trial>) -> Option<Reading> {
        let reading = self.read(trial)?;
        if !self.is_harm() {
            return Some(reading);
        }
        let speed_alone = alone.map(|trial| Some(speed(trial.flows.first()?)?.0)).sum::<Option<f64>>()?;
        Some(Reading { value: self.harm(reading.value, speed_alone)?, ..reading })
    }

    /// For a delay of a call's frames, the measure of the frames that the same tracks lost.
    pub(super) fn lost_frames(&self) -> Option<Self> {
        if !self.is_of_tracks() || self.metric().family != Family::Delay {
            return None;
        }
        let owner = self.name.strip_suffix(&self.column)?;
        let column = "frames_lost".to_owned();
        Some(Self { name: format!("{owner}{column}"), column, subjects: self.subjects.clone(), ..Self::default() })
    }
}

/// What harm takes away from a flow: its goodput. Short flows deliver what they are asked for however slowly they go, so
/// theirs is the inverse of their median completion time.
///
/// The flag says that the median had not come, so that the true speed is lower.
pub(super) fn speed(flow: &FlowRow) -> Option<(f64, bool)> {
    if flow.transfers.is_none() {
        return Some((flow.goodput_mbps?, false));
    }
    let time_ms = flow.fct_p50_ms.or(flow.fct_longest_ms).filter(|&time| time > 0.0)?;
    Some((1e3 / time_ms, flow.fct_p50_ms.is_none()))
}

/// The least difference that matters for a metric. `docs/evaluate.md` has the table.
fn threshold(metric: &Metric, unit: Unit) -> Threshold {
    if let Some(declared) = metric.threshold {
        return declared;
    }
    if metric.is_fraction() {
        return Threshold { share: 0.0, floor: 0.05 };
    }
    match (unit, metric.family) {
        (Unit::Milliseconds, _) => Threshold { share: 0.1, floor: 2.0 },
        (Unit::Seconds, Family::Speed) | (Unit::MegabitsPerSecond, _) => Threshold { share: 0.05, floor: 0.01 },
        (Unit::Seconds, _) => Threshold { share: 0.1, floor: 0.05 },
        (Unit::Plain, Family::Speed) => Threshold { share: 0.05, floor: 1.0 },
        (Unit::Plain, _) => Threshold { share: 0.25, floor: 10.0 },
    }
}

/// For a time that never came: how long the trial had for it.
fn lower_bound(trial: &Trial, subject: &Subject, column: &str) -> Option<f64> {
    let flow = trial.flow(subject);
    match metric_of(column).lower_bound? {
        LowerBound::FlowEnd => flow.map(|row| row.end_s),
        LowerBound::FlowLifetime => flow.map(|row| row.end_s - row.start_s),
        LowerBound::LongestTransfer => trial.metric(subject, "fct_longest_ms"),
        LowerBound::LatestConvergence => time_to_converge(trial),
        LowerBound::Recorded => {
            let name = &flow?.flow;
            let time = trial.row.details.unfinished.iter().find(|time| time.flow == *name && time.column == column)?;
            Some(time.over)
        }
    }
}

/// The longest time to converge that the trial could have shown.
///
/// Convergence shows only once enough fair windows have followed it, while all the rivals still run.
pub(super) fn time_to_converge(trial: &Trial) -> Option<f64> {
    let rivals: Vec<&FlowRow> =
        trial.flows.iter().filter(|row| row.share.is_some() && row.fair_share < Some(1.0)).collect();
    let first_end = rivals.iter().map(|row| row.end_s).reduce(f64::min)?;
    let last_start = rivals.iter().map(|row| row.start_s).fold(0.0, f64::max);
    let rtts = rivals.iter().filter_map(|row| Duration::try_from_secs_f64(row.rtt_min_ms? / 1e3).ok());
    let window = fairness_window(rtts.max().unwrap_or_default());
    let time = first_end - last_start - FAIR_WINDOWS as f64 * window.as_secs_f64();
    (time > 0.0).then_some(time)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn flows_that_never_converged_had_their_overlap_less_ten_windows() {
        let had = |lives: &[(f64, f64)], rtt: f64| {
            let part = Some(1.0 / lives.len() as f64);
            let row = |&(start_s, end_s): &(f64, f64)| FlowRow {
                start_s,
                end_s,
                share: part,
                fair_share: part,
                rtt_min_ms: Some(rtt),
                ..FlowRow::default()
            };
            time_to_converge(&Trial { flows: lives.iter().map(row).collect(), ..Trial::default() })
        };
        let two = [(0.0, 40.0), (5.0, 60.0)];
        assert_eq!([20.0, 200.0, 600.0].map(|rtt| had(&two, rtt)), [Some(25.0), Some(15.0), None]);
        assert_eq!(had(&two[..1], 20.0), None);
    }
}
