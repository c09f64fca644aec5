//! A figure as the bytes of a PNG, SVG or PDF file. Each has its size on paper.

use anyhow::{Context, Result, anyhow};
use plotters::prelude::*;

use super::canvas::Canvas;
use super::layout::Layout;
use super::pdf::{PdfCanvas, PdfPage};
use super::render::draw;
use super::size::PIXELS_PER_POINT;

const POINTS_PER_METRE: f64 = 72.0 / 0.0254;

fn pixels(layout: &Layout<'_>) -> (u32, u32) {
    (layout.width as u32, layout.height() as u32)
}

pub fn png(layout: &Layout<'_>) -> Result<Vec<u8>> {
    let (width, height) = pixels(layout);
    let mut pixmap = tiny_skia::Pixmap::new(width, height).context("the figure is too large")?;
    draw(&Canvas(&mut pixmap).into_drawing_area(), layout).map_err(|error| anyhow!("{error}"))?;
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, width, height);
    let density = (PIXELS_PER_POINT * POINTS_PER_METRE).round() as u32;
    encoder.set_pixel_dims(Some(png::PixelDimensions { xppu: density, yppu: density, unit: png::Unit::Meter }));
    encoder.set_color(png::ColorType::Rgba);
    encoder.set_compression(png::Compression::Fast);
    encoder.set_filter(png::Filter::Up);
    encoder.write_header()?.write_image_data(pixmap.data())?;
    Ok(bytes)
}

pub fn svg(layout: &Layout<'_>) -> Result<String> {
    let (width, height) = pixels(layout);
    let mut svg = String::new();
    draw(&SVGBackend::with_string(&mut svg, (width, height)).into_drawing_area(), layout)
        .map_err(|error| anyhow!("{error}"))?;
    let [across, down] = [width, height].map(|pixels| f64::from(pixels) / PIXELS_PER_POINT);
    Ok(svg.replacen(
        &format!("<svg width=\"{width}\" height=\"{height}\""),
        &format!("<svg stroke-linejoin=\"bevel\" width=\"{across:.2}pt\" height=\"{down:.2}pt\""),
        1,
    ))
}

pub fn pdf(layout: &Layout<'_>) -> Result<Vec<u8>> {
    let mut page = PdfPage::new(pixels(layout))?;
    draw(&PdfCanvas(&mut page).into_drawing_area(), layout).map_err(|error| anyhow!("{error}"))?;
    Ok(page.finish())
}
