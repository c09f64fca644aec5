//! Queue disciplines: one file each, and one line in the list below. The defaults are those of Linux.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Counters, Ecn, Random, Waiting};
use crate::document::{Node, Result};
use crate::{Bytes, Direction, Limit};
pub use cake::CakeSpec;
pub use codel::CodelSpec;
pub use dualpi2::DualPi2Spec;
pub use pie::PieSpec;
pub use red::RedSpec;

type Reader = fn(&Node) -> Result<QueueSpec>;

/// Each line has a queue's name, which is also its file's, and its variant of [`QueueSpec`]. The file has:
///
/// - `read`, from the queue's table to its variant;
/// - `DEFAULT_PACKETS`, its limit where the link sets no buffer, or `None` for one BDP;
/// - `build`, which makes the [`Queue`], or `None` if the model lacks it.
macro_rules! queues {
    ($($(#[$doc:meta])* $name:ident: $variant:ident $(($($tuple:tt)*))? $({$($fields:tt)*})?,)*) => {
        $(mod $name;)*

        /// Which queue a link has.
        #[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
        pub enum QueueSpec {
            $($(#[$doc])* $variant $(($($tuple)*))? $({$($fields)*})?,)*
        }

        pub(crate) const READERS: &[(&str, Reader)] = &[$((stringify!($name), $name::read)),*];

        impl QueueSpec {
            /// The name in files and results, which is also the kernel's but for the FIFO and the policer.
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

        pub(super) fn build<T: 'static>(link: &Direction, random: &mut Random) -> Option<Box<dyn Queue<T>>> {
            match link.queue {
                $(QueueSpec::$variant { .. } => $name::build(link, random),)*
            }
        }
    };
}

queues! {
    fifo: Fifo,
    codel: Codel(CodelSpec),
    fq_codel: FqCodel { codel: CodelSpec, flows: u32, quantum: Option<u32> },
    pie: Pie(PieSpec),
    /// Only the kernel has it.
    cake: Cake(CakeSpec),
    dualpi2: DualPi2(DualPi2Spec),
    /// A token bucket that drops what it has no tokens for.
    #[non_exhaustive]
    policer: Policer { burst: Bytes },
    /// Random Early Detection.
    red: Red(RedSpec),
}

/// What a queue may use and change besides itself.
pub struct Context<'a> {
    pub now: Duration,
    pub limit: Limit,
    /// What the largest packet counts as.
    pub full_packet: u64,
    pub counters: &'a mut Counters,
    pub random: &'a mut Random,
}

impl Context<'_> {
    /// Counts a packet as dropped by the queue.
    pub fn discard<T>(&mut self, _packet: Waiting<T>) {
        self.counters.drops += 1;
    }

    /// Sets CE if the packet is ECN-capable, and says whether it was.
    pub fn mark<T>(&mut self, waiting: &mut Waiting<T>) -> bool {
        let ecn = std::mem::replace(&mut waiting.packet.ecn, Ecn::Ce);
        match ecn {
            Ecn::NotEct => waiting.packet.ecn = ecn,
            Ecn::Ect0 | Ecn::Ect1 => self.counters.marks += 1,
            Ecn::Ce => {}
        }
        ecn != Ecn::NotEct
    }
}

/// How much is waiting.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Backlog {
    pub packets: u64,
    pub bytes: u64,
}

impl Backlog {
    /// Whether a packet of `bytes` fits under `limit` as well.
    fn admits(self, bytes: u32, limit: Limit) -> bool {
        match limit {
            Limit::Bytes(limit) => self.bytes + u64::from(bytes) <= limit,
            Limit::Packets(limit) => self.packets < limit,
        }
    }

    fn exceeds(self, limit: Limit) -> bool {
        match limit {
            Limit::Bytes(limit) => self.bytes > limit,
            Limit::Packets(limit) => self.packets > limit,
        }
    }

    fn plus(self, other: Self) -> Self {
        Self { packets: self.packets + other.packets, bytes: self.bytes + other.bytes }
    }

    fn minus(self, other: Self) -> Self {
        Self { packets: self.packets - other.packets, bytes: self.bytes - other.bytes }
    }

    fn add(&mut self, bytes: u32) {
        self.packets += 1;
        self.bytes += u64::from(bytes);
    }

    fn remove(&mut self, bytes: u32) {
        self.packets -= 1;
        self.bytes -= u64::from(bytes);
    }
}

/// A queue discipline. Every packet put in comes out, is discarded, or is in the backlog.
pub trait Queue<T> {
    fn enqueue(&mut self, packet: Waiting<T>, context: &mut Context<'_>);
    /// The next packet to send. `None` means that the queue is now empty.
    fn dequeue(&mut self, context: &mut Context<'_>) -> Option<Waiting<T>>;
    fn backlog(&self) -> Backlog;
    /// The limit has changed. Linux's AQMs then drop what no longer fits, and its FIFOs do not.
    fn resize(&mut self, _context: &mut Context<'_>) {}
}
