//! Bytes on disk to text, for every kind of input file.

use std::borrow::Cow;

use super::error::{Place, Result};

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and ends every line with `\n`.
pub fn decode(source: &str, bytes: &[u8]) -> Result<String> {
    let file = Place::whole(source);
    let utf16 = |unit| {
        decode_utf16(bytes, unit).ok_or_else(|| file.error("this looks like UTF-16, but is damaged; save it as UTF-8"))
    };
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => Cow::Owned(utf16(u16::from_le_bytes)?),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => Cow::Owned(utf16(u16::from_be_bytes)?),
        _ => str::from_utf8(bytes).map(Cow::Borrowed).map_err(|error| {
            let good = &bytes[..error.valid_up_to()];
            let line = good.iter().filter(|&&byte| byte == b'\n').count() + 1;
            file.at_line(line)
                .error("this is not UTF-8 or UTF-16, and its code page cannot be guessed; save it as UTF-8")
        })?,
    };
    if text.contains('\0') {
        return Err(file.error("this is not a text file in UTF-8 or UTF-16; save it as UTF-8"));
    }
    // A final Ctrl-Z is how DOS tools end a file.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    let text = if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text.to_owned() };
    Ok(without_fence(text))
}

/// `None` if `bytes` are not whole UTF-16. `unit` puts two bytes together in the file's byte order.
fn decode_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<String> {
    let (pairs, rest) = bytes.as_chunks::<2>();
    if !rest.is_empty() {
        return None;
    }
    char::decode_utf16(pairs.iter().copied().map(unit)).map(|decoded| decoded.ok()).collect()
}

/// Blanks the lines of a Markdown fence that was pasted in with the text, so that lines keep their numbers.
fn without_fence(mut text: String) -> String {
    let is_fence = |line: &str| ["```", "~~~"].iter().any(|mark| line.trim_start().starts_with(mark));
    let start = text.len() - text.trim_start().len();
    let first = start..text[start..].find('\n').map_or(text.len(), |length| start + length);
    if is_fence(&text[first.clone()]) {
        text.replace_range(first, "");
    }
    let last = text.trim_end().rfind('\n').map_or(0, |end| end + 1);
    if is_fence(&text[last..]) {
        text.truncate(last);
    }
    text
}
