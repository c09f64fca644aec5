//! The plots that set the cases of one experiment side by side.

use anyhow::Result;

use super::figure::Figure;
use crate::analysis::{Experiment, Report};

/// Makes any number of figures about one experiment, each with the name of its files.
type ExperimentPlot = fn(&Report<'_>, &Experiment<'_>) -> Result<Vec<(String, Figure)>>;

/// Each is a file in `of_experiment/`, with a `fn figures` that is an [`ExperimentPlot`].
macro_rules! plots {
    ($($module:ident,)*) => {
        $(mod $module;)*
        pub const PLOTS: &[ExperimentPlot] = &[$($module::figures),*];
    };
}

// In the order in which the report shows them.
plots! {
    scores,
    stacks,
    sweep,
    delays,
    completions,
}
