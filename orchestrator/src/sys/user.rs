//! Who is running this, and getting the privileges that namespaces take.

use std::ffi::CString;
use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, unshare};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::unistd::{Gid, User, getegid, geteuid, getgrouplist, getgroups, setegid, seteuid, setgid, setgroups, setuid};
use reports::store::Owner;

/// The user who called sudo, if this runs under it.
pub fn caller() -> Option<Owner> {
    let number = |name| std::env::var(name).ok()?.parse().ok();
    let owner = Owner { uid: number("SUDO_UID")?, gid: number("SUDO_GID")? };
    if geteuid().is_root() { Some(owner) } else { None }
}

pub fn callers_home() -> Option<PathBuf> {
    let user = User::from_uid(caller()?.uid.into()).ok()??;
    Some(user.dir)
}

/// The user and group for what must not run as root: the caller's under sudo, and otherwise
/// nobody's. `None` if this process is not root.
pub fn unprivileged(caller: Option<Owner>) -> Option<(u32, u32)> {
    const NOBODY: u32 = 65_534;
    if !geteuid().is_root() {
        return None;
    }
    match caller {
        Some(Owner { uid, gid }) if uid != 0 => Some((uid, gid)),
        _ => Some((NOBODY, NOBODY)),
    }
}

/// All the groups of a user, or just the main one if the system does not know the user.
fn groups_of(Owner { uid, gid }: Owner) -> Vec<Gid> {
    if let Ok(Some(user)) = User::from_uid(uid.into())
        && let Ok(name) = CString::new(user.name)
        && let Ok(groups) = getgrouplist(&name, gid.into())
    {
        return groups;
    }
    vec![gid.into()]
}

/// Under sudo, does `work` with the caller's rights, so that naming a file shows nothing of it that
/// the caller could not read. No other thread may be at work meanwhile.
pub fn as_caller<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    let Some(caller) = caller() else { return work() };
    let groups = getgroups()?;
    let gid = getegid();
    // Root's rights are restored even if lowering them failed halfway.
    let outcome = match act_as(caller) {
        Ok(()) => work(),
        Err(error) => Err(error).context("taking the rights of the user who called sudo"),
    };
    act_as_root(gid, &groups).context("becoming root again")?;
    outcome
}

fn act_as(user: Owner) -> nix::Result<()> {
    setgroups(&groups_of(user))?;
    setegid(user.gid.into())?;
    seteuid(user.uid.into())
}

fn act_as_root(gid: Gid, groups: &[Gid]) -> nix::Result<()> {
    seteuid(0.into())?;
    setegid(gid)?;
    setgroups(groups)
}

/// Under sudo, gives up root for good.
pub fn become_caller() -> Result<()> {
    let Some(caller) = caller() else { return Ok(()) };
    become_user(caller).context("giving up root")
}

fn become_user(user: Owner) -> nix::Result<()> {
    setgroups(&groups_of(user))?;
    setgid(user.gid.into())?;
    setuid(user.uid.into())
}

/// Lets this process open as many files as its hard limit allows, and returns that number.
pub fn raise_open_file_limit() -> Result<u64> {
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, most, most)?;
    Ok(most)
}

/// Moves this process into an empty network namespace, through a user namespace if it lacks the
/// privilege. From then on not even a bug can reach the host's network. There must be one thread.
pub fn isolate() -> Result<()> {
    // Each namespace and each socket takes a descriptor.
    raise_open_file_limit()?;
    if unshare(CloneFlags::CLONE_NEWNET).is_ok() {
        return Ok(());
    }
    enter_user_namespace().map_err(|error| {
        let remedy = if has_seccomp_filter() {
            "a seccomp filter, such as a container's, may be refusing unshare(2): start the container with --privileged"
        } else {
            "run the same command with sudo"
        };
        anyhow!("this user may not create network namespaces ({error:#}); {remedy}, or use --engine sim or --engine guest, which need no privileges")
    })
}

/// Whether this process runs under a seccomp filter, as it does in most containers.
pub fn has_seccomp_filter() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    status.lines().any(|line| line.split_whitespace().eq(["Seccomp:", "2"]))
}

/// Gives this process an empty `folder` in memory, which no other sees and which ends with it. There
/// must be one thread, which has been through [`isolate`].
pub fn own_folder(folder: &str) -> Result<()> {
    mount_private_tmpfs(folder).with_context(|| format!("mounting a private {folder} for the stacks' files"))
}

fn mount_private_tmpfs(folder: &str) -> nix::Result<()> {
    let none = None::<&str>;
    unshare(CloneFlags::CLONE_NEWNS)?;
    mount(none, "/", none, MsFlags::MS_REC | MsFlags::MS_SLAVE, none)?;
    mount(Some("scratch"), folder, Some("tmpfs"), MsFlags::MS_NOSUID | MsFlags::MS_NODEV, Some("mode=1777"))
}

/// Enters a new user namespace, and a network namespace inside it. The user keeps their own number there, so programs
/// that they start get no capabilities.
fn enter_user_namespace() -> Result<()> {
    let uid = geteuid();
    let gid = getegid();
    unshare(CloneFlags::CLONE_NEWUSER).context("creating a user namespace")?;
    let write = |file: &str, text: &str| {
        fs::write(format!("/proc/self/{file}"), text).with_context(|| format!("writing the user namespace's {file}"))
    };
    write("setgroups", "deny")?;
    write("uid_map", &format!("{uid} {uid} 1"))?;
    write("gid_map", &format!("{gid} {gid} 1"))?;
    unshare(CloneFlags::CLONE_NEWNET).context("creating a network namespace inside a user namespace")
}
