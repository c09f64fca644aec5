//! A qdisc's options as netlink bytes, with what to expect when they are read back.

use std::time::Duration;

use anyhow::{Result, bail};
use rtnetlink::packet_core::NlasIterator;

/// A number that the kernel must report.
#[derive(Clone, Debug)]
struct Check {
    name: &'static str,
    /// `None` for the struct that comes before the attributes.
    attribute: Option<u16>,
    bytes: std::ops::Range<usize>,
    expected: u64,
    /// The kernel keeps some values in coarser units.
    tolerance: u64,
}

#[derive(Clone, Debug)]
pub struct Options {
    pub kind: &'static str,
    head: Vec<u8>,
    attributes: Vec<u8>,
    checks: Vec<Check>,
}

/// One attribute: its length, its type and its value, padded to four bytes.
pub fn attribute(id: u16, value: &[u8]) -> Vec<u8> {
    let mut bytes = [&(value.len() as u16 + 4).to_ne_bytes()[..], &id.to_ne_bytes(), value].concat();
    bytes.resize(bytes.len().next_multiple_of(4), 0);
    bytes
}

/// The types and values of a run of attributes.
pub fn attributes(bytes: &[u8]) -> impl Iterator<Item = (u16, Vec<u8>)> {
    NlasIterator::new(bytes).map_while(Result::ok).map(|nla| (nla.kind(), nla.value().to_vec()))
}

/// An integer of one, four or eight bytes.
pub fn number(bytes: &[u8]) -> Option<u64> {
    match *bytes {
        [byte] => Some(byte.into()),
        [a, b, c, d] => Some(u32::from_ne_bytes([a, b, c, d]).into()),
        _ => bytes.try_into().ok().map(u64::from_ne_bytes),
    }
}

/// A probability as a share of the largest 32-bit number.
pub fn chance(probability: f64) -> u32 {
    (probability * f64::from(u32::MAX)).round() as u32
}

impl Options {
    pub fn new(kind: &'static str) -> Self {
        Self { kind, head: Vec::new(), attributes: Vec::new(), checks: Vec::new() }
    }

    /// Whether they are attributes only. Newer qdiscs insist on being told so.
    pub fn is_nested(&self) -> bool {
        self.head.is_empty()
    }

    pub fn bytes(&self) -> Vec<u8> {
        [&self.head[..], &self.attributes].concat()
    }

    /// An attribute that the kernel does not report as it was given.
    pub fn unchecked(mut self, id: u16, value: &[u8]) -> Self {
        self.attributes.extend(attribute(id, value));
        self
    }

    /// An integer attribute, given as its bytes, that may come back off by `tolerance`.
    pub fn near(mut self, name: &'static str, id: u16, value: &[u8], tolerance: u64) -> Self {
        self.checks.extend(number(value).map(|expected| Check {
            name,
            attribute: Some(id),
            bytes: 0..value.len(),
            expected,
            tolerance,
        }));
        self.unchecked(id, value)
    }

    pub fn u32(self, name: &'static str, id: u16, value: impl Into<u32>) -> Self {
        self.near(name, id, &value.into().to_ne_bytes(), 0)
    }

    /// A time in microseconds. CoDel and PIE keep theirs in units of 1,024 and 64 ns.
    pub fn micros(self, name: &'static str, id: u16, time: Duration) -> Self {
        self.near(name, id, &(time.as_micros() as u32).to_ne_bytes(), 2)
    }

    /// A struct of 32-bit fields, as attribute `id` or else ahead of the attributes. The fields that
    /// have a name are read back.
    pub fn fields(mut self, id: Option<u16>, fields: &[(&'static str, u32)]) -> Self {
        let named = fields.iter().enumerate().filter(|(_, (name, _))| !name.is_empty());
        self.checks.extend(named.map(|(at, &(name, value))| Check {
            name,
            attribute: id,
            bytes: 4 * at..4 * at + 4,
            expected: value.into(),
            tolerance: 0,
        }));
        let bytes: Vec<u8> = fields.iter().flat_map(|(_, value)| value.to_ne_bytes()).collect();
        match id {
            Some(id) => self.unchecked(id, &bytes),
            None => Self { head: bytes, ..self },
        }
    }

    /// Fails unless `reported` has every value that was set.
    pub fn compare(&self, reported: &[u8]) -> Result<()> {
        let (head, rest) = reported.split_at_checked(self.head.len()).unwrap_or_default();
        let reported: Vec<_> = attributes(rest).collect();
        for check in &self.checks {
            let value = check
                .attribute
                .map_or(Some(head), |id| reported.iter().find(|(other, _)| *other == id).map(|(_, value)| &value[..]));
            match value.and_then(|value| number(value.get(check.bytes.clone())?)) {
                Some(actual) if actual.abs_diff(check.expected) <= check.tolerance => {}
                Some(actual) => bail!("{} was set to {} and reads back as {actual}", check.name, check.expected),
                None => bail!("it does not know the option {}; the kernel may be too old", check.name),
            }
        }
        Ok(())
    }
}

#[cfg(all(test, target_endian = "little"))]
mod tests {
    use super::*;

    fn example() -> Options {
        Options::new("test")
            .fields(None, &[("", 7), ("limit", 1000)])
            .micros("target", 1, Duration::from_millis(5))
            .near("coupling", 10, &[2], 0)
    }

    #[test]
    fn options_are_a_struct_and_then_padded_attributes() {
        assert_eq!(
            example().bytes(),
            [7, 0, 0, 0, 0xe8, 3, 0, 0, 8, 0, 1, 0, 0x88, 0x13, 0, 0, 5, 0, 10, 0, 2, 0, 0, 0]
        );
    }

    #[test]
    fn a_value_that_reads_back_differently_or_not_at_all_is_an_error() {
        let changed = |at: usize, byte: u8| {
            let mut bytes = example().bytes();
            bytes[at] = byte;
            example().compare(&bytes).map_err(|error| error.to_string())
        };
        assert_eq!(changed(12, 0x87), Ok(()));
        assert_eq!(changed(0, 9), Ok(()));
        assert_eq!(changed(4, 0xe9), Err("limit was set to 1000 and reads back as 1001".to_owned()));
        assert!(changed(18, 11).unwrap_err().contains("does not know the option coupling"));
    }
}
