//! Whether an engine can run a case, and with which kind of link.

use std::collections::BTreeMap;

use agents::live::Namespace;
use anyhow::{Result, bail};
use clap::ValueEnum;
use netem_profiles::Rate;
use reports::stats::distinct;
use serde::{Deserialize, Serialize};
use topologies::{Case, Plan, Traffic, Workload};

use super::Launcher;
use super::guest::known;
use crate::error::bad_input;
use crate::links::kernel;
use crate::net::headers::udp_overhead;
use crate::net::settings::{self, Setting};
use crate::sys::bbr;
use crate::trial::{Engine, Links};

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum LinkChoice {
    /// The kernel's qdiscs where they can express the links exactly, otherwise userspace
    Auto,
    /// Qdiscs: a shaper with the queue as its leaf, and netem on a hop of its own
    Kernel,
    /// The link model, relaying frames between veth ends
    Userspace,
}

/// What to find out about a kernel.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Questions {
    pub algorithms: Vec<String>,
    pub qdiscs: Vec<String>,
    /// Whether datagrams may cross a userspace link, and whether they will even if no qdisc is missing.
    pub relayed_udp: (bool, bool),
    /// Settings to try.
    pub sysctl: Vec<Setting>,
    pub module_parameters: Vec<Setting>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Facts {
    pub kernel: String,
    /// Its ticks a second.
    pub hz: u32,
    /// Those that it has built in or loaded.
    pub algorithms: Vec<String>,
    /// Each algorithm asked about that the kernel lacks, with a message that says so.
    pub missing_algorithms: BTreeMap<String, String>,
    /// Those asked about that it has.
    pub qdiscs: Vec<String>,
    /// Where that may matter: whether a userspace link can take offloaded UDP packets.
    pub udp_offload: bool,
    /// Each setting asked about that it does not take, with a message that says so.
    #[serde(default)]
    pub refused: Vec<(Setting, String)>,
    /// Each algorithm asked about that is BBR, with its version.
    #[serde(default)]
    pub bbr_versions: BTreeMap<String, u8>,
}

impl Questions {
    /// Runs in a worker, inside its own namespace.
    pub fn answer(&self) -> Result<Facts> {
        let missing = |name: &String| {
            let error = agents::live::check_algorithm(bbr::kernel_name(name)).err()?;
            let over_quic = if name == "bbr1" { ". For the testbed's own BBRv1, set transport = \"quic\"" } else { "" };
            Some((name.clone(), format!("{error:#}{over_quic}")))
        };
        let (qdiscs, (may, will)) = (kernel::available(&self.qdiscs)?, self.relayed_udp);
        let mut refused = Vec::new();
        for (setting, of_module) in
            self.sysctl.iter().map(|one| (one, false)).chain(self.module_parameters.iter().map(|one| (one, true)))
        {
            let alone = std::slice::from_ref(setting);
            let tried = if of_module {
                settings::module_parameters(alone)
            } else {
                settings::sysctl(&Namespace::create()?, alone)
            };
            refused.extend(tried.err().map(|error| (setting.clone(), format!("{error:#}"))));
        }
        Ok(Facts {
            refused,
            bbr_versions: self.algorithms.iter().filter_map(|name| Some((name.clone(), bbr::version(name)?))).collect(),
            kernel: crate::sys::host::kernel(),
            hz: crate::sys::host::hz(),
            missing_algorithms: self.algorithms.iter().filter_map(missing).collect(),
            algorithms: agents::live::tcp_algorithms(),
            udp_offload: may
                && (will || qdiscs.len() < self.qdiscs.len())
                && crate::links::userspace::probe::takes_udp_offload()?,
            qdiscs,
        })
    }
}

pub fn kernel_algorithm(traffic: &Traffic) -> Option<&str> {
    traffic.cc().filter(|_| matches!(traffic, Traffic::Tcp { .. } | Traffic::Command { .. }))
}

fn has_cake(plan: &Plan) -> bool {
    plan.directions().any(kernel::is_cake)
}

/// Refuses what the chosen engine and links could not run on any host.
pub fn check_anywhere(case: &Case, engine: Engine, links: LinkChoice) -> Result<()> {
    let sim = engine == Engine::Sim;
    if engine != Engine::Guest && !case.plan.module_parameters.is_empty() {
        return Err(bad_input(format!(
            "{}: module_parameters are the whole kernel's, and the host's are never changed; use --engine guest",
            case.name
        )));
    }
    for (flow, place) in case.plan.flows.iter().zip(&case.flow_places) {
        let mtu = u64::from(case.plan.mtu) - udp_overhead(case.plan.ipv6) as u64;
        crate::controllers::installed()
            .check_first_window(flow, mtu)
            .map_err(|error| place.error(format!("{error:#}")))?;
    }
    for (flow, place) in case.plan.flows.iter().zip(&case.flow_places).filter(|_| sim) {
        let refusal = match flow.traffic {
            _ if flow.stack.is_some() => "an outside stack;",
            Traffic::Tcp { .. } => {
                "kernel TCP; remove transport = \"tcp\" or stack = \"kernel\" to use QUIC's algorithm, or"
            }
            Traffic::Command { .. } => "outside commands;",
            _ if !flow.sysctl.is_empty() => "a kernel to give \"sysctl\" to;",
            Traffic::Quic { .. } | Traffic::Udp { .. } => continue,
        };
        return Err(place
            .error(format!(
                "flow {}: the sim engine cannot run {refusal} use --engine live or --engine guest",
                flow.name
            ))
            .into());
    }
    let refusal = match (links, kernel::inexpressible(&case.plan), has_cake(&case.plan)) {
        (LinkChoice::Kernel, ..) if sim => "the sim engine has only the link model; for kernel links use --engine live or --engine guest".to_owned(),
        (links, _, true) if sim || links == LinkChoice::Userspace => "CAKE is kernel-only, since the link model does not have it; use --links kernel, with --engine guest if this host lacks it".to_owned(),
        (_, Some(what), true) => format!("CAKE is kernel-only, and only the link model has {what}; change one of the two"),
        (LinkChoice::Kernel, Some(what), _) => format!("the kernel's qdiscs cannot express {what}; use --links userspace"),
        _ => return Ok(()),
    };
    Err(bad_input(format!("{}: {refusal}", case.name)))
}

/// Asks the kernel for all that the cases need of it. The sim engine has none.
pub fn examine(cases: &[Case], launcher: &Launcher, choice: LinkChoice) -> Result<Option<Facts>> {
    if matches!(launcher, Launcher::Sim) {
        return Ok(None);
    }
    let flows = || cases.iter().flat_map(|case| case.plan.flows.iter().zip(&case.flow_places));
    let instant = launcher.is_user_mode();
    for (case, (flow, place)) in
        cases.iter().flat_map(|case| case.plan.flows.iter().zip(&case.flow_places).map(move |flow| (case, flow)))
    {
        let endless = matches!(flow.traffic.workload(), Some(Workload::Download { size: None, .. }));
        if instant && endless && flow.traffic.is_greedy() && case.plan.path_rate(flow) == Rate::UNLIMITED {
            let cause =
                "its path has no rate, and the processor of user-mode Linux is infinitely fast, so it would never end";
            return Err(place
                .error(format!("flow {}: {cause}; give the path a rate, or use --engine live", flow.name))
                .into());
        }
    }
    let owned = |names: Vec<&str>| names.into_iter().map(str::to_owned).collect();
    let paced_by_fq = flows().find(|(flow, _)| flow.sender_qdisc.is_some());
    let mut questions = Questions {
        relayed_udp: (
            flows().any(|(flow, _)| matches!(flow.transport(), "quic" | "udp")),
            choice == LinkChoice::Userspace || cases.iter().any(|case| kernel::inexpressible(&case.plan).is_some()),
        ),
        sysctl: distinct(flows().flat_map(|(flow, _)| flow.sysctl.clone())),
        module_parameters: distinct(cases.iter().flat_map(|case| case.plan.module_parameters.clone())),
        algorithms: owned(distinct(flows().filter_map(|(flow, _)| kernel_algorithm(&flow.traffic)))),
        qdiscs: owned(distinct(
            cases.iter().filter(|_| choice != LinkChoice::Userspace).flat_map(|case| kernel::needed(&case.plan)),
        )),
    };
    if paced_by_fq.is_some() {
        questions.qdiscs.push("fq".to_owned());
    }
    let recalled = launcher.guest().and_then(|guest| known::recall(guest, &questions));
    let facts = recalled.map_or_else(|| launcher.ask(questions), Ok)?;
    for (flow, place) in flows() {
        if let Some(message) = kernel_algorithm(&flow.traffic).and_then(|name| facts.missing_algorithms.get(name)) {
            return Err(place.error(format!("cc: {message}")).into());
        }
    }
    if let Some((flow, place)) = paced_by_fq
        && !facts.qdiscs.iter().any(|qdisc| qdisc == "fq")
    {
        let cause = format!("Linux {} has no fq qdisc", facts.kernel);
        let remedy = "--engine guest has it, on a kernel from `testbed kernel build`";
        return Err(place.error(format!("flow {}: sender_qdisc: {cause}; {remedy}", flow.name)).into());
    }
    if let Some((setting, cause)) = facts.refused.first() {
        return Err(match flows().find(|(flow, _)| flow.sysctl.contains(setting)) {
            Some((flow, place)) => place.error(format!("flow {}: sysctl: {cause}", flow.name)).into(),
            None => bad_input(format!("module_parameters: {cause}")),
        });
    }
    Ok(Some(facts))
}

/// A case's kind of link, and the reason.
pub fn choose_links(case: &Case, facts: Option<&Facts>, choice: LinkChoice) -> Result<(Links, String)> {
    let Some(facts) = facts else { return Ok((Links::Userspace, "the link model, in virtual time".to_owned())) };
    let needed = kernel::needed(&case.plan);
    let missing: Vec<&str> =
        needed.iter().copied().filter(|qdisc| !facts.qdiscs.iter().any(|present| present == qdisc)).collect();
    let lacks = format!("Linux {} has no {} qdisc", facts.kernel, missing.join(" or "));
    let guest = "--engine guest runs the real qdiscs on a kernel from `testbed kernel build`";
    Ok(match (choice, kernel::inexpressible(&case.plan)) {
        (LinkChoice::Userspace, _) => (Links::Userspace, "as asked".to_owned()),
        (_, Some(what)) => (Links::Userspace, format!("only the link model has {what}")),
        _ if needed.is_empty() => (Links::Kernel, "plain veth, since nothing is shaped".to_owned()),
        _ if missing.is_empty() => (Links::Kernel, format!("Linux {} has {}", facts.kernel, needed.join(", "))),
        _ if has_cake(&case.plan) => bail!("{}: {lacks}, and CAKE is kernel-only. {guest}", case.name),
        (LinkChoice::Kernel, _) => bail!(
            "{}: --links kernel cannot be honoured: {lacks}. There are two ways round it: --links userspace runs the link model here, and {guest}",
            case.name
        ),
        (LinkChoice::Auto, _) => (Links::Userspace, lacks),
    })
}
