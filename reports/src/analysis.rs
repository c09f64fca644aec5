//! What the stored trials come to: statistics, summaries, verdicts, comparisons and scorecards.

mod answer;
mod comparison;
mod difference;
mod limits;
mod link_shares;
mod measure;
mod notes;
mod report;
mod reproduction;
mod scenario;
pub(crate) mod score;
pub(crate) mod scorecard;
mod side;
pub mod stats;
mod summary;
pub mod tuning;
mod verdict;

pub(crate) use answer::Answer;
pub use comparison::{Change, Comparison};
pub use difference::FEWEST_PAIRS;
pub(crate) use notes::CaseNote;
pub(crate) use report::Experiment;
pub use report::Report;
pub use reproduction::Reproduction;
pub use scenario::more_trials;
pub use score::Outcome;
pub use scorecard::Scorecard;
pub(crate) use summary::{Case, CaseSummary};
