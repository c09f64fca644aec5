//! What a controller is made from.

use std::cell::RefCell;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::time::Duration;

use agents::controller::Opening;
use anyhow::Result;
use netem_profiles::document::{FromNode, Node, Table, Value, choose, suggest};
use topologies::QuicCc;

/// A new connection, and the `options` of its flow.
///
/// Each reader gives `None` for an option that the flow does not set. An option that the controller
/// never asks for is refused as unknown, so ask for all of them every time.
#[non_exhaustive]
pub struct Setup<'a> {
    pub(super) cc: QuicCc,
    pub(super) opening: &'a Opening,
    options: &'a Node,
    asked: RefCell<Vec<String>>,
}

impl<'a> Setup<'a> {
    pub(super) fn new(cc: QuicCc, options: &'a Node, opening: &'a Opening) -> Self {
        Self { cc, opening, options, asked: RefCell::default() }
    }

    /// The size of a full packet, in bytes.
    pub fn mtu(&self) -> u64 {
        self.opening.mtu
    }

    /// The first window in bytes: the flow's `initial_window`, or else that of RFC 9002, section 7.2.
    pub fn initial_window(&self) -> u64 {
        self.opening.initial_window()
    }

    /// The first window in bytes: the flow's `initial_window`, or else Linux's ten segments of any size.
    pub(super) fn tcp_initial_window(&self) -> u64 {
        u64::from(self.opening.initial_packets.unwrap_or(10)) * self.mtu()
    }

    /// For all of a controller's randomness, so that a trial's seed repeats it.
    pub fn seed(&self) -> u64 {
        self.opening.seed
    }

    /// An option: a `bool`, `i64`, `f64`, `String` or `Duration`; a [`Bytes`](crate::controller::Bytes),
    /// [`Rate`](crate::controller::Rate) or [`Fraction`](crate::controller::Fraction); or a `Vec` of one of them.
    pub fn get<T: FromNode>(&self, key: &str) -> Result<Option<T>> {
        Ok(self.ask(key)?.get(key)?)
    }

    /// An option that must lie in `range`.
    pub fn within<T: FromNode + PartialOrd + Display>(&self, key: &str, range: RangeInclusive<T>) -> Result<Option<T>> {
        Ok(self.ask(key)?.within(key, range)?)
    }

    /// A time, such as `"25ms"`, that must lie in `range`.
    pub fn time(&self, key: &str, range: RangeInclusive<Duration>) -> Result<Option<Duration>> {
        Ok(self.ask(key)?.time(key, range)?)
    }

    /// An option that is one of some words, each of which stands for a value.
    pub fn choice<T: Clone>(&self, key: &str, choices: &[(&str, T)]) -> Result<Option<T>> {
        Ok(self.ask(key)?.raw(key).map(|node| choose(node, choices)).transpose()?)
    }

    fn entries(&self) -> &[(String, Node)] {
        if let Value::Table(entries) = &self.options.value { entries } else { &[] }
    }

    fn ask(&self, key: &str) -> Result<Table<'a>> {
        self.asked.borrow_mut().push(key.to_owned());
        let given: Vec<&str> = self.entries().iter().map(|(key, _)| key.as_str()).collect();
        Ok(Table::open(self.options, "options", &given)?)
    }

    pub(super) fn refuse_unread(&self) -> Result<()> {
        let asked = self.asked.borrow();
        let Some((key, node)) = self.entries().iter().find(|(key, _)| !asked.contains(key)) else { return Ok(()) };
        let hint = if asked.is_empty() { "it takes none".to_owned() } else { suggest(key, &asked) };
        Err(node.error(format!("{} has no option \"{key}\"; {hint}", self.cc.name())).into())
    }
}
