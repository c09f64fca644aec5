//! Draws a [`Figure`] with plotters, as PNG or SVG.

use std::sync::Once;

use anyhow::{Context, Result, anyhow};
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::axis::{Fitted, Scale};
use super::canvas::Canvas;
use super::figure::{Figure, Mark, Panel, Shape, Stroke};
use super::palette::{INK, REFERENCE};

const WIDTH: u32 = 1600;
const MARGIN: i32 = 36;
const TEXT: i32 = 30;
const TITLE_HEIGHT: i32 = 116;
const LEGEND_ROW: i32 = 40;
const SWATCH: i32 = 48;
const FONT: &str = "DejaVu Sans, Verdana, sans-serif";

type Area<DB> = DrawingArea<DB, Shift>;
type Chart<'a, DB> = ChartContext<'a, DB, Cartesian2d<Fitted, Fitted>>;
type Outcome<DB> = Result<(), DrawingAreaErrorKind<<DB as DrawingBackend>::ErrorType>>;

fn font(size: i32) -> TextStyle<'static> {
    static REGISTER: Once = Once::new();
    REGISTER.call_once(|| {
        assert!(
            plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular()).is_ok(),
            "the built-in font is valid"
        )
    });
    (FONT, size).into_font().color(&INK)
}

fn text_width(text: &str, size: i32) -> i32 {
    font(size).font.box_size(text).map_or(0, |(width, _)| width as i32)
}

/// `text`, cut with an ellipsis if it is wider than `room`.
fn fitting(text: &str, size: i32, room: i32) -> String {
    let mut kept = text.to_owned();
    while text_width(&kept, size) > room && kept.pop().is_some() {}
    if kept.len() < text.len() { kept + "…" } else { kept }
}

/// Two discs, since the bitmap backend fills a small circle that has a thick outline.
fn ring<P: Copy>(centre: P, colour: RGBColor) -> [Circle<P, i32>; 2] {
    [Circle::new(centre, 10, colour.filled()), Circle::new(centre, 6, WHITE.filled())]
}

/// Where everything goes. The legend has rows of its own, so it never covers data.
struct Layout<'a> {
    legend: Vec<(&'a Mark, String, (i32, i32))>,
    head: i32,
    panels: Vec<i32>,
}

impl<'a> Layout<'a> {
    fn new(figure: &'a Figure) -> Self {
        let (mut legend, mut x, mut y) = (Vec::<(&Mark, String, _)>::new(), MARGIN, TITLE_HEIGHT);
        for mark in figure.panels.iter().flat_map(|panel| &panel.marks) {
            let Some(label) = mark
                .label
                .as_ref()
                .filter(|_| legend.len() < 32 && legend.iter().all(|(other, ..)| other.label != mark.label))
            else {
                continue;
            };
            let label = fitting(label, TEXT, WIDTH as i32 - 4 * MARGIN - SWATCH);
            let width = SWATCH + 12 + text_width(&label, TEXT);
            if x + width > WIDTH as i32 - MARGIN {
                (x, y) = (MARGIN, y + LEGEND_ROW);
            }
            legend.push((mark, label, (x, y + LEGEND_ROW / 2)));
            x += width + 44;
        }
        let height = |panel: &Panel| match &panel.y.scale {
            Scale::Names(names) if names.len() > 14 => 130 + 38 * names.len().min(100) as i32,
            _ if figure.panels.len() == 1 => 740,
            _ if figure.panels.len() > 2 => 380,
            _ => 450,
        };
        Self {
            head: y + if legend.is_empty() { 0 } else { LEGEND_ROW },
            legend,
            panels: figure.panels.iter().map(height).collect(),
        }
    }

    fn height(&self) -> u32 {
        (self.head + self.panels.iter().sum::<i32>()) as u32
    }
}

pub fn png(figure: &Figure) -> Result<Vec<u8>> {
    let layout = Layout::new(figure);
    let mut pixmap = tiny_skia::Pixmap::new(WIDTH, layout.height()).context("the figure is too large")?;
    draw(&Canvas(&mut pixmap).into_drawing_area(), figure, &layout).map_err(|error| anyhow!("{error}"))?;
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, WIDTH, layout.height());
    encoder.set_color(png::ColorType::Rgba);
    encoder.set_compression(png::Compression::Fast);
    encoder.set_filter(png::Filter::Up);
    encoder.write_header()?.write_image_data(pixmap.data())?;
    Ok(bytes)
}

pub fn svg(figure: &Figure) -> Result<String> {
    let layout = Layout::new(figure);
    let mut svg = String::new();
    draw(&SVGBackend::with_string(&mut svg, (WIDTH, layout.height())).into_drawing_area(), figure, &layout)
        .map_err(|error| anyhow!("{error}"))?;
    Ok(svg.replacen("<svg ", "<svg stroke-linejoin=\"bevel\" ", 1))
}

fn draw<DB: DrawingBackend>(page: &Area<DB>, figure: &Figure, layout: &Layout<'_>) -> Outcome<DB> {
    let room = WIDTH as i32 - 2 * MARGIN;
    page.fill(&WHITE)?;
    page.draw_text(&fitting(&figure.title, 40, room), &font(40), (MARGIN, 22))?;
    page.draw_text(&fitting(&figure.subtitle, 26, room), &font(26).color(&REFERENCE), (MARGIN, 72))?;
    for &(mark, ref label, (x, y)) in &layout.legend {
        match mark.shape {
            Shape::Line(_, Stroke::Dashed) => [0, 18, 36].iter().try_for_each(|at| {
                page.draw(&PathElement::new([(x + at, y), (x + at + 12, y)], mark.colour.stroke_width(3)))
            })?,
            Shape::Line(_, stroke) => page.draw(&PathElement::new(
                [(x, y), (x + SWATCH, y)],
                mark.colour.stroke_width(if stroke == Stroke::Thin { 2 } else { 5 }),
            ))?,
            Shape::Dots(_) => page.draw(&Circle::new((x + SWATCH / 2, y), 8, mark.colour.filled()))?,
            Shape::Rings(_) => ring((x + SWATCH / 2, y), mark.colour).iter().try_for_each(|disc| page.draw(disc))?,
            _ => page.draw(&Rectangle::new([(x, y - 12), (x + SWATCH, y + 12)], mark.colour.filled()))?,
        }
        page.draw_text(label, &font(TEXT).pos(Pos::new(HPos::Left, VPos::Center)), (x + SWATCH + 12, y))?;
    }
    let axes: Vec<(Fitted, Fitted)> =
        figure.panels.iter().zip(&layout.panels).map(|(panel, &height)| fit(panel, height)).collect();
    let widest_tick =
        axes.iter().flat_map(|(_, y)| &y.ticks).map(|(_, label)| text_width(label, TEXT)).max().unwrap_or(0);
    let mut rest = page.split_vertically(layout.head).1;
    for ((panel, (x, y)), &height) in figure.panels.iter().zip(axes).zip(&layout.panels) {
        let (area, below) = rest.split_vertically(height);
        rest = below;
        if let Some(heading) = &panel.heading {
            area.draw_text(&fitting(heading, TEXT, room - 200), &font(TEXT), (widest_tick + 90, 4))?;
        }
        let mut chart = ChartBuilder::on(&area)
            .margin(20)
            .margin_top(if panel.heading.is_some() { 44 } else { 20 })
            .margin_right(50)
            .x_label_area_size(84)
            .y_label_area_size(widest_tick + 70)
            .build_cartesian_2d(x, y)?;
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(&panel.x.title).y_desc(&panel.y.title).label_style(font(TEXT)).axis_desc_style(font(TEXT));
        mesh.bold_line_style(RGBColor(228, 228, 228).stroke_width(2))
            .axis_style(INK.stroke_width(2))
            .set_all_tick_mark_size(8)
            .draw()?;
        panel.marks.iter().try_for_each(|mark| draw_mark(&mut chart, mark))?;
    }
    page.present()
}

fn fit(panel: &Panel, height: i32) -> (Fitted, Fitted) {
    let points: Vec<_> = panel.marks.iter().flat_map(Mark::points).collect();
    let rows = if matches!(panel.y.scale, Scale::Names(_)) { 50 } else { height as usize / 70 };
    let (mut x, mut y) =
        (panel.x.fit(points.iter().map(|point| point.0), 10), panel.y.fit(points.iter().map(|point| point.1), rows));
    let room = (WIDTH as i32 - 300) / x.ticks.len().max(1) as i32;
    if matches!(panel.x.scale, Scale::Names(_)) {
        x.ticks.iter_mut().for_each(|(_, label)| *label = fitting(label, TEXT, room));
    }
    y.ticks.iter_mut().for_each(|(_, label)| *label = fitting(label, TEXT, 640));
    (x, y)
}

fn draw_mark<DB: DrawingBackend>(chart: &mut Chart<'_, DB>, mark: &Mark) -> Outcome<DB> {
    let colour = mark.colour;
    let area = chart.plotting_area();
    match &mark.shape {
        Shape::Line(points, stroke) => points.split(|point| point.1.is_nan()).try_for_each(|run| match (run, stroke) {
            ([only], _) => area.draw(&Circle::new(*only, 4, colour.filled())),
            (_, Stroke::Solid) => area.draw(&PathElement::new(run, colour.stroke_width(3))),
            (_, Stroke::Thin) => area.draw(&PathElement::new(run, colour.stroke_width(2))),
            (_, Stroke::Dashed) => area.draw(&plotters::element::DashedPathElement::new(
                run.iter().copied(),
                14,
                10,
                colour.stroke_width(3),
            )),
        }),
        Shape::Dots(points) => {
            let (radius, opacity) = if points.len() > 60 { (3, 0.6) } else { (7, 0.9) };
            points.iter().try_for_each(|&point| area.draw(&Circle::new(point, radius, colour.mix(opacity).filled())))
        }
        Shape::Rings(points) => {
            points.iter().flat_map(|&point| ring(point, colour)).try_for_each(|disc| area.draw(&disc))
        }
        Shape::Boxes(boxes) => {
            boxes.iter().try_for_each(|&corners| area.draw(&Rectangle::new(corners, colour.filled())))
        }
        Shape::Veil(end) => {
            area.draw(&Rectangle::new([(0.0, f64::NEG_INFINITY), (*end, f64::INFINITY)], colour.mix(0.45).filled()))
        }
        Shape::Band(columns) => {
            let outline: Vec<_> = columns
                .iter()
                .map(|&(x, low, _)| (x, low))
                .chain(columns.iter().rev().map(|&(x, _, high)| (x, high)))
                .collect();
            area.draw(&Polygon::new(outline, colour.mix(0.2).filled()))
        }
        Shape::Text(point, text) => area.draw(&Text::new(
            text.as_str(),
            *point,
            font(TEXT - 2).color(&colour).pos(Pos::new(HPos::Center, VPos::Center)),
        )),
    }
}
