//! Each engine under the rules of Docker's default seccomp profile that bear on it.

use std::collections::BTreeMap;
use std::os::unix::process::CommandExt;

use seccompiler::{
    BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition, SeccompFilter, SeccompRule,
};

use crate::harness::{CommandOutput, Engine, Folder, KERNEL, Lab, dumbbell, guest_tests};

fn refusing(calls: BTreeMap<i64, Vec<SeccompRule>>, error: i32) -> BpfProgram {
    let machine = std::env::consts::ARCH.try_into().unwrap();
    SeccompFilter::new(calls, SeccompAction::Allow, SeccompAction::Errno(error as u32), machine)
        .unwrap()
        .try_into()
        .unwrap()
}

/// Runs `testbed` with these words, without namespaces, mounts, io_uring, `clone3` or a fixed address space.
fn call_in_container(lab: &Lab, words: &str) -> CommandOutput {
    let has_flag = |flag: i32| {
        let is_set =
            SeccompCondition::new(0, SeccompCmpArgLen::Dword, SeccompCmpOp::MaskedEq(flag as u64), flag as u64);
        SeccompRule::new(vec![is_set.unwrap()]).unwrap()
    };
    let always = [libc::SYS_unshare, libc::SYS_setns, libc::SYS_mount, libc::SYS_io_uring_setup];
    let mut calls: BTreeMap<_, _> = always.into_iter().map(|call| (call, Vec::new())).collect();
    calls.insert(libc::SYS_personality, vec![has_flag(libc::ADDR_NO_RANDOMIZE)]);
    let namespaces = [libc::CLONE_NEWUSER, libc::CLONE_NEWNET, libc::CLONE_NEWNS, libc::CLONE_NEWPID];
    calls.insert(libc::SYS_clone, namespaces.map(has_flag).into());
    let filters = [refusing(calls, libc::EPERM), refusing([(libc::SYS_clone3, Vec::new())].into(), libc::ENOSYS)];
    let confine = move || {
        for filter in &filters {
            seccompiler::apply_filter(filter).map_err(|_| std::io::Error::last_os_error())?;
        }
        Ok(())
    };
    let mut command = lab.command(words);
    // SAFETY: between fork and exec the closure makes only system calls, and allocates nothing.
    unsafe { command.pre_exec(confine) };
    CommandOutput::of(&mut command)
}

const LINK: &str = "rate = '10Mbit'; rtt = '20ms'; queue = 'fq_codel'; loss = '0.5%'";

#[test]
fn sim_runs_in_a_container_and_the_live_engine_names_the_call_and_the_flag() {
    let lab = Lab::new(Engine::Sim);
    lab.write("test.toml", dumbbell(1.0, LINK, &["cc = 'c4'"]));
    call_in_container(&lab, "run test.toml --engine sim --strict --out sim").expect(0, "Results are in");
    let live = call_in_container(&lab, "run test.toml --out live");
    assert_ne!(live.status, Some(0));
    assert!(live.text.contains("unshare(2): start the container with --privileged"), "{}", live.text);
}

guest_tests!(
    fn the_guest_gives_the_same_figures_in_a_container_and_doctor_says_that_it_runs() {
        let lab = Lab::new(KERNEL);
        let outside = lab.run(&dumbbell(3.0, LINK, &["cc = 'bbr'", "cc = 'cubic'", "cc = 'c4'"]), "--repeat 3");
        call_in_container(&lab, "run test.toml --engine guest --links kernel --repeat 3 --out inside")
            .expect(0, "Results are in");
        assert_eq!(Folder(lab.path("inside")).table("flows"), outside.table("flows"));
        call_in_container(&lab, "doctor").expect(0, "these run here: sim, guest\n").expect(0, "--privileged");
    }
);
