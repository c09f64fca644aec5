//! One comparison: a measure of one scenario, of the candidate against one baseline.

use super::difference::{Evidence, Pair, Position, Sides};
use super::measure::Reading;
use super::side::Side;
use super::stats::Spread;
use crate::store::Measure;
use crate::store::metric::Family;
use crate::store::rows::ScoreRow;

/// A side has lost clearly more frames than the other if it has lost over this many times as many.
const MORE_FRAMES: f64 = 1.25;

/// An evaluation goes on to this many trials before it stops at `same`. They miss a mode that comes in a quarter of
/// the seeds once in a hundred times.
const TRIALS_FOR_SAME: usize = 16;

/// In the order in which outcomes take a grid's cell from one another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Outcome {
    Same,
    /// The evidence shows neither a difference nor that there is none.
    Undecided,
    Better,
    Worse,
}

impl Outcome {
    /// The column `outcome`.
    pub(crate) fn word(self) -> &'static str {
        match self {
            Self::Same => "same",
            Self::Undecided => "undecided",
            Self::Better => "better",
            Self::Worse => "worse",
        }
    }
}

pub struct Score {
    pub row: ScoreRow,
    pub outcome: Outcome,
    pub measure: Measure,
    /// The index of each side's case in its manifest.
    pub cases: Sides<usize>,
    /// For each side, whether the time that is measured never came in some trial.
    pub unfinished: Sides<bool>,
    /// The pairs of valid trials, whether or not they have a value.
    pub trials: usize,
    /// Why more trials are unlikely to decide it, if they are.
    pub obstacle: Option<Obstacle>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Obstacle {
    /// Most pairs of trials lack a value on one side, or none has both.
    NoValues,
    /// A time never came, and the lower bound that stands for it cannot show this outcome.
    Unfinished,
    /// The side whose frames are less late has lost more of them.
    LostFrames,
}

fn mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    Spread::of(values.into_iter().collect()).map(|spread| spread.mean)
}

/// What two trials that belong together gave.
#[derive(Clone, Copy)]
struct Readings {
    candidate: Reading,
    baseline: Reading,
    /// For a delay of frames, the frames that each side lost.
    lost_frames: Option<Sides<u64>>,
}

impl Readings {
    /// Why the two values may not show how the sides stand, if they may not.
    fn doubt(&self, least: f64) -> Option<Obstacle> {
        let difference = self.candidate.value - self.baseline.value;
        if difference.abs() <= least {
            return (self.candidate.unfinished || self.baseline.unfinished).then_some(Obstacle::Unfinished);
        }
        // The greater of two times is the truly greater only if the lesser has come.
        let lesser = if difference < 0.0 { self.candidate } else { self.baseline };
        if lesser.unfinished {
            return Some(Obstacle::Unfinished);
        }
        let Sides { candidate, baseline } = self.lost_frames?;
        let (of_lesser, of_greater) = if difference < 0.0 { (candidate, baseline) } else { (baseline, candidate) };
        (of_lesser as f64 > MORE_FRAMES * of_greater as f64).then_some(Obstacle::LostFrames)
    }
}

/// The readings of the `trials` in which both sides have one, and the count of those in which only one side has.
fn read_pairs(measure: &Measure, sides: Sides<&Side<'_>>, trials: &[Sides<u32>]) -> (Vec<Readings>, usize) {
    let is_delay_of_frames = measure.lost_frames().is_some();
    let mut pairs = Vec::new();
    let mut one_sided = 0;
    for numbers in trials {
        let lost_frames = is_delay_of_frames.then(|| Sides {
            candidate: sides.candidate.lost_frames(measure, numbers.candidate),
            baseline: sides.baseline.lost_frames(measure, numbers.baseline),
        });
        match (sides.candidate.reading(measure, numbers.candidate), sides.baseline.reading(measure, numbers.baseline)) {
            (Some(candidate), Some(baseline)) => pairs.push(Readings { candidate, baseline, lost_frames }),
            (None, None) => {}
            _ => one_sided += 1,
        }
    }
    (pairs, one_sided)
}

impl Score {
    /// Judges a measure on the pairs of `trials`. The baseline goes by `label`.
    pub(super) fn new(measure: &Measure, sides: Sides<&Side<'_>>, trials: &[Sides<u32>], label: &str) -> Self {
        let (pairs, one_sided) = read_pairs(measure, sides, trials);
        let mut score = Self::of_pairs(measure, &pairs);
        score.cases = Sides { candidate: sides.candidate.cases.start, baseline: sides.baseline.cases.start };
        score.row.case = sides.candidate.case.scenario();
        score.row.baseline = label.to_owned();
        if pairs.is_empty() {
            score.row.candidate_value = mean(sides.candidate.values(measure));
            score.row.baseline_value = mean(sides.baseline.values(measure));
        }
        score.trials = trials.len();
        score.judge(&pairs, one_sided);
        score
    }

    /// The figures of a score that is still to be named and judged.
    fn of_pairs(measure: &Measure, pairs: &[Readings]) -> Self {
        let gained = mean(pairs.iter().map(|pair| pair.baseline.value - pair.baseline.origin));
        let row = ScoreRow {
            metric: measure.name.clone(),
            candidate_value: mean(pairs.iter().map(|pair| pair.candidate.value)),
            baseline_value: mean(pairs.iter().map(|pair| pair.baseline.value)),
            difference: mean(pairs.iter().map(|pair| pair.candidate.value - pair.baseline.value)),
            least_difference: gained.map(|reference| measure.least_difference(reference)),
            pairs: pairs.len() as u64,
            unfinished: pairs.iter().filter(|pair| pair.candidate.unfinished || pair.baseline.unfinished).count()
                as u64,
            ..ScoreRow::default()
        };
        let unfinished = Sides {
            candidate: pairs.iter().any(|pair| pair.candidate.unfinished),
            baseline: pairs.iter().any(|pair| pair.baseline.unfinished),
        };
        let cases = Sides { candidate: 0, baseline: 0 };
        Self {
            row,
            outcome: Outcome::Undecided,
            measure: measure.clone(),
            cases,
            unfinished,
            trials: 0,
            obstacle: None,
        }
    }

    fn judge(&mut self, pairs: &[Readings], one_sided: usize) {
        let least = self.row.least_difference.unwrap_or(0.0);
        let pair = |readings: &Readings| Pair {
            candidate: readings.candidate.value,
            baseline: readings.baseline.value,
            is_doubtful: readings.doubt(least).is_some(),
        };
        let values: Vec<Pair> = pairs.iter().map(pair).collect();
        let evidence = Evidence { pairs: &values, one_sided, least };
        if pairs.is_empty() || evidence.is_mostly_unknown() {
            self.obstacle = pairs.iter().find_map(|readings| readings.doubt(least)).or(Some(Obstacle::NoValues));
        }
        self.outcome = match self.weigh(&evidence) {
            None => Outcome::Undecided,
            Some(Position::Within) => Outcome::Same,
            Some(beyond) if (beyond == Position::Above) == self.measure.prefers_higher() => Outcome::Better,
            Some(_) => Outcome::Worse,
        };
        self.row.outcome = self.outcome.word().to_owned();
        self.row.settled = self.outcome != Outcome::Undecided;
        self.row.verdict = if self.row.settled { self.outcome.word() } else { Outcome::Same.word() }.to_owned();
    }

    /// Fills in the interval, and returns what the evidence shows.
    fn weigh(&mut self, evidence: &Evidence<'_>) -> Option<Position> {
        let difference = evidence.weigh()?;
        let most = if self.measure.metric().is_fraction() { self.row.difference?.abs().max(1.0) } else { f64::MAX };
        self.row.ci_low = Some(difference.low.max(-most));
        self.row.ci_high = Some(difference.high.min(most));
        self.row.confidence = Some(difference.confidence);
        difference.position
    }

    pub fn family(&self) -> Family {
        self.measure.metric().family
    }

    /// Whether more trials may decide it, or may still show a second mode behind a `same`.
    pub(super) fn is_open(&self) -> bool {
        match self.outcome {
            Outcome::Undecided => self.obstacle.is_none(),
            Outcome::Same => self.trials < TRIALS_FOR_SAME,
            Outcome::Better | Outcome::Worse => false,
        }
    }

    /// The end of the interval that is nearer to zero, as a multiple of the least difference.
    pub(super) fn weight(&self) -> f64 {
        let near = match (self.row.ci_low, self.row.ci_high) {
            (Some(low), Some(high)) => low.abs().min(high.abs()),
            _ => 0.0,
        };
        near / self.row.least_difference.unwrap_or(0.0).max(1e-9)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A negative value is a time that had not come by then.
    fn readings(origin: f64, values: [f64; 2]) -> Readings {
        let [candidate, baseline] =
            values.map(|value| Reading { trial: 1, value: value.abs(), origin, unfinished: value < 0.0 });
        Readings { candidate, baseline, lost_frames: None }
    }

    fn score(column: &str, pairs: &[Readings]) -> Score {
        let mut score = Score::of_pairs(&Measure { column: column.to_owned(), ..Measure::default() }, pairs);
        score.judge(pairs, 0);
        score
    }

    #[test]
    fn a_difference_must_pass_the_least_that_matters_in_the_metric_s_direction() {
        let outcomes = |column| [9.0, 10.4, 11.0].map(|ours| score(column, &[readings(0.0, [ours, 10.0]); 8]).outcome);
        assert_eq!(outcomes("completion_s"), [Outcome::Better, Outcome::Same, Outcome::Worse]);
        assert_eq!(outcomes("goodput_mbps"), [Outcome::Worse, Outcome::Same, Outcome::Better]);
    }

    #[test]
    fn a_late_start_does_not_make_a_slower_download_the_same() {
        let late = score("completion_s", &[readings(100.0, [104.0, 102.0]); 8]);
        assert_eq!((late.row.least_difference, late.outcome), (Some(0.1), Outcome::Worse));
    }

    #[test]
    fn not_finishing_is_worse_than_finishing_sooner_and_says_nothing_against_not_finishing() {
        let times = [[-30.0, 5.0], [-30.0, -30.0], [-3.0, 5.0]];
        let scores = times.map(|times| score("completion_s", &[readings(0.0, times); 8]));
        assert_eq!(scores.each_ref().map(|score| score.row.outcome.as_str()), ["worse", "undecided", "undecided"]);
        assert_eq!(scores.each_ref().map(|score| score.row.verdict.as_str()), ["worse", "same", "same"]);
        assert_eq!(scores.each_ref().map(|score| score.row.settled), [true, false, false]);
        assert!(!scores[1].is_open());
    }

    #[test]
    fn one_unfinished_trial_of_the_baseline_does_not_hide_a_slowdown() {
        let mut pairs = [readings(0.0, [-30.0, 5.0]); 16];
        pairs[0] = readings(0.0, [-30.0, -30.0]);
        assert!(score("completion_s", &pairs[..8]).is_open());
        assert_eq!(score("completion_s", &pairs).outcome, Outcome::Worse);
    }

    #[test]
    fn a_side_that_loses_clearly_more_frames_does_not_win_on_their_lag() {
        let outcomes = |lags| {
            [(0, 1), (44, 40), (1, 0)].map(|(candidate, baseline)| {
                let pair = Readings { lost_frames: Some(Sides { candidate, baseline }), ..readings(0.0, lags) };
                score("lag_max_ms", &[pair; 8]).outcome
            })
        };
        assert_eq!(outcomes([50.0, 100.0]), [Outcome::Better, Outcome::Better, Outcome::Undecided]);
        assert_eq!(outcomes([100.0, 50.0]), [Outcome::Undecided, Outcome::Worse, Outcome::Worse]);
    }
}
