//! An outside transport stack as a flow: a pair of programs that move one download.
//!
//! A TCP stack is measured as it runs, from its sockets. A QUIC stack is measured afterwards, from
//! its sender's qlog, and until then only its path is.

mod qlog;
mod workspace;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;

use super::command::{CommandAgent, CommandSpec, Ending, Manner};
use super::{Agent, Clock, Host};
use crate::course::Course;
use crate::{Event, Measurements, Side};
pub use workspace::Workspace;

/// A log that ends this long before its sender's last packet has been cut off.
const LOG_SLACK: Duration = Duration::from_millis(100);
/// Of the payload that arrived, a whole log explains at least this share. The rest is headers and duplicates.
const LEAST_EXPLAINED: f64 = 0.7;
/// The payload that a handshake and an error page could come to.
const HANDSHAKE: u64 = 20_000;

/// How to run and measure a stack.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct StackSpec {
    /// Its two programs.
    pub programs: CommandSpec,
    /// Their files.
    pub workspace: Workspace,
    /// The kernel's algorithm that it must be seen to use, if it runs over TCP.
    pub tcp_algorithm: Option<String>,
    /// Whether its TCP uses ECN.
    pub ecn: bool,
    /// What it is to transfer, if it is to end by itself.
    pub size: Option<u64>,
    /// Whether it is meant to run until it is stopped.
    pub endless: bool,
    /// The sender's qlog, or the folder that it is in.
    pub qlog: Option<PathBuf>,
    /// Whether to keep that with the trial.
    pub keep_qlog: bool,
    /// The path's propagation delay, there and back.
    pub base_rtt: Duration,
    /// The part of that which an ACK takes.
    pub way_back: Duration,
    /// The shortest that the round trip ever is.
    pub least_rtt: Duration,
}

impl StackSpec {
    /// A QUIC stack that ends when it likes, and has no qlog.
    pub fn new(programs: CommandSpec, workspace: Workspace) -> Self {
        Self {
            programs,
            workspace,
            tcp_algorithm: None,
            ecn: false,
            size: None,
            endless: false,
            qlog: None,
            keep_qlog: false,
            base_rtt: Duration::ZERO,
            way_back: Duration::ZERO,
            least_rtt: Duration::ZERO,
        }
    }
}

/// The flow of a [`StackSpec`].
pub struct StackAgent {
    spec: StackSpec,
    programs: CommandAgent,
    /// The payload that had arrived, each time that it had grown.
    arrived: Vec<(Duration, u64)>,
    /// When a TCP stack was first seen to have delivered its size.
    delivered_all: Option<Duration>,
    stopped: Option<Duration>,
}

impl StackAgent {
    /// Starts the server.
    pub fn new(spec: StackSpec, hosts: [&Host; 2]) -> Result<Self> {
        let manner = Manner {
            listening: Duration::from_secs(20),
            // The receiver's last ACKs are to reach the log.
            linger: spec.base_rtt,
            ending: Ending::PATIENT,
            tcp: spec.tcp_algorithm.is_some(),
            ecn: spec.ecn,
            is_stack: true,
        };
        let programs = CommandAgent::with_manner(spec.programs.clone(), hosts, manner)?;
        Ok(Self { spec, programs, arrived: Vec::new(), delivered_all: None, stopped: None })
    }

    /// Has the measurements say what the application got, as far as the sockets tell.
    fn gauge_tcp(&mut self) {
        let Some((bytes, main)) = self.programs.tcp_progress() else { return };
        let (first_packet, measured) = (self.spec.programs.path.first_packet(), self.programs.measured());
        measured.bytes = bytes.min(self.spec.size.unwrap_or(u64::MAX));
        // What comes before the connection that carries the data is the program's own affair.
        measured.began = if main.opened.1 == 0 { first_packet } else { Some(main.opened.0) };
        if let (Some(running), Some(asked)) = (main.algorithm, &self.spec.tcp_algorithm)
            && running != *asked
        {
            measured
                .failure
                .get_or_insert(format!("the kernel runs \"{running}\" on its connection instead of \"{asked}\""));
        }
    }

    /// When the download was complete, by what could be seen from outside a client that has ended well.
    fn seen_complete(&self) -> Option<Duration> {
        let path = &self.spec.programs.path;
        let whole = self.programs.is_finished() && !self.spec.endless && path.bytes() >= self.spec.size.unwrap_or(1);
        self.delivered_all.or(path.last_answered().filter(|_| whole))
    }

    fn course(&mut self, stopped: Duration) -> Course {
        let (path, complete) = (self.spec.programs.path.clone(), self.seen_complete());
        let mut warnings = Vec::new();
        let mut course = self.read_qlog(stopped, &mut warnings).unwrap_or_default();
        let (known, size) = (course.bytes_at(Duration::MAX), self.spec.size);
        let unlogged = course.delivered.is_empty();
        match (size, complete) {
            _ if unlogged => course.follow_path(&self.arrived, size.zip(complete)),
            (Some(size), _) if known >= size => course.completed = course.last_data,
            // A client need not acknowledge the last packets before it closes.
            (Some(size), Some(end)) if course.known_until.is_some() || course.offered >= size => {
                course.complete(end, size)
            }
            (None, Some(_)) if course.known_until.is_none() => course.completed = course.last_data,
            _ => {}
        }
        if course.counts_payload {
            warnings.push("has no goodput or share, and its bytes are the payload that arrived: to tell the application's takes a qlog with the frames of its packets, or a size and a client that exits once it has all".to_owned());
        } else if unlogged && size.is_some_and(|size| size < HANDSHAKE) {
            warnings.push(
                "has no qlog to show that its download arrived, and that is too small to tell from a handshake"
                    .to_owned(),
            );
        } else if course.known_until.is_none()
            && (course.bytes_at(Duration::MAX) as f64) < LEAST_EXPLAINED * path.bytes() as f64 - HANDSHAKE as f64
        {
            warnings.push(format!(
                "delivered {known} bytes by its qlog, though {} of payload arrived; the log may be incomplete",
                path.bytes()
            ));
        }
        course.delivered.iter_mut().for_each(|(_, bytes)| *bytes = (*bytes).min(size.unwrap_or(u64::MAX)));
        self.programs.measured().warnings.append(&mut warnings);
        course
    }

    fn read_qlog(&mut self, stopped: Duration, warnings: &mut Vec<String>) -> Option<Course> {
        let path = self.spec.programs.path.clone();
        let timing = qlog::Timing {
            first_sent: path.first_sent(Side::Sender)?,
            base_rtt: self.spec.base_rtt,
            way_back: self.spec.way_back,
            least_rtt: self.spec.least_rtt,
            until: stopped,
        };
        let read = |place| {
            let mut logs = self.spec.workspace.find_logs(place)?;
            let ((size, file), course) = loop {
                let log = logs.pop().unwrap_or_default();
                match qlog::read(&log.1, timing, warnings) {
                    Err(error) if error.is::<qlog::OfReceiver>() && !logs.is_empty() => {}
                    course => break (log, course?),
                }
            };
            let is_receivers =
                |other| qlog::read(other, timing, &mut Vec::new()).is_err_and(|error| error.is::<qlog::OfReceiver>());
            if logs.iter().rev().take(2).any(|(length, other)| *length > size / 10 && !is_receivers(other)) {
                warnings.push("left several qlogs of its sender's, of which only the largest is measured".to_owned());
            }
            let kept = self.spec.keep_qlog.then(|| qlog::content(&file)).transpose()?;
            Ok((course, kept))
        };
        let outcome: Result<_> = self.spec.qlog.as_deref().map(read)?;
        let (mut course, kept) =
            outcome.map_err(|error| warnings.push(format!("has no RTT, window or losses: {error:#}"))).ok()?;
        let outputs = kept.into_iter().flat_map(|(suffix, pieces)| {
            pieces.into_iter().map(move |bytes| Event::Output { suffix: suffix.to_owned(), bytes })
        });
        self.programs.measured().events.extend(outputs);
        if path.last_sent(Side::Sender).is_some_and(|last| course.last_event + LOG_SLACK < last.min(stopped)) {
            course.known_until = Some(course.last_event);
            let at = course.last_event.as_secs_f64();
            warnings
                .push(format!("has a qlog that is cut off at {at:.2} s, and what comes from the log is up to then"));
        }
        Some(course)
    }

    /// A client that ends well but too soon has failed all the same.
    fn check_ending(&mut self, bytes: Option<u64>, completed: bool) {
        let expected =
            self.spec.size.map_or("it was stopped".to_owned(), |size| format!("all {size} bytes had arrived"));
        if self.programs.is_finished() && !completed && (self.spec.endless || self.spec.size.is_some()) {
            let after = bytes.map_or(String::new(), |bytes| format!(", after {bytes} bytes"));
            self.programs.measured().failure.get_or_insert(format!("its client ended before {expected}{after}"));
        }
    }
}

impl Agent for StackAgent {
    fn on_ready(&mut self, _: Clock, _: u32) -> Result<()> {
        Ok(())
    }

    fn on_deadline(&mut self, clock: Clock) -> Result<()> {
        self.programs.on_deadline(clock)?;
        let path = &self.spec.programs.path;
        if self.spec.tcp_algorithm.is_none() {
            let now = path.last_arrival().map(|at| (at, path.bytes()));
            self.arrived.extend(now.filter(|now| self.arrived.last() != Some(now)));
        } else if self.programs.tcp_progress().zip(self.spec.size).is_some_and(|((_, main), size)| main.bytes >= size) {
            self.delivered_all = self.delivered_all.or(path.last_arrival());
        }
        Ok(())
    }

    fn deadline(&self) -> Duration {
        self.programs.deadline()
    }

    fn is_finished(&self) -> bool {
        self.programs.is_finished()
    }

    fn gauge(&mut self) -> &mut Measurements {
        self.programs.gauge();
        if self.stopped.is_none() && self.spec.tcp_algorithm.is_some() {
            self.programs.measured().bytes = 0;
            self.gauge_tcp();
        }
        self.programs.measured()
    }

    fn stop(&mut self, now: Duration) -> Result<()> {
        self.programs.stop(now)?;
        self.stopped = Some(now);
        let (completed, size) = (self.seen_complete(), self.spec.size);
        self.programs.measured().completed = completed;
        if self.spec.tcp_algorithm.is_some() {
            self.gauge_tcp();
            let measured = self.programs.measured();
            measured.bytes = size.filter(|_| completed.is_some()).unwrap_or(measured.bytes);
            let bytes = measured.bytes;
            self.check_ending(Some(bytes), completed.is_some());
        }
        Ok(())
    }

    fn close(&mut self) {
        self.programs.close();
        if let (Some(stopped), None) = (self.stopped, &self.spec.tcp_algorithm) {
            let course = self.course(stopped);
            self.check_ending(
                (!course.counts_payload).then(|| course.bytes_at(Duration::MAX)),
                course.completed.is_some(),
            );
            let (began, measured) = (self.spec.programs.path.first_packet(), self.programs.measured());
            (measured.began, measured.course) = (began, Some(course));
        }
    }
}
