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

pub use cases::{Case, Columns, Options, Study, load, load_with, plan_of};
pub use catalog::{Catalog, Registered};
pub use ids::{DirectionId, HostId};
pub use plan::*;
