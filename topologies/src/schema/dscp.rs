//! A flow's `dscp`.

use netem_profiles::reader::{Result, Table, Value};

/// The codepoint as a number, or by its name in IANA's registry. It is 0 unless set.
pub fn read(flow: &Table<'_>) -> Result<u8> {
    let Some(node) = flow.raw("dscp") else { return Ok(0) };
    let codepoint = match &node.value {
        Value::Integer(number) => u8::try_from(*number).ok(),
        Value::Text(name) => named(&name.trim().to_lowercase()),
        _ => None,
    };
    codepoint.filter(|&codepoint| codepoint < 64).ok_or_else(|| {
        let cause = "is not a Diffserv codepoint; give a number from 0 to 63, or one of \
                     \"CS0\" to \"CS7\", \"AF11\" to \"AF43\", \"EF\", \"VA\", \"LE\", \"NQB\" and \"BE\"";
        flow.error("dscp", format!("{} {cause}", node.label()))
    })
}

fn named(name: &str) -> Option<u8> {
    match name.as_bytes() {
        b"be" | b"df" => Some(0),
        b"le" => Some(1),
        b"va" | b"voice-admit" => Some(44),
        b"nqb" => Some(45),
        b"ef" => Some(46),
        [b'c', b's', class @ b'0'..=b'7'] => Some(8 * (class - b'0')),
        [b'a', b'f', class @ b'1'..=b'4', drop @ b'1'..=b'3'] => Some(8 * (class - b'0') + 2 * (drop - b'0')),
        _ => name.parse().ok(),
    }
}
