//! Telling which kind of trace a file is.

use std::sync::Arc;

use super::feed::Feed;
use super::format::{Format, line_to_write};
use super::rattan;
use super::sheet;
use super::slots::Trace;
use crate::reader::error::{Error, Result};

impl Format {
    /// Reads the text of the file `source`, whichever kind of trace it is.
    pub fn read(&self, source: &str, text: &str) -> Result<Feed> {
        if rattan::recognizes(text) {
            return rattan::read(source, text, self);
        }
        let mut warnings = Vec::new();
        if let Some(feed) = sheet::read(source, text, self, &mut warnings)? {
            return Ok(Feed { warnings, ..feed });
        }
        let slots = Trace::parse(source, text).map_err(|error| with_values_hint(error, source))?;
        Ok(Feed { slots: Some(Arc::new(slots)), warnings, ..Feed::default() })
    }
}

/// Adds a hint to an error in Mahimahi's format, if the file may be a column of values instead.
fn with_values_hint(mut error: Error, source: &str) -> Error {
    if error.message.contains("never decrease") || error.message.contains("is not a time") {
        let needs_step = true;
        let line = line_to_write(source, &["rate_mbps"], needs_step);
        error.message += &format!(". If these are values, one for each step, say so with their unit, as in {line}");
    }
    error
}
