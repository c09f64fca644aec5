//! Packets that a namespace dropped outside the configured queues.

use std::fs;

use agents::drivers::Namespace;
use anyhow::Result;

/// Counters of `/proc/net/snmp`, `snmp6` and `netstat` that mean "no room".
const COUNTERS: &[&str] = &[
    "RcvbufErrors",
    "SndbufErrors",
    "Udp6RcvbufErrors",
    "Udp6SndbufErrors",
    "TCPBacklogDrop",
    "TCPRcvQDrop",
    "TCPOFODrop",
    "ListenOverflows",
];

/// The packets that a namespace's interfaces could not pass on, and that its sockets had no room for.
pub fn count(namespace: &Namespace) -> Result<u64> {
    let _inside = namespace.enter()?;
    let read = |name: &str| fs::read_to_string(format!("/proc/thread-self/net/{name}")).unwrap_or_default();
    Ok(transmit_drops(&read("dev"))
        + drops_in_columns(&read("snmp"))
        + drops_in_columns(&read("netstat"))
        + drops_in_rows(&read("snmp6")))
}

fn transmit_drops(dev: &str) -> u64 {
    // After the name come eight receive counters, then bytes, packets, errors and drops sent.
    const TRANSMIT_DROPS: usize = 11;
    let drops_of = |line: &str| {
        let (_, counters) = line.split_once(':')?;
        counters.split_whitespace().nth(TRANSMIT_DROPS)?.parse::<u64>().ok()
    };
    dev.lines().filter_map(drops_of).sum()
}

/// A counter's value if it is one of [`COUNTERS`], and otherwise zero.
fn drops_in(name: &str, value: &str) -> u64 {
    if COUNTERS.contains(&name) { value.trim().parse().unwrap_or(0) } else { 0 }
}

/// The drops in a table where each line of names is followed by a line of values.
fn drops_in_columns(table: &str) -> u64 {
    let mut drops = 0;
    let mut lines = table.lines();
    while let Some(names) = lines.next()
        && let Some(values) = lines.next()
    {
        for (name, value) in names.split(' ').zip(values.split(' ')) {
            drops += drops_in(name, value);
        }
    }
    drops
}

/// The drops in a table with a name and a value on each line.
fn drops_in_rows(table: &str) -> u64 {
    let rows = table.lines().filter_map(|line| line.split_once(char::is_whitespace));
    rows.map(|(name, value)| drops_in(name, value)).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_drops_for_want_of_room_count() {
        assert_eq!(drops_in_columns("Udp: InDatagrams NoPorts RcvbufErrors SndbufErrors\nUdp: 900 40 3 2\n"), 5);
        assert_eq!(drops_in_rows("Udp6NoPorts    \t40\nUdp6RcvbufErrors   \t7\n"), 7);
        assert_eq!(transmit_drops("Inter-| Receive\n  eth0: 100 2 0 9 0 0 0 0 200 3 0 4 0 0 0 0\n"), 4);
    }
}
