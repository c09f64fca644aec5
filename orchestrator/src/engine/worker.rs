//! The process that carries out one request for its parent.
//!
//! Each live trial has a process of its own, so that whatever ends it also ends its namespaces,
//! and so that it can enter a user namespace. It writes no files: all it learns goes to the parent.

use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;

use anyhow::{Result, anyhow};
use reports::Trial;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::live;
use super::support::{Facts, Questions};
use crate::net::settings::Setting;
use crate::sys;
use crate::trial::{Engine, Job, SCRATCH, Sample, Sink, Timing};

/// Where system calls are dear and sleeping is free, messages gather for this long.
const INSTANT_PAUSE: Duration = Duration::from_millis(500);

#[derive(Debug, Serialize, Deserialize)]
pub enum Request {
    Facts(Questions),
    Trial(Box<Job>),
}

impl Request {
    pub fn module_parameters(&self) -> &[Setting] {
        match self {
            Self::Facts(questions) => &questions.module_parameters,
            Self::Trial(job) => &job.plan.module_parameters,
        }
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Answer {
    Facts(Facts),
    Trial(Box<Trial>),
}

/// From the worker to its parent.
#[derive(Debug, Serialize, Deserialize)]
pub enum Message {
    Sample(Sample),
    Tick(Duration),
    Done(Result<Answer, String>),
}

pub fn send(out: &mut impl Write, message: &impl Serialize) -> Result<()> {
    let bytes = postcard::to_stdvec(message)?;
    out.write_all(&u32::try_from(bytes.len())?.to_le_bytes())?;
    Ok(out.write_all(&bytes)?)
}

pub fn receive<T: DeserializeOwned>(input: &mut impl Read) -> Result<T> {
    let mut length = [0; 4];
    input.read_exact(&mut length)?;
    let mut bytes = Vec::new();
    input.take(u32::from_le_bytes(length).into()).read_to_end(&mut bytes)?;
    Ok(postcard::from_bytes(&bytes)?)
}

/// A trial's way to its parent, for any number of threads.
#[derive(Clone)]
pub struct Uplink {
    messages: Sender<Message>,
    stop: Arc<AtomicBool>,
}

impl Uplink {
    fn post(&self, message: Message) -> Result<()> {
        self.messages.send(message).map_err(|_| anyhow!("the parent process has gone"))
    }
}

impl Sink for Uplink {
    fn take(&mut self, sample: Sample) -> Result<()> {
        self.post(Message::Sample(sample))
    }

    fn tick(&mut self, now: Duration) -> Result<()> {
        self.post(Message::Tick(now))
    }

    fn should_stop(&self) -> bool {
        self.stop.load(Ordering::Relaxed) || crate::sys::interrupt::requested()
    }
}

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
    let job = if let Request::Trial(job) = &request { Some(&**job) } else { None };
    let own_scratch = job.is_some_and(|job| job.engine == Engine::Live && job.plan.has_stacks());
    let isolated =
        sys::user::isolate().and_then(|()| if own_scratch { sys::user::own_folder(SCRATCH) } else { Ok(()) });
    crate::sys::interrupt::install()?;
    let (messages, outbox) = mpsc::channel();
    let uplink = Uplink { messages, stop: Arc::default() };
    let stop = uplink.stop.clone();
    std::thread::spawn(move || {
        let _ = input.read(&mut [0]);
        stop.store(true, Ordering::Relaxed);
    });
    let pause = match job.filter(|job| job.timing == Timing::Instant) {
        None => Duration::ZERO,
        // A program that spins can make half a second last for longer than the parent waits.
        Some(job) if job.plan.has_commands() => INSTANT_PAUSE / 10,
        Some(_) => INSTANT_PAUSE,
    };
    let writer = std::thread::spawn(move || forward(&outbox, output, pause));
    let answer = isolated.and_then(|()| match request {
        Request::Facts(questions) => questions.answer().map(Answer::Facts),
        Request::Trial(job) => live::run(&job, uplink.clone()).map(|trial| Answer::Trial(Box::new(trial))),
    });
    uplink.post(Message::Done(answer.map_err(|error| format!("{error:#}"))))?;
    writer.join().map_err(|_| anyhow!("the thread that writes to the parent panicked"))?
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
