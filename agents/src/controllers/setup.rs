//! What a controller is made from.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result};
use netem_profiles::reader::{FromNode, Node, Table, Value, choose, suggest};

use super::increase::Increase;
use super::options::{Declaration, Kind};
use crate::controller::Opening;

/// The keys of a flow, outside its `options`, that some built-in controllers take.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct FlowKeys {
    pub increase: Increase,
    /// C4's `variant`, if it is not the draft.
    pub variant: Option<c4::Variant>,
    /// C4's `remembered`.
    pub remembered: Option<c4::Remembered>,
}

/// All that a controller is made from.
#[derive(Clone, Copy)]
pub struct Inputs<'a> {
    /// The flow's `cc`, for messages.
    pub name: &'a str,
    pub keys: FlowKeys,
    /// The flow's `options`, a table.
    pub options: &'a Node,
    pub opening: &'a Opening,
}

impl Inputs<'_> {
    /// Makes a controller, and refuses any option that it has not asked for.
    pub fn make<T>(self, make: impl FnOnce(&Setup<'_>) -> Result<T>) -> Result<T> {
        let setup = Setup { inputs: self, declared: Mutex::default() };
        let controller = make(&setup)?;
        setup.refuse_unread()?;
        Ok(controller)
    }

    /// The options that a controller asks for as it is made. One that fails has declared those up to there.
    pub fn declarations<T>(self, make: impl FnOnce(&Setup<'_>) -> Result<T>) -> Vec<Declaration> {
        let setup = Setup { inputs: self, declared: Mutex::default() };
        let _ = make(&setup);
        setup.declared().clone()
    }
}

/// A new connection, and the `options` of its flow.
///
/// A controller declares an option by reading it. `testbed::controller::Setup` offers the public methods to users.
#[non_exhaustive]
pub struct Setup<'a> {
    inputs: Inputs<'a>,
    /// Behind a lock, so that a controller may share its setup between threads.
    declared: Mutex<Vec<Declaration>>,
}

impl<'a> Setup<'a> {
    /// The size of a full packet, in bytes.
    pub fn mtu(&self) -> u64 {
        self.opening().mtu
    }

    /// The first window in bytes: the flow's `initial_window`, or else that of RFC 9002, section 7.2.
    pub fn initial_window(&self) -> u64 {
        self.opening().initial_window()
    }

    /// For all of a controller's randomness, so that a trial's seed repeats it.
    pub fn seed(&self) -> u64 {
        self.opening().seed
    }

    /// Declares and reads an option that is true or false.
    pub fn switch(&self, key: &str, default: bool) -> Result<bool> {
        let options = self.declare(key, Kind::Switch { default })?;
        Ok(options.get(key)?.unwrap_or(default))
    }

    /// Declares and reads a number that must lie in `range`.
    pub fn number(&self, key: &str, range: RangeInclusive<f64>, default: f64) -> Result<f64> {
        let options = self.declare(key, Kind::Number { range: range.clone(), default })?;
        Ok(options.within(key, range)?.unwrap_or(default))
    }

    /// Declares and reads a whole number that must lie in `range`.
    pub fn integer(&self, key: &str, range: RangeInclusive<i64>, default: i64) -> Result<i64> {
        let options = self.declare(key, Kind::Integer { range: range.clone(), default })?;
        Ok(options.within(key, range)?.unwrap_or(default))
    }

    /// Declares and reads a time, such as `"25ms"`, that must lie in `range`.
    pub fn duration(&self, key: &str, range: RangeInclusive<Duration>, default: Duration) -> Result<Duration> {
        let options = self.declare(key, Kind::Duration { range: range.clone(), default })?;
        Ok(options.time(key, range)?.unwrap_or(default))
    }

    /// Declares and reads an option that is one of some words, each of which stands for a value.
    /// `default` must be one of the words.
    pub fn word<T: Clone>(&self, key: &str, choices: &[(&str, T)], default: &str) -> Result<T> {
        let words = choices.iter().map(|(word, _)| (*word).to_owned()).collect();
        let options = self.declare(key, Kind::Word { words, default: default.to_owned() })?;
        if let Some(node) = options.raw(key) {
            return Ok(choose(node, choices)?);
        }
        let usual = choices.iter().find(|(word, _)| *word == default);
        let (_, value) = usual.with_context(|| format!("the default of the option {key} is none of its words"))?;
        Ok(value.clone())
    }

    /// Reads an option of any type, and gives `None` if the flow does not set it. The types are `bool`, `i64`,
    /// `f64`, `String` and `Duration`; `Bytes`, `Rate` and `Fraction`; and a `Vec` of one of them.
    pub fn get<T: FromNode>(&self, key: &str) -> Result<Option<T>> {
        Ok(self.declare(key, Kind::Undeclared)?.get(key)?)
    }

    /// Reads an option that must lie in `range`, and gives `None` if the flow does not set it.
    pub fn within<T: FromNode + PartialOrd + Display>(&self, key: &str, range: RangeInclusive<T>) -> Result<Option<T>> {
        Ok(self.declare(key, Kind::Undeclared)?.within(key, range)?)
    }

    /// Reads a time that must lie in `range`, and gives `None` if the flow does not set it.
    pub fn time(&self, key: &str, range: RangeInclusive<Duration>) -> Result<Option<Duration>> {
        Ok(self.declare(key, Kind::Undeclared)?.time(key, range)?)
    }

    /// Reads an option that is one of some words, and gives `None` if the flow does not set it.
    pub fn choice<T: Clone>(&self, key: &str, choices: &[(&str, T)]) -> Result<Option<T>> {
        let options = self.declare(key, Kind::Undeclared)?;
        Ok(options.raw(key).map(|node| choose(node, choices)).transpose()?)
    }

    pub(super) fn keys(&self) -> FlowKeys {
        self.inputs.keys
    }

    pub(super) fn opening(&self) -> &Opening {
        self.inputs.opening
    }

    /// The first window in bytes: the flow's `initial_window`, or else Linux's ten segments of any size.
    pub(super) fn tcp_initial_window(&self) -> u64 {
        u64::from(self.opening().initial_packets.unwrap_or(10)) * self.mtu()
    }

    /// The options that the flow sets.
    fn given(&self) -> &[(String, Node)] {
        match &self.inputs.options.value {
            Value::Table(entries) => entries,
            _ => &[],
        }
    }

    fn declared(&self) -> MutexGuard<'_, Vec<Declaration>> {
        self.declared.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn declare(&self, key: &str, kind: Kind) -> Result<Table<'a>> {
        self.declared().push(Declaration { name: key.to_owned(), kind });
        let given: Vec<&str> = self.given().iter().map(|(key, _)| key.as_str()).collect();
        Ok(Table::open(self.inputs.options, "options", &given)?)
    }

    fn refuse_unread(&self) -> Result<()> {
        let declared = self.declared();
        let known: Vec<&str> = declared.iter().map(|option| option.name.as_str()).collect();
        let Some((key, node)) = self.given().iter().find(|(key, _)| !known.contains(&key.as_str())) else {
            return Ok(());
        };
        let hint = if known.is_empty() { "it takes none".to_owned() } else { suggest(key, &known) };
        Err(node.error(format!("{} has no option \"{key}\"; {hint}", self.inputs.name)).into())
    }
}
