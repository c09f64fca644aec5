//! Where the parts of a figure go on its page. Lengths are in pixels.

use anyhow::{Result, ensure};

use super::axis::Scale;
use super::figure::{Figure, Mark, Panel};
use super::size::Size;
use super::text::{TEXT, fitting, text_width, wrapped};

pub const MARGIN: i32 = 36;
/// From one line of a name or of an axis's title to the next.
pub const NAME_LINE: i32 = 34;
/// The width of a mark's sample in the legend.
pub const SWATCH: i32 = 48;
const REPORT_WIDTH: i32 = 1600;
const TITLE_HEIGHT: i32 = 116;
const LEGEND_ROW: i32 = 40;
const MOST_LEGEND_ENTRIES: usize = 32;
/// A lower panel has no room for three ticks.
const LEAST_PANEL_HEIGHT: i32 = 250;

pub struct LegendEntry<'a> {
    pub mark: &'a Mark,
    /// The mark's label, cut to fit the page.
    pub label: String,
    /// The middle of its swatch's left edge.
    pub position: (i32, i32),
}

/// The legend has rows of its own, so it never covers data.
pub struct Layout<'a> {
    pub figure: &'a Figure,
    pub width: i32,
    pub has_title: bool,
    pub legend: Vec<LegendEntry<'a>>,
    /// The height of the titles and the legend together.
    pub head_height: i32,
    pub panel_heights: Vec<i32>,
}

impl<'a> Layout<'a> {
    pub fn for_report(figure: &'a Figure) -> Self {
        Self::new(figure, REPORT_WIDTH, true)
    }

    /// A page of the given `size`, or else of the report's.
    pub fn for_paper(figure: &'a Figure, size: Option<Size>, has_title: bool) -> Result<Self> {
        let Some(size) = size else { return Ok(Self::new(figure, REPORT_WIDTH, has_title)) };
        let mut layout = Self::new(figure, size.width, has_title);
        let panels = figure.panels.len() as i32;
        let for_names: i32 = figure.panels.iter().map(|panel| layout.room_for_names(panel)).sum();
        let least = layout.head_height + for_names + LEAST_PANEL_HEIGHT * panels;
        ensure!(
            size.height >= least,
            "--size: at this width, the plot needs a height of at least {:.1} cm",
            (Size::centimetres(least) * 10.0).ceil() / 10.0
        );
        let each = (size.height - layout.head_height - for_names) / panels.max(1);
        layout.panel_heights = figure.panels.iter().map(|panel| each + layout.room_for_names(panel)).collect();
        layout.head_height += size.height - layout.height();
        Ok(layout)
    }

    fn new(figure: &'a Figure, width: i32, has_title: bool) -> Self {
        let head_height = if has_title { TITLE_HEIGHT } else { 8 };
        let mut layout = Self { figure, width, has_title, legend: Vec::new(), head_height, panel_heights: Vec::new() };
        layout.add_legend();
        let height_of = |panel| usual_height(panel, figure.panels.len()) + layout.room_for_names(panel);
        layout.panel_heights = figure.panels.iter().map(height_of).collect();
        layout
    }

    fn add_legend(&mut self) {
        let mut x = MARGIN;
        for mark in self.figure.panels.iter().flat_map(|panel| &panel.marks) {
            let Some(label) = &mark.label else { continue };
            let is_listed = self.legend.iter().any(|entry| entry.mark.label == mark.label);
            if is_listed || self.legend.len() >= MOST_LEGEND_ENTRIES {
                continue;
            }
            let label = fitting(label, TEXT, self.width - 2 * MARGIN - SWATCH - 12);
            let width = SWATCH + 12 + text_width(&label, TEXT);
            if self.legend.is_empty() || x + width > self.width - MARGIN {
                x = MARGIN;
                self.head_height += LEGEND_ROW;
            }
            self.legend.push(LegendEntry { mark, label, position: (x, self.head_height - LEGEND_ROW / 2) });
            x += width + 44;
        }
    }

    pub fn height(&self) -> i32 {
        self.head_height + self.panel_heights.iter().sum::<i32>()
    }

    /// The most ticks along an x axis.
    pub fn x_ticks(&self) -> usize {
        (self.width as usize / 160).max(5)
    }

    /// The most room that a name on a y axis gets.
    pub fn widest_y_name(&self) -> i32 {
        self.width * 2 / 5
    }

    /// The names along a panel's x axis, each with its place and its lines. An axis of numbers has none.
    pub fn names_across(&self, panel: &Panel) -> Vec<(f64, Vec<String>)> {
        if !matches!(panel.x.scale, Scale::Names(_)) {
            return Vec::new();
        }
        let ticks = panel.x.fit(std::iter::empty(), self.x_ticks()).ticks;
        // Names on the y axis take their room from the x axis.
        let left = match &panel.y.scale {
            Scale::Names(names) => names.iter().map(|name| text_width(name, TEXT)).max().unwrap_or(0),
            _ => 100,
        };
        let room = (self.width - 160 - left.min(self.widest_y_name())) / ticks.len().max(1) as i32 - 12;
        ticks.iter().map(|tick| (tick.value, wrapped(&tick.label, room))).collect()
    }

    /// The height that the names along a panel's x axis take beyond their first line.
    pub fn room_for_names(&self, panel: &Panel) -> i32 {
        let lines = self.names_across(panel).iter().map(|(_, lines)| lines.len()).max().unwrap_or(0);
        NAME_LINE * lines.saturating_sub(1) as i32
    }
}

/// The height of a panel in a figure that has this many `panels`. A long list of names needs a line for each.
fn usual_height(panel: &Panel, panels: usize) -> i32 {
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
