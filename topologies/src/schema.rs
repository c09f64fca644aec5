//! The experiment file's keys: from one document to one [`Plan`].

mod call_warnings;
mod dscp;
mod expect;
mod files;
mod flow;
mod flow_warnings;
mod hosts;
pub(crate) mod inputs;
mod links;
pub(crate) mod measure;
mod own_stacks;
pub(crate) mod paths;
mod profiles;
mod quic;
mod recipe;
mod rows;
pub(crate) mod same_cc;
mod settings;
mod size_file;
mod stack;
mod traffic;

use std::time::Duration;

use netem_profiles::reader::{Node, Place, Result, Table};
use netem_profiles::units::Time;

use crate::catalog::Catalog;
use crate::options::Options;
use crate::plan::{Plan, limits};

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
    pub copier: inputs::Copier,
}

/// A validated experiment, with all that reading it has found.
pub struct Experiment {
    pub plan: Plan,
    pub flow_places: Vec<Place>,
    pub option_places: Vec<Place>,
    /// The groups of flows whose `bbr` is our BBRv3 only because the engine has no kernel.
    pub replaced_bbr: Vec<String>,
    pub warnings: Vec<String>,
    pub question: Option<String>,
    pub measures: Vec<measure::Measure>,
}

impl<'a> Reader<'a> {
    pub fn new(options: &'a Options, catalog: &'a dyn Catalog) -> Self {
        Self { options, catalog, files: files::Files::default(), copier: inputs::Copier::default() }
    }

    /// The note that tells the user about a group of flows in [`Experiment::replaced_bbr`].
    pub fn note_on_bbr(&self, group: &str, is_swept: bool) -> String {
        // The built-in still answers to its longer name in a program that has taken the usual one.
        let version_1 = if self.catalog.find("bbr1").is_some() { "bbrv1" } else { "bbr1" };
        let setting = format!("flow.{group}.cc={version_1}");
        let quoted = shlex::try_quote(&setting).unwrap_or_default();
        let is_plain = group.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
        let remedy = if is_swept {
            format!("write \"{version_1}\" in the sweep")
        } else {
            format!("add --set {}", if is_plain { &setting } else { &*quoted })
        };
        format!(
            "flow {group}: sim runs BBRv3 for \"bbr\". On the other engines it is the kernel's, \
             and mainline Linux has BBRv1. For BBRv1 here, {remedy}"
        )
    }

    pub fn read(&mut self, document: &Node) -> Result<Experiment> {
        if let (Some(sender), None) = (document.get("sender"), document.get("flow")) {
            return Err(sender
                .error("this is a stack's recipe, not an experiment; give its path as the \"stack\" of a [[flow]]"));
        }
        let root = Table::open(document, "the experiment", KEYS)?;
        let mut plan = read_top_level(&root)?;
        let mut warnings = Vec::new();
        links::read(&root, &mut plan, &mut self.files, &mut warnings)?;
        let flows =
            flow::read(&root, &mut plan, &mut self.files, self.options.prefer_quic, self.catalog, &mut warnings)?;
        warnings.extend(flow_warnings::without_results(&plan));
        warnings.extend(call_warnings::all(&plan));
        warnings.extend(flow_warnings::about_queues(&plan, root.list("flow")?));
        for node in root.list("expect")? {
            plan.expectations.push(expect::read(node, &plan, &self.options.columns)?);
        }
        let question = measure::question(&root)?;
        let measures = measure::read_all(&root, &plan, &self.options.columns)?;
        Ok(Experiment {
            plan,
            flow_places: flows.places,
            option_places: flows.option_places,
            replaced_bbr: flows.replaced_bbr,
            warnings,
            question,
            measures,
        })
    }
}

/// A plan with the values of the file's top-level keys, and as yet no links, flows or expectations.
fn read_top_level(root: &Table<'_>) -> Result<Plan> {
    let millisecond = Duration::from_millis(1);
    let ipv6 = root.get("ipv6")?.unwrap_or(false);
    let plan = Plan {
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
        module_parameters: settings::module_parameters(root)?,
    };
    if plan.warmup >= plan.duration {
        let cause = format!("would leave nothing of the trial's {}; raise duration", Time(plan.duration));
        return Err(root.error("warmup", cause));
    }
    if plan.duration.as_nanos() / plan.sample_interval.as_nanos() > limits::SAMPLES {
        let cause = format!("this is over the limit of {} samples; raise sample_interval", limits::SAMPLES);
        return Err(root.error("duration", cause));
    }
    Ok(plan)
}
