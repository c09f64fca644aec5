//! What the stored trials come to: statistics, summaries, verdicts, comparisons and scorecards.

mod answer;
mod comparison;
mod limits;
mod link_shares;
mod measure;
mod notes;
mod report;
pub(crate) mod scorecard;
pub mod stats;
mod summary;
mod verdict;

pub(crate) use answer::Answer;
pub use comparison::{Change, Comparison};
pub(crate) use notes::CaseNote;
pub(crate) use report::Experiment;
pub use report::Report;
pub(crate) use summary::{Case, CaseSummary};
