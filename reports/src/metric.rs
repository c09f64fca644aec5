//! What each result column means to a reader, and how to read an experiment's own from a trial.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::stats::{FAIR_WINDOWS, Spread, fairness_window};
use crate::{CaseInfo, Subject, Trial};

/// The columns of a scorecard's grid.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Family {
    Speed,
    Delay,
    Loss,
    Fairness,
    Harm,
    StartUp,
    Other,
}

impl Family {
    pub fn name(self) -> &'static str {
        ["speed", "delay", "loss", "fairness", "harm", "start-up", "other"][self as usize]
    }
}

/// What a column is.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Kind {
    /// In a sentence, and in the name of a plot.
    pub words: &'static str,
    pub short: &'static str,
    pub family: Family,
    higher_is_better: bool,
}

/// Any other is better lower, and goes by its own name.
const KINDS: &[(&str, &str, &str, Family, bool)] = &[
    ("goodput_mbps", "goodput", "goodput", Family::Speed, true),
    ("bytes", "bytes delivered", "", Family::Speed, true),
    ("sent_bytes", "bytes sent", "", Family::Speed, true),
    ("transfers", "finished downloads", "", Family::Speed, true),
    ("frames", "count of frames", "", Family::Speed, true),
    ("utilization", "utilization", "", Family::Speed, true),
    ("share", "share", "", Family::Speed, true),
    ("completion_s", "completion time", "completion", Family::Speed, false),
    ("fct_p50_ms", "median time for a short download", "fct", Family::Speed, false),
    ("fct_p95_ms", "95th-percentile time for a short download", "", Family::Speed, false),
    ("rtt_p50_ms", "median RTT", "rtt", Family::Delay, false),
    ("rtt_p95_ms", "95th-percentile RTT", "", Family::Delay, false),
    ("rtt_mean_ms", "mean RTT", "", Family::Delay, false),
    ("rtt_max_ms", "greatest RTT", "", Family::Delay, false),
    ("rtt_inflation", "95th-percentile RTT over the base", "", Family::Delay, false),
    ("delay_p50_ms", "median one-way delay", "", Family::Delay, false),
    ("delay_p95_ms", "95th-percentile one-way delay", "", Family::Delay, false),
    ("queue_p50_ms", "median queue", "", Family::Delay, false),
    ("queue_p95_ms", "95th-percentile queue", "", Family::Delay, false),
    ("lag_mean_ms", "mean frame lag", "", Family::Delay, false),
    ("lag_max_ms", "greatest frame lag", "", Family::Delay, false),
    ("drops", "count of drops", "", Family::Loss, false),
    ("lost_packets", "count of lost packets", "", Family::Loss, false),
    ("spurious_losses", "count of spurious losses", "", Family::Loss, false),
    ("frames_lost", "count of lost frames", "", Family::Loss, false),
    ("jain", "Jain's index", "", Family::Fairness, true),
    ("convergence_s", "time to converge", "convergence", Family::Fairness, false),
    ("harm", "harm", "", Family::Harm, false),
    ("ramp_up_s", "time to 90% of capacity", "", Family::StartUp, false),
    ("overshoot_queue_ms", "greatest queue in start-up", "", Family::StartUp, false),
    ("overshoot_lost_packets", "count of packets lost in start-up", "", Family::StartUp, false),
    ("window_conforms", "conformance of the window", "", Family::Other, true),
];
const FRACTIONS: [&str; 8] =
    ["jain", "share", "fair_share", "utilization", "window_conforms", "cpu_steal", "stalled_share", "harm"];

/// The least and the most that a column of `subject` can be in a case.
pub(crate) fn range(case: &CaseInfo, subject: &Subject, column: &str) -> (f64, f64) {
    let path = case.paths.iter().find(|path| matches!(subject, Subject::Flow(name) if *name == path.flow));
    match (column, path) {
        ("harm", _) => (f64::MIN, 1.0),
        ("jitter_added_ms", _) => (f64::MIN, f64::MAX),
        ("jain", _) if !case.paths.is_empty() => (1.0 / case.paths.len() as f64, 1.0),
        ("goodput_mbps", Some(path)) => (0.0, path.most_mbps.unwrap_or(f64::MAX)),
        ("delay_p50_ms" | "delay_p95_ms", Some(path)) => (path.least_delay_ms, f64::MAX),
        (_, Some(path)) if column.ends_with("_ms") && (column.starts_with("rtt_") || column.starts_with("fct_p")) => {
            (path.least_rtt_ms, f64::MAX)
        }
        _ if FRACTIONS.contains(&column) => (0.0, 1.0),
        _ => (0.0, f64::MAX),
    }
}

/// The 95% interval of a mean, cut to a [`range`] but never to less than was seen: a token bucket, for one, lets a
/// link pass more than its rate.
pub(crate) fn interval((least, most): (f64, f64), spread: &Spread) -> Option<(f64, f64)> {
    let (least, most) = (least.min(spread.min), most.max(spread.max));
    spread.margin95().map(|margin| ((spread.mean - margin).max(least), (spread.mean + margin).min(most)))
}

/// A column of some rows of a trial: the mean over flows, or the worst of tracks.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Measure {
    /// As in `flow.main.rtt_p95_ms`.
    pub name: String,
    /// Whose it is.
    pub subjects: Vec<Subject>,
    /// The column, or `harm`.
    pub column: String,
    /// Whether more of it is better, if the experiment says.
    pub higher_is_better: Option<bool>,
    /// The least difference that matters, if the experiment says.
    pub least: Option<f64>,
}

/// A measure's value in one trial.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Reading {
    pub trial: u32,
    pub value: f64,
    /// The part of it that no controller can change: the time before a download starts.
    pub origin: f64,
    /// Whether it is a time that had not come when the trial ended, so that the true one is longer.
    pub unfinished: bool,
}

impl Measure {
    pub(crate) fn kind(&self) -> Kind {
        let known = KINDS.iter().find(|kind| kind.0 == self.column);
        let family = if self.column.ends_with("_ms") { Family::Delay } else { Family::Other };
        let &(_, words, short, family, higher_is_better) = known.unwrap_or(&("", "", "", family, false));
        Kind { words, short, family, higher_is_better }
    }

    pub(crate) fn prefers_higher(&self) -> bool {
        self.higher_is_better.unwrap_or(self.kind().higher_is_better)
    }

    pub(crate) fn is_fraction(&self) -> bool {
        FRACTIONS.contains(&self.column.as_str())
    }

    pub(crate) fn unit(&self) -> &'static str {
        let units = [("_ms", "ms"), ("_s", "s"), ("_mbps", "Mbit/s")];
        units.iter().find(|(ending, _)| self.column.ends_with(ending)).map_or("", |(_, unit)| unit)
    }

    /// The least difference from `reference` that matters.
    pub fn least_difference(&self, reference: f64) -> f64 {
        let (share, floor) = match (self.unit(), self.kind().family) {
            _ if self.is_fraction() => (0.0, 0.05),
            ("ms", _) => (0.1, 2.0),
            ("s", Family::Speed) | ("Mbit/s", _) => (0.05, 0.01),
            ("s", _) => (0.1, 0.05),
            _ if self.column == "rtt_inflation" => (0.1, 0.0),
            (_, Family::Speed) => (0.05, 1.0),
            _ => (0.25, 10.0),
        };
        self.least.unwrap_or((share * reference.abs()).max(floor))
    }

    /// The flow, the track or the link that it is of.
    pub(crate) fn owner(&self) -> Option<&str> {
        Some(self.name.split_once('.')?.1.rsplit_once('.')?.0)
    }

    /// What it measures, in a sentence.
    pub(crate) fn words(&self) -> &str {
        Some(self.kind().words).filter(|words| !words.is_empty()).unwrap_or(&self.column)
    }

    /// The same as a heading, with its unit.
    pub(crate) fn title(&self) -> String {
        let mut title = self.words().to_owned();
        title.get_mut(..1).into_iter().filter(|_| !self.kind().words.is_empty()).for_each(str::make_ascii_uppercase);
        if self.unit().is_empty() || self.kind().words.is_empty() {
            title
        } else {
            format!("{title} ({})", self.unit())
        }
    }

    /// For harm it is the goodput, which [`Self::harm`] then takes.
    pub(crate) fn read(&self, trial: &Trial) -> Option<Reading> {
        let column = if self.column == "harm" { "goodput_mbps" } else { &self.column };
        let each = |subject| {
            trial
                .metric(subject, column)
                .map(|value| (value, false))
                .or_else(|| Some((time_had(trial, subject, column)?, true)))
        };
        let (values, unfinished): (Vec<f64>, Vec<bool>) = self.subjects.iter().map(each).collect::<Option<_>>()?;
        let value = match self.subjects.first()? {
            Subject::Track { .. } => {
                values.into_iter().reduce(if self.prefers_higher() { f64::min } else { f64::max })?
            }
            _ => values.iter().sum::<f64>() / values.len() as f64,
        };
        let starts = self.subjects.iter().filter_map(|subject| trial.metric(subject, "start_s"));
        let origin = if column == "completion_s" { starts.sum::<f64>() / self.subjects.len() as f64 } else { 0.0 };
        Some(Reading { trial: trial.number, value, origin, unfinished: unfinished.contains(&true) })
    }

    /// From its flows' mean goodput, and the sum of what they get alone.
    pub(crate) fn harm(&self, goodput: f64, alone: f64) -> Option<f64> {
        (alone > 0.0).then(|| 1.0 - goodput * self.subjects.len() as f64 / alone)
    }

    /// Its value in a trial, and whether that is a time which had not come by the end, so that the true one is
    /// longer. Harm takes a trial of each of its flows `alone` too.
    pub fn value(&self, trial: &Trial, alone: &[Trial]) -> Option<(f64, bool)> {
        let Reading { value, unfinished, .. } = self.read(trial)?;
        let alone = || alone.iter().map(|trial| trial.flows.first()?.goodput_mbps).sum::<Option<f64>>();
        Some((if self.column == "harm" { self.harm(value, alone()?)? } else { value }, unfinished))
    }
}

/// For a time that never came: how long there was for it.
fn time_had(trial: &Trial, subject: &Subject, column: &str) -> Option<f64> {
    let flow = || trial.flows.iter().find(|row| matches!(subject, Subject::Flow(name) if *name == row.flow));
    match column {
        "completion_s" => Some(flow()?.end_s),
        "ramp_up_s" => flow().map(|row| row.end_s - row.start_s),
        "fct_p50_ms" | "fct_p95_ms" => flow()?.fct_longest_ms,
        "convergence_s" => time_to_converge(trial),
        _ => None,
    }
}

/// Convergence shows only once enough fair windows have followed it, while all the rivals still run.
fn time_to_converge(trial: &Trial) -> Option<f64> {
    let rivals = || trial.flows.iter().filter(|row| row.share.is_some() && row.fair_share < Some(1.0));
    let end = rivals().map(|row| row.end_s).reduce(f64::min)?;
    let start = rivals().map(|row| row.start_s).fold(0.0, f64::max);
    let rtts = rivals().filter_map(|row| Duration::try_from_secs_f64(row.rtt_min_ms? / 1e3).ok());
    let window = fairness_window(rtts.max().unwrap_or_default());
    Some(end - start - FAIR_WINDOWS as f64 * window.as_secs_f64()).filter(|&time| time > 0.0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rows::FlowRow;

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
