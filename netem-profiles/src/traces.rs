//! Traces: Mahimahi's delivery opportunities, and time series of rate, delay, loss, jitter and buffer.

mod advice;
mod cells;
mod clock;
mod columns;
pub(crate) mod feed;
pub(crate) mod format;
mod header;
mod identity;
mod json;
mod key;
mod layout;
mod limits;
mod meaning;
mod number;
mod periods;
mod quantity;
mod rattan;
mod read;
pub(crate) mod series;
mod sheet;
pub(crate) mod slots;
mod stamp;
mod text;
mod times;
pub(crate) mod varying;

pub use feed::Feed;
pub use format::Format;
pub use identity::digest;
pub use series::Series;
pub use slots::{OPPORTUNITY, Trace};
pub use varying::Varying;
