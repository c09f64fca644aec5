//! A plotters backend for PDF. It draws text as outlines, so the file needs no font.

use std::collections::BTreeSet;
use std::convert::Infallible;

use anyhow::Result;
use pdf_writer::types::LineJoinStyle;
use pdf_writer::{Content, Finish, Name, Pdf, Rect, Ref};
use plotters_backend::text_anchor::{HPos, VPos};
use plotters_backend::{
    BackendColor, BackendCoord, BackendStyle, BackendTextStyle, DrawingBackend, DrawingErrorKind, FontTransform,
};
use ttf_parser::{Face, GlyphId, OutlineBuilder};

use super::size::PIXELS_PER_POINT;

type Outcome = Result<(), DrawingErrorKind<Infallible>>;

const POINTS_PER_PIXEL: f32 = (1.0 / PIXELS_PER_POINT) as f32;
/// A font's size in plotters, over the size of its em.
const SIZE_PER_EM: f32 = 1.24;
/// The corners of the polygon that stands for a circle.
const CIRCLE_CORNERS: u8 = 20;

pub struct PdfPage {
    /// In pixels.
    size: (u32, u32),
    content: Content,
    face: Face<'static>,
    /// Each opacity that has been used, in per cent.
    opacities: BTreeSet<u8>,
}

fn state_name(opacity: u8) -> String {
    format!("A{opacity}")
}

impl PdfPage {
    pub fn new(size: (u32, u32)) -> Result<Self> {
        let mut content = Content::new();
        // Plotters counts pixels down from the top, and PDF counts points up from the bottom.
        content.transform([POINTS_PER_PIXEL, 0.0, 0.0, -POINTS_PER_PIXEL, 0.0, size.1 as f32 * POINTS_PER_PIXEL]);
        content.set_line_join(LineJoinStyle::BevelJoin);
        Ok(Self { size, content, face: Face::parse(dejavu::sans::regular(), 0)?, opacities: BTreeSet::new() })
    }

    pub fn finish(self) -> Vec<u8> {
        let [catalog, pages, page_id, content] = [1, 2, 3, 4].map(Ref::new);
        let mut pdf = Pdf::new();
        // Later versions make pdfTeX warn.
        pdf.set_version(1, 5);
        pdf.catalog(catalog).pages(pages);
        pdf.pages(pages).kids([page_id]).count(1);
        let mut page = pdf.page(page_id);
        let (width, height) = self.size;
        page.media_box(Rect::new(0.0, 0.0, width as f32 * POINTS_PER_PIXEL, height as f32 * POINTS_PER_PIXEL));
        page.parent(pages).contents(content);
        let state_id = |opacity: u8| Ref::new(5 + i32::from(opacity));
        let mut resources = page.resources();
        let mut states = resources.ext_g_states();
        for &opacity in &self.opacities {
            states.pair(Name(state_name(opacity).as_bytes()), state_id(opacity));
        }
        states.finish();
        resources.finish();
        page.finish();
        for &opacity in &self.opacities {
            let alpha = f32::from(opacity) / 100.0;
            pdf.ext_graphics(state_id(opacity)).non_stroking_alpha(alpha).stroking_alpha(alpha);
        }
        pdf.stream(content, &self.content.finish());
        pdf.finish()
    }

    /// Sets the colour for both filling and stroking.
    fn set_colour(&mut self, colour: BackendColor) {
        let opacity = (colour.alpha * 100.0).round() as u8;
        self.opacities.insert(opacity);
        self.content.set_parameters(Name(state_name(opacity).as_bytes()));
        let [red, green, blue] = <[u8; 3]>::from(colour.rgb).map(|channel| f32::from(channel) / 255.0);
        self.content.set_fill_rgb(red, green, blue).set_stroke_rgb(red, green, blue);
    }

    /// Starts a path through the points. False if there are none.
    fn trace(&mut self, mut points: impl Iterator<Item = (f32, f32)>, colour: BackendColor) -> bool {
        let Some((x, y)) = points.next() else { return false };
        self.set_colour(colour);
        self.content.move_to(x, y);
        for (x, y) in points {
            self.content.line_to(x, y);
        }
        true
    }

    fn fill(&mut self, corners: impl Iterator<Item = (f32, f32)>, colour: BackendColor) -> Outcome {
        if self.trace(corners, colour) {
            self.content.fill_nonzero();
        }
        Ok(())
    }

    /// A glyph's width, in the font's units.
    fn advance(&self, glyph: GlyphId) -> f32 {
        f32::from(self.face.glyph_hor_advance(glyph).unwrap_or(0))
    }
}

/// Adds the outline of a glyph to a page, in the font's units.
struct Pen<'a> {
    content: &'a mut Content,
    /// The glyph's origin.
    origin: (f32, f32),
    /// Where the outline has got to, from the origin.
    last: (f32, f32),
}

impl OutlineBuilder for Pen<'_> {
    fn move_to(&mut self, x: f32, y: f32) {
        self.content.move_to(self.origin.0 + x, self.origin.1 + y);
        self.last = (x, y);
    }

    fn line_to(&mut self, x: f32, y: f32) {
        self.content.line_to(self.origin.0 + x, self.origin.1 + y);
        self.last = (x, y);
    }

    /// PDF has only cubic curves. Their control points are two thirds of the way from each end to the quadratic's.
    fn quad_to(&mut self, control_x: f32, control_y: f32, x: f32, y: f32) {
        let toward = |end: f32, control: f32| ((end + 2.0 * control) / 3.0).round();
        let (last_x, last_y) = self.last;
        self.curve_to(
            toward(last_x, control_x),
            toward(last_y, control_y),
            toward(x, control_x),
            toward(y, control_y),
            x,
            y,
        );
    }

    fn curve_to(&mut self, x1: f32, y1: f32, x2: f32, y2: f32, x: f32, y: f32) {
        let (left, base) = self.origin;
        self.content.cubic_to(left + x1, base + y1, left + x2, base + y2, left + x, base + y);
        self.last = (x, y);
    }

    fn close(&mut self) {
        self.content.close_path();
    }
}

fn as_floats((x, y): BackendCoord) -> (f32, f32) {
    (x as f32, y as f32)
}

pub struct PdfCanvas<'a>(pub &'a mut PdfPage);

impl DrawingBackend for PdfCanvas<'_> {
    type ErrorType = Infallible;

    fn get_size(&self) -> (u32, u32) {
        self.0.size
    }

    fn ensure_prepared(&mut self) -> Outcome {
        Ok(())
    }

    fn present(&mut self) -> Outcome {
        Ok(())
    }

    fn draw_pixel(&mut self, (x, y): BackendCoord, colour: BackendColor) -> Outcome {
        self.draw_rect((x, y), (x + 1, y + 1), &colour, true)
    }

    fn draw_line<S: BackendStyle>(&mut self, from: BackendCoord, to: BackendCoord, style: &S) -> Outcome {
        self.draw_path([from, to], style)
    }

    fn draw_path<S: BackendStyle, I: IntoIterator<Item = BackendCoord>>(&mut self, points: I, style: &S) -> Outcome {
        self.0.content.set_line_width(style.stroke_width() as f32);
        if self.0.trace(points.into_iter().map(as_floats), style.color()) {
            self.0.content.stroke();
        }
        Ok(())
    }

    /// Fills the rectangle whatever the last argument says, since the plots have only filled rectangles.
    fn draw_rect<S: BackendStyle>(&mut self, from: BackendCoord, to: BackendCoord, style: &S, _: bool) -> Outcome {
        self.fill_polygon([from, (to.0, from.1), to, (from.0, to.1)], style)
    }

    fn draw_circle<S: BackendStyle>(&mut self, centre: BackendCoord, radius: u32, style: &S, _: bool) -> Outcome {
        let (x, y) = as_floats(centre);
        let corner = |index: u8| {
            let (sine, cosine) = (f32::from(index) * std::f32::consts::TAU / f32::from(CIRCLE_CORNERS)).sin_cos();
            (x + radius as f32 * cosine, y + radius as f32 * sine)
        };
        self.0.fill((0..CIRCLE_CORNERS).map(corner), style.color())
    }

    fn fill_polygon<S: BackendStyle, I: IntoIterator<Item = BackendCoord>>(&mut self, points: I, style: &S) -> Outcome {
        self.0.fill(points.into_iter().map(as_floats), style.color())
    }

    /// The plots' text is level, or runs up along a y axis.
    fn draw_text<S: BackendTextStyle>(&mut self, text: &str, style: &S, anchor: BackendCoord) -> Outcome {
        let page = &mut *self.0;
        let glyphs: Vec<GlyphId> = text.chars().map(|c| page.face.glyph_index(c).unwrap_or_default()).collect();
        let em = f32::from(page.face.units_per_em());
        let width: f32 = glyphs.iter().map(|&glyph| page.advance(glyph)).sum();
        let mut left = match style.anchor().h_pos {
            HPos::Left => 0.0,
            HPos::Center => (-width / 2.0).round(),
            HPos::Right => -width,
        };
        let ems_below_anchor = match style.anchor().v_pos {
            VPos::Top => 0.76,
            VPos::Center => 0.32,
            VPos::Bottom => -0.24,
        };
        let scale = style.size() as f32 / SIZE_PER_EM / em;
        let (x, y) = as_floats(anchor);
        page.set_colour(style.color());
        page.content.save_state().transform(match style.transform() {
            FontTransform::Rotate270 => [0.0, -scale, -scale, 0.0, x, y],
            _ => [scale, 0.0, 0.0, -scale, x, y],
        });
        for glyph in glyphs {
            let mut pen =
                Pen { content: &mut page.content, origin: (left, (-ems_below_anchor * em).round()), last: (0.0, 0.0) };
            if page.face.outline_glyph(glyph, &mut pen).is_some() {
                page.content.fill_nonzero();
            }
            left += page.advance(glyph);
        }
        page.content.restore_state();
        Ok(())
    }
}
