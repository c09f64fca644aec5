//! Whether an engine can run a case, and with which kind of link.

use anyhow::{Result, bail};
use clap::ValueEnum;
use netem_profiles::reader::Place;
use netem_profiles::units::Rate;
use reports::lists::distinct;
use topologies::cases::Case;
use topologies::plan::{Flow, Plan, Traffic};

use super::facts::{Facts, Questions, RelayedUdp};
use super::guest::{OPTIONS_NEED_A_MODULE, known};
use super::launcher::Launcher;
use crate::controllers;
use crate::error::bad_input;
use crate::flows::kernel_algorithm;
use crate::links::kernel;
use crate::net::headers::udp_overhead;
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

/// Each flow of a case, with the place where it names its algorithm.
fn placed_flows(case: &Case) -> impl Iterator<Item = (&Flow, &Place)> {
    case.plan.flows.iter().zip(&case.flow_places)
}

/// Refuses what the chosen engine and links could not run on any host.
pub fn check_anywhere(case: &Case, engine: Engine, links: LinkChoice) -> Result<()> {
    if engine != Engine::Guest && !case.plan.module_parameters.is_empty() {
        return Err(bad_input(format!(
            "{}: module_parameters apply to the whole kernel, and the host's are never changed; use --engine guest",
            case.name
        )));
    }
    let mtu = u64::from(case.plan.mtu) - udp_overhead(case.plan.ipv6) as u64;
    if engine != Engine::Guest
        && let Some(flow) = case.plan.flows.iter().position(Flow::has_module_options)
    {
        return Err(case.option_places[flow].error(OPTIONS_NEED_A_MODULE).into());
    }
    for (flow, place) in placed_flows(case) {
        controllers::installed().check_first_window(flow, mtu).map_err(|error| place.error(format!("{error:#}")))?;
    }
    if engine == Engine::Sim {
        check_in_sim(case)?;
    }
    match refusal_of_links(&case.plan, engine, links) {
        Some(refusal) => Err(bad_input(format!("{}: {refusal}", case.name))),
        None => Ok(()),
    }
}

/// Refuses the flows that need a kernel.
fn check_in_sim(case: &Case) -> Result<()> {
    for (flow, place) in placed_flows(case) {
        let refusal = match flow.traffic {
            _ if flow.stack.is_some() => "an outside stack;",
            Traffic::Tcp { .. } => {
                "kernel TCP; remove transport = \"tcp\" or stack = \"kernel\" to use QUIC's algorithm, or"
            }
            Traffic::Command { .. } => "outside commands;",
            _ if !flow.sysctl.is_empty() => "a kernel to give \"sysctl\" to;",
            Traffic::Quic { .. } | Traffic::Udp { .. } => continue,
        };
        let message =
            format!("flow {}: the sim engine cannot run {refusal} use --engine live or --engine guest", flow.name);
        return Err(place.error(message).into());
    }
    Ok(())
}

/// Why this engine and this choice of links cannot shape the plan's links, if they cannot.
fn refusal_of_links(plan: &Plan, engine: Engine, links: LinkChoice) -> Option<String> {
    if engine == Engine::Sim && links == LinkChoice::Kernel {
        let refusal = "the sim engine has only the link model; for kernel links use --engine live or --engine guest";
        return Some(refusal.to_owned());
    }
    let kernel_only = kernel::kernel_only(plan);
    if let Some(what) = kernel_only
        && (engine == Engine::Sim || links == LinkChoice::Userspace)
    {
        let cause = format!("{what} is kernel-only, since the link model does not have it");
        return Some(format!("{cause}; use --links kernel, with --engine guest if this host lacks it"));
    }
    let feature = kernel::inexpressible(plan)?;
    if let Some(what) = kernel_only {
        return Some(format!("{what} is kernel-only, and only the link model has {feature}; change one of the two"));
    }
    if links == LinkChoice::Kernel {
        return Some(format!("the kernel's qdiscs cannot express {feature}; use --links userspace"));
    }
    None
}

/// Asks the kernel for all that the cases need of it. The sim engine has none.
pub fn examine(cases: &[Case], launcher: &Launcher, choice: LinkChoice) -> Result<Option<Facts>> {
    if matches!(launcher, Launcher::Sim) {
        return Ok(None);
    }
    if launcher.is_user_mode() {
        for case in cases {
            check_in_user_mode(case)?;
        }
    }
    let questions = questions_about(cases, choice);
    let facts = match launcher.guest().and_then(|guest| known::recall(guest, &questions)) {
        Some(facts) => facts,
        None => launcher.ask(questions)?,
    };
    check_against(&facts, cases)?;
    if let Some(guest) = launcher.guest() {
        cases.iter().try_for_each(|case| guest.check(case))?;
    }
    Ok(Some(facts))
}

/// Refuses a flow that would keep the clock of user-mode Linux from moving.
fn check_in_user_mode(case: &Case) -> Result<()> {
    for (flow, place) in placed_flows(case) {
        if flow.is_endless() && flow.is_greedy() && case.plan.path_rate(flow) == Rate::UNLIMITED {
            let cause =
                "its path has no rate, and the processor of user-mode Linux is infinitely fast, so it would never end";
            let message = format!("flow {}: {cause}; give the path a rate, or use --engine live", flow.name);
            return Err(place.error(message).into());
        }
    }
    Ok(())
}

fn questions_about(cases: &[Case], choice: LinkChoice) -> Questions {
    let plans = || cases.iter().map(|case| &case.plan);
    let flows = || plans().flat_map(|plan| &plan.flows);
    let mut qdiscs = Vec::new();
    if choice != LinkChoice::Userspace {
        qdiscs = distinct(plans().flat_map(kernel::needed));
    }
    if flows().any(|flow| flow.sender_qdisc.is_some()) {
        qdiscs.push("fq");
    }
    let relayed_udp = if !flows().any(|flow| matches!(flow.transport(), "quic" | "rtp" | "udp")) {
        RelayedUdp::Never
    } else if choice == LinkChoice::Userspace || plans().any(|plan| kernel::inexpressible(plan).is_some()) {
        RelayedUdp::Always
    } else {
        RelayedUdp::IfQdiscMissing
    };
    Questions {
        algorithms: distinct(flows().filter_map(|flow| kernel_algorithm(&flow.traffic)).map(str::to_owned)),
        qdiscs: qdiscs.into_iter().map(str::to_owned).collect(),
        relayed_udp,
        sysctl: distinct(flows().flat_map(|flow| flow.sysctl.clone())),
        module_parameters: distinct(plans().flat_map(|plan| plan.module_parameters.clone())),
    }
}

/// Refuses an algorithm, a sender's qdisc or a setting that the kernel lacks.
fn check_against(facts: &Facts, cases: &[Case]) -> Result<()> {
    let flows = || cases.iter().flat_map(placed_flows);
    for (flow, place) in flows() {
        if let Some(message) = kernel_algorithm(&flow.traffic).and_then(|name| facts.missing_algorithms.get(name)) {
            return Err(place.error(format!("cc: {message}")).into());
        }
    }
    if let Some((flow, place)) = flows().find(|(flow, _)| flow.sender_qdisc.is_some())
        && !facts.qdiscs.iter().any(|qdisc| qdisc == "fq")
    {
        let cause = format!("Linux {} has no fq qdisc", facts.kernel);
        let remedy = "--engine guest has it, on a kernel from `testbed kernel build`";
        return Err(place.error(format!("flow {}: sender_qdisc: {cause}; {remedy}", flow.name)).into());
    }
    let Some((setting, cause)) = facts.refused.first() else { return Ok(()) };
    Err(match flows().find(|(flow, _)| flow.sysctl.contains(setting)) {
        Some((flow, place)) => place.error(format!("flow {}: sysctl: {cause}", flow.name)).into(),
        None => bad_input(format!("module_parameters: {cause}")),
    })
}

/// A case's kind of link, and the reason.
pub fn choose_links(case: &Case, facts: Option<&Facts>, choice: LinkChoice) -> Result<(Links, String)> {
    let Some(facts) = facts else { return Ok((Links::Userspace, "the link model, in virtual time".to_owned())) };
    let needed = kernel::needed(&case.plan);
    let missing = facts.missing_qdiscs(&needed);
    let lacks = format!("Linux {} has no {} qdisc", facts.kernel, missing.join(" or "));
    let guest = "--engine guest runs the real qdiscs on a kernel from `testbed kernel build`, of Linux 6.17 or later";
    let kernel_only = kernel::kernel_only(&case.plan);
    Ok(match (choice, kernel::inexpressible(&case.plan)) {
        (LinkChoice::Userspace, _) => (Links::Userspace, "as asked".to_owned()),
        (_, Some(what)) => (Links::Userspace, format!("only the link model has {what}")),
        _ if needed.is_empty() => (Links::Kernel, "plain veth, since nothing is shaped".to_owned()),
        _ if missing.is_empty() => (Links::Kernel, format!("Linux {} has {}", facts.kernel, needed.join(", "))),
        _ if kernel_only.is_some() => {
            bail!("{}: {lacks}, and {} is kernel-only. {guest}", case.name, kernel_only.unwrap_or_default())
        }
        (LinkChoice::Kernel, _) => bail!(
            "{}: --links kernel cannot be honoured: {lacks}. There are two ways round it: --links userspace runs the link model here, and {guest}",
            case.name
        ),
        (LinkChoice::Auto, _) => (Links::Userspace, lacks),
    })
}
