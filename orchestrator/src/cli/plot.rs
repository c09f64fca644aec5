//! `testbed plot`.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use reports::present::paper::{Format, Order, is_numbers_of_a_plot};

use super::args::PlotArgs;
use super::exit::Exit;
use super::folders;
use crate::console::{print, say};
use crate::error::bad_input;
use crate::sys::user;

const FORMATS: [(&str, Format); 3] = [("png", Format::Png), ("svg", Format::Svg), ("pdf", Format::Pdf)];

pub fn run(args: &PlotArgs) -> Result<Exit> {
    user::become_caller()?;
    let results = folders::open_results(&args.dir)?;
    let order =
        Order { case: args.case.clone(), trial: args.trial, from: args.from, to: args.to, flows: args.flows.clone() };
    let Some(name) = &args.name else {
        print(&(order.names(&results).map_err(bad_input)?.join("\n") + "\n"))?;
        return Ok(Exit::Done);
    };
    // The plot may be named as its file is, and that ending then chooses the format.
    let (name, usual_file) = match name.rsplit_once('.') {
        Some((stem, _)) if format_of(Path::new(name)).is_some() => (stem, name.clone()),
        _ => (name.as_str(), format!("{name}.pdf")),
    };
    let picture_path = args.out.clone().unwrap_or(PathBuf::from(usual_file));
    let unknown = || bad_input(format!("--out: {} must end in .png, .svg or .pdf", picture_path.display()));
    let format = format_of(&picture_path).ok_or_else(unknown)?;
    let numbers_path = picture_path.with_extension("csv");
    if fs::read(&numbers_path).is_ok_and(|text| !is_numbers_of_a_plot(&text)) {
        let path = numbers_path.display();
        return Err(bad_input(format!("the plot's numbers would overwrite {path}; choose another name with --out")));
    }

    let plot = order.plot(&results, name).map_err(bad_input)?;
    let picture = plot.draw(format, args.size, !args.no_title).map_err(bad_input)?;
    if plot.is_invalid {
        say("warning: this trial is invalid; trials.csv says why");
    }
    write(&picture_path, &picture)?;
    write(&numbers_path, &plot.numbers()?)?;
    print(&format!("{}\nWrote {} and {}\n", plot.caption(), picture_path.display(), numbers_path.display()))?;
    Ok(Exit::Done)
}

fn format_of(path: &Path) -> Option<Format> {
    let extension = path.extension()?;
    FORMATS.iter().find(|(name, _)| extension.eq_ignore_ascii_case(name)).map(|&(_, format)| format)
}

fn write(path: &Path, bytes: &[u8]) -> Result<()> {
    let folder = path.parent().unwrap_or(Path::new(""));
    fs::create_dir_all(folder)
        .and_then(|()| fs::write(path, bytes))
        .with_context(|| format!("writing {}", path.display()))
}
