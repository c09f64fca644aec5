//! Any pair of programs as a flow.
//!
//! A program that is told its peer's address is a client. One that is not, while the other is, is
//! a server: it starts before the trial does, so that it is listening by the flow's start.

mod process;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;

use super::{Agent, Clock, Host};
use crate::Measurements;
use crate::output::Outputs;
pub use process::Identity;
use process::Process;

const ROLES: [&str; 2] = ["sender", "receiver"];
/// How often the programs are checked on.
const POLL: Duration = Duration::from_millis(10);
/// How long a server gets to start listening, and to finish after its client has.
const PATIENCE: Duration = Duration::from_secs(2);

/// The payload that the network has delivered to a receiver, counted by whoever sees the packets.
#[derive(Debug, Default)]
pub struct PathBytes {
    bytes: AtomicU64,
    last_nanos: AtomicU64,
}

impl PathBytes {
    pub fn add(&self, now: Duration, bytes: usize) {
        if bytes > 0 {
            self.bytes.fetch_add(bytes as u64, Ordering::Relaxed);
            self.last_nanos.store(now.as_nanos() as u64, Ordering::Relaxed);
        }
    }
}

#[derive(Clone, Debug)]
pub struct CommandSpec {
    pub start: Duration,
    /// The sender's and the receiver's. `{peer}`, `{sender}` and `{receiver}` stand for addresses.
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
    programs: [Program; 2],
    next_poll: Duration,
    /// When the clients had all exited.
    clients_done: Option<Duration>,
    finished: bool,
    outputs: Outputs,
    measured: Measurements,
}

impl CommandAgent {
    pub fn new(spec: CommandSpec, hosts: [&Host; 2]) -> Result<Self> {
        let names_peer = [0, 1].map(|side| {
            spec.commands[side]
                .iter()
                .any(|word| word.contains("{peer}") || word.contains(&format!("{{{}}}", ROLES[1 - side])))
        });
        let programs = [0, 1].map(|side| {
            let address = |side: usize| hosts[side].address.to_string();
            let fill = |word: &String| {
                word.replace("{peer}", &address(1 - side))
                    .replace("{sender}", &address(0))
                    .replace("{receiver}", &address(1))
            };
            Program {
                role: ROLES[side],
                host: hosts[side].clone(),
                arguments: spec.commands[side].iter().map(fill).collect(),
                is_server: !names_peer[side] && names_peer[1 - side],
                process: None,
            }
        });
        // So that ping works without privileges. A kernel without the setting leaves ping to say so.
        let group = spec.identity.user.map_or(nix::unistd::getegid().as_raw(), |(_, group)| group);
        hosts
            .iter()
            .for_each(|host| drop(host.namespace.sysctl(&[("ipv4/ping_group_range", &format!("{group} {group}"))])));
        let mut agent = Self {
            next_poll: spec.start,
            spec,
            programs,
            clients_done: None,
            finished: false,
            outputs: Outputs::default(),
            measured: Measurements::default(),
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
            && began.elapsed() < PATIENCE
        {
            std::thread::sleep(POLL);
        }
        Ok(())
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

impl Agent for CommandAgent {
    fn on_ready(&mut self, _: Clock, _: u32) -> Result<()> {
        Ok(())
    }

    fn on_deadline(&mut self, clock: Clock) -> Result<()> {
        let now = clock.now();
        self.next_poll = now + POLL;
        self.launch(false);
        self.note_failure();
        let exited = |program: &Program| program.process.as_ref().is_some_and(|process| process.outcome().is_some());
        if self.measured.failure.is_some() {
            self.finished = true;
        } else if self.programs.iter().filter(|program| !program.is_server).all(exited) {
            let done = *self.clients_done.get_or_insert(now);
            // The last packets may still be on their way, or unseen by whoever counts them.
            self.finished = now > done && (self.programs.iter().all(exited) || now >= done + PATIENCE);
            let last_byte = Duration::from_nanos(self.spec.path.last_nanos.load(Ordering::Relaxed));
            self.measured.completed = Some(last_byte).filter(|last| self.finished && *last > self.spec.start);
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
            self.measured.bytes = self.spec.path.bytes.load(Ordering::Relaxed);
        }
        self.outputs.report(&mut self.measured);
        &mut self.measured
    }

    fn stop(&mut self, _: Duration) -> Result<()> {
        self.gauge();
        self.note_failure();
        self.next_poll = Duration::MAX;
        self.programs.iter().filter_map(|program| program.process.as_ref()).for_each(Process::ask_to_end);
        Ok(())
    }

    fn close(&mut self) {
        self.programs.iter_mut().for_each(|program| program.process = None);
    }
}
