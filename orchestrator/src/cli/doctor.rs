//! `testbed doctor`: what this host can do, and how to get the rest.

use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::Result;
use netem_profiles::Rate;
use reports::stats::Histogram;
use topologies::stack::Recipe;

use super::exit::Exit;
use super::print;
use crate::engine::Launcher;
use crate::engine::facts::Questions;
use crate::engine::guest::{Guest, qemu};
use crate::links::kernel::QDISCS;
use crate::sys::{host, priority};
use crate::trial::{Discard, Engine, Job, Links};

/// The first with packet sockets that keep up and TCP buffers for each namespace, among those
/// still maintained.
const OLDEST_KERNEL: (u32, u32) = (5, 10);
const RATES_MBPS: [u64; 9] = [10, 50, 200, 500, 1000, 2000, 4000, 8000, 16_000];

/// Prints one finding as soon as it is known, with a remedy if it is a gap.
fn finding(topic: &str, fact: &str, remedy: Option<&str>) -> Result<()> {
    let advice = remedy.map_or(String::new(), |remedy| format!("{:20}Remedy: {remedy}\n", ""));
    print(&format!("{:5}{topic:15}{fact}\n{advice}", if remedy.is_some() { "GAP" } else { "ok" }))
}

pub fn run() -> Result<Exit> {
    let (major, minor) = OLDEST_KERNEL;
    let old = (!host::kernel_is_at_least(major, minor))
        .then(|| format!("upgrade to Linux {major}.{minor} or later, or use --engine guest"));
    finding(
        "kernel",
        &format!("Linux {} on {}, {} cores", host::kernel(), host::cpu(), host::cores()),
        old.as_deref(),
    )?;
    let usable = namespaces()?;
    guest()?;
    stacks()?;
    timers()?;
    match usable {
        true => highest_rate()?,
        false => finding("highest rate", "not measured, for want of namespaces", Some("run `sudo testbed doctor`"))?,
    }
    Ok(Exit::Done)
}

/// Privileges, qdiscs and TCP algorithms. Returns whether live trials can run.
fn namespaces() -> Result<bool> {
    let owned = |names: &[&str]| names.iter().map(|&name| name.to_owned()).collect();
    let facts = match Launcher::Live.ask(Questions {
        algorithms: owned(&["cubic", "bbr", "dctcp", "prague"]),
        qdiscs: owned(&QDISCS),
        ..Questions::default()
    }) {
        Ok(facts) => facts,
        Err(error) => return finding("privileges", &format!("{error:#}"), Some("use sudo")).map(|()| false),
    };
    let root = nix::unistd::geteuid().is_root();
    finding(
        "privileges",
        if root { "root" } else { "not root, but user namespaces are allowed, so live trials need no sudo" },
        None,
    )?;
    let most =
        std::fs::read_to_string("/proc/sys/net/core/rmem_max").ok().and_then(|bytes| bytes.trim().parse::<u64>().ok());
    if let Some(most) = most.filter(|&most| !root && most < 4 << 20) {
        finding(
            "socket buffers",
            &format!("limited to {most} bytes, which fast links overflow"),
            Some("use sudo, or `sudo sysctl net.core.rmem_max=33554432`"),
        )?;
    }

    let missing: Vec<&str> =
        QDISCS.into_iter().filter(|qdisc| !facts.qdiscs.iter().any(|present| present == qdisc)).collect();
    let lacking =
        |missing: &[&str]| if missing.is_empty() { String::new() } else { format!("; lacks {}", missing.join(", ")) };
    let remedy = "none is needed but for CAKE and sender_qdisc, since --links auto falls back on the link model. For the real qdiscs, use --engine guest, or install the kernel's extra modules";
    finding(
        "qdiscs",
        &format!("has {}{}", facts.qdiscs.join(", "), lacking(&missing)),
        Some(remedy).filter(|_| !missing.is_empty()),
    )?;

    let with_version = |name: &String| match facts.bbr_versions.get(name) {
        Some(version) => format!("{name} (BBRv{version})"),
        None => name.clone(),
    };
    let algorithms: Vec<String> = agents::live::tcp_algorithms().iter().map(with_version).collect();
    let missing: Vec<&str> = facts.missing_algorithms.keys().map(String::as_str).collect();
    let remedy = "`sudo modprobe tcp_NAME`, or --engine guest with a kernel that has them (TCP Prague needs the L4S team's; Prague over QUIC needs none)";
    finding(
        "TCP",
        &format!("has {}{}", algorithms.join(", "), lacking(&missing)),
        Some(remedy).filter(|_| !missing.is_empty()),
    )?;
    Ok(true)
}

/// Boots the default guest, since only that shows whether it can run here.
fn guest() -> Result<()> {
    let boot = |guest: Guest| -> Result<String> {
        let launcher = Launcher::Guest(guest);
        let facts = launcher.ask(Questions::default())?;
        Ok(launcher.guest().map(|guest| guest.describe(&facts).to_string()).unwrap_or_default())
    };
    match Guest::new(None, None).and_then(boot) {
        Ok(guest) => finding("guest", &guest, None)?,
        Err(error) => finding("guest", &format!("{error:#}"), Some("`testbed kernel build`, or set TESTBED_KERNEL"))?,
    }
    match Command::new(qemu::PROGRAM).arg("--version").output() {
        Ok(output) => finding("QEMU", String::from_utf8_lossy(&output.stdout).lines().next().unwrap_or("?"), None),
        Err(_) => finding(
            "QEMU",
            "not installed, so the guest cannot be a distribution's kernel",
            Some("on Debian, `sudo apt-get install qemu-system-x86`"),
        ),
    }
}

fn stacks() -> Result<()> {
    Recipe::built_in()?.iter().try_for_each(|recipe| match crate::stacks::version(recipe) {
        Ok(version) => finding("stack", &format!("{} {}", recipe.name, version.unwrap_or_default()), None),
        Err(error) => {
            let error = format!("{error:#}");
            let (cause, install) =
                error.split_once(crate::stacks::TO_INSTALL).unwrap_or((&error, "see docs/stacks.md"));
            finding("stack", cause, Some(install))
        }
    })
}

fn timers() -> Result<()> {
    priority::be_punctual();
    let (nap, mut lateness) = (Duration::from_millis(1), Histogram::default());
    for _ in 0..500 {
        let began = Instant::now();
        std::thread::sleep(nap);
        lateness.record(began.elapsed() - nap);
    }
    let [p50, p99, max] = [0.5, 0.99, 1.0].map(|share| lateness.quantile(share).unwrap_or_default());
    let remedy =
        "trials with an RTT of a few ms may be invalid; stop other work, or use --engine guest or --engine sim";
    finding(
        "timers",
        &format!("a sleep of 1 ms ends {p50:.3} ms late (median), {p99:.3} ms (p99), {max:.3} ms (worst)"),
        Some(remedy).filter(|_| p99 > 0.5),
    )
}

/// Runs short trials at rising rates, until two in a row at one rate are invalid or fall short.
fn highest_rate() -> Result<()> {
    let (mut best, mut limit) = (None, "nothing faster was tried".to_owned());
    'rates: for mbps in RATES_MBPS {
        let text = format!(
            "duration = '0.7s'\n[bottleneck]\nrate = '{mbps}Mbit'\nrtt = '10ms'\nbuffer = '2bdp'\n[[flow]]\ncc = 'reno'"
        );
        let plan = topologies::plan_of(&text)?;
        for _ in 0..2 {
            let trial = Launcher::Live.run(Job::new(plan.clone(), 1, Engine::Live, Links::Userspace), &mut Discard)?;
            if trial.row.valid && trial.row.backlogged_rate.is_some() {
                best = Some(Rate(mbps * 1_000_000));
                limit = "nothing faster was tried".to_owned();
                continue 'rates;
            }
            limit = format!(
                "at {}, {}",
                Rate(mbps * 1_000_000),
                trial.problems.first().map_or("the link was never full", |problem| &problem.cause)
            );
        }
        break;
    }
    let remedy = "stop other work, or use --engine guest or --engine sim, which run in virtual time";
    let fact = best.map_or("no trial was valid".to_owned(), |rate| {
        format!("{rate} is faithful on a userspace link, with one TCP flow and an RTT of 10 ms")
    });
    finding("highest rate", &format!("{fact}; {limit}"), Some(remedy).filter(|_| best < Some(Rate(200_000_000))))
}
