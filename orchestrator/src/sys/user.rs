//! Who is running this, and getting the privileges that namespaces take.

use std::ffi::CString;
use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, unshare};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::unistd::{Gid, User, getegid, geteuid, getgrouplist, getgroups, setegid, seteuid, setgid, setgroups, setuid};
use reports::Owner;

/// The user who called sudo, if this runs under it.
pub fn caller() -> Option<Owner> {
    let number = |name| std::env::var(name).ok()?.parse().ok();
    Some(Owner { uid: number("SUDO_UID")?, gid: number("SUDO_GID")? }).filter(|_| geteuid().is_root())
}

pub fn callers_home() -> Option<PathBuf> {
    Some(User::from_uid(caller()?.uid.into()).ok()??.dir)
}

/// The user and group for what must not run as root: the caller's under sudo, and otherwise
/// nobody's. `None` if this process is not root.
pub fn unprivileged(caller: Option<Owner>) -> Option<(u32, u32)> {
    const NOBODY: u32 = 65_534;
    let caller = caller.filter(|user| user.uid != 0);
    geteuid().is_root().then(|| caller.map_or((NOBODY, NOBODY), |user| (user.uid, user.gid)))
}

fn groups_of(Owner { uid, gid }: Owner) -> Vec<Gid> {
    let name = User::from_uid(uid.into()).ok().flatten().and_then(|user| CString::new(user.name).ok());
    name.and_then(|name| getgrouplist(&name, gid.into()).ok()).unwrap_or_else(|| vec![gid.into()])
}

/// Under sudo, does `work` with the caller's rights, so that naming a file shows nothing of it that
/// the caller could not read. No other thread may be at work meanwhile.
pub fn as_caller<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    let Some(caller) = caller() else { return work() };
    let (groups, gid) = (getgroups()?, getegid());
    let lowered = setgroups(&groups_of(caller))
        .and_then(|()| setegid(caller.gid.into()))
        .and_then(|()| seteuid(caller.uid.into()));
    let outcome = lowered.context("taking the rights of the user who called sudo").and_then(|()| work());
    seteuid(0.into()).and_then(|()| setegid(gid)).and_then(|()| setgroups(&groups)).context("becoming root again")?;
    outcome
}

/// Under sudo, gives up root for good.
pub fn become_caller() -> Result<()> {
    let Some(caller @ Owner { uid, gid }) = caller() else { return Ok(()) };
    setgroups(&groups_of(caller))
        .and_then(|()| setgid(gid.into()))
        .and_then(|()| setuid(uid.into()))
        .context("giving up root")
}

/// Moves this process into an empty network namespace, through a user namespace if it lacks the
/// privilege. From then on not even a bug can reach the host's network. There must be one thread.
pub fn isolate() -> Result<()> {
    // Each namespace and each socket takes a descriptor.
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, most, most)?;
    if unshare(CloneFlags::CLONE_NEWNET).is_ok() {
        return Ok(());
    }
    enter_user_namespace().map_err(|error| {
        anyhow!("this user may not create network namespaces ({error:#}); run the same command with sudo, or use --engine sim or --engine guest, which need no privileges")
    })
}

/// Gives this process an empty `folder` in memory, which no other sees and which ends with it. There
/// must be one thread, which has been through [`isolate`].
pub fn own_folder(folder: &str) -> Result<()> {
    let none = None::<&str>;
    unshare(CloneFlags::CLONE_NEWNS)
        .and_then(|()| mount(none, "/", none, MsFlags::MS_REC | MsFlags::MS_SLAVE, none))
        .and_then(|()| {
            mount(Some("scratch"), folder, Some("tmpfs"), MsFlags::MS_NOSUID | MsFlags::MS_NODEV, Some("mode=1777"))
        })
        .with_context(|| format!("mounting a private {folder} for the stacks' files"))
}

/// The user keeps their own number inside, so programs started there get no capabilities.
fn enter_user_namespace() -> Result<()> {
    let (uid, gid) = (geteuid(), getegid());
    unshare(CloneFlags::CLONE_NEWUSER).context("creating a user namespace")?;
    for (file, text) in
        [("setgroups", "deny".to_owned()), ("uid_map", format!("{uid} {uid} 1")), ("gid_map", format!("{gid} {gid} 1"))]
    {
        fs::write(format!("/proc/self/{file}"), text)
            .with_context(|| format!("writing the user namespace's {file}"))?;
    }
    unshare(CloneFlags::CLONE_NEWNET).context("creating a network namespace inside a user namespace")
}
