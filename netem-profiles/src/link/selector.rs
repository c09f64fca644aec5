//! fq_codel's `ce_threshold_selector`.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::reader::error::Result;
use crate::reader::node::Node;

/// The bits of the traffic class that are its ECN field.
const ECN_FIELD: u8 = 0b11;

/// Picks the packets whose traffic class has `value` in the bits of `mask`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Selector {
    pub value: u8,
    pub mask: u8,
}

impl Selector {
    pub(crate) const KEY: &str = "ce_threshold_selector";

    /// The selector in a `queue`'s table, written as for tc.
    pub(crate) fn read(queue: &Node) -> Result<Option<Self>> {
        let Some(node) = queue.get(Self::KEY) else { return Ok(None) };
        let refuse = |cause: &str| node.error(format!("{}: {cause}", Self::KEY));
        if queue.get("ce_threshold").is_none() {
            return Err(refuse("picks the packets for \"ce_threshold\", so set \"ce_threshold\" too"));
        }
        let text = node.label();
        let bytes = text.split_once('/').and_then(|(value, mask)| Some((byte(value)?, byte(mask)?)));
        let (value, mask) =
            bytes.ok_or_else(|| refuse("write a value and a mask, such as \"0x1/0x1\" for L4S packets"))?;
        if value & !mask != 0 {
            return Err(refuse("the value has bits outside the mask, so no packet could match"));
        }
        Ok(Some(Self { value, mask }))
    }

    pub fn reads_dscp(self) -> bool {
        self.mask & !ECN_FIELD != 0
    }

    pub(crate) fn matches(self, traffic_class: u8) -> bool {
        traffic_class & self.mask == self.value
    }
}

fn byte(text: &str) -> Option<u8> {
    let text = text.trim().to_lowercase();
    match text.strip_prefix("0x") {
        Some(digits) => u8::from_str_radix(digits, 16).ok(),
        None => text.parse().ok(),
    }
}

impl fmt::Display for Selector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#x}/{:#x}", self.value, self.mask)
    }
}
