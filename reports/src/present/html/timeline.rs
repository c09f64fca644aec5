//! The timelines of the page, and the one script that draws them.

use std::fmt::{self, Write};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use sha2::{Digest, Sha256};

const SCRIPT: &str = concat!(
    include_str!("timeline/values.js"),
    include_str!("timeline/chart.js"),
    include_str!("timeline/readout.js"),
    include_str!("timeline/gestures.js"),
    include_str!("timeline/page.js"),
);

/// The source that the page's content security policy allows. No other script can run.
pub fn script_source() -> String {
    format!("'sha256-{}'", STANDARD.encode(Sha256::digest(SCRIPT)))
}

pub fn script(out: &mut String) -> fmt::Result {
    writeln!(out, "<script type=\"module\">{SCRIPT}</script>")
}

/// An element that the script fills in. It stays empty where scripts are off.
pub fn timeline(out: &mut String, json: &str) -> fmt::Result {
    // JSON has this sign only inside strings, where a user's name could otherwise end the element.
    let json = json.replace('<', "\\u003c");
    writeln!(out, "<div class=\"timeline\"><script type=\"application/json\">{json}</script></div>")
}
