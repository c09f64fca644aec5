//! A qdisc's options as netlink bytes, with what to expect when they are read back.

use std::time::Duration;

use anyhow::{Result, bail};
use rtnetlink::packet_core::NlasIterator;

/// A number that the kernel must report.
#[derive(Clone, Debug)]
struct Check {
    name: &'static str,
    /// The attribute that holds the number, or `None` for the struct that comes before the attributes.
    attribute: Option<u16>,
    /// Where in that attribute or struct the number is.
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

/// A 32-bit field of a kernel struct.
#[derive(Clone, Copy, Debug)]
pub struct Field {
    /// The field's name in errors, if it is to be read back.
    checked_as: Option<&'static str>,
    value: u32,
}

impl Field {
    /// A field that is not used.
    pub const ZERO: Self = Self::unchecked(0);

    /// A field that the kernel must report as it was set.
    pub const fn checked(name: &'static str, value: u32) -> Self {
        Self { checked_as: Some(name), value }
    }

    /// A field that is not read back.
    pub const fn unchecked(value: u32) -> Self {
        Self { checked_as: None, value }
    }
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

/// The value of the attribute `id` in a run of attributes.
pub fn find_attribute(bytes: &[u8], id: u16) -> Option<Vec<u8>> {
    let (_, value) = attributes(bytes).find(|(other, _)| *other == id)?;
    Some(value)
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

    /// Whether the options are attributes only. Newer qdiscs insist on being told so.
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
        if let Some(expected) = number(value) {
            self.checks.push(Check { name, attribute: Some(id), bytes: 0..value.len(), expected, tolerance });
        }
        self.unchecked(id, value)
    }

    pub fn u32(self, name: &'static str, id: u16, value: impl Into<u32>) -> Self {
        self.near(name, id, &value.into().to_ne_bytes(), 0)
    }

    /// A time in microseconds. CoDel and PIE keep theirs in units of 1,024 and 64 ns.
    pub fn micros(self, name: &'static str, id: u16, time: Duration) -> Self {
        self.near(name, id, &(time.as_micros() as u32).to_ne_bytes(), 2)
    }

    /// The struct that comes before the attributes.
    pub fn head(mut self, fields: &[Field]) -> Self {
        self.head = self.pack(None, fields);
        self
    }

    /// An attribute that is a struct.
    pub fn fields(mut self, id: u16, fields: &[Field]) -> Self {
        let bytes = self.pack(Some(id), fields);
        self.unchecked(id, &bytes)
    }

    /// Returns the bytes of a struct, and adds a check for each field that has one.
    fn pack(&mut self, attribute: Option<u16>, fields: &[Field]) -> Vec<u8> {
        let mut packed = Vec::new();
        for field in fields {
            if let Some(name) = field.checked_as {
                let bytes = packed.len()..packed.len() + 4;
                self.checks.push(Check { name, attribute, bytes, expected: field.value.into(), tolerance: 0 });
            }
            packed.extend(field.value.to_ne_bytes());
        }
        packed
    }

    /// Fails unless `reported` has every value that was set.
    pub fn compare(&self, reported: &[u8]) -> Result<()> {
        let (head, rest) = reported.split_at_checked(self.head.len()).unwrap_or_default();
        for check in &self.checks {
            let value = match check.attribute {
                Some(id) => find_attribute(rest, id).unwrap_or_default(),
                None => head.to_vec(),
            };
            match value.get(check.bytes.clone()).and_then(number) {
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
            .head(&[Field::unchecked(7), Field::checked("limit", 1000)])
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
