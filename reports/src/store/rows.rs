//! The columns of the tables at the top of a result folder. `docs/results.md` defines each.
//!
//! A column of a trial's results is one entry here. The entry gives the CSV header its name, and gives summaries,
//! comparisons, scorecards and plots its direction, range and words. `metric.rs` lists what an entry can say.

use serde::{Deserialize, Serialize};

use super::metric::Family::{Delay, Fairness, Harm, Loss, Other, Recovery, Speed, StartUp};
use super::metric::LowerBound::{FlowEnd, FlowLifetime, LatestConvergence, LongestTransfer, Recorded};
use super::metric::Range::{
    AtLeastPathDelay, AtLeastPathRtt, AtMostOne, FairnessIndex, Fraction, Unbounded, UpToPathRate,
};
use super::metric::Role::Label;
use super::metric::{Metric, ResultRow, Role, Threshold, Unit, higher_is_better, lower_is_better, result_rows};
pub use super::samples::{
    C4Sample, ControllerSample, DistributionSample, FlowSample, FrameSample, FreezeSample, LinkSample, PathSample,
    ProbeSample, SegmentSample, StateSample, TransferSample,
};
use super::table::{Row, rows};

result_rows! {
    /// One flow in one trial.
    FlowRow in "flows.csv" {
        flow: String => Label,
        transport: String => Label,
        cc: Option<String> => Label,
        bytes: u64 => higher_is_better(Speed).words("bytes delivered"),
        start_s: f64 => lower_is_better(Other).not_compared(),
        completion_s: Option<f64> => lower_is_better(Speed)
            .words("completion time")
            .plot_name("completion")
            .if_unfinished(FlowEnd),
        goodput_mbps: Option<f64> => higher_is_better(Speed).words("goodput").plot_name("goodput").range(UpToPathRate),
        share: Option<f64> => higher_is_better(Speed).words("share").range(Fraction),
        rtt_min_ms: Option<f64> => lower_is_better(Delay).range(AtLeastPathRtt),
        rtt_p50_ms: Option<f64> => lower_is_better(Delay).words("median RTT").plot_name("rtt").range(AtLeastPathRtt),
        rtt_p95_ms: Option<f64> => lower_is_better(Delay).words("95th-percentile RTT").range(AtLeastPathRtt),
        rtt_max_ms: Option<f64> => lower_is_better(Delay).words("greatest RTT").range(AtLeastPathRtt),
        lost_packets: Option<u64> => lower_is_better(Loss).words("count of lost packets"),
        cc_version: Option<String> => Label,
        group: String => Label,
        end_s: f64 => lower_is_better(Other).not_compared(),
        rtt_first_ms: Option<f64> => lower_is_better(Delay).range(AtLeastPathRtt),
        ce_marks: Option<u64> => lower_is_better(Other),
        reordered_packets: Option<u64> => lower_is_better(Other),
        window_conforms: Option<bool> => higher_is_better(Other).words("conformance of the window").range(Fraction),
        transfers: Option<u64> => higher_is_better(Speed).words("finished downloads"),
        transfers_unfinished: Option<u64> => lower_is_better(Other),
        fct_p50_ms: Option<f64> => lower_is_better(Speed)
            .words("median time for a short download")
            .plot_name("fct")
            .range(AtLeastPathRtt)
            .if_unfinished(LongestTransfer),
        fct_p95_ms: Option<f64> => lower_is_better(Speed)
            .words("95th-percentile time for a short download")
            .range(AtLeastPathRtt)
            .if_unfinished(LongestTransfer),
        rtt_mean_ms: Option<f64> => lower_is_better(Delay).words("mean RTT").range(AtLeastPathRtt),
        delay_p50_ms: Option<f64> => lower_is_better(Delay).words("median one-way delay").range(AtLeastPathDelay),
        delay_p95_ms: Option<f64> => lower_is_better(Delay)
            .words("95th-percentile one-way delay")
            .range(AtLeastPathDelay),
        spurious_losses: Option<u64> => lower_is_better(Loss).words("count of spurious losses"),
        bottleneck: Option<String> => Label,
        fair_share: Option<f64> => lower_is_better(Other).range(Fraction),
        cwnd_mean_bytes: Option<f64> => lower_is_better(Other),
        stack: Option<String> => Label,
        launch_s: Option<f64> => lower_is_better(Other),
        sysctl: Option<String> => Label,
        rtt_inflation: Option<f64> => lower_is_better(Delay)
            .words("95th-percentile RTT over the base")
            .threshold(Threshold { share: 0.1, floor: 0.0 }),
        ramp_up_s: Option<f64> => lower_is_better(StartUp).words("time to 90% of the fair share").if_unfinished(FlowLifetime),
        overshoot_queue_ms: Option<f64> => lower_is_better(StartUp).words("greatest queue in start-up"),
        overshoot_lost_packets: Option<u64> => lower_is_better(StartUp).words("count of packets lost in start-up"),
        fct_longest_ms: Option<f64> => lower_is_better(Delay),
        dropped_packets: Option<u64> => lower_is_better(Loss).words("count of packets that the path dropped"),
        dropped_acks: Option<u64> => lower_is_better(Loss).words("count of packets dropped on the way back"),
        rtt_p99_ms: Option<f64> => lower_is_better(Delay).words("99th-percentile RTT").range(AtLeastPathRtt),
        delay_p99_ms: Option<f64> => lower_is_better(Delay)
            .words("99th-percentile one-way delay")
            .range(AtLeastPathDelay),
        delay_variation_ms: Option<f64> => lower_is_better(Delay).words("delay variation"),
        loss_share: Option<f64> => lower_is_better(Loss)
            .words("share of packets lost")
            .range(Fraction)
            .threshold(Threshold { share: 0.25, floor: 0.001 }),
        latency_under_load_ms: Option<f64> => lower_is_better(Delay)
            .words("latency added by load")
            .plot_name("latency-under-load")
            .range(Unbounded),
        share_from_s: Option<f64> => lower_is_better(Other).not_compared(),
        share_to_s: Option<f64> => lower_is_better(Other).not_compared(),
        recovery_s: Option<f64> => lower_is_better(Recovery)
            .words("time to recover after a rise in capacity")
            .if_unfinished(Recorded),
        drain_s: Option<f64> => lower_is_better(Recovery)
            .words("time to drain the queue after a fall in capacity")
            .if_unfinished(Recorded),
    }

    /// One direction of one link in one trial.
    LinkRow in "links.csv" {
        link: String => Label,
        direction: String => Label,
        queue: String => Label,
        utilization: Option<f64> => higher_is_better(Speed).words("utilization").range(Fraction),
        queue_p50_ms: Option<f64> => lower_is_better(Delay).words("median queue"),
        queue_p95_ms: Option<f64> => lower_is_better(Delay).words("95th-percentile queue"),
        queue_max_ms: Option<f64> => lower_is_better(Delay),
        drops: u64 => lower_is_better(Loss).words("count of drops"),
        marks: u64 => lower_is_better(Other),
        random_losses: u64 => lower_is_better(Other),
        sent_bytes: u64 => higher_is_better(Speed).words("bytes sent"),
        l4s_packets: Option<u64> => lower_is_better(Other),
        l4s_queue_p50_ms: Option<f64> => lower_is_better(Delay),
        l4s_queue_p95_ms: Option<f64> => lower_is_better(Delay),
        classic_packets: Option<u64> => lower_is_better(Other),
        classic_queue_p50_ms: Option<f64> => lower_is_better(Delay),
        classic_queue_p95_ms: Option<f64> => lower_is_better(Delay),
        jitter_added_ms: Option<f64> => lower_is_better(Delay).range(Unbounded),
        queue_mean_ms: Option<f64> => lower_is_better(Delay),
        queue_p99_ms: Option<f64> => lower_is_better(Delay).words("99th-percentile queue"),
    }

    /// One track of one flow in one trial.
    MediaRow in "media.csv" {
        flow: String => Label,
        track: String => Label,
        frames: u64 => higher_is_better(Speed).words("count of frames"),
        frames_lost: u64 => lower_is_better(Loss)
            .words("count of lost frames")
            .threshold(Threshold { share: 0.25, floor: 2.0 }),
        delay_mean_ms: Option<f64> => lower_is_better(Delay),
        delay_max_ms: Option<f64> => lower_is_better(Delay),
        lag_mean_ms: Option<f64> => lower_is_better(Delay).words("mean frame lag"),
        lag_max_ms: Option<f64> => lower_is_better(Delay).words("greatest frame lag"),
        bitrate_mbps: Option<f64> => higher_is_better(Speed).words("bitrate").plot_name("bitrate"),
        delay_p50_ms: Option<f64> => lower_is_better(Delay)
            .words("median frame delay")
            .plot_name("frame-delay-p50")
            .range(AtLeastPathDelay),
        delay_p95_ms: Option<f64> => lower_is_better(Delay)
            .words("95th-percentile frame delay")
            .plot_name("frame-delay-p95")
            .range(AtLeastPathDelay),
        freezes: Option<u64> => lower_is_better(Loss)
            .words("count of freezes")
            .threshold(Threshold { share: 0.25, floor: 1.0 }),
        frozen_share: Option<f64> => lower_is_better(Loss)
            .words("share of time frozen")
            .range(Fraction)
            .threshold(Threshold { share: 0.25, floor: 0.01 }),
    }

    /// One video player in one trial.
    #[non_exhaustive]
    StreamingRow in "streaming.csv" {
        flow: String => Label,
        bitrate_mbps: Option<f64> => higher_is_better(Speed).words("video bitrate").plot_name("bitrate"),
        startup_s: Option<f64> => lower_is_better(StartUp).words("wait for playback").if_unfinished(FlowLifetime),
        stalls: Option<u64> => lower_is_better(Other)
            .words("count of stalls")
            .threshold(Threshold { share: 0.25, floor: 1.0 }),
        stalled_s: Option<f64> => lower_is_better(Delay).words("time stalled").if_unfinished(FlowLifetime),
        switches: u64 => lower_is_better(Other).words("count of bitrate switches"),
    }

    /// One trial.
    TrialRow in "trials.csv" (details: Details) {
        seed: u64 => Label,
        engine: String => Label,
        links: String => Label,
        jain: Option<f64> => higher_is_better(Fairness).words("Jain's index").range(FairnessIndex),
        valid: bool => Label,
        passed: bool => Label,
        partial: bool => Label,
        duration_s: f64 => lower_is_better(Other),
        convergence_s: Option<f64> => lower_is_better(Fairness)
            .words("time to converge")
            .plot_name("convergence")
            .if_unfinished(LatestConvergence),
        late_p50_ms: Option<f64> => lower_is_better(Delay).not_compared(),
        late_p99_ms: Option<f64> => lower_is_better(Delay).not_compared(),
        late_max_ms: Option<f64> => lower_is_better(Delay).not_compared(),
        timer_late_p99_ms: Option<f64> => lower_is_better(Delay).not_compared(),
        backlogged_rate: Option<f64> => lower_is_better(Other).not_compared(),
        stray_drops: Option<u64> => lower_is_better(Other).not_compared(),
        cpu_steal: Option<f64> => lower_is_better(Other).range(Fraction).not_compared(),
        cpu_cores: Option<f64> => lower_is_better(Other).not_compared(),
        kernel: Option<String> => Label,
        problem: Option<String> => Label,
        stalls: Option<u64> => lower_is_better(Other).not_compared(),
        stalled_share: Option<f64> => lower_is_better(Other).range(Fraction).not_compared(),
        stall_max_ms: Option<f64> => lower_is_better(Delay).not_compared(),
        caution: Option<String> => Label,
        attempts: Option<u64> => Label,
        module_parameters: Option<String> => Label,
        unsettled: Option<bool> => lower_is_better(Other).range(Fraction).not_compared(),
    }
}

/// The rest of a trial's totals. They hang from its row, because the released `Trial` cannot gain a field.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Details {
    pub groups: Vec<GroupRow>,
    pub shares: Vec<ShareRow>,
    pub streaming: Vec<StreamingRow>,
    pub notes: Vec<Note>,
    /// What was still changing, if the trial had not settled.
    pub drift: Option<String>,
    pub unfinished: Vec<Unfinished>,
}

/// A flow's time that had not come, and so left its column empty.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Unfinished {
    pub flow: String,
    pub column: String,
    /// What the time is known to exceed.
    pub over: f64,
}

/// Why a figure is empty, or what it stands for.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Note {
    pub column: String,
    pub text: String,
}

impl Details {
    /// Records that a flow's time in this column is `over` a value.
    pub fn add_unfinished(&mut self, flow: &str, column: &str, over: f64) {
        self.unfinished.push(Unfinished { flow: flow.to_owned(), column: column.to_owned(), over });
    }

    /// Adds a note on a column, unless it is there already.
    pub fn note(&mut self, column: &str, text: String) {
        let note = Note { column: column.to_owned(), text };
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }
}

/// The share of its speed that a flow loses beside others. It takes two cases to measure, so no trial's row has it.
pub(crate) const HARM: &str = "harm";
const HARM_ROLE: Role = Role::Metric(lower_is_better(Harm).words("harm").range(AtMostOne));

/// The name and the role of every column of a trial's results, and of harm.
fn roles() -> impl Iterator<Item = &'static (&'static str, Role)> {
    let tables = [FlowRow::ROLES, LinkRow::ROLES, StreamingRow::ROLES, MediaRow::ROLES, TrialRow::ROLES];
    tables.into_iter().flatten().chain(&[(HARM, HARM_ROLE)])
}

/// The properties of the column with this name.
///
/// An experiment can also name a label such as `attempts` as its metric, and a folder from a later release can name a
/// column that this one lacks. Neither has properties, so lower counts as better.
pub(crate) fn metric_of(column: &str) -> Metric {
    match roles().find(|(name, _)| *name == column) {
        Some((_, Role::Metric(metric))) => *metric,
        _ if Unit::of(column) == Unit::Milliseconds => lower_is_better(Delay),
        _ => lower_is_better(Other),
    }
}

/// Like [`metric_of`], for a column of a track. Some of those have the name of a column of a flow.
pub(crate) fn metric_of_track(column: &str) -> Metric {
    match MediaRow::ROLES.iter().find(|(name, _)| *name == column) {
        Some((_, Role::Metric(metric))) => *metric,
        _ => metric_of(column),
    }
}

rows! {
    /// The flows of one `[[flow]]` together, in one trial. Its columns have the properties of those of a flow.
    #[non_exhaustive]
    GroupRow in "groups.csv" {
        group: String,
        flows: u64,
        bytes: u64,
        goodput_mbps: Option<f64>,
        share: Option<f64>,
        fair_share: Option<f64>,
        lost_packets: Option<u64>,
        loss_share: Option<f64>,
        dropped_packets: Option<u64>,
        ce_marks: Option<u64>,
        rtt_min_ms: Option<f64>,
        rtt_p50_ms: Option<f64>,
        rtt_p95_ms: Option<f64>,
        rtt_p99_ms: Option<f64>,
        rtt_max_ms: Option<f64>,
        rtt_mean_ms: Option<f64>,
        delay_p50_ms: Option<f64>,
        delay_p95_ms: Option<f64>,
        delay_p99_ms: Option<f64>,
        delay_variation_ms: Option<f64>,
        transfers: Option<u64>,
        transfers_unfinished: Option<u64>,
        fct_p50_ms: Option<f64>,
        fct_p95_ms: Option<f64>,
        fct_longest_ms: Option<f64>,
    }

    /// One flow on one direction that it crosses, over the flow's life.
    #[non_exhaustive]
    ShareRow in "shares.csv" {
        flow: String,
        link: String,
        direction: String,
        link_share: Option<f64>,
        fair_link_share: Option<f64>,
    }

    /// One flow in one period, during which no flow starts or ends.
    #[non_exhaustive]
    PeriodRow in "periods.csv" {
        period: u64,
        start_s: f64,
        end_s: f64,
        flow: String,
        bottleneck: String,
        goodput_mbps: f64,
        share: Option<f64>,
        fair_share: f64,
        jain: Option<f64>,
    }

    /// One metric of one subject, over the valid trials of a case.
    SummaryRow in "summary.csv" {
        flow: Option<String>,
        track: Option<String>,
        link: Option<String>,
        direction: Option<String>,
        metric: String,
        n: u64,
        mean: f64,
        median: f64,
        ci95_low: Option<f64>,
        ci95_high: Option<f64>,
        stddev: Option<f64>,
        min: f64,
        max: f64,
        /// Valid trials in which the metric had no value.
        missing: u64,
        invalid_trials: u64,
        /// Valid trials whose delays may be inflated.
        cautioned_trials: u64,
        /// Invalid attempts that were run again.
        retries: u64,
        group: Option<String>,
    }

    /// One expectation of a case.
    VerdictRow in "expectations.csv" {
        subject: String,
        metric: String,
        above: Option<f64>,
        below: Option<f64>,
        median: Option<f64>,
        worst: Option<f64>,
        trials: u64,
        trials_passed: u64,
        share_required: f64,
        passed: bool,
        /// False if there was no valid trial, so that invalid ones had to be judged.
        valid: bool,
        known: Option<String>,
    }

    /// One metric of one scenario, of the candidate against one baseline. `docs/evaluate.md` has its columns.
    #[non_exhaustive]
    ScoreRow in "scorecard.csv" {
        case: String,
        metric: String,
        baseline: String,
        candidate_value: Option<f64>,
        baseline_value: Option<f64>,
        verdict: String,
        difference: Option<f64>,
        ci_low: Option<f64>,
        ci_high: Option<f64>,
        confidence: Option<f64>,
        least_difference: Option<f64>,
        /// False for a `same` that only lacks the evidence for anything else.
        settled: bool,
        pairs: u64,
        unfinished: u64,
        outcome: String,
    }
}

/// The file of every table above. A workload's own table cannot take one of these names.
pub(super) const BUILT_IN_FILES: &[&str] = &[
    FlowRow::FILE,
    LinkRow::FILE,
    MediaRow::FILE,
    TrialRow::FILE,
    GroupRow::FILE,
    ShareRow::FILE,
    PeriodRow::FILE,
    StreamingRow::FILE,
    ProbeSample::FILE,
    SegmentSample::FILE,
    PathSample::FILE,
    DistributionSample::FILE,
    C4Sample::FILE,
    ControllerSample::FILE,
    StateSample::FILE,
    FrameSample::FILE,
    FreezeSample::FILE,
    TransferSample::FILE,
    SummaryRow::FILE,
    VerdictRow::FILE,
    ScoreRow::FILE,
];

impl FlowRow {
    /// Whether this is the flow's name, or that of its group.
    pub(crate) fn is_called(&self, name: &str) -> bool {
        self.flow == name || self.group == name
    }

    /// The release and the digest with which the `cc_version` of a guest kernel's algorithm starts.
    pub(crate) fn kernel_build(&self) -> Option<&str> {
        let first = self.cc_version.as_deref()?.split(", ").next()?;
        (first.starts_with("Linux ") && first.contains(" #")).then_some(first)
    }

    /// Its `cc_version` without the build of the guest's kernel, which all the kernel's flows share.
    pub(crate) fn own_version(&self) -> Option<&str> {
        let version = self.cc_version.as_deref()?;
        match self.kernel_build() {
            Some(build) => version[build.len()..].strip_prefix(", "),
            None => Some(version),
        }
    }

    /// Whether its algorithm is one of the noq library's.
    pub(crate) fn is_noqs_own(&self) -> bool {
        self.cc_version.as_ref().is_some_and(|version| version.starts_with("noq"))
    }
}

impl VerdictRow {
    /// Whether the expectation was missed, and is not marked as a known miss.
    pub(crate) fn fails(&self) -> bool {
        !self.passed && self.known.is_none()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn metrics_of_one_name_have_one_direction_since_they_are_looked_up_by_name() {
        let mut shared = Vec::new();
        for (name, role) in roles() {
            let Role::Metric(metric) = role else { continue };
            assert_eq!(metric.higher_is_better, metric_of(name).higher_is_better, "{name}");
            if roles().filter(|(other, _)| other == name).count() > 1 && !shared.contains(name) {
                shared.push(*name);
            }
        }
        assert_eq!(shared, ["delay_p50_ms", "delay_p95_ms", "bitrate_mbps", "stalls"]);
    }

    #[test]
    fn a_groups_figures_are_those_of_a_flow() {
        let mut own = GroupRow::metrics();
        own.retain(|column| !FlowRow::COLUMNS.contains(column));
        assert_eq!(own, ["flows"]);
    }

    #[test]
    fn every_number_has_a_direction_unless_it_says_what_ran() {
        let numbers = [FlowRow::metrics(), LinkRow::metrics(), MediaRow::metrics(), TrialRow::metrics()].concat();
        let mut without_direction = Vec::new();
        for (name, role) in roles() {
            if matches!(role, Label) && numbers.contains(name) {
                without_direction.push(*name);
            }
        }
        assert_eq!(without_direction, ["seed", "valid", "passed", "partial", "attempts"]);
    }
}
