//! The size of a figure on paper.

use std::str::FromStr;

/// At this scale, the text of a plot is 8 points.
pub const PIXELS_PER_POINT: f64 = 3.0;
const PIXELS_PER_INCH: f64 = 72.0 * PIXELS_PER_POINT;
const PIXELS_PER_CM: f64 = PIXELS_PER_INCH / 2.54;
/// Each unit with its pixels.
const UNITS: [(&str, f64); 5] = [
    ("cm", PIXELS_PER_CM),
    ("mm", PIXELS_PER_CM / 10.0),
    ("in", PIXELS_PER_INCH),
    ("pt", PIXELS_PER_POINT),
    ("px", 1.0),
];
/// The least and the most of a side, in centimetres.
const SIDE_CM: (f64, f64) = (3.0, 100.0);
const LEAST_WIDTH_CM: f64 = 5.0;

/// A width and a height, in pixels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Size {
    pub(super) width: i32,
    pub(super) height: i32,
}

impl Size {
    pub(super) fn centimetres(pixels: i32) -> f64 {
        f64::from(pixels) / PIXELS_PER_CM
    }
}

/// A length without its unit, and the pixels in that unit if it has one.
fn split_unit(text: &str) -> (&str, Option<f64>) {
    let with_unit = UNITS.iter().find_map(|&(unit, pixels)| Some((text.strip_suffix(unit)?, Some(pixels))));
    with_unit.unwrap_or((text, None))
}

impl FromStr for Size {
    type Err = String;

    /// Reads `8.5x6cm` or `8.5cmx6cm`.
    fn from_str(text: &str) -> Result<Self, String> {
        let malformed = || "expected a width, a height and their unit (cm, mm, in, pt or px), as in 8.5x6cm".to_owned();
        let text = text.to_lowercase().replace(' ', "").replace('×', "x");
        let (sides, unit) = split_unit(&text);
        let unit = unit.ok_or_else(malformed)?;
        let (width, height) = sides.rsplit_once('x').ok_or_else(malformed)?;
        let (width, own_unit) = split_unit(width);
        let width = width.parse::<f64>().map_err(|_| malformed())? * own_unit.unwrap_or(unit);
        let height = height.parse::<f64>().map_err(|_| malformed())? * unit;
        let (least, most) = SIDE_CM;
        let is_within = |pixels: f64, least: f64| (least - 1e-6..=most + 1e-6).contains(&(pixels / PIXELS_PER_CM));
        if !is_within(width, LEAST_WIDTH_CM) || !is_within(height, least) {
            return Err(format!(
                "the width must be from {LEAST_WIDTH_CM} to {most} cm, and the height from {least} to {most} cm; \
                 a centimetre is {PIXELS_PER_CM:.0} px"
            ));
        }
        Ok(Self { width: width.round() as i32, height: height.round() as i32 })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_size_takes_any_unit_once_or_twice() {
        for text in ["3x2in", "3in x 144pt", "7.62×5.08CM", "76.2x50.8mm", "648pxx432px"] {
            assert_eq!(text.parse(), Ok(Size { width: 648, height: 432 }), "{text}");
        }
        for text in ["", "8x6", "8cm", "axbcm", "1x6cm", "8x600cm", "nanx6cm", "-8x6cm"] {
            assert!(text.parse::<Size>().is_err(), "{text}");
        }
    }
}
