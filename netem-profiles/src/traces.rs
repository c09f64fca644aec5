//! Traces: Mahimahi's delivery opportunities, and time series of rate, delay and loss.

mod clock;
mod columns;
pub(crate) mod feed;
pub(crate) mod format;
mod header;
mod identity;
mod key;
mod layout;
mod limits;
mod number;
mod rattan;
mod read;
pub(crate) mod series;
mod sheet;
pub(crate) mod slots;
mod text;
mod times;
pub(crate) mod varying;

pub use feed::Feed;
pub use format::Format;
pub use identity::digest;
pub use series::Series;
pub use slots::{OPPORTUNITY, Trace};
pub use varying::Varying;
