//! A download or short flows, as the released specifications of flows name them.

use netem_profiles::units::Bytes;

use crate::workloads::download::Download;
use crate::workloads::short::ShortFlows;
use crate::workloads::sizes::{SizeDistribution, Sizes};
use crate::workloads::{AnyWorkload, Supply};

/// Which downloads a receiver asks for, and how the sender feeds them.
#[derive(Clone, Debug)]
pub enum Downloads {
    One {
        size: Option<u64>,
        supply: Supply,
    },
    /// A Poisson process.
    Many {
        per_second: f64,
        sizes: Sizes,
    },
}

impl Downloads {
    pub(super) fn into_workload(self) -> AnyWorkload {
        match self {
            Self::One { size, supply } => AnyWorkload::Download(Download::new(size.map(Bytes), supply)),
            Self::Many { per_second, sizes } => {
                AnyWorkload::ShortFlows(ShortFlows { per_second, sizes: SizeDistribution::Plain(sizes) })
            }
        }
    }
}
