//! The parent's side of a worker: starting it, listening to it, and making sure that it ends.

use std::fmt;
use std::io::{BufReader, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::protocol::{self, Answer, Message, Request};
use crate::sys;
use crate::trial::Sink;

/// How long a process that was asked to stop may take to hand in its partial trial.
const GRACE: Duration = Duration::from_secs(5);

/// How long one wait for a message lasts.
const WAIT: Duration = Duration::from_millis(50);

/// A process that writes [`Message`]s on its standard output, and dies with this value.
pub struct WorkerProcess {
    child: Child,
    name: &'static str,
}

/// The error of a process that has been silent for too long.
#[derive(Debug)]
pub struct Hang {
    name: &'static str,
    patience: Duration,
}

impl fmt::Display for Hang {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} hung: it said nothing for {} s", self.name, self.patience.as_secs())
    }
}

impl std::error::Error for Hang {}

impl WorkerProcess {
    /// The calling thread must outlive the process, which the kernel kills when that thread ends.
    pub fn spawn(command: &mut Command, name: &'static str) -> std::io::Result<Self> {
        // In a group of its own, it leaves Ctrl-C to this process.
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).process_group(0);
        sys::die_with_parent(command);
        Ok(Self { child: command.spawn()?, name })
    }

    /// Passes on what the process says until it answers, dies, or is silent for `patience`.
    pub fn listen(&mut self, patience: Duration, sink: &mut dyn Sink) -> Result<Answer> {
        let mut output = BufReader::new(self.child.stdout.take().context("the process has no output")?);
        let (sender, messages) = mpsc::sync_channel(256);
        std::thread::spawn(move || {
            while let Ok(message) = protocol::receive::<Message>(&mut output) {
                if sender.send(message).is_err() {
                    break;
                }
            }
        });
        // Counted in waits rather than by the clock, so that time spent suspended is not silence.
        let mut silence = Duration::ZERO;
        let mut stop_asked = None;
        loop {
            if stop_asked.is_none() && sink.should_stop() {
                self.ask_to_stop();
                stop_asked = Some(Instant::now());
            }
            if stop_asked.is_some_and(|asked| asked.elapsed() > GRACE) {
                bail!("interrupted, and {} did not stop in time", self.name);
            }
            match messages.recv_timeout(WAIT) {
                Ok(Message::Sample(sample)) => sink.take(sample)?,
                Ok(Message::Tick(now)) => sink.tick(now)?,
                Ok(Message::Done(answer)) => return answer.map_err(|message| anyhow!(message)),
                Err(RecvTimeoutError::Timeout) => {
                    if silence >= patience {
                        return Err(Hang { name: self.name, patience }.into());
                    }
                    silence += WAIT;
                    continue;
                }
                Err(RecvTimeoutError::Disconnected) => {
                    std::thread::sleep(WAIT);
                    let status =
                        self.child.try_wait()?.map_or("its output ended".to_owned(), |status| status.to_string());
                    bail!("{} died before it had finished ({status})", self.name);
                }
            }
            silence = Duration::ZERO;
        }
    }

    /// Sends the process a signal, and gives it a second to end.
    pub fn provoke(&mut self, signal: Signal) {
        let _ = kill(Pid::from_raw(self.child.id() as i32), signal);
        let sent = Instant::now();
        while matches!(self.child.try_wait(), Ok(None)) && sent.elapsed() < Duration::from_secs(1) {
            std::thread::sleep(WAIT);
        }
    }

    fn ask_to_stop(&mut self) {
        if let Some(input) = &mut self.child.stdin {
            // This fails only if the process has ended, which its output shows next.
            let _ = input.write_all(b"!");
        }
    }
}

impl Drop for WorkerProcess {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Has a new process of this program answer `request`, on this kernel.
pub fn call_worker(request: &Request, sink: &mut dyn Sink) -> Result<Answer> {
    let mut process =
        WorkerProcess::spawn(Command::new("/proc/self/exe").arg0("testbed").arg("worker"), "the trial's process")
            .context("starting a process for the trial")?;
    protocol::send(process.child.stdin.as_mut().context("the process has no input")?, request)
        .context("the trial's process died as it started")?;
    process.listen(Duration::from_secs(30), sink)
}
