//! Debian's own kernels, with their modules, in QEMU.

use std::fs;

use crate::harness::{BINARY, Engine, KERNEL, Lab, assert_in, dumbbell, least, stock_kernel, sum};

/// Declares tests that call each function with the version of each kernel.
macro_rules! on_each_kernel {
    ($($name:ident)*) => {$(
        mod $name {
            on_each_kernel!(@one $name linux_5_10 "5.10");
            on_each_kernel!(@one $name linux_6_1 "6.1");
            on_each_kernel!(@one $name linux_6_12 "6.12");
        }
    )*};
    (@one $name:ident $test:ident $version:literal) => {
        #[test]
        #[ignore = "needs the guest kernels: make test-guest"]
        fn $test() {
            super::$name($version);
        }
    };
}

on_each_kernel!(
    the_main_job_runs_as_root the_main_job_runs_as_an_ordinary_user a_sender_gets_fq each_queue_works
    the_policer_red_and_bleaching_work
);

/// Before 6.11 kernel links refuse UDP segmentation, and before 6.2 userspace links do.
fn the_main_job_runs_as_root(version: &str) {
    for links in ["kernel", "userspace"] {
        let lab = Lab::new(Engine::Guest(links));
        let out = lab.run_named(&format!("competition --set duration=2s {}", stock_kernel(version)));
        let flows = out.table("flows");
        assert!(out.trial().text("kernel").starts_with(&format!("{version}.")));
        assert!(least(&flows, "bytes") > 50e3);
        assert!(out.page().contains("Guest: QEMU"));
        assert!(out.page().contains("HZ=250"));
        // So soon after slow start, much of what has arrived can still be waiting behind a lost packet.
        let arrived_mbps = sum(&out.table("samples/competition/1/path"), "arrived_bytes") * 8e-6 / 2.0;
        assert_in("the rate of arrivals", arrived_mbps, 10.0..19.7);
        assert_in("total goodput", sum(&flows, "goodput_mbps"), ..arrived_mbps.min(19.4));
        // HTB's burst of 50 µs must not stand in netem while the link is busy.
        if links == "kernel" {
            out.trial().assert("late_p50_ms", ..0.05);
        }
    }
}

/// This very program is an outside command here, and so runs its live engine as `nobody`.
fn the_main_job_runs_as_an_ordinary_user(version: &str) {
    let lab = Lab::new(KERNEL);
    fs::copy(BINARY, lab.path("testbed")).unwrap();
    // At this rate the packet tap would overflow a socket buffer of the default size, and long writes would hold up
    // the link.
    lab.write("fast.toml", "duration = '0.6s'\n[bottleneck]\nrate = '100Mbit'\nrtt = '10ms'\n[[flow]]\ncc = 'cubic'");
    // The program runs from a copy in the guest, since virtual time runs on while the host fetches a page.
    let run = |words: &str| format!("$TMPDIR/testbed run {words} --out $(mktemp -d)");
    let main = |links| run(&format!("competition --set duration=1s --links {links} --strict"));
    let script = [
        "test $(id -u) != 0 && cp testbed $TMPDIR".to_owned(),
        // Its libraries still come from the host, so a first trial fetches their pages.
        run("competition --set duration=0.5s --links kernel") + " >/dev/null",
        main("kernel"),
        main("userspace"),
        run("fast.toml --links kernel --strict"),
    ]
    .join(" && ");
    let outer = "duration = '60s'\nsample_interval = '60s'\n[bottleneck]\nrate = '1Mbit'\nrtt = '1s'\n[[flow]]\nname = 'x'\nreceiver = ['true']";
    lab.write("test.toml", format!("{outer}\nsender = ['sh', '-c', '{script}']"));
    // The outer trial only lends its guest, and has no figures to judge.
    let output = lab.call(&format!("run test.toml --engine guest --out out {}", stock_kernel(version)));
    let inner = |stream: &str| {
        fs::read_to_string(lab.path(&format!("out/samples/test/1/1-x.sender.{stream}"))).unwrap_or_default()
    };
    let printed = format!("{}\n{}\n{}", output.text, inner("stdout"), inner("stderr"));
    assert_eq!(output.status, Some(0), "{printed}");
    assert_eq!(inner("stdout").matches("none invalid").count(), 3, "{printed}");
}

/// No link of this path needs `fq`, so only the flow can have asked for its module.
fn a_sender_gets_fq(version: &str) {
    let lab = Lab::new(KERNEL);
    // The receiver's first window is 64 kB at most on the older kernels. Sent at once, this flight overflows the buffer.
    let flow = "cc = 'cubic'; initial_window = 40; size = '55kB'; sender_qdisc = 'fq'";
    let experiment = dumbbell(3.0, "rate = '30Mbit'; rtt = '200ms'; buffer = '20p'", &[flow]);
    lab.run(&experiment, &stock_kernel(version)).link().assert("drops", ..=0.0);
}

/// A link between two nodes of its own, and one flow over it.
fn separate_path(index: usize, link: &str, flow: &str) -> String {
    let ends = format!("from = 'a{index}'\nto = 'b{index}'");
    format!("[[link]]\n{ends}\n{link}\n[[flow]]\n{ends}\n{flow}\n")
}

fn each_queue_works(version: &str) {
    let lab = Lab::new(KERNEL);
    let queues = [
        "'fifo'",
        "{ kind = 'codel', ecn = true }",
        "'fq_codel'",
        "{ kind = 'pie', ecn = true, tupdate = '1ms' }",
        "'cake'",
    ];
    let outage = "schedule = [{ at = '2.5s', rate = 0 }, { at = '2.7s', rate = '1Mbit' }]";
    let mut experiment = "duration = '3s'\n".to_owned();
    for (index, queue) in queues.iter().enumerate() {
        let link = format!("rate = '2Mbit'\nrtt = '20ms'\nbuffer = '40p'\nqueue = {queue}\n{outage}");
        experiment += &separate_path(index, &link, "cc = 'reno'\necn = true");
    }
    let out = lab.run(&experiment, &stock_kernel(version));
    for link in out.forward_links() {
        link.assert("utilization", 0.7..1.01);
        match link.text("queue") {
            "fifo" => link.assert("drops", 1.0..).assert("queue_p50_ms", 100.0..),
            // Slow start takes its probability over a tenth, and there it drops instead of marking.
            "pie" => link.assert("queue_p50_ms", 5.0..30.0),
            _ => link.assert("marks", 1.0..),
        };
    }
    assert!(out.page().contains("HZ=250 and ticks of 4 ms, so PIE&#39;s tupdate is 8 ms and not 1 ms"));
    if version == "6.12" {
        let refused = format!("run l4s --engine guest --links kernel {}", stock_kernel(version));
        lab.call(&refused).expect(3, "has no dualpi2 qdisc");
    }
}

/// The policer, RED and bleaching each take modules that no other link needs.
fn the_policer_red_and_bleaching_work(version: &str) {
    let lab = Lab::new(KERNEL);
    let links = [
        "queue = { kind = 'policer', burst = '30kB' }",
        "queue = 'red'\nbleach = true\naggregation = '8ms'\nduplicate = '1%'",
    ];
    let mut experiment = "duration = '1s'\n".to_owned();
    for (index, keys) in links.iter().enumerate() {
        let link = format!("rate = '2Mbit'\nrtt = '100ms'\n{keys}");
        experiment += &separate_path(index, &link, "transport = 'udp'\nrate = '3Mbit'\necn = 'ce'");
    }
    let out = lab.run(&experiment, &stock_kernel(version));
    let bytes = 30e3 + 250e3 * (1.0 - out.flow("flow1").number("start_s"));
    out.forward_links()[0].assert("sent_bytes", 0.99 * bytes..=1.01 * bytes).assert("drops", 60.0..66.0);
    out.forward_links()[1].assert("utilization", 0.8..1.01).assert("drops", 50.0..);
    out.flow("flow2").assert("ce_marks", ..=0.0).assert("bytes", 150e3..);
}

/// An older kernel leaves all soft interrupts to ksoftirqd once that is awake, so it must not wait for its turn.
#[test]
#[ignore = "needs the guest kernels: make test-guest"]
fn a_busy_program_holds_up_no_packet() {
    let lab = Lab::new(KERNEL);
    let busy = "receiver = ['true']; sender = ['md5sum', '/dev/zero']";
    lab.write("test.toml", dumbbell(1.0, "rate = '20Mbit'; rtt = '20ms'", &["cc = 'cubic'", "cc = 'c4'", busy]));
    // The program fills the processor, and that makes the trial invalid.
    let trial = lab.run_allowing_invalid(&format!("test.toml {}", stock_kernel("5.10"))).trial();
    assert!(trial.text("problem").contains("% busy"));
    trial.assert("late_p99_ms", ..0.1);
}
