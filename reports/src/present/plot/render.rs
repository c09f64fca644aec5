//! Draws a figure with plotters, on any of its backends. Lengths and font sizes are in pixels.

use plotters::coord::Shift;
use plotters::element::DashedPathElement;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::axis::{Fitted, Scale};
use super::figure::{Mark, Panel, Point, Shape, Stroke};
use super::layout::{Layout, LegendEntry, MARGIN, NAME_LINE, SWATCH};
use super::palette::{INK, REFERENCE};
use super::symbols::{self, Symbol};
use super::text::{TEXT, fitting, font, text_width};

/// More dots than this are drawn small.
const MOST_LARGE_DOTS: usize = 60;

type Area<DB> = DrawingArea<DB, Shift>;
type PlotArea<DB> = DrawingArea<DB, Cartesian2d<Fitted, Fitted>>;
type Outcome<DB> = Result<(), DrawingAreaErrorKind<<DB as DrawingBackend>::ErrorType>>;

/// A ring as two discs, since the bitmap backend fills a small circle that has a thick outline.
fn ring<P: Copy>(centre: P, colour: RGBColor) -> [Circle<P, i32>; 2] {
    [Circle::new(centre, 10, colour.filled()), Circle::new(centre, 6, WHITE.filled())]
}

pub fn draw<DB: DrawingBackend>(page: &Area<DB>, layout: &Layout<'_>) -> Outcome<DB> {
    let figure = layout.figure;
    page.fill(&WHITE)?;
    if layout.has_title {
        let room = layout.width - 2 * MARGIN;
        page.draw_text(&fitting(&figure.title, 40, room), &font(40), (MARGIN, 22))?;
        page.draw_text(&fitting(&figure.subtitle, 26, room), &font(26).color(&REFERENCE), (MARGIN, 72))?;
    }
    let has_symbols = symbols::are_needed(figure);
    for entry in &layout.legend {
        draw_legend_entry(page, entry)?;
        if has_symbols && let Some(symbol) = Symbol::of(entry.mark) {
            let (x, y) = entry.position;
            page.draw(&Polygon::new(symbol.at((x + SWATCH / 2, y)), entry.mark.colour.filled()))?;
        }
    }
    let axes: Vec<Axes> =
        figure.panels.iter().zip(&layout.panel_heights).map(|(panel, &height)| fit(layout, panel, height)).collect();
    // The panels line up, so each leaves room for the widest labels of any.
    let left = axes.iter().map(Axes::room_on_left).max().unwrap_or(0);
    let painter = Painter { layout, left, has_symbols };
    let (_, mut rest) = page.split_vertically(layout.head_height);
    for (index, axes) in axes.into_iter().enumerate() {
        let (area, below) = rest.split_vertically(layout.panel_heights[index]);
        painter.draw_panel(&area, &figure.panels[index], axes)?;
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
        Shape::Bar(_) => page.draw(&PathElement::new([(x, y), (x + SWATCH, y)], colour.stroke_width(3)))?,
        Shape::Dots(_) => page.draw(&Circle::new((x + SWATCH / 2, y), 6, colour.filled()))?,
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
    /// The lines of the y axis's title.
    y_title: Vec<String>,
}

impl Axes {
    /// The width of the y axis's title and its ticks' labels.
    fn room_on_left(&self) -> i32 {
        let widest_tick = self.y.ticks.iter().map(|tick| text_width(&tick.label, TEXT)).max().unwrap_or(0);
        widest_tick + 36 + NAME_LINE * self.y_title.len() as i32
    }
}

/// A title in one line, or in two if it is longer than `room`. The unit in brackets then has the second.
fn title_lines(title: &str, room: i32) -> Vec<String> {
    let lines = match title.find(" (").or(title.rfind(' ')) {
        Some(at) if text_width(title, TEXT) > room => vec![&title[..at], &title[at + 1..]],
        _ => vec![title],
    };
    lines.into_iter().map(|line| fitting(line, TEXT, room)).collect()
}

/// A panel's axes, fitted to its marks, with their labels cut to the room that they have.
fn fit(layout: &Layout<'_>, panel: &Panel, height: i32) -> Axes {
    let points: Vec<Point> = panel.marks.iter().flat_map(Mark::points).collect();
    let most_y_ticks = if matches!(panel.y.scale, Scale::Names(_)) { 50 } else { (height as usize / 70).max(4) };
    let mut x = panel.x.fit(points.iter().map(|&(x, _)| x), layout.x_ticks());
    let mut y = panel.y.fit(points.iter().map(|&(_, y)| y), most_y_ticks);
    if matches!(panel.x.scale, Scale::Names(_)) {
        // These are drawn apart, since plotters cannot break a label into lines.
        for tick in &mut x.ticks {
            tick.label.clear();
        }
    }
    for tick in &mut y.ticks {
        tick.label = fitting(&tick.label, TEXT, layout.widest_y_name());
    }
    Axes { x, y, y_title: title_lines(&panel.y.title, height - 20) }
}

/// What all the panels of a figure share.
struct Painter<'a> {
    layout: &'a Layout<'a>,
    /// The room to the left of the y axes.
    left: i32,
    has_symbols: bool,
}

impl Painter<'_> {
    fn draw_panel<DB: DrawingBackend>(&self, area: &Area<DB>, panel: &Panel, axes: Axes) -> Outcome<DB> {
        let layout = self.layout;
        if let Some(heading) = &panel.heading {
            let left = self.left + 20;
            area.draw_text(&fitting(heading, TEXT, layout.width - left - MARGIN), &font(TEXT), (left, 4))?;
        }
        let mut chart = ChartBuilder::on(area)
            .margin(20)
            .margin_top(if panel.heading.is_some() { 44 } else { 20 })
            .margin_right(if layout.has_title { 50 } else { MARGIN })
            .x_label_area_size(84 + layout.room_for_names(panel))
            .y_label_area_size(self.left)
            .build_cartesian_2d(axes.x, axes.y)?;
        chart
            .configure_mesh()
            .x_desc(&panel.x.title)
            .label_style(font(TEXT))
            .axis_desc_style(font(TEXT))
            .bold_line_style(RGBColor(228, 228, 228).stroke_width(2))
            .axis_style(INK.stroke_width(2))
            .set_all_tick_mark_size(8)
            .draw()?;
        let (left, top) = area.get_base_pixel();
        let place_of = |point: &Point| {
            let (x, y) = chart.backend_coord(point);
            (x - left, y - top)
        };
        let centred = font(TEXT).pos(Pos::new(HPos::Center, VPos::Top));
        let middle = (place_of(&(0.0, f64::NEG_INFINITY)).1 + place_of(&(0.0, f64::INFINITY)).1) / 2;
        for (index, line) in (0..).zip(&axes.y_title) {
            let centre = middle.max(text_width(line, TEXT) / 2);
            area.draw_text(line, &centred.transform(FontTransform::Rotate270), (20 + NAME_LINE * index, centre))?;
        }
        for (place, lines) in layout.names_across(panel) {
            let (x, y) = place_of(&(place, f64::NEG_INFINITY));
            for (index, line) in (0..).zip(&lines) {
                area.draw_text(line, &centred, (x, y + 16 + NAME_LINE * index))?;
            }
        }
        for mark in &panel.marks {
            draw_mark(chart.plotting_area(), mark)?;
            if self.has_symbols
                && let Some(symbol) = Symbol::of(mark)
            {
                let points = mark.points();
                let all = points.iter().filter(|(_, y)| !y.is_nan()).map(place_of);
                let gets_each = matches!(mark.shape, Shape::Dots(_)) && points.len() <= MOST_LARGE_DOTS;
                for place in if gets_each { all.collect() } else { symbol.places(all) } {
                    area.draw(&Polygon::new(symbol.at(place), mark.colour.filled()))?;
                }
            }
        }
        Ok(())
    }
}

fn draw_mark<DB: DrawingBackend>(area: &PlotArea<DB>, mark: &Mark) -> Outcome<DB> {
    let colour = mark.colour;
    match &mark.shape {
        Shape::Line(points, stroke) => {
            for run in points.split(|(_, y)| y.is_nan()) {
                draw_line(area, run, *stroke, colour)?;
            }
        }
        Shape::Bar(ends) => draw_line(area, ends, Stroke::Solid, colour)?,
        Shape::Dots(points) => {
            let is_crowded = points.len() > MOST_LARGE_DOTS;
            let radius = if is_crowded { 3 } else { 6 };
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
