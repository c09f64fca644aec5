//! A QUIC flow's controller.

use std::time::Duration;

use netem_profiles::reader::{Result, Table, choose, suggest};
use netem_profiles::units::Bytes;

use super::own_stacks;
use crate::catalog::Catalog;
use crate::plan::quic_cc::{Baseline, C4Variant, Increase, QuicCc};

/// The controller called `cc`, with the flow's `increase` and `remembered`.
pub fn read_cc(table: &Table<'_>, cc: &str, variant: C4Variant, catalog: &dyn Catalog) -> Result<QuicCc> {
    let cc = QuicCc::ALIASES.iter().find(|&&(alias, _)| alias == cc).map_or(cc, |&(_, usual)| usual);
    let choices = [
        ("default", Increase::Default),
        ("rate-limited", Increase::RateLimited),
        ("unconstrained", Increase::Unconstrained),
    ];
    let increase = table.raw("increase").map(|node| choose(node, &choices)).transpose()?.unwrap_or(Increase::Default);
    if !QuicCc::C4_NAMES.contains(&cc) {
        table.forbid(&["remembered"], "only C4 has careful resume")?;
    }
    let is_noq = own_stacks::is_noq(table);
    match cc {
        "c4" => Ok(QuicCc::C4 {
            variant,
            remembered: read_remembered(table)?,
            rate_limited: increase == Increase::RateLimited,
        }),
        "cubic" if is_noq => Ok(QuicCc::Cubic(increase)),
        "reno" if is_noq => Ok(QuicCc::Reno(increase)),
        "cubic" => Ok(QuicCc::Baseline(Baseline::Cubic, increase)),
        "reno" => Ok(QuicCc::Baseline(Baseline::Reno, increase)),
        _ => {
            let found = other_quic_cc(table, cc, catalog)?;
            if increase != Increase::Default {
                return Err(table.error("increase", format!("applies to reno, cubic and c4, but not to {cc}")));
            }
            Ok(found)
        }
    }
}

/// The window and the RTT that careful resume starts from.
fn read_remembered(flow: &Table<'_>) -> Result<Option<(Bytes, Duration)>> {
    let Some(node) = flow.raw("remembered") else { return Ok(None) };
    let table = Table::open(node, "remembered", &["window", "rtt"])?;
    Ok(Some((table.require("window")?, table.require("rtt")?)))
}

/// The controller called `cc`, among those that take no `increase`.
fn other_quic_cc(table: &Table<'_>, cc: &str, catalog: &dyn Catalog) -> Result<QuicCc> {
    let is_noq = own_stacks::is_noq(table);
    match (cc, catalog.find(cc)) {
        ("bbr", _) if is_noq => Ok(QuicCc::Bbr),
        ("bbr", _) => Ok(QuicCc::Baseline(Baseline::Bbr3, Increase::Default)),
        (_, Some(registered)) => Ok(match read_remembered(table)? {
            Some(remembered) => QuicCc::Resuming(registered, remembered),
            None => QuicCc::Registered(registered),
        }),
        ("bbr1" | "bbrv1", None) if is_noq => {
            Err(table.error("stack", "noq has no BBRv1 of its own; for the testbed's, write stack = \"quic\""))
        }
        ("bbr1" | "bbrv1", None) => Ok(QuicCc::Baseline(Baseline::Bbr1, Increase::Default)),
        (_, None) => Err(table.error(
            "cc",
            format!(
                "QUIC has no \"{cc}\" (the kernel's algorithms need TCP, on the live or guest engine); {}",
                suggest(cc, &catalog.names())
            ),
        )),
    }
}
