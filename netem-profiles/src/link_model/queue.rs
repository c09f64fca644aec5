//! Queue disciplines: one file each, and one line in the list below. The defaults are those of Linux.

pub(super) mod backlog;
pub(super) mod discipline;
mod options;
mod round_robin;

use serde::{Deserialize, Serialize};

use super::link_rate::LinkRate;
use super::random::Random;
use crate::reader::error::Result;
use crate::reader::node::Node;
use crate::units::Bytes;
pub use backlog::Backlog;
pub use cake::CakeSpec;
pub use codel::CodelSpec;
pub use discipline::{Context, Queue};
pub use dualpi2::DualPi2Spec;
pub use fq_pie::FqPieSpec;
pub use pie::PieSpec;
pub use red::RedSpec;

/// Reads one queue's table of options.
pub(crate) type Reader = fn(&Node) -> Result<QueueSpec>;

/// A queue's options in the type that its file uses, as a pattern or an expression. That type is `()` for a variant
/// without fields, the content of a tuple variant, and the file's `Options` for a variant with named fields.
macro_rules! options_of {
    ($name:ident) => { () };
    ($name:ident ($spec:ident)) => { $spec };
    ($name:ident { $($field:ident),* }) => { $name::Options { $($field),* } };
}

/// Each line has a queue's name, which is also its file's, and its variant of [`QueueSpec`]. The file has:
///
/// - `read`, from the queue's table to its options;
/// - `DEFAULT_PACKETS`, its limit where the link sets no buffer, or `None` for one BDP;
/// - `build`, which makes the [`Queue`] from the options, or `None` if the model lacks it.
macro_rules! queues {
    ($(
        $(#[$doc:meta])*
        $name:ident: $variant:ident $(($spec:ident: $spec_type:ty))? $({ $($field:ident: $field_type:ty),* })?,
    )*) => {
        $(mod $name;)*

        /// Which queue a link has.
        #[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
        pub enum QueueSpec {
            $($(#[$doc])* $variant $(($spec_type))? $({ $($field: $field_type),* })?,)*
        }

        /// Each queue's name, and the function that reads its options.
        pub(crate) const READERS: &[(&str, Reader)] = &[$(
            (stringify!($name), |node| {
                let options_of!($name $(($spec))? $({ $($field),* })?) = $name::read(node)?;
                Ok(QueueSpec::$variant $(($spec))? $({ $($field),* })?)
            }),
        )*];

        impl QueueSpec {
            /// The name in files and results, which is also the kernel's but for the FIFOs and the policer.
            pub fn name(&self) -> &'static str {
                match self {
                    $(Self::$variant { .. } => stringify!($name),)*
                }
            }

            pub(crate) fn default_packets(&self) -> Option<u64> {
                match self {
                    $(Self::$variant { .. } => $name::DEFAULT_PACKETS,)*
                }
            }
        }

        /// Makes the queue that `spec` describes, or `None` if the model lacks it.
        pub(super) fn build<T: 'static>(
            spec: QueueSpec,
            link: &impl LinkRate,
            random: &mut Random,
        ) -> Option<Box<dyn Queue<T>>> {
            match spec {
                $(QueueSpec::$variant $(($spec))? $({ $($field),* })? => {
                    $name::build(options_of!($name $(($spec))? $({ $($field),* })?), link, random)
                })*
            }
        }
    };
}

queues! {
    fifo: Fifo,
    codel: Codel(spec: CodelSpec),
    fq_codel: FqCodel { codel: CodelSpec, flows: u32, quantum: Option<u32> },
    pie: Pie(spec: PieSpec),
    /// CAKE, which only the kernel has.
    cake: Cake(spec: CakeSpec),
    dualpi2: DualPi2(spec: DualPi2Spec),
    /// A token bucket that drops what it has no tokens for.
    #[non_exhaustive]
    policer: Policer { burst: Bytes },
    /// Random Early Detection.
    red: Red(spec: RedSpec),
    /// PIE with a queue for each flow.
    fq_pie: FqPie(spec: FqPieSpec),
    /// A FIFO that drops from its head.
    head_drop: HeadDrop,
}
