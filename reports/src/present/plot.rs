//! Plots. Each has a file that turns results into a `Figure`, which `render` then draws as PNG, SVG or PDF.
//!
//! To add a plot of one case or of one experiment, write its file in `of_case/` or `of_experiment/`, and add its name
//! to the list in `of_case.rs` or `of_experiment.rs`.

mod axis;
mod bins;
mod canvas;
mod case_data;
mod crop;
mod distribution;
mod estimate;
pub mod explored;
mod figure;
mod flow_groups;
mod formats;
mod gallery;
mod layout;
mod numbers;
mod of_case;
mod of_experiment;
mod overlay;
mod overview;
mod palette;
pub mod paper;
mod pdf;
mod render;
mod shades;
mod size;
mod swept_axis;
mod symbols;
mod text;
pub mod timeline;
mod traces;
pub mod tuned;

pub use gallery::{Drawn, Gallery, draw_all, save};
