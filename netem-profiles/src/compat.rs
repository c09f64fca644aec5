//! The paths under which items were released. Nothing in this crate imports from here.

pub use crate::link::{
    CakeSpec, CodelSpec, Direction, DualPi2Spec, Impairments as Mishaps, Jitter, Limit, Loss, Phase, PieSpec,
    QueueSpec, RedSpec,
};
pub use crate::traces::Trace;
pub use crate::units::{Bytes, Rate};

pub mod builtin {
    pub use crate::profiles::builtin::{all, get};
}

pub mod document {
    pub use crate::reader::{Error, FromNode, Node, Place, Result, Table, Value, choose, decode, suggest};
}

pub mod model {
    pub use crate::link_model::{Counters, Delivery, Ecn, Link, Network, Observer, Packet, Route, Waiting};

    pub mod queue {
        pub use crate::link::{CakeSpec, CodelSpec, DualPi2Spec, PieSpec, QueueSpec, RedSpec};
        pub use crate::link_model::queue::{Backlog, Context, Queue};
    }
}

pub mod profile {
    pub use crate::profiles::{LINK_KEYS, MAX_RTT, Profile, read, read_with};
}

pub mod trace {
    pub use crate::traces::{Feed, Format, OPPORTUNITY, Series, Trace, Varying, digest};
}
