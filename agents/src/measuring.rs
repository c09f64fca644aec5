//! What a flow reports.

pub(crate) mod conformance;
pub(crate) mod event;
pub(crate) mod measurements;
pub(crate) mod output;
pub mod sample;
pub(crate) mod timeline;
pub mod warning;

pub use measurements::Measurements;
pub use output::SharedBuffer;
pub use timeline::FlowTimeline;
