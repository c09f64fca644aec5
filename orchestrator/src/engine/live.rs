//! The live engine: real sockets in namespaces, in real time.
//!
//! One thread drives every flow, and another drives the links. Both read one clock.

mod agents;
mod utilization;

use std::sync::mpsc;

use anyhow::{Context, Result};
use reports::store::Trial;
use topologies::plan::{HostId, Plan};

use self::agents::Agents;
use self::utilization::CopyingSink;
use super::uplink::Uplink;
use crate::flows::kernel_algorithm;
use crate::links::{self, EndOnDrop, Over, Session};
use crate::meter::{Evidence, LinkOutcome, PacketMeter};
use crate::net::{drops, settings};
use crate::sys::host::{self, Ticks};
use crate::sys::{self, bbr};
use crate::trial::Job;

pub fn run(job: &Job, mut uplink: Uplink) -> Result<Trial> {
    let plan = &job.plan;
    let parameters = settings::module_parameters(&plan.module_parameters)?;
    let (mut links, hosts) = links::build(job)?;
    let tune = |host: HostId| settings::sysctl(&hosts[host.index()].namespace, &plan.flows[host.flow()].sysctl);
    let sysctls: Vec<_> = plan.hosts().map(tune).collect::<Result<_>>()?;
    let over = Over::new()?;
    let packets = PacketMeter::new(job)?;
    let mut agents = Agents::new(job, &hosts, &packets, &mut uplink)?;
    let (start, started) = mpsc::sync_channel(1);
    let mut trial = job.blank_trial();
    let ticks_before = Ticks::read();
    let cpu_time_before = host::process_time();

    let driver = &mut links;
    let (copies, link_samples) = mpsc::channel();
    let second_uplink = CopyingSink { inner: uplink.clone(), copies: plan.has_commands().then_some(copies) };
    let (link_outcome, flow_outcome) = std::thread::scope(|scope| {
        let over = &over;
        let thread = scope.spawn(move || {
            let _end = EndOnDrop(over);
            let mut session = Session::new(job, Box::new(second_uplink), packets, start, over);
            let outcome = driver.run(&mut session)?;
            Ok((LinkOutcome { saturated: session.priority.saturated, ..outcome }, session.packets))
        });
        let end = EndOnDrop(over);
        let flows = started
            .recv()
            .context("the links did not start")
            .and_then(|clock| agents.run(clock, &over.flag, &mut trial, &mut uplink));
        drop(end);
        (sys::join(thread), flows)
    });
    let (mut link_outcome, packets) = link_outcome?;
    let mut flows = flow_outcome?;
    let last_samples = std::mem::take(&mut flows.last_samples);
    packets.finish(link_outcome.dropped.as_deref(), last_samples, &mut trial, &mut uplink)?;
    let ticks = Ticks::read().since(ticks_before);
    let cpu_time = host::process_time() - cpu_time_before;

    let distinct_hosts = plan.hosts().filter(|&host| plan.first_on(host) == host);
    for namespace in links.namespaces().iter().chain(distinct_hosts.map(|host| &hosts[host.index()].namespace)) {
        link_outcome.stray_drops += drops::count(namespace)?;
    }
    trial.links = std::mem::take(&mut link_outcome.trial.links);
    utilization::limit_to_active_flows(plan, &link_samples.try_iter().collect::<Vec<_>>(), &mut trial);
    trial.warnings.append(&mut link_outcome.trial.warnings);
    for (host, actual) in plan.hosts().zip(&sysctls).filter(|(host, _)| host.is_sender()) {
        trial.flows[host.flow()].sysctl = settings::record(actual);
        trial.warnings.extend(settings::changes(&plan.flows[host.flow()].sysctl, actual));
    }
    name_bbr_versions(plan, &mut trial);
    trial.row.module_parameters = settings::record(&parameters);
    trial.warnings.extend(settings::changes(&plan.module_parameters, &parameters));
    trial.row.kernel = Some(host::kernel());
    Evidence { links: link_outcome, flows, ticks, cpu_time }.judge(job, &mut trial);
    Ok(trial)
}

/// Adds the version of the kernel's BBR to the `cc_version` of each flow that has used it.
fn name_bbr_versions(plan: &Plan, trial: &mut Trial) {
    for (flow, row) in plan.flows.iter().zip(&mut trial.flows) {
        let Some(algorithm) = kernel_algorithm(&flow.traffic) else { continue };
        let Some(version) = bbr::version(bbr::kernel_name(algorithm)) else { continue };
        row.cc_version = Some(match &row.cc_version {
            Some(stack) => format!("{stack}, BBRv{version}"),
            None => format!("BBRv{version}"),
        });
    }
}
