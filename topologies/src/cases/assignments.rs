//! Applying the command line's `--set` to the experiments of a run.

use netem_profiles::reader::{Node, Place, Result, Value};

use crate::options::Options;
use crate::overrides::{self, Refusal, flatten};
use crate::source::Source;

/// Applies each of the options' overrides, in order, to every source.
pub(super) fn apply_all(options: &Options, sources: &mut [Source], warnings: &mut Vec<String>) -> Result<()> {
    for assignment in &options.overrides {
        apply(assignment, sources, warnings)?;
    }
    Ok(())
}

/// Applies one `key=value`. A flow or link that it names must be in at least one of the sources.
fn apply(assignment: &str, sources: &mut [Source], warnings: &mut Vec<String>) -> Result<()> {
    let place = Place::whole(&format!("--set {assignment}"));
    let (key, text) =
        assignment.split_once('=').ok_or_else(|| place.error("expected key=value, as in bottleneck.rate=50Mbit"))?;
    let value = Node::from_argument(text, &place);
    let mut missed = Vec::new();
    for source in sources.iter_mut() {
        match set_or_sweep(&mut source.document, key.trim(), &value) {
            Ok(()) => source.overrides.push(assignment.to_owned()),
            Err(Refusal::NoSuchName(error)) => missed.push((source.name.clone(), error)),
            Err(Refusal::Malformed(error)) => return Err(error),
        }
    }
    if missed.is_empty() {
        return Ok(());
    }
    if missed.len() == sources.len() {
        let (_, first_error) = missed.remove(0);
        return Err(first_error);
    }
    let names: Vec<String> = missed.into_iter().map(|(name, _)| name).collect();
    warnings.push(format!("--set {assignment} names nothing in {}, which run unchanged", names.join(", ")));
    Ok(())
}

/// Sets `key` in the document, or sweeps it if it starts with `sweep.`.
fn set_or_sweep(document: &mut Node, key: &str, value: &Node) -> std::result::Result<(), Refusal> {
    let mut sweep = match document.remove("sweep") {
        Some(sweep) => flatten("", sweep),
        None => Vec::new(),
    };
    // A value from the command line pins a key that the file sweeps.
    sweep.retain(|(swept, _)| swept != key.strip_prefix("sweep.").unwrap_or(key));
    let outcome = match key.strip_prefix("sweep.") {
        Some(swept) => {
            sweep.push((swept.to_owned(), value.clone()));
            Ok(())
        }
        None => overrides::set(document, key, value),
    };
    if !sweep.is_empty()
        && let Value::Table(entries) = &mut document.value
    {
        entries.push(("sweep".to_owned(), Node { value: Value::Table(sweep), place: document.place.clone() }));
    }
    outcome
}
