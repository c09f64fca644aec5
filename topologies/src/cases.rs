//! From files to cases: overrides, then sweeps, then validation.

mod assignments;
pub(crate) mod axis;
mod builder;
pub(crate) mod case;
pub(crate) mod contest;
pub(crate) mod entrant;
pub(crate) mod load;
mod range;
pub(crate) mod space;
mod sweep;
