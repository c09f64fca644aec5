//! The modules of `--module`: which algorithm each has, and the parameters that a trial gives it.
//!
//! Parameters are given as a module is loaded, so that it can read them as it starts, and may keep them read-only.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Error, Result};
use netem_profiles::reader::{Node, Value, suggest};
use netem_profiles::traces::digest;
use topologies::plan::{Flow, Plan};

use super::build;
use super::build::module_source::ModuleSource;
use super::image::Image;
use super::modules::{Module, dependencies, infos, normal};
use crate::error::bad_input;
use crate::flows::kernel_algorithm;
use crate::net::settings::Setting;

const WHOLE_NUMBERS: [&str; 9] = ["byte", "short", "ushort", "int", "uint", "long", "ulong", "ullong", "hexint"];

pub struct OwnModule {
    name: String,
    content: Vec<u8>,
    pub source: Arc<ModuleSource>,
    /// The TCP algorithms that it registers, once a guest has loaded it.
    pub algorithms: Vec<String>,
}

/// A value for one of a module's parameters, and who asks for it.
struct Asked {
    parameter: String,
    value: String,
    by: String,
}

impl OwnModule {
    /// Its name, with the start of the digest of its source.
    pub fn label(&self) -> String {
        format!("{} #{:08x}", self.name, self.source.digest >> 32)
    }

    /// The error for the user, from that of a guest that has failed with this module.
    pub fn refusal_to_load(&self, error: &Error) -> Error {
        let said = format!("{error:#}");
        let remedy = if said.contains("already registered") {
            "\nThe kernel has an algorithm of that name; give yours another .name"
        } else if said.contains("module is already loaded") {
            "\nThe kernel has a module of that name built in; give your file another name"
        } else {
            ""
        };
        bad_input(format!("the module {} does not load: {said}{remedy}", self.name))
    }

    fn has_algorithm_of(&self, flow: &Flow) -> bool {
        kernel_algorithm(&flow.traffic).is_some_and(|wanted| self.algorithms.iter().any(|known| known == wanted))
    }

    /// The parameter that an entry of `module_parameters` names, if it is this module's.
    fn parameter_in<'a>(&self, name: &'a str) -> Option<&'a str> {
        let (module, parameter) = name.split_once('.')?;
        (normal(module) == self.name).then_some(parameter)
    }

    /// The value of each parameter that the plan sets. The error says why the module cannot have those.
    fn parameters(&self, plan: &Plan) -> Result<Vec<Setting>, String> {
        let mut all = Vec::new();
        for (name, value) in &plan.module_parameters {
            if let Some(parameter) = self.parameter_in(name) {
                all.push(Asked {
                    parameter: normal(parameter),
                    value: value.clone(),
                    by: "module_parameters".to_owned(),
                });
            }
        }
        for flow in plan.flows.iter().filter(|flow| self.has_algorithm_of(flow)) {
            all.extend(options_of(flow)?);
        }
        let mut settings: Vec<Setting> = Vec::new();
        for asked in &all {
            self.check(asked).map_err(|cause| format!("{}: {cause}", asked.by))?;
            if let Some(other) =
                all.iter().find(|other| other.parameter == asked.parameter && other.value != asked.value)
            {
                return Err(format!(
                    "{} sets {} to {}, and {} to {}; the module {} has one value for all its flows",
                    asked.by, asked.parameter, asked.value, other.by, other.value, self.name
                ));
            }
            if settings.iter().all(|(known, _)| *known != asked.parameter) {
                settings.push((asked.parameter.clone(), asked.value.clone()));
            }
        }
        Ok(settings)
    }

    /// The kernel would load a module in spite of an unknown parameter, so that is refused here.
    fn check(&self, Asked { parameter, value, .. }: &Asked) -> Result<(), String> {
        let declared: Vec<(&str, &str)> =
            infos(&self.content, "parmtype").into_iter().filter_map(|entry| entry.split_once(':')).collect();
        let mut names: Vec<&str> = declared.iter().map(|&(name, _)| name).collect();
        // A parameter with callbacks of its own has only its description.
        names.extend(infos(&self.content, "parm").into_iter().filter_map(|entry| entry.split(':').next()));
        names.sort_unstable();
        names.dedup();
        if !names.contains(&parameter.as_str()) {
            let hint = if names.is_empty() { "it has none".to_owned() } else { suggest(parameter, &names) };
            return Err(format!("the module {} has no parameter \"{parameter}\"; {hint}", self.name));
        }
        let kind = declared.iter().find(|(name, _)| name == parameter).map_or("", |&(_, kind)| kind);
        let is_number = value.parse::<i128>().is_ok_and(|number| number >= 0 || !kind.starts_with('u'));
        if WHOLE_NUMBERS.contains(&kind) && !is_number && !value.starts_with("0x") {
            return Err(format!("{parameter} has the type {kind}, so it cannot be {value}"));
        }
        if value.contains('"') {
            return Err(format!("{parameter} cannot have a quotation mark"));
        }
        Ok(())
    }

    fn with(&self, settings: &[Setting]) -> Module {
        let each: Vec<String> = settings.iter().map(|(name, value)| format!("{name}=\"{value}\"")).collect();
        Module { name: self.name.clone(), content: self.content.clone(), parameters: each.join(" ") }
    }
}

/// A flow's `options`, as the kernel would read them.
fn options_of(flow: &Flow) -> Result<Vec<Asked>, String> {
    fn text(node: &Node) -> String {
        match &node.value {
            Value::Bool(flag) => u8::from(*flag).to_string(),
            Value::List(items) => items.iter().map(text).collect::<Vec<_>>().join(","),
            _ => node.label(),
        }
    }
    let options = Node::parse("the flow's options", &flow.options).map_err(|error| error.message)?;
    let Value::Table(entries) = &options.value else { return Ok(Vec::new()) };
    let by = format!("flow {}", flow.name);
    Ok(entries.iter().map(|(key, node)| Asked { parameter: normal(key), value: text(node), by: by.clone() }).collect())
}

/// In the order of loading.
#[derive(Default)]
pub struct OwnModules(pub Vec<OwnModule>);

impl OwnModules {
    pub fn build(paths: &[PathBuf], image: &Image) -> Result<Self> {
        let mut waiting: Vec<OwnModule> = Vec::new();
        for path in paths {
            let built = build::module::build(path, image)?;
            let source = Arc::new(built.source);
            for (name, content) in built.modules {
                let name = normal(&name);
                if waiting.iter().any(|other| other.name == name) {
                    return Err(bad_input(format!("--module {}: two modules are called {name}", path.display())));
                }
                waiting.push(OwnModule { name, content, source: source.clone(), algorithms: Vec::new() });
            }
        }
        let mut ordered = Vec::new();
        while !waiting.is_empty() {
            let is_waiting = |name: String| waiting.iter().any(|other| other.name == name);
            let ready = waiting.iter().position(|module| !dependencies(&module.content).any(is_waiting));
            ordered.push(waiting.remove(ready.unwrap_or(0)));
        }
        Ok(Self(ordered))
    }

    /// It is zero if there are none.
    pub fn digest(&self) -> u64 {
        if self.0.is_empty() { 0 } else { digest(self.0.iter().flat_map(|module| module.source.digest.to_le_bytes())) }
    }

    /// The first `count` modules, with their defaults.
    pub fn first(&self, count: usize) -> Vec<Module> {
        self.0.iter().take(count).map(|module| module.with(&[])).collect()
    }

    /// Whether an entry of `module_parameters` is for one of these modules.
    pub fn takes(&self, (name, _): &Setting) -> bool {
        self.0.iter().any(|module| module.parameter_in(name).is_some())
    }

    /// The module that has the flow's algorithm.
    pub fn of_flow(&self, flow: &Flow) -> Option<&OwnModule> {
        self.0.iter().find(|module| module.has_algorithm_of(flow))
    }

    /// Whether the modules can change a trial of this plan. If not, it runs without them.
    pub fn matter_to(&self, plan: &Plan) -> bool {
        let is_used = |module: &OwnModule| {
            module.algorithms.is_empty()
                || plan.has_commands()
                || plan.flows.iter().any(|flow| module.has_algorithm_of(flow))
        };
        self.0.iter().any(is_used) || plan.module_parameters.iter().any(|setting| self.takes(setting))
    }

    /// The modules for a trial, and all their parameters by their names in `module_parameters`.
    pub fn for_trial(&self, plan: &Plan) -> Result<(Vec<Module>, Vec<Setting>), String> {
        let mut modules = Vec::new();
        let mut all = Vec::new();
        if !self.matter_to(plan) {
            return Ok((modules, all));
        }
        for module in &self.0 {
            let settings = module.parameters(plan)?;
            modules.push(module.with(&settings));
            all.extend(settings.into_iter().map(|(name, value)| (format!("{}.{name}", module.name), value)));
        }
        Ok((modules, all))
    }
}
