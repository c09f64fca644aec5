//! The plots' font, and fitting text to the room that it has. Sizes and widths are in pixels.

use std::sync::Once;

use plotters::prelude::*;

use super::palette::INK;

/// The size of most text.
pub const TEXT: i32 = 30;
const MOST_NAME_LINES: usize = 5;
const FONT: &str = "DejaVu Sans, Verdana, sans-serif";

pub fn font(size: i32) -> TextStyle<'static> {
    static REGISTER: Once = Once::new();
    REGISTER.call_once(|| {
        assert!(
            plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular()).is_ok(),
            "the built-in font is valid"
        )
    });
    (FONT, size).into_font().color(&INK)
}

pub fn text_width(text: &str, size: i32) -> i32 {
    font(size).font.box_size(text).map_or(0, |(width, _)| width as i32)
}

/// `text`, cut with an ellipsis if it is wider than `room`.
pub fn fitting(text: &str, size: i32, room: i32) -> String {
    let mut kept = text.to_owned();
    if text_width(text, size) <= room {
        return kept;
    }
    while text_width(&format!("{kept}…"), size) > room && !kept.is_empty() {
        kept.pop();
    }
    kept + "…"
}

/// `name` in lines that are no wider than `room`. A line ends after a sign that parts words.
pub fn wrapped(name: &str, room: i32) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in name.split_inclusive(['+', '=', '_', '-', '|', ',', ' ', '/']) {
        let is_full = lines.len() == MOST_NAME_LINES;
        match lines.last_mut() {
            Some(line) if is_full || text_width(&format!("{line}{word}"), TEXT) <= room => line.push_str(word),
            _ => lines.push(word.to_owned()),
        }
    }
    lines.iter().map(|line| fitting(line, TEXT, room)).collect()
}
