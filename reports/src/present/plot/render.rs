//! Draws a [`Figure`] with plotters, as PNG or SVG.

use std::sync::Once;

use anyhow::{Context, Result, anyhow};
use plotters::coord::Shift;
use plotters::element::DashedPathElement;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::axis::{Fitted, Scale};
use super::canvas::Canvas;
use super::figure::{Figure, Mark, Panel, Point, Shape, Stroke};
use super::palette::{INK, REFERENCE};

// Lengths and font sizes are in pixels.
const WIDTH: u32 = 1600;
const MARGIN: i32 = 36;
const TEXT_ROOM: i32 = WIDTH as i32 - 2 * MARGIN;
const TEXT: i32 = 30;
const TITLE_HEIGHT: i32 = 116;
const LEGEND_ROW: i32 = 40;
/// From one line of a name on the x axis to the next.
const NAME_LINE: i32 = 34;
const MOST_NAME_LINES: usize = 5;
const SWATCH: i32 = 48;
const WIDEST_Y_NAME: i32 = 640;
const X_TICKS: usize = 10;
const MOST_LEGEND_ENTRIES: usize = 32;
const FONT: &str = "DejaVu Sans, Verdana, sans-serif";

type Area<DB> = DrawingArea<DB, Shift>;
type PlotArea<DB> = DrawingArea<DB, Cartesian2d<Fitted, Fitted>>;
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
    if text_width(text, size) <= room {
        return kept;
    }
    while text_width(&format!("{kept}…"), size) > room && !kept.is_empty() {
        kept.pop();
    }
    kept + "…"
}

/// `name` in lines that are no wider than `room`. A line ends after a sign that parts words.
fn wrapped(name: &str, room: i32) -> Vec<String> {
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

/// The names along a panel's x axis, each with its place and its lines. An axis of numbers has none.
fn names_across(panel: &Panel) -> Vec<(f64, Vec<String>)> {
    if !matches!(panel.x.scale, Scale::Names(_)) {
        return Vec::new();
    }
    let ticks = panel.x.fit(std::iter::empty(), X_TICKS).ticks;
    // Names on the y axis take their room from the x axis.
    let left = match &panel.y.scale {
        Scale::Names(names) => names.iter().map(|name| text_width(name, TEXT)).max().unwrap_or(0).min(WIDEST_Y_NAME),
        _ => 100,
    };
    let room = (WIDTH as i32 - 160 - left) / ticks.len().max(1) as i32 - 12;
    ticks.iter().map(|tick| (tick.value, wrapped(&tick.label, room))).collect()
}

/// The height that the names along a panel's x axis take beyond their first line.
fn room_for_names(panel: &Panel) -> i32 {
    let lines = names_across(panel).iter().map(|(_, lines)| lines.len()).max().unwrap_or(0);
    NAME_LINE * lines.saturating_sub(1) as i32
}

/// A ring as two discs, since the bitmap backend fills a small circle that has a thick outline.
fn ring<P: Copy>(centre: P, colour: RGBColor) -> [Circle<P, i32>; 2] {
    [Circle::new(centre, 10, colour.filled()), Circle::new(centre, 6, WHITE.filled())]
}

struct LegendEntry<'a> {
    mark: &'a Mark,
    /// The mark's label, cut to fit the page.
    label: String,
    /// The middle of its swatch's left edge.
    position: (i32, i32),
}

/// Where everything goes. The legend has rows of its own, so it never covers data.
struct Layout<'a> {
    legend: Vec<LegendEntry<'a>>,
    /// The height of the titles and the legend together.
    head_height: i32,
    panel_heights: Vec<i32>,
}

impl<'a> Layout<'a> {
    fn new(figure: &'a Figure) -> Self {
        let mut legend: Vec<LegendEntry<'_>> = Vec::new();
        let mut x = MARGIN;
        let mut y = TITLE_HEIGHT;
        for mark in figure.panels.iter().flat_map(|panel| &panel.marks) {
            let Some(label) = &mark.label else { continue };
            if legend.len() >= MOST_LEGEND_ENTRIES || legend.iter().any(|entry| entry.mark.label == mark.label) {
                continue;
            }
            let label = fitting(label, TEXT, WIDTH as i32 - 4 * MARGIN - SWATCH);
            let width = SWATCH + 12 + text_width(&label, TEXT);
            if x + width > WIDTH as i32 - MARGIN {
                x = MARGIN;
                y += LEGEND_ROW;
            }
            legend.push(LegendEntry { mark, label, position: (x, y + LEGEND_ROW / 2) });
            x += width + 44;
        }
        let head_height = if legend.is_empty() { y } else { y + LEGEND_ROW };
        let panel_heights = figure
            .panels
            .iter()
            .map(|panel| panel_height(panel, figure.panels.len()) + room_for_names(panel))
            .collect();
        Self { legend, head_height, panel_heights }
    }

    fn height(&self) -> u32 {
        (self.head_height + self.panel_heights.iter().sum::<i32>()) as u32
    }
}

/// The height of a panel in a figure that has this many `panels`. A long list of names needs a line for each.
fn panel_height(panel: &Panel, panels: usize) -> i32 {
    if let Scale::Names(names) = &panel.y.scale
        && names.len() > 14
    {
        return 130 + 38 * names.len().min(100) as i32;
    }
    match panels {
        1 => 740,
        2 => 450,
        _ => 380,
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
    page.fill(&WHITE)?;
    page.draw_text(&fitting(&figure.title, 40, TEXT_ROOM), &font(40), (MARGIN, 22))?;
    page.draw_text(&fitting(&figure.subtitle, 26, TEXT_ROOM), &font(26).color(&REFERENCE), (MARGIN, 72))?;
    for entry in &layout.legend {
        draw_legend_entry(page, entry)?;
    }
    let axes: Vec<Axes> =
        figure.panels.iter().zip(&layout.panel_heights).map(|(panel, &height)| fit(panel, height)).collect();
    // The panels line up, so each leaves room for the widest label of any.
    let widest_tick =
        axes.iter().flat_map(|axes| &axes.y.ticks).map(|tick| text_width(&tick.label, TEXT)).max().unwrap_or(0);
    let (_, mut rest) = page.split_vertically(layout.head_height);
    for (index, axes) in axes.into_iter().enumerate() {
        let (area, below) = rest.split_vertically(layout.panel_heights[index]);
        draw_panel(&area, &figure.panels[index], axes, widest_tick)?;
        rest = below;
    }
    page.present()
}

fn draw_legend_entry<DB: DrawingBackend>(page: &Area<DB>, entry: &LegendEntry<'_>) -> Outcome<DB> {
    let (x, y) = entry.position;
    let colour = entry.mark.colour;
    match entry.mark.shape {
        Shape::Line(_, Stroke::Dashed) => {
            for start in [x, x + 18, x + 36] {
                page.draw(&PathElement::new([(start, y), (start + 12, y)], colour.stroke_width(3)))?;
            }
        }
        Shape::Line(_, stroke) => {
            let width = if stroke == Stroke::Thin { 2 } else { 5 };
            page.draw(&PathElement::new([(x, y), (x + SWATCH, y)], colour.stroke_width(width)))?;
        }
        Shape::Dots(_) => page.draw(&Circle::new((x + SWATCH / 2, y), 8, colour.filled()))?,
        Shape::Rings(_) => {
            for disc in ring((x + SWATCH / 2, y), colour) {
                page.draw(&disc)?;
            }
        }
        _ => page.draw(&Rectangle::new([(x, y - 12), (x + SWATCH, y + 12)], colour.filled()))?,
    }
    page.draw_text(&entry.label, &font(TEXT).pos(Pos::new(HPos::Left, VPos::Center)), (x + SWATCH + 12, y))
}

struct Axes {
    x: Fitted,
    y: Fitted,
}

/// A panel's axes, fitted to its marks, with their labels cut to the room that they have.
fn fit(panel: &Panel, height: i32) -> Axes {
    let points: Vec<Point> = panel.marks.iter().flat_map(Mark::points).collect();
    let most_y_ticks = if matches!(panel.y.scale, Scale::Names(_)) { 50 } else { height as usize / 70 };
    let mut x = panel.x.fit(points.iter().map(|&(x, _)| x), X_TICKS);
    let mut y = panel.y.fit(points.iter().map(|&(_, y)| y), most_y_ticks);
    if matches!(panel.x.scale, Scale::Names(_)) {
        // These are drawn apart, since plotters cannot break a label into lines.
        for tick in &mut x.ticks {
            tick.label.clear();
        }
    }
    for tick in &mut y.ticks {
        tick.label = fitting(&tick.label, TEXT, WIDEST_Y_NAME);
    }
    Axes { x, y }
}

fn draw_panel<DB: DrawingBackend>(area: &Area<DB>, panel: &Panel, axes: Axes, widest_tick: i32) -> Outcome<DB> {
    if let Some(heading) = &panel.heading {
        area.draw_text(&fitting(heading, TEXT, TEXT_ROOM - 200), &font(TEXT), (widest_tick + 90, 4))?;
    }
    let mut chart = ChartBuilder::on(area)
        .margin(20)
        .margin_top(if panel.heading.is_some() { 44 } else { 20 })
        .margin_right(50)
        .x_label_area_size(84 + room_for_names(panel))
        .y_label_area_size(widest_tick + 70)
        .build_cartesian_2d(axes.x, axes.y)?;
    chart
        .configure_mesh()
        .x_desc(&panel.x.title)
        .y_desc(&panel.y.title)
        .label_style(font(TEXT))
        .axis_desc_style(font(TEXT))
        .bold_line_style(RGBColor(228, 228, 228).stroke_width(2))
        .axis_style(INK.stroke_width(2))
        .set_all_tick_mark_size(8)
        .draw()?;
    let (left, top) = area.get_base_pixel();
    for (place, lines) in names_across(panel) {
        let (x, y) = chart.backend_coord(&(place, f64::NEG_INFINITY));
        for (index, line) in (0..).zip(&lines) {
            let style = font(TEXT).pos(Pos::new(HPos::Center, VPos::Top));
            area.draw_text(line, &style, (x - left, y - top + 16 + NAME_LINE * index))?;
        }
    }
    for mark in &panel.marks {
        draw_mark(chart.plotting_area(), mark)?;
    }
    Ok(())
}

fn draw_mark<DB: DrawingBackend>(area: &PlotArea<DB>, mark: &Mark) -> Outcome<DB> {
    let colour = mark.colour;
    match &mark.shape {
        Shape::Line(points, stroke) => {
            for run in points.split(|(_, y)| y.is_nan()) {
                draw_line(area, run, *stroke, colour)?;
            }
        }
        Shape::Dots(points) => {
            let is_crowded = points.len() > 60;
            let radius = if is_crowded { 3 } else { 7 };
            let opacity = if is_crowded { 0.6 } else { 0.9 };
            for &point in points {
                area.draw(&Circle::new(point, radius, colour.mix(opacity).filled()))?;
            }
        }
        Shape::Rings(points) => {
            for disc in points.iter().flat_map(|&point| ring(point, colour)) {
                area.draw(&disc)?;
            }
        }
        Shape::Boxes(boxes) => {
            for &corners in boxes {
                area.draw(&Rectangle::new(corners, colour.filled()))?;
            }
        }
        Shape::Veil(end) => {
            area.draw(&Rectangle::new([(0.0, f64::NEG_INFINITY), (*end, f64::INFINITY)], colour.mix(0.45).filled()))?;
        }
        Shape::Band(spans) => {
            let mut outline: Vec<Point> = spans.iter().map(|span| (span.x, span.low)).collect();
            outline.extend(spans.iter().rev().map(|span| (span.x, span.high)));
            area.draw(&Polygon::new(outline, colour.mix(0.2).filled()))?;
        }
        Shape::Text(point, text) => {
            let style = font(TEXT - 2).color(&colour).pos(Pos::new(HPos::Center, VPos::Center));
            area.draw(&Text::new(text.as_str(), *point, style))?;
        }
    }
    Ok(())
}

/// Draws an unbroken line. A line of one point is drawn as a dot.
fn draw_line<DB: DrawingBackend>(
    area: &PlotArea<DB>,
    points: &[Point],
    stroke: Stroke,
    colour: RGBColor,
) -> Outcome<DB> {
    if let [only] = points {
        return area.draw(&Circle::new(*only, 4, colour.filled()));
    }
    match stroke {
        Stroke::Solid => area.draw(&PathElement::new(points, colour.stroke_width(3))),
        Stroke::Thin => area.draw(&PathElement::new(points, colour.stroke_width(2))),
        Stroke::Dashed => area.draw(&DashedPathElement::new(points.iter().copied(), 14, 10, colour.stroke_width(3))),
    }
}
