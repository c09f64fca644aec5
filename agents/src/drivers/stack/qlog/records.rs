//! Cutting a qlog into its header and its events, without ever holding more than one of them.
//!
//! JSON-SEQ has a separator before each record, so reading goes on after a damaged one. JSON is one
//! document with an array of events, or one document after another.

use std::io::{self, BufRead, Read};

/// The longest event, and the most of a header.
pub const LONGEST: usize = 1 << 20;
const SEPARATOR: u8 = 0x1e;

/// Calls `each` with every record, and with an empty one for each that is too long or unfinished.
///
/// The header of a JSON document comes twice: what there is of it before the events, and then all.
pub fn split(mut source: impl BufRead, each: impl FnMut(&[u8])) -> io::Result<()> {
    let start = source.fill_buf()?.iter().take_while(|&&byte| byte != b'{' && byte != SEPARATOR).count();
    source.consume(start);
    if source.fill_buf()?.first() == Some(&SEPARATOR) { split_sequence(source, each) } else { split_json(source, each) }
}

fn split_sequence(mut source: impl BufRead, mut each: impl FnMut(&[u8])) -> io::Result<()> {
    let mut record = Vec::new();
    loop {
        record.clear();
        if (&mut source).take(LONGEST as u64).read_until(SEPARATOR, &mut record)? == 0 {
            return Ok(());
        }
        if record.pop_if(|last| *last == SEPARATOR).is_none() && record.len() == LONGEST {
            source.skip_until(SEPARATOR)?;
            each(&[]);
        } else if !record.trim_ascii().is_empty() {
            each(&record);
        }
    }
}

/// Where a reader of JSON is.
#[derive(Default)]
struct Scanner {
    /// What would close each open array and object.
    closers: Vec<u8>,
    in_string: bool,
    escaped: bool,
}

impl Scanner {
    /// Says whether `byte` opens or closes an array or an object.
    fn take(&mut self, byte: u8) -> bool {
        match byte {
            _ if std::mem::take(&mut self.escaped) => {}
            b'\\' => self.escaped = self.in_string,
            b'"' => self.in_string = !self.in_string,
            _ if self.in_string => {}
            b'{' | b'[' => {
                self.closers.push(if byte == b'{' { b'}' } else { b']' });
                return true;
            }
            b'}' | b']' => return self.closers.pop().is_some(),
            _ => {}
        }
        false
    }
}

fn ends_with_events_key(text: &[u8]) -> bool {
    text.trim_ascii_end().strip_suffix(b":").is_some_and(|key| key.trim_ascii_end().ends_with(b"\"events\""))
}

fn split_json(source: impl BufRead, mut each: impl FnMut(&[u8])) -> io::Result<()> {
    let mut scanner = Scanner::default();
    let mut document = Vec::new();
    let mut event = Vec::new();
    // The depth inside an array of events, while in one.
    let mut inside = None;
    // How many arrays of events there have been. Only the first is read.
    let mut arrays = 0;
    for byte in source.bytes() {
        let byte = byte?;
        let bracket = scanner.take(byte);
        let depth = scanner.closers.len();
        match inside {
            Some(events) if depth > events => event.push(byte),
            Some(events) if depth == events => {
                if bracket && arrays == 1 {
                    event.push(byte);
                    each(&event);
                }
                event.clear();
            }
            None if bracket && byte == b'[' && ends_with_events_key(&document) => {
                inside = Some(depth);
                arrays += 1;
                document.push(byte);
                if arrays == 1 {
                    each(&document.iter().chain(scanner.closers.iter().rev()).copied().collect::<Vec<u8>>());
                }
            }
            _ => {
                inside = None;
                if depth > 0 || bracket {
                    document.push(byte);
                }
                if depth == 0 && bracket {
                    each(&std::mem::take(&mut document));
                }
            }
        }
        if event.len().max(document.len()) > LONGEST {
            each(&[]);
            return Ok(());
        }
    }
    if !event.is_empty() {
        each(&[]);
    }
    Ok(())
}
