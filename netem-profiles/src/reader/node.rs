//! The tree of values, read from TOML and written back to it.

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::error::{Error, Place, Result};

/// A value and its place.
#[derive(Clone, Debug)]
pub struct Node {
    pub value: Value,
    pub place: Place,
}

#[derive(Clone, Debug)]
pub enum Value {
    Text(String),
    Integer(i64),
    Float(f64),
    Bool(bool),
    List(Vec<Node>),
    /// Keys and their values, in the order written.
    Table(Vec<(String, Node)>),
}

impl Node {
    /// Parses a TOML file called `source`.
    pub fn parse(source: &str, text: &str) -> Result<Self> {
        let file = Place::whole(source);
        let newlines: Vec<usize> = text.match_indices('\n').map(|(at, _)| at).collect();
        let locate = |offset: usize| file.at_line(newlines.partition_point(|&at| at < offset) + 1);
        let table = DeTable::parse(text).map_err(|error| {
            let place = error.span().map_or_else(|| file.clone(), |span| locate(span.start));
            let line = place.line.and_then(|line| text.lines().nth(line - 1)).unwrap_or_default();
            place.error(format!("{}{}", error.message(), syntax_hint(line)))
        })?;
        let value = convert_table(table.into_inner(), &locate)?;
        Ok(Self { value, place: file })
    }

    /// Reads a value typed on the command line: TOML if it is that, and otherwise plain text.
    pub fn from_argument(text: &str, place: &Place) -> Self {
        let parsed = DeValue::parse(text.trim()).ok().and_then(|value| convert(value, &|_| place.clone()).ok());
        parsed.unwrap_or_else(|| Self { value: Value::Text(text.trim().to_owned()), place: place.clone() })
    }

    /// An error at the place where this value was written.
    pub fn error(&self, message: impl Into<String>) -> Error {
        self.place.error(message)
    }

    /// The value under `key`, if this is a table that has it.
    pub fn get(&self, key: &str) -> Option<&Node> {
        match &self.value {
            Value::Table(entries) => entries.iter().find(|(name, _)| name == key).map(|(_, node)| node),
            _ => None,
        }
    }

    /// Takes `key` out of this table.
    pub fn remove(&mut self, key: &str) -> Option<Node> {
        let Value::Table(entries) = &mut self.value else { return None };
        let at = entries.iter().position(|(name, _)| name == key)?;
        Some(entries.remove(at).1)
    }

    /// The value as a label: text without quotes, anything else as TOML.
    pub fn label(&self) -> String {
        match &self.value {
            Value::Text(text) => text.clone(),
            _ => self.to_value().to_string(),
        }
    }

    /// This table as a TOML file.
    pub fn to_toml(&self) -> String {
        match self.to_value() {
            toml::Value::Table(table) => table.to_string(),
            other => other.to_string(),
        }
    }

    fn to_value(&self) -> toml::Value {
        match &self.value {
            Value::Text(text) => text.as_str().into(),
            Value::Integer(number) => (*number).into(),
            Value::Float(number) => (*number).into(),
            Value::Bool(flag) => (*flag).into(),
            Value::List(items) => toml::Value::Array(items.iter().map(Self::to_value).collect()),
            Value::Table(entries) => {
                toml::Value::Table(entries.iter().map(|(key, node)| (key.clone(), node.to_value())).collect())
            }
        }
    }
}

/// Names the slips that word processors and habit put into TOML.
fn syntax_hint(line: &str) -> &'static str {
    let value = line.split_once('=').map_or("", |(_, value)| value.trim());
    if line.trim_start().starts_with("```") {
        "; this line is a Markdown fence, so keep only what is inside it"
    } else if line.contains(['“', '”', '‘', '’']) {
        "; this line has curly quotes, and TOML needs straight ones (\")"
    } else if line.contains('\u{a0}') {
        "; this line has a no-break space, and TOML needs an ordinary one"
    } else if value.starts_with(char::is_alphanumeric) {
        "; text and values with a unit need quotes, as in rate = \"20Mbit\", and decimals need a point"
    } else {
        ""
    }
}

fn convert_table(table: DeTable<'_>, locate: &dyn Fn(usize) -> Place) -> Result<Value> {
    let entries = table.into_iter().map(|(key, value)| Ok((key.into_inner().into_owned(), convert(value, locate)?)));
    entries.collect::<Result<_>>().map(Value::Table)
}

fn convert(value: Spanned<DeValue<'_>>, locate: &dyn Fn(usize) -> Place) -> Result<Node> {
    let place = locate(value.span().start);
    let out_of_range = |text: &str| place.error(format!("the number {text} is out of range"));
    let value = match value.into_inner() {
        DeValue::String(text) => Value::Text(text.into_owned()),
        DeValue::Integer(number) => Value::Integer(
            i64::from_str_radix(number.as_str(), number.radix()).map_err(|_| out_of_range(number.as_str()))?,
        ),
        DeValue::Float(number) => match number.as_str().parse::<f64>() {
            Ok(value) if value.is_finite() => Value::Float(value),
            _ => return Err(out_of_range(number.as_str())),
        },
        DeValue::Boolean(flag) => Value::Bool(flag),
        DeValue::Datetime(time) => Value::Text(time.to_string()),
        DeValue::Array(items) => {
            Value::List(items.into_iter().map(|item| convert(item, locate)).collect::<Result<_>>()?)
        }
        DeValue::Table(table) => convert_table(table, locate)?,
    };
    Ok(Node { value, place })
}
