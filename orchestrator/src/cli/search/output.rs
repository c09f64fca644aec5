//! What `testbed search` writes and prints when it ends.

use anyhow::Result;
use reports::present::number;
use reports::store::exploration::Stage;
use topologies::cases::Entrant;

use crate::cli::args::SearchArgs;
use crate::console::{print, say};
use crate::study::search::{Prober, SearchResult};
use crate::study::{command_line, count, inputs};
use crate::sys::user;

const WORST_FILE: &str = "worst.toml";
const BASELINE_FILE: &str = "baseline.toml";

pub struct Output<'a> {
    pub args: &'a SearchArgs,
    pub prober: &'a Prober<'a>,
    pub result: &'a SearchResult,
    /// Whether the result is a finding.
    pub confirmed: bool,
}

impl Output<'_> {
    /// Writes the worst point as an experiment of `repeat` trials, and then the search's log, table and plots.
    pub fn save(&self, repeat: usize) -> Result<()> {
        let Prober { folder, log, baseline, .. } = self.prober;
        let found_with = format!("It was found with {}.", self.engine_flags().join(" "));
        let mut comment = String::new();
        for line in [&self.summary(), self.verdict(), &found_with] {
            comment += &format!("# {}\n", line.replace(char::is_control, " "));
        }
        folder.write(WORST_FILE, format!("{comment}\n{}", self.experiment(repeat, None)?).as_bytes())?;
        if let Some(baseline) = baseline {
            let comment = format!("# {WORST_FILE}, with {} as the flow under test.\n", baseline.label);
            let experiment = self.experiment(repeat, Some(baseline))?;
            folder.write(BASELINE_FILE, format!("{comment}\n{experiment}").as_bytes())?;
        }
        self.prober.objective.workbench.launcher.save_module_sources(folder)?;
        log.save(folder)?;
        log.publish(folder, &self.result.point)
    }

    pub fn print(&self) -> Result<()> {
        let problems: Vec<&String> = self.prober.log.probes.iter().filter_map(|probe| probe.problem.as_ref()).collect();
        if let Some(first) = problems.first() {
            say(&format!("warning: {} points gave no value; at the first, {first}", problems.len()));
        }
        print(&if self.args.trials.json { self.json() } else { self.text() })
    }

    /// The worst point as TOML, whose files this saves in the folder. A `stand_in` takes the place of the flow under test.
    fn experiment(&self, repeat: usize, stand_in: Option<&Entrant>) -> Result<String> {
        let SearchResult { point, seed, .. } = self.result;
        let portable = user::as_caller(|| Ok(self.prober.space.portable(point, *seed, repeat, stand_in)?))?;
        inputs::save(self.prober.folder, &portable.inputs)?;
        Ok(portable.toml)
    }

    fn engine_flags(&self) -> Vec<String> {
        crate::study::engine_flags(self.args.trials.engine, self.args.trials.links, &self.args.trials.guest)
    }

    /// The name of each key that the search varied, with its value at the worst point.
    fn settings(&self) -> impl Iterator<Item = (&String, &String)> {
        self.prober.log.keys.iter().map(|key| &key.name).zip(&self.result.point)
    }

    /// On how many of the fresh seeds the value rests on a time that never came.
    fn unfinished(&self) -> usize {
        self.prober.log.probes.iter().filter(|probe| probe.stage == Stage::Final && probe.unfinished).count()
    }

    /// The goal, the worst point's value and the typical value, in words.
    fn summary(&self) -> String {
        let value = match self.result.values {
            Some(values) => {
                let [median, min, max] = [values.median, values.min, values.max].map(|value| number(Some(value)));
                format!("{median}, the median of {} fresh seeds ({min} to {max})", values.n)
            }
            None => "no value on fresh seeds".to_owned(),
        };
        let caveat = match self.unfinished() {
            0 => String::new(),
            seeds => {
                format!(" In {seeds} of them a time never came, so the value there is only a lower bound.")
            }
        };
        let typical = number(Some(self.result.typical));
        format!("{}: {value}.{caveat} The typical point has {typical}.", self.prober.log.goal)
    }

    fn verdict(&self) -> &'static str {
        if self.confirmed {
            "Confirmed."
        } else {
            "No finding: on fresh seeds the best point cannot be told from a typical one."
        }
    }

    /// The command that runs the experiments that [`Self::save`] wrote.
    fn rerun_command(&self) -> String {
        let path_of = |file| self.prober.folder.path().join(file).to_string_lossy().into_owned();
        let mut words = vec!["run".to_owned(), path_of(WORST_FILE)];
        if self.prober.baseline.is_some() {
            words.push(path_of(BASELINE_FILE));
        }
        words.extend(self.engine_flags());
        command_line(&words)
    }

    fn text(&self) -> String {
        let mut text = format!("{}\n{}\n\n", self.summary(), self.verdict());
        for (key, value) in self.settings() {
            text += &format!("  {key} = {value}\n");
        }
        text += &format!("\nTo see it: {}\n", self.rerun_command());
        let trials = count(self.prober.trials_run as u64, "trial");
        text += &format!("{trials} ran. Results are in {}\n", self.prober.folder.path().display());
        text
    }

    fn json(&self) -> String {
        let mut point = serde_json::Map::new();
        for (key, value) in self.settings() {
            point.insert(key.clone(), value.clone().into());
        }
        let values = self.result.values;
        let json = serde_json::json!({
            "confirmed": self.confirmed,
            "value": values.map(|values| values.median),
            "min": values.map(|values| values.min),
            "max": values.map(|values| values.max),
            "unfinished": self.unfinished(),
            "typical": self.result.typical,
            "point": point,
            "trials": self.prober.trials_run,
            "folder": self.prober.folder.path().to_string_lossy(),
        });
        format!("{json:#}\n")
    }
}
