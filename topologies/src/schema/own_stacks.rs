//! The stacks that are part of the testbed.

use netem_profiles::reader::Table;

/// The stacks of the testbed's own flows, each with its transport. `quic` and `noq` differ only in whose
/// CUBIC, Reno and BBR they run.
pub const OWN: [(&str, &str); 3] = [("kernel", "tcp"), ("quic", "quic"), ("noq", "quic")];

fn name(table: &Table<'_>) -> Option<String> {
    Some(table.raw("stack")?.label().trim().to_lowercase())
}

/// Whether the flow asks for noq's own algorithms.
pub fn is_noq(table: &Table<'_>) -> bool {
    name(table).is_some_and(|name| name == "noq")
}

/// The transport, if the flow names one of the testbed's own stacks.
pub fn own_transport(table: &Table<'_>) -> Option<&'static str> {
    let name = name(table)?;
    OWN.iter().find(|(own, _)| *own == name).map(|(_, transport)| *transport)
}
