//! Whether a run gave the same tables as the one that it repeats, and what differed in their set-up.

use anyhow::{Context, Result};
use csv::{Reader, StringRecord};

use crate::lists::distinct;
use crate::store::rows::FlowRow;
use crate::store::{Build, Folder, Inputs, Results, Row, case_difference};

#[derive(Default)]
pub struct Reproduction {
    /// The tables at the top of the folder that are equal byte for byte.
    pub identical_tables: usize,
    /// The files of samples that are.
    pub identical_samples: usize,
    /// The names of the files that are equal in all their shared columns, and of which one has further columns.
    pub widened: Vec<String>,
    /// The names of the files that only the new folder has.
    pub lacking: Vec<String>,
    /// Where each other table first differs, and where the samples first do.
    pub differences: Vec<String>,
    /// What differs in the set-up, and what the old folder does not record.
    pub setup: Vec<String>,
}

impl Reproduction {
    pub fn of(old: &Results, new: &Results) -> Result<Self> {
        let mut outcome = Self { setup: setup_differences(old, new)?, ..Self::default() };
        let (identical, differences) = outcome.compare(&old.folder, &new.folder)?;
        outcome.identical_tables = identical;
        outcome.differences = differences;
        if outcome.lacking.iter().any(|name| name == FlowRow::FILE) {
            outcome.differences.push("the old folder has no flows.csv; `testbed report` makes its tables".to_owned());
        }
        outcome.compare_samples(old, new)?;
        outcome.widened = distinct(outcome.widened);
        outcome.lacking = distinct(outcome.lacking);
        Ok(outcome)
    }

    /// Compares the CSV files of two folders. Returns how many are identical, and where each that differs first does.
    fn compare(&mut self, old: &Folder, new: &Folder) -> Result<(usize, Vec<String>)> {
        let mut identical = 0;
        let mut differences = Vec::new();
        for name in new.list()?.into_iter().filter(|name| name.ends_with(".csv")) {
            let Some(before) = old.read(&name)? else {
                self.lacking.push(name);
                continue;
            };
            let after = new.read(&name)?.unwrap_or_default();
            if before == after {
                identical += 1;
                continue;
            }
            let comparing = || format!("comparing {}", old.path().join(&name).display());
            match first_difference(&before, &after).with_context(comparing)? {
                Some(difference) => differences.push(format!("{name}: {difference}")),
                None => self.widened.push(name),
            }
        }
        Ok((identical, differences))
    }

    /// Stops at the first trial whose samples differ.
    fn compare_samples(&mut self, old: &Results, new: &Results) -> Result<()> {
        for (index, number) in new.manifest.trials() {
            let case = &old.manifest.cases[index];
            let Some(after) = new.trial_folder(&new.manifest.cases[index], number)? else { continue };
            let Some(before) = old.trial_folder(case, number)? else {
                self.differences.push(format!("the old folder lacks trial {number} of {}", case.name));
                break;
            };
            let (identical, differences) = self.compare(&before, &after)?;
            self.identical_samples += identical;
            if let Some(first) = differences.first() {
                self.differences.push(format!("samples/{}/{number}/{first}", case.folder));
                break;
            }
        }
        Ok(())
    }
}

/// The first cell that differs, in a column that both tables have.
fn first_difference(old: &[u8], new: &[u8]) -> Result<Option<String>> {
    let mut old = Reader::from_reader(old);
    let mut new = Reader::from_reader(new);
    let old_header = old.headers()?.clone();
    let new_header = new.headers()?.clone();
    let place_in_new = |column| new_header.iter().position(|other| other == column);
    let places: Vec<Option<usize>> = old_header.iter().map(place_in_new).collect();
    if places.iter().all(Option::is_none) {
        return Ok(Some("they have no column in common".to_owned()));
    }
    let mut before = StringRecord::new();
    let mut after = StringRecord::new();
    for line in 2.. {
        match (old.read_record(&mut before)?, new.read_record(&mut after)?) {
            (true, true) => {}
            (false, false) => break,
            (true, false) => return Ok(Some(format!("the new one ends before line {line}"))),
            (false, true) => return Ok(Some(format!("the old one ends before line {line}"))),
        }
        for ((column, was), place) in old_header.iter().zip(&before).zip(&places) {
            if let Some(is) = place.map(|place| &after[place])
                && is != was
            {
                return Ok(Some(format!("on line {line}, {} was {was:?} and is {is:?}", column.escape_debug())));
            }
        }
    }
    Ok(None)
}

fn labels(builds: &[Build]) -> String {
    builds.iter().map(Build::label).collect::<Vec<_>>().join(" and ")
}

fn setup_differences(old: &Results, new: &Results) -> Result<Vec<String>> {
    let mut lines = Vec::new();
    let old_builds = Inputs(&old.folder).builds()?;
    if old_builds.is_empty() {
        lines.push("the old folder does not record the testbed's commit".to_owned());
    }
    let mut compare = |what: &str, was: &str, is: &str| {
        if was != is && !was.is_empty() {
            lines.push(format!("{what} was {was:?}, and is {is:?}"));
        }
    };
    compare("the testbed's build", &labels(&old_builds), &labels(&Inputs(&new.folder).builds()?));
    let (old, new) = (&old.manifest, &new.manifest);
    compare("the testbed's version", &old.testbed_version, &new.testbed_version);
    compare("the digest of the guest's kernel", &old.guest_kernel, &new.guest_kernel);
    if let (Some(was), Some(is)) = (&old.guest, &new.guest) {
        compare("the guest's kernel", &was.release, &is.release);
        compare("the source of the modules", &was.own_modules.join(", "), &is.own_modules.join(", "));
    }
    if old.engine == "live" {
        compare("the host's kernel", &old.kernel, &new.kernel);
    }
    compare("the processor", &old.cpu, &new.cpu);
    compare(
        "the injection of stalls",
        old.injected.as_deref().unwrap_or("off"),
        new.injected.as_deref().unwrap_or("off"),
    );
    // Another version may spell the same plan otherwise.
    let is_changed = |was: &_, is: &_| old.testbed_version == new.testbed_version && case_difference(was, is).is_some();
    if let Some((case, _)) =
        old.cases.iter().zip(&new.cases).find(|(was, is)| was.links != is.links || is_changed(was, is))
    {
        lines.push(format!(
            "case {} has changed: an input, a default, the kind of link or a recipe's folder differs",
            case.name
        ));
    }
    Ok(lines)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn difference(old: &str, new: &str) -> Option<String> {
        first_difference(old.as_bytes(), new.as_bytes()).unwrap()
    }

    #[test]
    fn columns_are_matched_by_name_and_every_row_counts() {
        assert_eq!(difference("a,b\n1,2\n", "b,c,a\n2,9,1\n"), None);
        assert_eq!(difference("a,b\n1,2\n", "b,a\n3,1\n").unwrap(), "on line 2, b was \"2\" and is \"3\"");
        assert_eq!(difference("a\n1\n2\n", "a\n1\n").unwrap(), "the new one ends before line 3");
        assert_eq!(difference("a\n", "a\n1\n").unwrap(), "the old one ends before line 2");
        assert_eq!(difference("", "a\n").unwrap(), "they have no column in common");
    }
}
