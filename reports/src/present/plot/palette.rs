//! Colours that stay apart for colour-blind readers.

use plotters::style::RGBColor;

pub const INK: RGBColor = RGBColor(30, 30, 30);
pub const REFERENCE: RGBColor = RGBColor(90, 90, 90);
/// The cover over what the statistics leave out.
pub const VEIL: RGBColor = RGBColor(200, 200, 200);

/// Okabe and Ito's set without its yellow, which is faint on white, then two of Paul Tol's.
pub const COLOURS: [RGBColor; 8] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(51, 34, 136),
    RGBColor(153, 153, 51),
];

pub fn colour(index: usize) -> RGBColor {
    COLOURS[index % COLOURS.len()]
}

/// `colour` thinned with white; a `strength` of 1 leaves it as it is.
pub fn tint(RGBColor(red, green, blue): RGBColor, strength: f64) -> RGBColor {
    let thin = |channel: u8| (255.0 - f64::from(255 - channel) * strength) as u8;
    RGBColor(thin(red), thin(green), thin(blue))
}
