//! The columns of a trial's samples. `docs/results.md` defines each.

use super::table::rows;

rows! {
    /// One round trip of a probe, begun at `time_s`.
    #[non_exhaustive]
    ProbeSample in "probes.csv" {
        time_s: f64,
        flow: String,
        rtt_ms: f64,
        loaded: bool,
    }

    /// One segment of a video, asked for at `time_s`.
    #[non_exhaustive]
    SegmentSample in "segments.csv" {
        time_s: f64,
        flow: String,
        bitrate_mbps: f64,
        arrived_s: Option<f64>,
        buffer_s: f64,
        stalled_s: f64,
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
        target_mbps: Option<f64>,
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

    /// One step in the distribution of a flow's readings: `count` more of them are at or below `value_ms`.
    #[non_exhaustive]
    DistributionSample in "distributions.csv" {
        flow: String,
        metric: String,
        value_ms: f64,
        count: u64,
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

    /// One value of a controller other than C4, as it changes state and now and then in between.
    #[non_exhaustive]
    ControllerSample in "controller.csv" {
        time_s: f64,
        flow: String,
        state: Option<String>,
        name: String,
        value: f64,
    }

    /// A controller's entry into a state.
    #[non_exhaustive]
    StateSample in "states.csv" {
        time_s: f64,
        flow: String,
        previous: Option<String>,
        state: String,
        cause: Option<String>,
    }

    /// One media frame, due at `time_s`.
    FrameSample in "frames.csv" {
        time_s: f64,
        flow: String,
        track: String,
        delay_ms: Option<f64>,
        lag_ms: Option<f64>,
        bytes: Option<u64>,
    }

    /// One freeze of a call's video, which ended at `time_s`.
    #[non_exhaustive]
    FreezeSample in "freezes.csv" {
        time_s: f64,
        flow: String,
        frozen_ms: f64,
    }

    /// One short download, begun at `time_s`.
    TransferSample in "transfers.csv" {
        time_s: f64,
        flow: String,
        bytes: u64,
        fct_ms: Option<f64>,
        ideal_ms: Option<f64>,
        slowdown: Option<f64>,
    }
}

impl DistributionSample {
    /// The `metric` of the RTT readings.
    pub const RTT: &str = "rtt_ms";
    /// The `metric` of the packets' one-way delays.
    pub const DELAY: &str = "delay_ms";
    /// The `metric` of a probe's round trips under load.
    pub const LOADED_RTT: &str = "loaded_rtt_ms";
}

impl ControllerSample {
    /// The name of a value that every controller has: the largest RTT sample since the controller's previous row.
    pub const RTT: &str = "rtt_sample_ms";
}
