//! The columns of every CSV file. `docs/results.md` defines each.

use crate::table::rows;

rows! {
    /// One flow in one trial.
    FlowRow in "flows.csv" {
        flow: String,
        transport: String,
        cc: Option<String>,
        bytes: u64,
        start_s: f64,
        completion_s: Option<f64>,
        goodput_mbps: Option<f64>,
        share: Option<f64>,
        rtt_min_ms: Option<f64>,
        rtt_p50_ms: Option<f64>,
        rtt_p95_ms: Option<f64>,
        rtt_max_ms: Option<f64>,
        lost_packets: Option<u64>,
        cc_version: Option<String>,
        group: String,
        end_s: f64,
        rtt_first_ms: Option<f64>,
        ce_marks: Option<u64>,
        reordered_packets: Option<u64>,
        window_conforms: Option<bool>,
        transfers: Option<u64>,
        transfers_unfinished: Option<u64>,
        fct_p50_ms: Option<f64>,
        fct_p95_ms: Option<f64>,
        rtt_mean_ms: Option<f64>,
        delay_p50_ms: Option<f64>,
        delay_p95_ms: Option<f64>,
        spurious_losses: Option<u64>,
        bottleneck: Option<String>,
        fair_share: Option<f64>,
        cwnd_mean_bytes: Option<f64>,
        stack: Option<String>,
        launch_s: Option<f64>,
        sysctl: Option<String>,
        rtt_inflation: Option<f64>,
        ramp_up_s: Option<f64>,
        overshoot_queue_ms: Option<f64>,
        overshoot_lost_packets: Option<u64>,
        fct_longest_ms: Option<f64>,
    }

    /// One direction of one link in one trial.
    LinkRow in "links.csv" {
        link: String,
        direction: String,
        queue: String,
        utilization: Option<f64>,
        queue_p50_ms: Option<f64>,
        queue_p95_ms: Option<f64>,
        queue_max_ms: Option<f64>,
        drops: u64,
        marks: u64,
        random_losses: u64,
        sent_bytes: u64,
        l4s_packets: Option<u64>,
        l4s_queue_p50_ms: Option<f64>,
        l4s_queue_p95_ms: Option<f64>,
        classic_packets: Option<u64>,
        classic_queue_p50_ms: Option<f64>,
        classic_queue_p95_ms: Option<f64>,
        jitter_added_ms: Option<f64>,
        queue_mean_ms: Option<f64>,
    }

    /// One track of one flow in one trial.
    MediaRow in "media.csv" {
        flow: String,
        track: String,
        frames: u64,
        frames_lost: u64,
        delay_mean_ms: Option<f64>,
        delay_max_ms: Option<f64>,
        lag_mean_ms: Option<f64>,
        lag_max_ms: Option<f64>,
    }

    /// One trial.
    TrialRow in "trials.csv" {
        seed: u64,
        engine: String,
        links: String,
        jain: Option<f64>,
        valid: bool,
        passed: bool,
        partial: bool,
        duration_s: f64,
        convergence_s: Option<f64>,
        late_p50_ms: Option<f64>,
        late_p99_ms: Option<f64>,
        late_max_ms: Option<f64>,
        timer_late_p99_ms: Option<f64>,
        backlogged_rate: Option<f64>,
        stray_drops: Option<u64>,
        cpu_steal: Option<f64>,
        cpu_cores: Option<f64>,
        kernel: Option<String>,
        problem: Option<String>,
        stalls: Option<u64>,
        stalled_share: Option<f64>,
        stall_max_ms: Option<f64>,
        caution: Option<String>,
        attempts: Option<u64>,
        module_parameters: Option<String>,
    }

    /// One flow over the interval that ends at `time_s`.
    FlowSample in "flows.csv" {
        time_s: f64,
        flow: String,
        bytes: u64,
        goodput_mbps: f64,
        rtt_ms: Option<f64>,
        cwnd_bytes: Option<u64>,
        flight_bytes: Option<u64>,
        pacing_mbps: Option<f64>,
        lost_packets: Option<u64>,
        state: Option<String>,
        nominal_rate_mbps: Option<f64>,
        nominal_max_rtt_ms: Option<f64>,
        window_limit_bytes: Option<u64>,
        capacity_mbps: Option<f64>,
        base_rtt_ms: f64,
    }

    /// One direction of one link over the interval that ends at `time_s`.
    LinkSample in "links.csv" {
        time_s: f64,
        link: String,
        direction: String,
        sent_bytes: u64,
        capacity_mbps: Option<f64>,
        backlog_bytes: u64,
        queue_ms: Option<f64>,
        queue_max_ms: Option<f64>,
        l4s_queue_ms: Option<f64>,
        classic_queue_ms: Option<f64>,
        drops: u64,
        marks: u64,
    }

    /// What reached one flow's receiver, of the packets that left its bottleneck in the interval
    /// that ends at `time_s`.
    #[non_exhaustive]
    PathSample in "path.csv" {
        time_s: f64,
        flow: String,
        arrived_bytes: u64,
        arrived_mbps: f64,
        delay_ms: f64,
    }

    /// C4 as it changes state, and now and then in between.
    C4Sample in "c4.csv" {
        time_s: f64,
        flow: String,
        state: String,
        probe_level: u64,
        nominal_rate_mbps: f64,
        nominal_max_rtt_ms: f64,
        rtt_sample_ms: f64,
    }

    /// One value of any other QUIC controller, as it changes state and now and then in between.
    #[non_exhaustive]
    ControllerSample in "controller.csv" {
        time_s: f64,
        flow: String,
        state: Option<String>,
        name: String,
        value: f64,
    }

    /// One media frame, due at `time_s`.
    FrameSample in "frames.csv" {
        time_s: f64,
        flow: String,
        track: String,
        delay_ms: Option<f64>,
        lag_ms: Option<f64>,
    }

    /// One short download, begun at `time_s`.
    TransferSample in "transfers.csv" {
        time_s: f64,
        flow: String,
        bytes: u64,
        fct_ms: Option<f64>,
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
    }
}

impl ControllerSample {
    /// The name of a value that every controller has: the largest RTT sample since its last.
    pub const RTT: &str = "rtt_sample_ms";
}

impl FlowRow {
    /// Whether its algorithm is one of the noq library's.
    pub(crate) fn is_noqs_own(&self) -> bool {
        self.cc_version.as_ref().is_some_and(|version| version.starts_with("noq"))
    }
}
