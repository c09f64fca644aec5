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
mod options;
mod overrides;
mod plan;
mod routes;
mod schema;
mod source;
pub mod stack;

pub use cases::axis::Axis;
pub use cases::case::{Case, Study};
pub use cases::contest::{CONTROLLER_KEY, load_contest};
pub use cases::entrant::Entrant;
pub use cases::load::{load, load_with, plan_of};
pub use cases::space::Space;
pub use catalog::{Catalog, Registered};
pub use ids::{DIRECTIONS, DirectionId, HostId};
pub use options::{Columns, Options};
pub use plan::expectation::{Expectation, Rows};
pub use plan::flow::{Flow, LossThresholds, SenderQdisc};
pub use plan::quic_cc::{Baseline, C4Variant, Increase, QuicCc};
pub use plan::traffic::Traffic;
pub use plan::workload::{Groups, Sizes, Track, Workload};
pub use plan::{Link, Plan};
pub use schema::measure::Measure;
