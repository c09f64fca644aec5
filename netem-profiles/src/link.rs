//! The description of a link, validated and with every default filled in.

pub(crate) mod direction;
pub(crate) mod framing;
pub(crate) mod impairments;
pub(crate) mod jitter;
pub(crate) mod limit;
pub(crate) mod loss;
mod queue_key;
pub(crate) mod selector;

pub use crate::link_model::queue::{CakeSpec, CodelSpec, DualPi2Spec, FqPieSpec, PieSpec, QueueSpec, RedSpec};
pub use direction::{Direction, Phase};
pub use framing::Framing;
pub use impairments::Impairments;
pub use jitter::Jitter;
pub use limit::Limit;
pub use loss::Loss;
pub use selector::Selector;
