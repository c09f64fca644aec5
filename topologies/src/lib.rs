//! What an experiment is.
//!
//! [`load`] turns files, folders and built-in names into [`Case`]s, each with a validated
//! [`Plan`]. Nothing in a plan can be invalid; what depends on the host is checked by the engines.
#![forbid(unsafe_code)]

pub mod builtin;
mod cases;
mod catalog;
mod describe;
mod ids;
pub mod limits;
mod overrides;
mod plan;
mod routes;
mod schema;
mod source;
pub mod stack;

pub use cases::{
    Axis, CONTROLLER_KEY, Case, Columns, Entrant, Options, Space, Study, load, load_contest, load_with, plan_of,
};
pub use catalog::{Catalog, Registered};
pub use ids::{DirectionId, HostId};
pub use plan::*;
pub use schema::measure::Measure;
