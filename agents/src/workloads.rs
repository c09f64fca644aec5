//! What applications send over TCP, QUIC and RTP, with a file or a folder for each kind of workload.
//!
//! To add one, write its file with a type that implements [`Workload`] and `Keys`, and name it in the list below.

pub(crate) mod client;
pub mod pauses;
pub(crate) mod requests;
pub mod sizes;
pub(crate) mod supply;
mod workload;

use std::ops::Deref;
use std::time::Duration;

use netem_profiles::reader::{Result, Table};
use serde::{Deserialize, Serialize};

pub use supply::Supply;
use workload::Keys;
pub use workload::{Demand, Ends, TrackFacts, Tracks, Workload};

macro_rules! workloads {
    ($($module:ident::$name:ident,)*) => {
        $(pub mod $module;)*

        /// A workload of any kind, as a plan holds it.
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum AnyWorkload {
            $($name($module::$name),)*
        }

        impl Deref for AnyWorkload {
            type Target = dyn Workload;

            fn deref(&self) -> &Self::Target {
                match self {
                    $(Self::$name(workload) => workload,)*
                }
            }
        }

        const KINDS: &[Kind] = &[$(Kind {
            words: $module::$name::WORDS,
            keys: $module::$name::KEYS,
            needs_quic: $module::$name::NEEDS_QUIC,
            read: |flow, lifetime| $module::$name::read(flow, lifetime).map(AnyWorkload::$name),
        },)*];
    };
}

// A flow has the last of these whose first key it sets, or else the first.
workloads! {
    download::Download,
    short::ShortFlows,
    media::FixedCall,
    exchanges::Exchanges,
    streaming::Streaming,
    call::Call,
}

/// What one type says through [`Keys`].
struct Kind {
    words: &'static str,
    keys: &'static [&'static str],
    needs_quic: bool,
    read: fn(&Table<'_>, Duration) -> Result<AnyWorkload>,
}

fn kind_of(flow: &Table<'_>) -> &'static Kind {
    KINDS.iter().rfind(|kind| flow.raw(kind.keys[0]).is_some()).unwrap_or(&KINDS[0])
}

fn keys_of<'a>(kinds: impl Iterator<Item = &'a Kind>) -> Vec<&'static str> {
    let mut keys = Vec::new();
    for key in kinds.flat_map(|kind| kind.keys) {
        if !keys.contains(key) {
            keys.push(*key);
        }
    }
    keys
}

/// The keys of a flow that belong to a workload.
pub fn keys() -> Vec<&'static str> {
    keys_of(KINDS.iter())
}

/// The keys of the workloads that can run over TCP.
pub fn tcp_keys() -> Vec<&'static str> {
    keys_of(KINDS.iter().filter(|kind| !kind.needs_quic))
}

/// Whether a flow's keys ask for a workload that TCP cannot carry.
pub fn needs_quic(flow: &Table<'_>) -> bool {
    kind_of(flow).needs_quic
}

/// The workload that a flow's keys ask for. The flow may run for `lifetime`.
pub fn read(flow: &Table<'_>, lifetime: Duration) -> Result<AnyWorkload> {
    let kind = kind_of(flow);
    let mut foreign = keys();
    foreign.retain(|key| !kind.keys.contains(key));
    flow.forbid(&foreign, &format!("does not apply to {}", kind.words))?;
    (kind.read)(flow, lifetime)
}
