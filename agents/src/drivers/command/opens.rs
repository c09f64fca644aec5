//! Whether a host has opened a TCP connection, from counters that are cheap to read.

use std::fs::File;
use std::io::{Read, Seek};

pub struct Opens {
    counters: Option<File>,
    /// The last two readings.
    before: [Option<u64>; 2],
}

impl Opens {
    /// Of the calling thread's namespace.
    pub fn here() -> Self {
        Self::of(File::open("/proc/thread-self/net/snmp").ok())
    }

    /// The counters start at zero, so a host that never opens a connection never has a new one.
    fn of(counters: Option<File>) -> Self {
        Self { counters, before: [Some(0); 2] }
    }

    /// True whenever it cannot tell.
    pub fn any_new(&mut self) -> bool {
        let text = self.counters.as_mut().and_then(|file| {
            let mut text = String::new();
            file.rewind().and_then(|()| file.read_to_string(&mut text)).ok()?;
            Some(text)
        });
        self.note(text.as_deref().and_then(count))
    }

    /// A connection is counted just before it can be listed, so it is new for two readings.
    fn note(&mut self, count: Option<u64>) -> bool {
        let unchanged = count.is_some() && self.before == [count; 2];
        self.before = [self.before[1], count];
        !unchanged
    }
}

fn count(snmp: &str) -> Option<u64> {
    let mut rows = snmp.lines().filter_map(|line| line.strip_prefix("Tcp:")).map(str::split_whitespace);
    let (names, values) = rows.next().zip(rows.next())?;
    let mut opens =
        names.zip(values).filter(|(name, _)| name.ends_with("Opens")).map(|(_, value)| value.parse::<u64>());
    Some(opens.next()?.ok()? + opens.next()?.ok()?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn connections_are_new_for_two_readings_and_always_if_they_cannot_be_counted() {
        let mut opens = Opens::of(None);
        let counts = [Some(0), Some(0), Some(0), Some(1), Some(1), Some(1), Some(1), None, None, None];
        assert_eq!(
            counts.map(|count| opens.note(count)),
            [false, false, false, true, true, false, false, true, true, true]
        );
    }

    #[test]
    fn both_kinds_of_opening_count() {
        let snmp = "Ip: Forwarding\nIp: 1\nTcp: MaxConn ActiveOpens PassiveOpens CurrEstab\nTcp: -1 3 40 2\n";
        assert_eq!((count(snmp), count("Tcp: MaxConn\nTcp: -1\n")), (Some(43), None));
        let mut opens = Opens::here();
        for _ in 0..2 {
            opens.any_new();
            assert!(opens.before[1].is_some(), "this kernel's counters cannot be read");
        }
    }
}
