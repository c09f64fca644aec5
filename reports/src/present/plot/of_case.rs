//! The plots of one case.

use anyhow::Result;

use super::case_data::CaseData;
use super::figure::Figure;

pub struct CasePlot {
    /// The name of its files, without an extension.
    pub name: &'static str,
    /// Returns `None` if the case has nothing for this plot to show.
    pub figure: fn(&CaseData<'_>) -> Result<Option<Figure>>,
}

/// Each is a file in `of_case/`, with the `NAME` and the `fn figure` of a [`CasePlot`].
macro_rules! plots {
    ($($module:ident,)*) => {
        $(pub mod $module;)*
        pub const PLOTS: &[CasePlot] = &[$(CasePlot { name: $module::NAME, figure: $module::figure }),*];
    };
}

// In the order in which the report shows them.
plots! {
    throughput,
    rtt,
    congestion,
    fairness,
    queue,
    c4,
    controller,
    call,
    media,
    streaming,
    window,
    rtt_distribution,
    throughput_delay,
    transfers,
}
