//! From files to cases: overrides, then sweeps, then validation.

mod assignments;
mod axis;
mod builder;
mod case;
mod entrant;
mod evaluation;
mod load;
mod range;
mod selection;
mod space;
mod stored;
mod sweep;
mod tuning;

pub use crate::options::{Columns, Options};
pub use crate::schema::inputs::{INPUTS, Input, Portable};
pub use crate::schema::measure::Measure;
pub use axis::Axis;
pub use case::{Case, Study};
pub use entrant::Entrant;
pub use evaluation::{CONTROLLER_KEY, Scenario, load_evaluation, load_scenarios};
pub use load::{load, load_with, plan_of, visit_cases};
pub use selection::Selection;
pub use space::Space;
pub use stored::{StoredCase, load_stored};
pub use tuning::{Demand, Term, Tuning};
