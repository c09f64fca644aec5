//! A trial that the host shaped says so.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};

use crate::harness::{
    CommandOutput, Engine, Folder, KERNEL, Lab, USERSPACE, assert_in, descendants, dumbbell, guest_tests, non_empty,
    real_time, run_on, sum, wait_for,
};

/// A link of `mbps` Mbit/s, and a fifth more load than it can carry.
fn overloaded_link(mbps: f64) -> String {
    // Small packets at the low rate, so that one more or less is not itself a percent.
    let packet_size = if mbps < 10.0 { 200 } else { 1500 };
    let load = format!("transport = 'udp'; rate = '{}Mbit'; packet_size = '{packet_size}B'", mbps * 1.2);
    dumbbell(1.3, &format!("rate = '{mbps}Mbit'; rtt = '10ms'; buffer = '30ms'"), &[&load])
}

fn assert_exact_rate(out: &Folder, mbps: f64) {
    let last_second = out.samples("test", "links", "forward", 0.3);
    assert_in("rate", sum(&last_second, "sent_bytes") * 8e-6 / mbps, 0.99..1.01);
    out.link().assert("queue_max_ms", 28.0..31.0);
}

run_on! {
    a_backlogged_link_keeps_its_rate_from_1_to_1000_mbit: sim guest;
    a_packet_that_a_full_socket_drops_makes_the_trial_invalid: guest;
}

fn a_backlogged_link_keeps_its_rate_from_1_to_1000_mbit(engine: Engine) {
    let lab = Lab::new(engine);
    for mbps in [1.0, 30.0, 1000.0] {
        let out = lab.run(&overloaded_link(mbps), "");
        assert_exact_rate(&out, mbps);
    }
}

#[test]
fn a_backlogged_link_keeps_its_rate_in_real_time() {
    let lab = Lab::new(Engine::Live);
    for mbps in [1.0, 30.0] {
        lab.write("test.toml", overloaded_link(mbps));
        if let Some(out) = real_time::run_valid(&lab, "test.toml") {
            assert_exact_rate(&out, mbps);
        }
    }
}

guest_tests!(
    fn waiting_for_a_link_that_has_gaps_is_no_backlog() {
        let trace = "trace = 'bunched.down'";
        let outages = "rate = '20Mbit'; schedule = [{ at = '50ms', rate = 0 }]; period = '200ms'";
        for (engine, link) in [(USERSPACE, trace), (USERSPACE, outages), (KERNEL, outages)] {
            let lab = Lab::new(engine);
            // The trace has forty slots at once, every 20 ms, for a load that needs one of them.
            lab.write("bunched.down", "20\n".repeat(40));
            let link = format!("{link}; rtt = '60ms'");
            let out = lab.run(&dumbbell(2.0, &link, &["transport = 'udp'; rate = '500kbit'"]), "");
            assert_eq!(out.trial().text("backlogged_rate"), "");
        }
    }
);

#[test]
fn a_flow_that_the_processor_limits_is_invalid_whatever_its_kind_and_its_past() {
    let lab = Lab::new(Engine::Live);
    let slow_at_first = "rate = '2Mbit'; schedule = [{ at = '0.5s', rate = '20Gbit' }]; rtt = '50ms'";
    for (link, flow) in [("rate = '20Gbit'; rtt = '5ms'", "cc = 'c4'; rate = '15Gbit'"), (slow_at_first, "cc = 'c4'")] {
        lab.write("test.toml", dumbbell(3.0, link, &[flow]));
        real_time::run_invalid(&lab, "test.toml", "could hardly keep up");
    }
}

fn a_packet_that_a_full_socket_drops_makes_the_trial_invalid(engine: Engine) {
    let lab = Lab::new(engine);
    let open = "use Socket; socket(S, AF_INET, SOCK_DGRAM, 0) or die;";
    let receiver = format!(
        "{open} setsockopt(S, SOL_SOCKET, SO_RCVBUF, 1); bind(S, sockaddr_in(9999, INADDR_ANY)) or die; sleep 1"
    );
    let sender = format!("{open} send(S, q(x) x 1000, 0, sockaddr_in(9999, inet_aton(q({{peer}})))) for 1..50");
    let flow = format!("[[flow]]\nsender = ['perl', '-e', '{sender}']\nreceiver = ['perl', '-e', '{receiver}']");
    lab.write("test.toml", dumbbell(3.0, "rate = '10Mbit'; rtt = '20ms'; buffer = '100p'", &[]) + &flow);
    let trial = lab.run_allowing_invalid("test.toml").trial();
    // The smallest buffer holds a packet or two.
    trial.assert("stray_drops", 47.0..50.0);
    assert!(trial.text("problem").contains("dropped outside the configured queues"));
}

#[test]
fn an_unreachable_rate_is_invalid_everywhere_and_fails_under_strict() {
    let lab = Lab::new(Engine::Live);
    for (out, flow) in [("tcp", "cc = 'cubic'"), ("quic", "cc = 'c4'"), ("udp", "transport = 'udp'; rate = '100Gbit'")]
    {
        lab.write("test.toml", dumbbell(1.0, "rate = '100Gbit'; rtt = '10ms'", &[flow]));
        lab.call(&format!("run test.toml --strict --out {out}")).expect(1, "INVALID").expect(1, "Remedy");
        let folder = Folder(lab.path(out));
        assert_eq!(folder.trial().text("valid"), "false");
        assert_eq!(folder.table_or_empty("summary"), []);
        assert!(folder.page().contains("INVALID"));
        lab.call(&format!("report {out}")).expect(0, "left out of the statistics");
    }
}

#[test]
fn a_trial_beside_busy_loops_is_invalid_with_the_cause() {
    let lab = Lab::new(Engine::Live);
    let done = AtomicBool::new(false);
    lab.write("test.toml", dumbbell(2.0, "rate = '500Mbit'; rtt = '4ms'", &["cc = 'c4'"]));
    let output = std::thread::scope(|scope| {
        for _ in 0..16 * std::thread::available_parallelism().unwrap().get() {
            scope.spawn(|| {
                while !done.load(Ordering::Relaxed) {
                    std::hint::spin_loop()
                }
            });
        }
        let output = lab.call("run test.toml --strict");
        done.store(true, Ordering::Relaxed);
        output
    });
    output.expect(1, "the CPU");
}

#[test]
fn one_long_stall_makes_a_trial_invalid() {
    let lab = Lab::new(Engine::Live);
    let child = lab.spawn("run aqm --set duration=2s --strict --out out");
    wait_for("the trial to start", || lab.path("out/samples/aqm/.1.new/flows.csv").exists());
    let worker = descendants(child.id())[0];
    kill(worker, Signal::SIGSTOP).unwrap();
    std::thread::sleep(Duration::from_millis(300));
    kill(worker, Signal::SIGCONT).unwrap();
    CommandOutput::wait(child).expect(1, "ms late");
}

/// The lines of the doctor's report from the finding on `topic` to the end. A finding's status takes five columns.
fn lines_from<'a>(report: &'a str, topic: &str) -> Vec<&'a str> {
    let lines = report.lines().skip_while(|line| !line[5..].starts_with(topic));
    non_empty(&format!("findings on {topic} in:\n{report}"), lines)
}

#[test]
fn doctor_covers_each_topic_and_gives_each_gap_a_remedy() {
    let lab = Lab::new(Engine::Live);
    let output = CommandOutput::of(lab.command("doctor").env("PATH", "").env("TESTBED_KERNEL", "absent"));
    output.expect(0, "");
    let report = &output.stdout;
    for topic in ["qdiscs", "TCP", "timers", "highest rate"] {
        assert!(lines_from(report, topic)[0].contains(topic));
    }
    for topic in ["kernel", "privileges"] {
        assert!(lines_from(report, topic)[0].starts_with("ok"), "{report}");
    }
    for (topic, remedy) in [("guest", "testbed kernel build"), ("QEMU", "apt-get install qemu-system-x86")] {
        let lines = lines_from(report, topic);
        assert!(lines[0].starts_with("GAP"), "{report}");
        assert!(lines[1].contains("Remedy: "), "{report}");
        assert!(lines[1].contains(remedy), "{report}");
    }
}
