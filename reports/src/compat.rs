//! The paths under which items were released. Nothing in this crate imports from here.

pub use crate::analysis::{Change, Comparison, Report};
pub use crate::build::{PLOTTED_CASES, build};
pub use crate::present::number;
pub use crate::store::{
    Bound, CaseInfo, Evaluation, FORMAT_VERSION, Folder, GuestInfo, Manifest, Measure, Merge, Owner, PathLimits,
    Problem, Record, Results, Row, Shard, Subject, Trial, TrialWriter, file_name, folder_name,
};

pub mod console {
    pub use crate::present::console::summary;
}

pub mod exploration {
    pub use crate::store::exploration::{Exploration, Key, Probe, Stage};
}

pub mod json {
    pub use crate::present::json::summary;
}

pub mod rows {
    pub use crate::store::rows::{
        C4Sample, ControllerSample, FlowRow, FlowSample, FrameSample, LinkRow, LinkSample, MediaRow, PathSample,
        ScoreRow, SummaryRow, TransferSample, TrialRow, VerdictRow,
    };
}

pub mod stats {
    pub use crate::analysis::stats::{
        FAIR_WINDOWS, Histogram, Spread, fairness_window, jain, jain_within, margin95, milliseconds, quantile,
    };
    pub use crate::lists::distinct;
}
