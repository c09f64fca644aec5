//! Which version of BBR ran. The name `bbr` stands for version 1 in mainline Linux, and for version 3 in QUIC.

use crate::analysis::{Case, CaseSummary};
use crate::lists::distinct;
use crate::store::rows::FlowRow;

/// `BBRv1` or `BBRv3`, if the flow's `cc_version` ends with one.
pub fn version(row: &FlowRow) -> Option<&str> {
    let cc_version = row.cc_version.as_deref()?;
    ["BBRv1", "BBRv3"].into_iter().find(|version| cc_version.ends_with(version))
}

/// The flow's version of BBR, or else the name of its controller.
pub fn version_or_cc(row: &FlowRow) -> Option<&str> {
    version(row).or(row.cc.as_deref())
}

/// A controller's label in an evaluation, with its version of BBR if the flow under test in `summary` has one.
pub fn with_version(label: &str, summary: &CaseSummary) -> String {
    match summary.tested_flow().and_then(version) {
        Some(version) => format!("{label} ({version})"),
        None => label.to_owned(),
    }
}

/// Says which version each BBR among these cases is, as in "the kernel's bbr is BBRv1".
pub fn key<'a>(cases: impl IntoIterator<Item = Case<'a>>) -> Option<String> {
    let phrases = distinct(cases.into_iter().flat_map(|case| case.summary.flows()).filter_map(phrase));
    (!phrases.is_empty()).then(|| phrases.join(", "))
}

fn phrase(row: &FlowRow) -> Option<String> {
    let version = version(row)?;
    let owner = match row.transport.as_str() {
        "quic" if row.is_noqs_own() => "noq's",
        "quic" => "QUIC's",
        _ => "the kernel's",
    };
    Some(format!("{owner} {} is {version}", row.cc.as_deref()?))
}
