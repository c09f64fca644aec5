//! The parent's side of a worker: starting it, listening to it, and making sure that it ends.

use std::io::{BufReader, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};

use super::worker::{self, Answer, Message, Request};
use crate::sys;
use crate::trial::Sink;

/// How long a process that was asked to stop may take to hand in its partial trial.
const GRACE: Duration = Duration::from_secs(5);

/// A process that speaks [`Message`]s on its standard output, and dies with this value.
pub struct Speaker {
    child: Child,
    name: &'static str,
}

impl Speaker {
    /// The calling thread must outlive the process, which the kernel kills when that thread ends.
    pub fn spawn(command: &mut Command, name: &'static str) -> std::io::Result<Self> {
        // In a group of its own, it leaves Ctrl-C to this process.
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).process_group(0);
        sys::die_with_parent(command);
        Ok(Self { child: command.spawn()?, name })
    }

    /// Passes on what the process says until it answers, dies, or is silent for `patience`.
    pub fn listen(mut self, patience: Duration, sink: &mut dyn Sink) -> Result<Answer> {
        let mut output = BufReader::new(self.child.stdout.take().context("the process has no output")?);
        let (sender, messages) = mpsc::sync_channel(256);
        std::thread::spawn(move || {
            while worker::receive::<Message>(&mut output).is_ok_and(|message| sender.send(message).is_ok()) {}
        });
        // Counted in waits rather than by the clock, so that time spent suspended is not silence.
        let (wait, mut silence, mut stop_asked) = (Duration::from_millis(50), Duration::ZERO, None);
        loop {
            if stop_asked.is_none() && sink.should_stop() {
                let _ = self.child.stdin.as_mut().map(|input| input.write_all(b"!"));
                stop_asked = Some(Instant::now());
            }
            if stop_asked.is_some_and(|asked| asked.elapsed() > GRACE) {
                bail!("interrupted, and {} did not stop in time", self.name);
            }
            silence = match messages.recv_timeout(wait) {
                Ok(Message::Sample(sample)) => sink.take(sample).map(|()| Duration::ZERO)?,
                Ok(Message::Tick(now)) => sink.tick(now).map(|()| Duration::ZERO)?,
                Ok(Message::Done(answer)) => return answer.map_err(|message| anyhow!(message)),
                Err(RecvTimeoutError::Timeout) if silence < patience => silence + wait,
                Err(RecvTimeoutError::Timeout) => {
                    bail!("{} hung: it said nothing for {} s", self.name, patience.as_secs())
                }
                Err(RecvTimeoutError::Disconnected) => {
                    std::thread::sleep(wait);
                    let status =
                        self.child.try_wait()?.map_or("its output ended".to_owned(), |status| status.to_string());
                    bail!("{} died before it had finished ({status})", self.name);
                }
            };
        }
    }
}

impl Drop for Speaker {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Has a new process of this program answer `request`, on this kernel.
pub fn call_worker(request: &Request, sink: &mut dyn Sink) -> Result<Answer> {
    let mut speaker =
        Speaker::spawn(Command::new("/proc/self/exe").arg0("testbed").arg("worker"), "the trial's process")
            .context("starting a process for the trial")?;
    worker::send(speaker.child.stdin.as_mut().context("the process has no input")?, request)
        .context("the trial's process died as it started")?;
    speaker.listen(Duration::from_secs(30), sink)
}
