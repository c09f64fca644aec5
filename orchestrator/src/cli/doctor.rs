//! `testbed doctor`: what this host can do, and how to get the rest.

use std::process::Command;
use std::time::{Duration, Instant};

use agents::drivers::tcp_algorithms;
use anyhow::Result;
use netem_profiles::units::Rate;
use reports::analysis::stats::Histogram;
use topologies::cases::plan_of;
use topologies::recipes::Recipe;

use super::exit::Exit;
use crate::console::print;
use crate::engine::Launcher;
use crate::engine::facts::{Facts, Questions};
use crate::engine::guest::image::Machine;
use crate::engine::guest::{Guest, build, qemu};
use crate::links::kernel::QDISCS;
use crate::stacks;
use crate::sys::{host, priority, user};
use crate::trial::{Discard, Engine, Job, Links};

/// The major and minor version of the oldest maintained kernel that has packet sockets that keep up, and TCP buffers
/// for each namespace.
const OLDEST_KERNEL: (u32, u32) = (5, 10);
const TCP_ALGORITHMS: [&str; 4] = ["cubic", "bbr", "dctcp", "prague"];
/// Fast links overflow a socket buffer that is smaller than this.
const LEAST_BUFFER_BYTES: u64 = 4 << 20;
/// Timers are a gap if more than 1% of sleeps end later than this.
const MOST_LATENESS_MS: f64 = 0.5;
const RATES_MBPS: [u64; 9] = [10, 50, 200, 500, 1000, 2000, 4000, 8000, 16_000];
/// A host that cannot reach this rate has a gap.
const LEAST_RATE: Rate = Rate(200_000_000);

pub fn run() -> Result<Exit> {
    check_kernel()?;
    let facts = check_privileges()?;
    if let Some(facts) = &facts {
        check_socket_buffers()?;
        check_qdiscs(facts)?;
        check_tcp(facts)?;
    }
    let has_guest = check_guest()?;
    print_engines(facts.is_some(), has_guest)?;
    check_qemu()?;
    check_stacks()?;
    check_timers()?;
    if facts.is_some() {
        check_highest_rate()?;
    } else {
        print_gap("highest rate", "not measured, for want of namespaces", "run `sudo testbed doctor`")?;
    }
    Ok(Exit::Done)
}

fn print_ok(topic: &str, fact: &str) -> Result<()> {
    print(&format!("ok   {topic:15}{fact}\n"))
}

fn print_gap(topic: &str, fact: &str, remedy: &str) -> Result<()> {
    print(&format!("GAP  {topic:15}{fact}\n{:20}Remedy: {remedy}\n", ""))
}

fn check_kernel() -> Result<()> {
    let fact = format!("Linux {} on {}, {} cores", host::kernel(), host::cpu(), host::cores());
    let (major, minor) = OLDEST_KERNEL;
    if host::kernel_is_at_least(major, minor) {
        return print_ok("kernel", &fact);
    }
    print_gap("kernel", &fact, &format!("upgrade to Linux {major}.{minor} or later, or use --engine guest"))
}

fn is_root() -> bool {
    nix::unistd::geteuid().is_root()
}

/// Returns what the kernel offers in a new namespace, or `None` if live trials cannot run.
fn check_privileges() -> Result<Option<Facts>> {
    let questions = Questions {
        algorithms: TCP_ALGORITHMS.map(str::to_owned).to_vec(),
        qdiscs: QDISCS.map(str::to_owned).to_vec(),
        ..Questions::default()
    };
    match Launcher::Live.ask(questions) {
        Ok(facts) => {
            let fact = if is_root() {
                "root"
            } else {
                "not root, but user namespaces are allowed, so live trials need no sudo"
            };
            print_ok("privileges", fact)?;
            Ok(Some(facts))
        }
        Err(error) => {
            let remedy = if user::has_seccomp_filter() { "use sudo, or in Docker --privileged" } else { "use sudo" };
            print_gap("privileges", &format!("{error:#}"), remedy)?;
            Ok(None)
        }
    }
}

/// Prints nothing unless there is a gap. The host's limit does not hold for root.
fn check_socket_buffers() -> Result<()> {
    if !is_root()
        && let Ok(text) = std::fs::read_to_string("/proc/sys/net/core/rmem_max")
        && let Ok(limit) = text.trim().parse::<u64>()
        && limit < LEAST_BUFFER_BYTES
    {
        let fact = format!("limited to {limit} bytes, which fast links overflow");
        print_gap("socket buffers", &fact, "use sudo, or `sudo sysctl net.core.rmem_max=33554432`")?;
    }
    Ok(())
}

/// Prints what the kernel has of one kind. It is a gap if any is missing.
fn print_inventory(topic: &str, present: &[String], missing: &[&str], remedy: &str) -> Result<()> {
    let has = format!("has {}", present.join(", "));
    if missing.is_empty() {
        return print_ok(topic, &has);
    }
    print_gap(topic, &format!("{has}; lacks {}", missing.join(", ")), remedy)
}

fn check_qdiscs(facts: &Facts) -> Result<()> {
    let remedy = "only CAKE and sender_qdisc need one, because --links auto otherwise uses the link model. For the real qdiscs, use --engine guest, or install the kernel's extra modules";
    print_inventory("qdiscs", &facts.qdiscs, &facts.missing_qdiscs(&QDISCS), remedy)
}

fn check_tcp(facts: &Facts) -> Result<()> {
    let mut present = Vec::new();
    for name in tcp_algorithms() {
        match facts.bbr_versions.get(&name) {
            Some(version) => present.push(format!("{name} (BBRv{version})")),
            None => present.push(name),
        }
    }
    let missing: Vec<&str> = facts.missing_algorithms.keys().map(String::as_str).collect();
    let remedy = "`sudo modprobe tcp_NAME`, or --engine guest with a kernel that has them (TCP Prague needs the L4S team's; Prague over QUIC needs none)";
    print_inventory("TCP", &present, &missing, remedy)
}

/// Boots the default guest, since only that shows whether it can run here. Returns whether it does.
fn check_guest() -> Result<bool> {
    let questions = Questions { qdiscs: QDISCS.map(str::to_owned).to_vec(), ..Questions::default() };
    let (facts, guest) = match Guest::new(None, None, &[]).and_then(|guest| Ok((guest.ask(questions)?, guest))) {
        Ok(booted) => booted,
        Err(error) => {
            print_gap("guest", &format!("{error:#}"), "`testbed kernel build`, or set TESTBED_KERNEL")?;
            return Ok(false);
        }
    };
    print_ok("guest", &guest.describe(&facts).to_string())?;
    let remedy =
        "--links auto uses the link model for a queue that the guest lacks. Linux 6.17 and later have them all";
    print_inventory("guest qdiscs", &facts.qdiscs, &facts.missing_qdiscs(&QDISCS), remedy)?;
    if guest.image.machine == Machine::UserMode && !guest.image.has_seccomp {
        let fact = "this kernel must trace its programs, which is slower";
        print_gap("guest speed", fact, "build Linux 6.16 or later")?;
    }
    if build::module::can_build_for(&guest.image) {
        print_ok("guest modules", "--module can build against this kernel")?;
    } else {
        print_gap("guest modules", "this kernel has no build folder for --module", "`testbed kernel build`")?;
    }
    Ok(true)
}

fn print_engines(has_live: bool, has_guest: bool) -> Result<()> {
    let mut engines = vec!["sim"];
    if has_guest {
        engines.push("guest");
    }
    if has_live {
        engines.push("live");
    }
    print_ok("engines", &format!("these run here: {}", engines.join(", ")))
}

fn check_qemu() -> Result<()> {
    match Command::new(qemu::PROGRAM).arg("--version").output() {
        Ok(output) => print_ok("QEMU", String::from_utf8_lossy(&output.stdout).lines().next().unwrap_or("?")),
        Err(_) => print_gap(
            "QEMU",
            "not installed, so the guest cannot be a distribution's kernel",
            "on Debian, `sudo apt-get install qemu-system-x86`",
        ),
    }
}

fn check_stacks() -> Result<()> {
    for recipe in Recipe::built_in()? {
        match stacks::version(&recipe) {
            Ok(version) => print_ok("stack", &format!("{} {}", recipe.name, version.unwrap_or_default()))?,
            Err(error) => {
                let error = format!("{error:#}");
                let (cause, remedy) = error.split_once(stacks::TO_INSTALL).unwrap_or((&error, "see docs/stacks.md"));
                print_gap("stack", cause, remedy)?;
            }
        }
    }
    Ok(())
}

fn check_timers() -> Result<()> {
    const SLEEP: Duration = Duration::from_millis(1);
    priority::be_punctual();
    let mut lateness = Histogram::default();
    for _ in 0..500 {
        let began = Instant::now();
        std::thread::sleep(SLEEP);
        lateness.record(began.elapsed() - SLEEP);
    }
    let [p50, p99, max] = [0.5, 0.99, 1.0].map(|share| lateness.quantile(share).unwrap_or_default());
    let fact = format!("a sleep of 1 ms ends {p50:.3} ms late (median), {p99:.3} ms (p99), {max:.3} ms (worst)");
    if p99 <= MOST_LATENESS_MS {
        return print_ok("timers", &fact);
    }
    let remedy =
        "trials with an RTT of a few ms may be invalid; stop other work, or use --engine guest or --engine sim";
    print_gap("timers", &fact, remedy)
}

/// Runs short trials at rising rates, until the host cannot keep up.
fn check_highest_rate() -> Result<()> {
    let mut best = None;
    let mut limit = "nothing faster was tried".to_owned();
    for mbps in RATES_MBPS {
        let rate = Rate(mbps * 1_000_000);
        if let Some(cause) = failure_at(mbps)? {
            limit = format!("at {rate}, {cause}");
            break;
        }
        best = Some(rate);
    }
    let fact = match best {
        Some(rate) => format!("{rate} is faithful on a userspace link, with one TCP flow and an RTT of 10 ms; {limit}"),
        None => format!("no trial was valid; {limit}"),
    };
    if best.is_some_and(|rate| rate >= LEAST_RATE) {
        return print_ok("highest rate", &fact);
    }
    print_gap(
        "highest rate",
        &fact,
        "stop other work, or use --engine guest or --engine sim, which run in virtual time",
    )
}

/// Why the host cannot keep up with a rate, if two trials in a row are invalid or never fill the link.
fn failure_at(mbps: u64) -> Result<Option<String>> {
    let plan = plan_of(&format!(
        "duration = '0.7s'\n[bottleneck]\nrate = '{mbps}Mbit'\nrtt = '10ms'\nbuffer = '2bdp'\n[[flow]]\ncc = 'reno'"
    ))?;
    let mut cause = String::new();
    for _ in 0..2 {
        let trial = Launcher::Live.run(Job::new(plan.clone(), 1, Engine::Live, Links::Userspace), &mut Discard)?;
        if trial.row.valid && trial.row.backlogged_rate.is_some() {
            return Ok(None);
        }
        cause = match trial.problems.first() {
            Some(problem) => problem.cause.clone(),
            None => "the link was never full".to_owned(),
        };
    }
    Ok(Some(cause))
}
