//! Any pair of programs as a flow.
//!
//! A program that is told its peer's address is a client. One that is not, while the other is, is
//! a server: it starts before the trial does, so that it is listening by the flow's start.

mod diag;
mod load;
mod monitor;
mod opens;
mod path;
mod placeholders;
mod process;
mod sockets;
mod tally;

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::{Agent, Clock, Host};
use crate::measuring::Measurements;
use crate::measuring::output::Outputs;
use crate::measuring::warning::Warning;
use diag::Diag;
use monitor::{Monitor, Watched};
pub use path::PathBytes;
use placeholders::{Placeholders, ROLES};
pub(super) use process::Ending;
pub use process::Identity;
use process::Process;
use sockets::Carried;

/// How often the programs are checked on.
const POLL: Duration = Duration::from_millis(10);
/// A path that has delivered nothing for this long, after the clients have exited, is taken to be empty.
const QUIET: Duration = Duration::from_millis(100);
/// Connections that have carried less than this only steer the programs.
const LEAST_TCP: u64 = 5000;

/// How a pair of programs is run.
#[derive(Clone, Copy, Debug)]
pub(super) struct RunOptions {
    /// How long a server gets to start listening, and to finish after its client has.
    pub listening: Duration,
    pub linger: Duration,
    pub ending: Ending,
    /// Whether to watch their TCP connections, and whether those use ECN.
    pub tcp: bool,
    pub ecn: bool,
    /// A stack's commands have more placeholders.
    pub is_stack: bool,
}

#[derive(Clone, Debug)]
pub struct CommandSpec {
    pub start: Duration,
    /// The sender's and the receiver's. `{peer}`, `{sender}` and `{receiver}` stand for addresses. A stack also has
    /// `{host}`, and `{host_and_port}` and `{peer_and_port}` with [`super::PORT`].
    pub commands: [Vec<String>; 2],
    pub identity: Identity,
    pub path: Arc<PathBytes>,
}

struct Program {
    role: &'static str,
    host: Host,
    arguments: Vec<String>,
    is_server: bool,
    process: Option<Process>,
}

pub struct CommandAgent {
    spec: CommandSpec,
    options: RunOptions,
    has_fq: bool,
    programs: [Program; 2],
    /// Until the monitor takes them, once the flow starts.
    diags: Option<[Diag; 2]>,
    monitor: Option<Monitor>,
    next_poll: Duration,
    /// When the clients had all exited.
    clients_done: Option<Duration>,
    finished: bool,
    outputs: Outputs,
    measured: Measurements,
}

impl CommandAgent {
    pub fn new(spec: CommandSpec, hosts: [&Host; 2]) -> Result<Self> {
        Self::with_ecn(spec, hosts, false)
    }

    /// The same, for hosts whose TCP may use ECN.
    pub fn with_ecn(spec: CommandSpec, hosts: [&Host; 2], ecn: bool) -> Result<Self> {
        let patience = Duration::from_secs(2);
        Self::with_options(
            spec,
            hosts,
            RunOptions {
                listening: patience,
                linger: patience,
                ending: Ending::BRISK,
                tcp: true,
                ecn,
                is_stack: false,
            },
        )
    }

    pub(super) fn with_options(spec: CommandSpec, hosts: [&Host; 2], options: RunOptions) -> Result<Self> {
        let addresses = hosts.map(|host| host.address);
        let known = [0, 1].map(|side| Placeholders::new(addresses, side, options.is_stack));
        let names_peer = [0, 1].map(|side| spec.commands[side].iter().any(|word| known[side].names_peer(word)));
        let programs = [0, 1].map(|side| Program {
            role: ROLES[side],
            host: hosts[side].clone(),
            arguments: spec.commands[side].iter().map(|word| known[side].fill(word)).collect(),
            is_server: !names_peer[side] && names_peer[1 - side],
            process: None,
        });
        // So that ping works without privileges. A kernel without the setting leaves ping to say so.
        let group = spec.identity.user.map_or(nix::unistd::getegid().as_raw(), |(_, group)| group);
        for host in hosts {
            let _ = host.namespace.sysctl(&[("ipv4/ping_group_range", &format!("{group} {group}"))]);
        }
        let mut measured = Measurements::default();
        let mut diags = None;
        if options.tcp {
            match open_diags(hosts) {
                Ok(opened) => diags = Some(opened),
                Err(error) => measured.doubts.push(Warning::TcpUnwatched { cause: format!("{error:#}") }),
            }
        }
        let mut agent = Self {
            options,
            has_fq: false,
            diags,
            monitor: None,
            next_poll: spec.start,
            spec,
            programs,
            clients_done: None,
            finished: false,
            outputs: Outputs::default(),
            measured,
        };
        agent.launch(true);
        agent.await_server()?;
        Ok(agent)
    }

    /// Says whether the sender's interface has the `fq` qdisc, which paces the programs' TCP.
    #[must_use]
    pub fn with_fq(self, has_fq: bool) -> Self {
        Self { has_fq, ..self }
    }

    /// Ends the flow at its last byte.
    fn finish(&mut self) {
        self.finished = true;
        self.measured.completed = self.spec.path.last_arrival().filter(|last| *last > self.spec.start);
    }

    fn launch(&mut self, servers: bool) {
        for program in
            self.programs.iter_mut().rev().filter(|program| program.is_server == servers && program.process.is_none())
        {
            let outputs = ["stdout", "stderr"].map(|stream| self.outputs.open(format!("{}.{stream}", program.role)));
            program.process = Some(Process::start(
                program.arguments.clone(),
                program.host.namespace.clone(),
                self.spec.identity.clone(),
                self.options.ending,
                outputs,
            ));
        }
    }

    fn await_server(&self) -> Result<()> {
        let Some((server, process)) =
            self.programs.iter().find_map(|program| Some((program, program.process.as_ref()?)))
        else {
            return Ok(());
        };
        let _inside = server.host.namespace.enter()?;
        let began = Instant::now();
        // Each of these lists has a heading, and then a line for each socket with a port.
        let has_socket = |list: &&str| {
            std::fs::read_to_string(format!("/proc/thread-self/net/{list}")).is_ok_and(|text| text.lines().count() > 1)
        };
        while !["tcp", "tcp6", "udp", "udp6"].iter().any(has_socket)
            && process.outcome().is_none()
            && began.elapsed() < self.options.listening
        {
            std::thread::sleep(POLL);
        }
        Ok(())
    }

    /// What was measured at the last call of [`Agent::measure`].
    pub(super) fn measured(&mut self) -> &mut Measurements {
        &mut self.measured
    }

    /// The bytes that all TCP connections have carried, and the one that has carried the most.
    pub(super) fn tcp_progress(&self) -> Option<(u64, Carried)> {
        let sockets = &self.monitor.as_ref()?.seen().sockets;
        Some((sockets.measured.bytes, sockets.main()?.clone()))
    }

    fn take_from_monitor(&mut self) {
        let Some(mut seen) = self.monitor.as_ref().map(Monitor::seen) else { return };
        let measured = &mut self.measured;
        if let Some(cause) = seen.error.take() {
            measured.doubts.push(Warning::TcpUnwatched { cause });
        }
        measured.saturated = seen.strain.saturated();
        measured.busy = seen.strain.busy;
        // Programs that move their data over UDP may still have a connection to steer it by.
        let carries_data = seen.sockets.measured.bytes >= LEAST_TCP.max(measured.bytes / 100);
        let mut nothing = Measurements::default();
        let tcp = if carries_data { &mut seen.sockets.measured } else { &mut nothing };
        measured.samples.append(&mut tcp.samples);
        for doubt in tcp.doubts.drain(..) {
            if !measured.doubts.contains(&doubt) {
                measured.doubts.push(doubt);
            }
        }
        measured.rtt_min = tcp.rtt_min;
        measured.cwnd = tcp.cwnd;
        measured.flight = tcp.flight;
        measured.pacing_rate = tcp.pacing_rate;
        measured.lost_packets = tcp.lost_packets;
        measured.spurious_losses = tcp.spurious_losses;
        measured.ce_marks = tcp.ce_marks;
    }

    fn note_failure(&mut self) {
        if self.measured.failure.is_none() {
            self.measured.failure = self.programs.iter().find_map(Program::failure);
        }
    }
}

impl Program {
    fn failure(&self) -> Option<String> {
        let cause = self.process.as_ref()?.outcome()?.as_ref().err()?;
        Some(format!("the {}'s command {:?} {cause}", self.role, self.arguments[0]))
    }
}

fn open_diags([sender, receiver]: [&Host; 2]) -> Result<[Diag; 2]> {
    Ok([Diag::open(sender, receiver)?, Diag::open(receiver, sender)?])
}

impl Agent for CommandAgent {
    fn on_ready(&mut self, _: Clock, _: u32) -> Result<()> {
        Ok(())
    }

    fn on_deadline(&mut self, clock: Clock) -> Result<()> {
        let now = clock.now();
        self.next_poll = now + POLL;
        self.launch(false);
        if self.monitor.is_none() {
            let programs = self.programs.iter().flat_map(|program| &program.process).map(Process::running).collect();
            let watched = Watched {
                diags: self.diags.take(),
                ecn: self.options.ecn,
                has_fq: self.has_fq,
                programs,
                path: self.spec.path.clone(),
            };
            self.monitor = Some(Monitor::start(clock, watched));
        }
        self.note_failure();
        let exited = |program: &Program| program.process.as_ref().is_some_and(|process| process.outcome().is_some());
        if self.measured.failure.is_some() {
            self.finished = true;
        } else if self.programs.iter().filter(|program| !program.is_server).all(exited) {
            let done = *self.clients_done.get_or_insert(now);
            // The last packets may still be on their way, or unseen by whoever counts them.
            if now > done && (self.programs.iter().all(exited) || now >= done + self.options.linger) {
                self.finish();
            }
        }
        Ok(())
    }

    fn deadline(&self) -> Duration {
        self.next_poll
    }

    fn is_finished(&self) -> bool {
        self.finished
    }

    fn gauge(&mut self) -> &mut Measurements {
        self.measure().with_events()
    }

    fn measure(&mut self) -> &mut Measurements {
        if self.next_poll != Duration::MAX {
            self.measured.bytes = self.spec.path.bytes();
            self.take_from_monitor();
        }
        self.outputs.report(&mut self.measured);
        &mut self.measured
    }

    fn stop(&mut self, now: Duration) -> Result<()> {
        self.measure();
        self.note_failure();
        // The time for which a server outlives its client is no part of the flow, even if a stop cuts it short.
        let is_quiet = self.spec.path.last_arrival().is_some_and(|last| now >= last + QUIET);
        if self.clients_done.is_some() && is_quiet && self.measured.failure.is_none() {
            self.finish();
        }
        self.next_poll = Duration::MAX;
        if let Some(monitor) = &mut self.monitor {
            monitor.stop();
        }
        for process in self.programs.iter().filter_map(|program| program.process.as_ref()) {
            process.ask_to_end();
        }
        Ok(())
    }

    fn close(&mut self) {
        for program in &mut self.programs {
            program.process = None;
        }
    }
}
