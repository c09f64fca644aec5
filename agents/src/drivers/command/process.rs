//! One outside program, which cannot outlive the trial or gain privileges.
//!
//! It is the first process of a process namespace, so all that it starts dies with it. It dies
//! in turn with the thread that watches it, and so with this process, even after SIGKILL.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, FromRawFd, OwnedFd};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sched::{CloneFlags, setns, unshare};
use nix::sys::prctl;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::drivers::Namespace;
use crate::measuring::output::SharedBuffer;

/// What is kept of each of a program's two outputs.
const MOST_OUTPUT: usize = 64 << 20;

/// Who a program runs as.
#[derive(Clone, Debug, Default)]
pub struct Identity {
    /// A user and a group to change to.
    pub user: Option<(u32, u32)>,
    /// Variables to set, or with `None` to remove.
    pub environment: Vec<(String, Option<String>)>,
}

/// How a program is asked to end.
#[derive(Clone, Copy, Debug)]
pub struct Ending {
    /// It gets the first of these that it handles, or else SIGKILL.
    signals: &'static [Signal],
    /// From then until SIGKILL.
    grace: Duration,
}

impl Ending {
    pub const BRISK: Self = Self { signals: &[Signal::SIGTERM], grace: Duration::from_millis(500) };
    /// For one that may have a log to write out.
    pub const PATIENT: Self = Self { signals: &[Signal::SIGTERM, Signal::SIGINT], grace: Duration::from_secs(4) };
}

/// A process as another thread sees it.
pub struct Running(Arc<Shared>);

impl Running {
    /// `None` before it has started, and after it has ended.
    pub fn pid(&self) -> Option<Pid> {
        let has_exited = self.0.outcome.get().is_some();
        if has_exited {
            return None;
        }
        self.0.pid.get().copied()
    }
}

#[derive(Default)]
struct Shared {
    pid: OnceLock<Pid>,
    end: AtomicBool,
    outcome: OnceLock<Result<(), String>>,
}

pub struct Process {
    shared: Arc<Shared>,
    watcher: Option<JoinHandle<()>>,
}

impl Process {
    /// `outputs` take its standard output and its standard error.
    pub fn start(
        arguments: Vec<String>,
        namespace: Namespace,
        identity: Identity,
        ending: Ending,
        outputs: [SharedBuffer; 2],
    ) -> Self {
        let shared = Arc::new(Shared::default());
        let inside = shared.clone();
        let watcher = std::thread::spawn(move || {
            let outcome = spawn(&arguments, &namespace, &identity)
                .context("could not be started")
                .and_then(|child| watch(child, outputs, ending, &inside));
            let _ = inside.outcome.set(outcome.map_err(|error| format!("{error:#}")));
        });
        Self { shared, watcher: Some(watcher) }
    }

    /// `None` while it runs. An error completes the sentence "the command …".
    pub fn outcome(&self) -> Option<&Result<(), String>> {
        self.shared.outcome.get()
    }

    pub fn running(&self) -> Running {
        Running(self.shared.clone())
    }

    pub fn ask_to_end(&self) {
        self.shared.end.store(true, Ordering::Relaxed);
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.ask_to_end();
        let _ = self.watcher.take().map(JoinHandle::join);
    }
}

/// A descriptor that is readable once this process has ended, on Linux 5.3 and later.
fn own_pidfd() -> Option<OwnedFd> {
    // SAFETY: the call takes two integers, and returns a new descriptor that nothing else owns.
    unsafe {
        i32::try_from(libc::syscall(libc::SYS_pidfd_open, libc::getpid(), 0))
            .ok()
            .filter(|&fd| fd >= 0)
            .map(|fd| OwnedFd::from_raw_fd(fd))
    }
}

fn spawn(arguments: &[String], namespace: &Namespace, identity: &Identity) -> Result<Child> {
    setns(namespace, CloneFlags::CLONE_NEWNET)?;
    unshare(CloneFlags::CLONE_NEWPID).context("creating a process namespace")?;
    let mut command = Command::new(&arguments[0]);
    command.args(&arguments[1..]).stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    if let Some((uid, gid)) = identity.user {
        command.uid(uid).gid(gid);
    }
    for (name, value) in &identity.environment {
        match value {
            Some(value) => command.env(name, value),
            None => command.env_remove(name),
        };
    }
    let parent = own_pidfd();
    let confine = move || {
        // With no terminal it cannot type into the user's shell, and with no new privileges a
        // set-user-ID program can neither make it root nor clear the death signal.
        nix::unistd::setsid()?;
        prctl::set_no_new_privs()?;
        prctl::set_pdeathsig(Signal::SIGKILL)?;
        let orphaned = parent.as_ref().is_some_and(|parent| {
            poll(&mut [PollFd::new(parent.as_fd(), PollFlags::POLLIN)], PollTimeout::ZERO) == Ok(1)
        });
        if orphaned { Err(io::Error::from_raw_os_error(libc::ESRCH)) } else { Ok(()) }
    };
    // SAFETY: between fork and exec the closure makes only system calls, and allocates nothing.
    Ok(unsafe { command.pre_exec(confine) }.spawn()?)
}

/// The first process of a namespace does not even receive a signal that it has no handler for.
fn catches(pid: Pid, signal: Signal) -> bool {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap_or_default();
    let caught = status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigCgt:")?.trim(), 16).ok());
    caught.is_none_or(|mask| mask >> (signal as i32 - 1) & 1 == 1)
}

fn watch(mut child: Child, outputs: [SharedBuffer; 2], ending: Ending, shared: &Shared) -> Result<()> {
    let pid = *shared.pid.get_or_init(|| Pid::from_raw(child.id() as i32));
    let pipes = [child.stdout.take().map(OwnedFd::from), child.stderr.take().map(OwnedFd::from)];
    let mut pipes: Vec<_> =
        pipes.into_iter().flatten().map(File::from).zip(outputs).map(|(pipe, out)| (pipe, out, MOST_OUTPUT)).collect();
    let mut asked: Option<Instant> = None;
    let mut buffer = vec![0; 65_536];
    loop {
        if let Some(status) = child.try_wait()?
            && pipes.is_empty()
        {
            ensure!(status.success() || asked.is_some(), "failed with {status}");
            return Ok(());
        }
        match asked {
            None if shared.end.load(Ordering::Relaxed) && child.try_wait()?.is_none() => {
                kill(
                    pid,
                    ending.signals.iter().copied().find(|&signal| catches(pid, signal)).unwrap_or(Signal::SIGKILL),
                )?;
                asked = Some(Instant::now());
            }
            Some(asked) if asked.elapsed() > ending.grace => child.kill()?,
            _ => {}
        }
        let mut watched: Vec<PollFd<'_>> =
            pipes.iter().map(|(pipe, ..)| PollFd::new(pipe.as_fd(), PollFlags::POLLIN)).collect();
        let _ = poll(&mut watched, if pipes.is_empty() { 1u8 } else { 20 });
        let mut ready = watched.iter().map(|pipe| pipe.any() == Some(true)).collect::<Vec<_>>().into_iter();
        pipes.retain_mut(|(pipe, out, room)| {
            if ready.next() != Some(true) {
                return true;
            }
            let length = pipe.read(&mut buffer).unwrap_or(0);
            *room -= out.write(&buffer[..length.min(*room)]).unwrap_or(0);
            length > 0
        });
    }
}
