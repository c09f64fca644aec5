//! The process that carries out one request for its parent.
//!
//! Each live trial has a process of its own, so that whatever ends it also ends its namespaces,
//! and so that it can enter a user namespace. It writes no files: all it learns goes to the parent.

use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::os::fd::AsFd;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use anyhow::{Result, anyhow};

use super::live;
use super::protocol::{Answer, Message, Request, receive, send};
use super::uplink::Uplink;
use crate::sys;
use crate::trial::{Engine, SCRATCH, Timing};

/// Where system calls are dear and sleeping is free, messages gather for this long.
const INSTANT_PAUSE: Duration = Duration::from_millis(500);

/// `testbed worker`: the request comes on standard input, and messages go to standard output.
pub fn serve_parent() -> Result<()> {
    let _ = nix::sys::prctl::set_name(c"testbed");
    let request = receive(&mut io::stdin())?;
    // What a controller prints must not get among the messages.
    let output = File::from(io::stdout().as_fd().try_clone_to_owned()?);
    nix::unistd::dup2_stdout(io::stderr())?;
    serve(request, io::stdin(), output)
}

/// Answers `request`. A byte on `input`, or its end, asks for a stop.
pub fn serve(
    request: Request,
    mut input: impl Read + Send + 'static,
    output: impl Write + Send + 'static,
) -> Result<()> {
    // Before any other thread exists, as entering a user namespace requires.
    let isolated = isolate(&request);
    sys::interrupt::install()?;
    let (messages, outbox) = mpsc::channel();
    let uplink = Uplink::new(messages);
    let listener = uplink.clone();
    std::thread::spawn(move || {
        let _ = input.read(&mut [0]);
        listener.ask_to_stop();
    });
    let pause = pause_between_writes(&request);
    let writer = std::thread::spawn(move || forward(&outbox, output, pause));
    let answer = isolated.and_then(|()| match request {
        Request::Facts(questions) => questions.answer().map(Answer::Facts),
        Request::Trial(job) => live::run(&job, uplink.clone()).map(|trial| Answer::Trial(Box::new(trial))),
    });
    uplink.post(Message::Done(answer.map_err(|error| format!("{error:#}"))))?;
    writer.join().map_err(|_| anyhow!("the thread that writes to the parent panicked"))?
}

/// Enters namespaces of this process's own. A live trial with stacks gets a scratch folder of its own too.
fn isolate(request: &Request) -> Result<()> {
    sys::user::isolate()?;
    if let Request::Trial(job) = request
        && job.engine == Engine::Live
        && job.plan.has_stacks()
    {
        sys::user::own_folder(SCRATCH)?;
    }
    Ok(())
}

fn pause_between_writes(request: &Request) -> Duration {
    let Request::Trial(job) = request else { return Duration::ZERO };
    if job.timing != Timing::Instant {
        return Duration::ZERO;
    }
    // A program that spins can make half a second last for longer than the parent waits.
    if job.plan.has_commands() { INSTANT_PAUSE / 10 } else { INSTANT_PAUSE }
}

/// Writing has a thread of its own, so that a slow parent cannot delay a packet.
fn forward(outbox: &Receiver<Message>, output: impl Write, pause: Duration) -> Result<()> {
    let mut output = BufWriter::with_capacity(64 << 10, output);
    while let Ok(first) = outbox.recv() {
        let mut ticked = false;
        for message in std::iter::once(first).chain(outbox.try_iter()) {
            send(&mut output, &message)?;
            match message {
                Message::Sample(_) => {}
                Message::Tick(_) => ticked = true,
                Message::Done(_) => return Ok(output.flush()?),
            }
        }
        if ticked {
            output.flush()?;
            std::thread::sleep(pause);
        }
    }
    Ok(output.flush()?)
}
