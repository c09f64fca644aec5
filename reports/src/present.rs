//! A report for people and for scripts: console text, CSV tables, plots, HTML, Markdown, LaTeX, JSON and JUnit XML.

mod bbr;
mod case_tables;
mod comparison;
pub mod console;
pub(crate) mod csv_files;
mod exploration;
mod grid;
pub(crate) mod html;
pub mod json;
pub(crate) mod junit;
pub(crate) mod latex;
pub(crate) mod markdown;
mod measure;
mod numbers;
pub(crate) mod plot;
mod scorecard;
mod sentences;
mod tables;
pub mod tuning;

pub use numbers::number;
pub use plot::paper;
