//! The experiment file's keys: from one document to one [`Plan`].

mod expect;
pub mod files;
mod flow;
mod links;
pub mod measure;
mod media;
pub mod recipe;
mod settings;
mod stack;
mod traffic;
mod workload;

use std::time::Duration;

use netem_profiles::document::{Node, Place, Result, Table};
use netem_profiles::units::Time;

use crate::{Catalog, Options, Plan, limits};

const KEYS: &[&str] = &[
    "duration",
    "warmup",
    "repeat",
    "seed",
    "sample_interval",
    "ipv6",
    "mtu",
    "harm",
    "bottleneck",
    "link",
    "flow",
    "expect",
    "c4",
    "sweep",
    "module_parameters",
    "question",
    "metrics",
    "search",
];

/// Reads documents, and keeps the files that they name so that a sweep loads each once.
pub struct Reader<'a> {
    options: &'a Options,
    catalog: &'a dyn Catalog,
    files: files::Files,
}

pub struct Read {
    pub plan: Plan,
    pub flow_places: Vec<Place>,
    /// The groups of flows whose `bbr` is our BBRv3 only because the engine has no kernel.
    pub replaced_bbr: Vec<String>,
    pub warnings: Vec<String>,
    pub question: Option<String>,
    pub measures: Vec<measure::Measure>,
}

impl<'a> Reader<'a> {
    pub fn new(options: &'a Options, catalog: &'a dyn Catalog) -> Self {
        Self { options, catalog, files: files::Files::default() }
    }

    /// For a group of flows in [`Read::replaced_bbr`].
    pub fn note_on_bbr(&self, group: &str) -> String {
        // The built-in still answers to its longer name in a program that has taken the usual one.
        let version_1 = if self.catalog.find("bbr1").is_some() { "bbrv1" } else { "bbr1" };
        let setting = format!("flow.{group}.cc={version_1}");
        let quoted = shlex::try_quote(&setting).unwrap_or_default();
        let is_plain = group.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
        format!(
            "flow {group}: sim runs BBRv3 for \"bbr\". On the other engines it is the kernel's, and mainline Linux has BBRv1. For BBRv1 here, add --set {}",
            if is_plain { &setting } else { &*quoted }
        )
    }

    pub fn read(&mut self, document: &Node) -> Result<Read> {
        if let (Some(sender), None) = (document.get("sender"), document.get("flow")) {
            return Err(sender
                .error("this is a stack's recipe, and no experiment; give its path as the \"stack\" of a [[flow]]"));
        }
        let root = Table::open(document, "the experiment", KEYS)?;
        let millisecond = Duration::from_millis(1);
        let ipv6 = root.get("ipv6")?.unwrap_or(false);
        let mut plan = Plan {
            duration: root.time("duration", millisecond..=Duration::MAX)?.unwrap_or(Duration::from_secs(30)),
            repeat: root.within("repeat", 1..=limits::TRIALS as i64)?.unwrap_or(1) as u32,
            seed: root.within("seed", 0..=i64::MAX)?.unwrap_or(1) as u64,
            sample_interval: root.time("sample_interval", millisecond..=Duration::MAX)?.unwrap_or(100 * millisecond),
            ipv6,
            // QUIC needs 1,200 bytes of payload, and IPv6 a link of 1,280.
            mtu: root.within::<i64>("mtu", 1280..=9000)?.unwrap_or(1500) as u32,
            nodes: Vec::new(),
            links: Vec::new(),
            flows: Vec::new(),
            expectations: Vec::new(),
            warmup: root.get("warmup")?.unwrap_or_default(),
            module_parameters: settings::module_parameters(&root)?,
        };
        if plan.warmup >= plan.duration {
            return Err(root.error(
                "warmup",
                format!("would leave nothing of the trial's {}; raise duration", Time(plan.duration)),
            ));
        }
        if plan.duration.as_nanos() / plan.sample_interval.as_nanos() > limits::SAMPLES {
            return Err(root.error(
                "duration",
                format!("this is over the limit of {} samples; raise sample_interval", limits::SAMPLES),
            ));
        }
        let mut warnings = Vec::new();
        links::read(&root, &mut plan, &mut self.files, &mut warnings)?;
        let flows =
            flow::read(&root, &mut plan, &mut self.files, self.options.prefer_quic, self.catalog, &mut warnings)?;
        warnings.extend(flow::hopeless(&plan));
        for node in root.list("expect")? {
            plan.expectations.push(expect::read(node, &plan, &self.options.columns)?);
        }
        let (question, measures) = (measure::question(&root)?, measure::read_all(&root, &plan, &self.options.columns)?);
        Ok(Read { plan, flow_places: flows.places, replaced_bbr: flows.replaced_bbr, warnings, question, measures })
    }
}

/// A name in any script. It is never used as a path, so slashes and dots do no harm.
fn name(table: &Table<'_>, key: &str) -> Result<Option<String>> {
    let Some(name) = table.get::<String>(key)? else { return Ok(None) };
    match name.trim() {
        "" => Err(table.error(key, "a name cannot be empty")),
        name if name.contains(|c: char| c.is_control() || c == '\u{fffe}' || c == '\u{ffff}') => {
            Err(table.error(key, "a name cannot have control characters"))
        }
        name if name.chars().count() > limits::NAME_CHARS => {
            Err(table.error(key, format!("a name is limited to {} characters", limits::NAME_CHARS)))
        }
        name => Ok(Some(name.to_owned())),
    }
}
