//! An outside transport stack as a flow: a pair of programs that move one download.
//!
//! A TCP stack is measured as it runs, from its sockets. A QUIC stack is measured afterwards, from
//! its sender's qlog, and until then only its path is. A program over plain UDP is measured on its path alone.

mod qlog;
mod workspace;

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;

use super::command::{CommandAgent, CommandSpec, Ending, RunOptions};
use super::{Agent, Clock, Host};
use crate::measuring::Measurements;
use crate::measuring::sample::Sample;
use crate::measuring::timeline::FlowTimeline;
use crate::measuring::warning::Warning;
use crate::transports::Side;
pub use qlog::{QlogUnits, RateUnit, RttUnit};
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
    /// Whether its sender's interface has the `fq` qdisc, which paces TCP.
    pub has_fq: bool,
    /// Whether it runs over plain UDP, so that its packets' payload is the application's bytes.
    pub plain_udp: bool,
    /// What it is to transfer, if it is to end by itself.
    pub size: Option<u64>,
    /// Whether it is meant to run until it is stopped.
    pub endless: bool,
    /// The sender's qlog, or the folder that it is in.
    pub qlog: Option<PathBuf>,
    /// The units that its recipe states for the qlog.
    pub qlog_units: QlogUnits,
    /// Whether to keep the qlog with the trial.
    pub keep_qlog: bool,
    /// The path's propagation delay, there and back.
    pub base_rtt: Duration,
    /// The part of that which an ACK takes.
    pub way_back: Duration,
    /// The shortest that the round trip ever is.
    pub least_rtt: Duration,
    /// Whether a link on the way to the receiver may stop, and hold packets for any length of time.
    pub path_may_stop: bool,
}

impl StackSpec {
    /// A QUIC stack that ends when it likes, and has no qlog.
    pub fn new(programs: CommandSpec, workspace: Workspace) -> Self {
        Self {
            programs,
            workspace,
            tcp_algorithm: None,
            ecn: false,
            has_fq: false,
            plain_udp: false,
            size: None,
            endless: false,
            qlog: None,
            qlog_units: QlogUnits::default(),
            keep_qlog: false,
            base_rtt: Duration::ZERO,
            way_back: Duration::ZERO,
            least_rtt: Duration::ZERO,
            path_may_stop: false,
        }
    }
}

/// The flow of a [`StackSpec`].
pub struct StackAgent {
    spec: StackSpec,
    programs: CommandAgent,
    /// What the path has seen, unless the stack is TCP.
    seen: qlog::Seen,
    /// When a TCP stack was first seen to have delivered its size.
    delivered_all: Option<Duration>,
    stopped: Option<Duration>,
}

impl StackAgent {
    /// Starts the server.
    pub fn new(spec: StackSpec, hosts: [&Host; 2]) -> Result<Self> {
        let options = RunOptions {
            listening: Duration::from_secs(20),
            // The receiver's last ACKs are to reach the log.
            linger: spec.base_rtt,
            ending: Ending::PATIENT,
            tcp: spec.tcp_algorithm.is_some(),
            ecn: spec.ecn,
            is_stack: true,
        };
        let programs = CommandAgent::with_options(spec.programs.clone(), hosts, options)?.with_fq(spec.has_fq);
        Ok(Self { spec, programs, seen: qlog::Seen::default(), delivered_all: None, stopped: None })
    }

    /// Has the measurements say what the application got, as far as the sockets tell.
    fn measure_tcp(&mut self) {
        let Some((bytes, main)) = self.programs.tcp_progress() else { return };
        let first_packet = self.spec.programs.path.first_packet();
        let measured = self.programs.measured();
        measured.bytes = bytes.min(self.spec.size.unwrap_or(u64::MAX));
        // What comes before the connection that carries the data is the program's own affair.
        measured.began = if main.is_first { first_packet } else { Some(main.opened) };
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
        // Over plain UDP, a receiver need not answer.
        let last = if self.spec.plain_udp { path.last_arrival() } else { path.last_answered() };
        if whole { self.delivered_all.or(last) } else { self.delivered_all }
    }

    /// Notes what the path has seen by now.
    fn watch_path(&mut self) {
        let path = &self.spec.programs.path;
        let Some(at) = path.last_arrival() else { return };
        note_change(&mut self.seen.arrived, at, path.bytes());
        let tally = path.tally();
        note_change(&mut self.seen.lost, at, tally.lost());
        note_change(&mut self.seen.marked, at, tally.marked);
        self.seen.missing = tally.missing();
        self.seen.mean_delay = tally.mean_delay();
    }

    /// The timeline of a program over plain UDP, which is all from its path.
    fn timeline_of_path(&self, stopped: Duration) -> FlowTimeline {
        let complete = self.seen_complete();
        let mut timeline = FlowTimeline::default();
        timeline.follow_path(&self.seen.arrived, self.spec.size.zip(complete));
        let mut lost = self.seen.lost.clone();
        let mut tally = self.spec.programs.path.tally();
        if !self.spec.path_may_stop {
            tally.give_up_on_overdue(stopped);
        }
        // No later packet has shown when the last ones were lost, so they count at the flow's end.
        note_change(&mut lost, complete.unwrap_or(stopped), tally.lost());
        lost.sort_by_key(|&(at, _)| at);
        timeline.follow_losses(&lost);
        timeline.counts_payload = false;
        timeline.completed = complete;
        timeline
    }

    fn timeline(&mut self, stopped: Duration) -> FlowTimeline {
        let path = self.spec.programs.path.clone();
        let complete = self.seen_complete();
        let mut warnings = Vec::new();
        let mut timeline = self.read_qlog(stopped, &mut warnings).unwrap_or_default();
        let known = timeline.bytes_at(Duration::MAX);
        let size = self.spec.size;
        let unlogged = timeline.delivered.is_empty();
        match (size, complete) {
            _ if unlogged => timeline.follow_path(&self.seen.arrived, size.zip(complete)),
            (Some(size), _) if known >= size => timeline.completed = timeline.last_data,
            // A client need not acknowledge the last packets before it closes.
            (Some(size), Some(end)) if timeline.known_until.is_some() || timeline.offered >= size => {
                timeline.complete(end, size)
            }
            (None, Some(_)) if timeline.known_until.is_none() => timeline.completed = timeline.last_data,
            _ => {}
        }
        if timeline.counts_payload {
            warnings.push(Warning::OnlyPayloadKnown);
        } else if unlogged && size.is_some_and(|size| size < HANDSHAKE) {
            warnings.push(Warning::TooSmallWithoutQlog);
        } else if timeline.known_until.is_none()
            && (timeline.bytes_at(Duration::MAX) as f64) < LEAST_EXPLAINED * path.bytes() as f64 - HANDSHAKE as f64
        {
            warnings.push(Warning::QlogIncomplete { logged: known, arrived: path.bytes() });
        }
        if let Some(size) = size {
            for (_, bytes) in &mut timeline.delivered {
                *bytes = size.min(*bytes);
            }
        }
        self.programs.measured().doubts.append(&mut warnings);
        timeline
    }

    fn read_qlog(&mut self, stopped: Duration, warnings: &mut Vec<Warning>) -> Option<FlowTimeline> {
        let path = self.spec.programs.path.clone();
        let timing = qlog::Timing {
            first_sent: path.first_sent(Side::Sender)?,
            base_rtt: self.spec.base_rtt,
            way_back: self.spec.way_back,
            least_rtt: self.spec.least_rtt,
            until: stopped,
        };
        let place = self.spec.qlog.clone()?;
        let mut timeline = match self.read_largest_qlog(&place, timing, warnings) {
            Ok(timeline) => timeline,
            Err(error) => {
                warnings.push(Warning::QlogUnreadable { cause: format!("{error:#}") });
                return None;
            }
        };
        if path.last_sent(Side::Sender).is_some_and(|last| timeline.last_event + LOG_SLACK < last.min(stopped)) {
            timeline.known_until = Some(timeline.last_event);
            warnings.push(Warning::QlogCutOff { at: timeline.last_event });
        }
        Some(timeline)
    }

    /// Reads the largest log at `place` that is the sender's, and keeps it with the trial if that is asked for.
    fn read_largest_qlog(
        &mut self,
        place: &Path,
        timing: qlog::Timing,
        warnings: &mut Vec<Warning>,
    ) -> Result<FlowTimeline> {
        let setting = qlog::Setting { timing, stated: self.spec.qlog_units, seen: &self.seen };
        let mut logs = self.spec.workspace.find_logs(place)?;
        let ((size, file), timeline) = loop {
            let (size, file) = logs.pop().unwrap_or_default();
            match qlog::read(&file, setting, warnings) {
                Err(error) if error.is::<qlog::OfReceiver>() && !logs.is_empty() => {}
                timeline => break ((size, file), timeline?),
            }
        };
        let is_receivers =
            |other| qlog::read(other, setting, &mut Vec::new()).is_err_and(|error| error.is::<qlog::OfReceiver>());
        if logs.iter().rev().take(2).any(|(length, other)| *length > size / 10 && !is_receivers(other)) {
            warnings.push(Warning::SeveralQlogs);
        }
        if self.spec.keep_qlog {
            let (suffix, pieces) = qlog::content(&file)?;
            for bytes in pieces {
                self.programs.measured().samples.push(Sample::Output { suffix: suffix.to_owned(), bytes });
            }
        }
        Ok(timeline)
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

/// Adds a `count` to the list of its `changes`, unless it is the same as before.
fn note_change(changes: &mut Vec<(Duration, u64)>, at: Duration, count: u64) {
    if changes.last().map_or(0, |&(_, last)| last) != count {
        changes.push((at, count));
    }
}

impl Agent for StackAgent {
    fn on_ready(&mut self, _: Clock, _: u32) -> Result<()> {
        Ok(())
    }

    fn on_deadline(&mut self, clock: Clock) -> Result<()> {
        self.programs.on_deadline(clock)?;
        if self.spec.tcp_algorithm.is_none() {
            self.watch_path();
        } else if self.programs.tcp_progress().zip(self.spec.size).is_some_and(|((_, main), size)| main.bytes >= size) {
            self.delivered_all = self.delivered_all.or(self.spec.programs.path.last_arrival());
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
        self.measure().with_events()
    }

    fn measure(&mut self) -> &mut Measurements {
        self.programs.measure();
        if self.stopped.is_none() && self.spec.tcp_algorithm.is_some() {
            self.programs.measured().bytes = 0;
            self.measure_tcp();
        }
        self.programs.measured()
    }

    fn stop(&mut self, now: Duration) -> Result<()> {
        self.programs.stop(now)?;
        self.stopped = Some(now);
        let completed = self.seen_complete();
        self.programs.measured().completed = completed;
        if self.spec.tcp_algorithm.is_some() {
            self.measure_tcp();
            let measured = self.programs.measured();
            if completed.is_some()
                && let Some(size) = self.spec.size
            {
                measured.bytes = size;
            }
            let bytes = measured.bytes;
            self.check_ending(Some(bytes), completed.is_some());
        }
        Ok(())
    }

    fn close(&mut self) {
        self.programs.close();
        if let (Some(stopped), None) = (self.stopped, &self.spec.tcp_algorithm) {
            self.watch_path();
            let timeline = if self.spec.plain_udp { self.timeline_of_path(stopped) } else { self.timeline(stopped) };
            self.check_ending(
                (!timeline.counts_payload).then(|| timeline.bytes_at(Duration::MAX)),
                timeline.completed.is_some(),
            );
            let measured = self.programs.measured();
            measured.began = self.spec.programs.path.first_packet();
            measured.course = Some(timeline);
        }
    }
}
