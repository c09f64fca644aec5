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

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::{Agent, Clock, Host};
use crate::Measurements;
use crate::output::Outputs;
use diag::Diag;
use monitor::{Monitor, Subjects};
pub use path::PathBytes;
use placeholders::Placeholders;
pub(super) use process::Ending;
pub use process::Identity;
use process::Process;
use sockets::Carried;

const ROLES: [&str; 2] = ["sender", "receiver"];
/// How often the programs are checked on.
const POLL: Duration = Duration::from_millis(10);
/// Connections that have carried less than this only steer the programs.
const LEAST_TCP: u64 = 5000;

/// How a pair of programs is run.
#[derive(Clone, Copy, Debug)]
pub(super) struct Manner {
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
    manner: Manner,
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
        Self::with_manner(
            spec,
            hosts,
            Manner { listening: patience, linger: patience, ending: Ending::BRISK, tcp: true, ecn, is_stack: false },
        )
    }

    pub(super) fn with_manner(spec: CommandSpec, hosts: [&Host; 2], manner: Manner) -> Result<Self> {
        let addresses = hosts.map(|host| host.address);
        let known = [0, 1].map(|side| Placeholders::new(addresses, side, manner.is_stack));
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
        hosts
            .iter()
            .for_each(|host| drop(host.namespace.sysctl(&[("ipv4/ping_group_range", &format!("{group} {group}"))])));
        let open = || Ok::<_, anyhow::Error>([Diag::open(hosts[0], hosts[1])?, Diag::open(hosts[1], hosts[0])?]);
        let mut measured = Measurements::default();
        let diags = manner
            .tcp
            .then(open)
            .and_then(|diags| diags.map_err(|error| measured.warnings.push(unwatched(&format!("{error:#}")))).ok());
        let mut agent = Self {
            manner,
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

    fn launch(&mut self, servers: bool) {
        for program in
            self.programs.iter_mut().rev().filter(|program| program.is_server == servers && program.process.is_none())
        {
            let outputs = ["stdout", "stderr"].map(|stream| self.outputs.open(format!("{}.{stream}", program.role)));
            program.process = Some(Process::start(
                program.arguments.clone(),
                program.host.namespace.clone(),
                self.spec.identity.clone(),
                self.manner.ending,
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
        let (_inside, began) = (server.host.namespace.enter()?, Instant::now());
        // Each of these lists has a heading, and then a line for each socket with a port.
        let has_socket = |list: &&str| {
            std::fs::read_to_string(format!("/proc/thread-self/net/{list}")).is_ok_and(|text| text.lines().count() > 1)
        };
        while !["tcp", "tcp6", "udp", "udp6"].iter().any(has_socket)
            && process.outcome().is_none()
            && began.elapsed() < self.manner.listening
        {
            std::thread::sleep(POLL);
        }
        Ok(())
    }

    /// What was measured at the last gauging.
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
        measured.warnings.extend(seen.error.take().as_deref().map(unwatched));
        (measured.saturated, measured.busy) = (seen.strain.saturated(), seen.strain.busy);
        // Programs that move their data over UDP may still have a connection to steer it by.
        let tcp = &mut seen.sockets.measured;
        if tcp.bytes >= LEAST_TCP.max(measured.bytes / 100) {
            measured.events.append(&mut tcp.events);
            (measured.rtt_min, measured.cwnd, measured.flight) = (tcp.rtt_min, tcp.cwnd, tcp.flight);
            (measured.pacing_rate, measured.lost_packets) = (tcp.pacing_rate, tcp.lost_packets);
            (measured.spurious_losses, measured.ce_marks) = (tcp.spurious_losses, tcp.ce_marks);
        } else {
            (measured.rtt_min, measured.cwnd, measured.flight, measured.pacing_rate) = (None, None, None, None);
            (measured.lost_packets, measured.spurious_losses, measured.ce_marks) = (None, None, None);
        }
    }

    fn note_failure(&mut self) {
        let failure = |program: &Program| {
            Some(format!(
                "the {}'s command {:?} {}",
                program.role,
                program.arguments[0],
                program.process.as_ref()?.outcome()?.as_ref().err()?
            ))
        };
        self.measured.failure = self.measured.failure.take().or_else(|| self.programs.iter().find_map(failure));
    }
}

fn unwatched(cause: &str) -> String {
    format!("has no RTT, window or losses of its TCP, for want of sock_diag (try `sudo modprobe tcp_diag`): {cause}")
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
            let subjects =
                Subjects { diags: self.diags.take(), ecn: self.manner.ecn, programs, path: self.spec.path.clone() };
            self.monitor = Some(Monitor::start(clock, subjects));
        }
        self.note_failure();
        let exited = |program: &Program| program.process.as_ref().is_some_and(|process| process.outcome().is_some());
        if self.measured.failure.is_some() {
            self.finished = true;
        } else if self.programs.iter().filter(|program| !program.is_server).all(exited) {
            let done = *self.clients_done.get_or_insert(now);
            // The last packets may still be on their way, or unseen by whoever counts them.
            self.finished = now > done && (self.programs.iter().all(exited) || now >= done + self.manner.linger);
            self.measured.completed =
                self.spec.path.last_arrival().filter(|last| self.finished && *last > self.spec.start);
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
        if self.next_poll != Duration::MAX {
            self.measured.bytes = self.spec.path.bytes();
            self.take_from_monitor();
        }
        self.outputs.report(&mut self.measured);
        &mut self.measured
    }

    fn stop(&mut self, _: Duration) -> Result<()> {
        self.gauge();
        self.note_failure();
        self.next_poll = Duration::MAX;
        self.monitor.iter_mut().for_each(Monitor::stop);
        self.programs.iter().filter_map(|program| program.process.as_ref()).for_each(Process::ask_to_end);
        Ok(())
    }

    fn close(&mut self) {
        self.programs.iter_mut().for_each(|program| program.process = None);
    }
}
