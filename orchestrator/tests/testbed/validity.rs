//! A trial that the host shaped says so.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};

use crate::faults::{descendants, wait_for};
use crate::harness::{Folder, Lab, On, assert_in, assert_unless_disturbed, dumbbell, guest_tests, sum};

fn assert_exact_rates(on: On, rates: &[f64]) {
    let lab = Lab::new(on);
    for &mbps in rates {
        // Small packets at the low rate, so that one more or less is not itself a percent.
        let load = format!(
            "transport = 'udp'; rate = '{}Mbit'; packet_size = '{}B'",
            mbps * 1.2,
            if mbps < 10.0 { 200 } else { 1500 }
        );
        let out = lab.run(&dumbbell(1.3, &format!("rate = '{mbps}Mbit'; rtt = '10ms'; buffer = '30ms'"), &[&load]), "");
        assert_in("rate", sum(&out.samples("test", "links", "forward", 0.3), "sent_bytes") * 8e-6 / mbps, 0.99..1.01);
        out.link().assert("queue_max_ms", 28.0..31.0);
    }
}

#[test]
fn a_backlogged_link_is_within_one_percent_of_its_rate() {
    assert_exact_rates(On::Sim, &[1.0, 30.0, 1000.0]);
    assert_exact_rates(On::Live, &[1.0, 30.0]);
}

guest_tests! {
    fn both_kinds_of_link_keep_their_rate_from_1_to_1000_mbit() {
        assert_exact_rates(On::Guest("kernel"), &[1.0, 30.0, 1000.0]);
        assert_exact_rates(On::Guest("userspace"), &[1.0, 30.0, 1000.0]);
    }
}

#[test]
fn waiting_for_a_link_that_has_gaps_is_no_backlog() {
    let lab = Lab::new(On::Live);
    // Forty slots at once, every 20 ms, for a load that needs one of them.
    lab.write("bunched.down", "20\n".repeat(40));
    let outages = "rate = '20Mbit'; schedule = [{ at = '50ms', rate = 0 }]; period = '200ms'";
    for link in ["trace = 'bunched.down'", outages] {
        let out =
            lab.run(&dumbbell(2.0, &format!("{link}; rtt = '60ms'"), &["transport = 'udp'; rate = '500kbit'"]), "");
        assert_eq!(out.trial().text("backlogged_rate"), "");
    }
}

#[test]
fn a_flow_that_the_processor_limits_is_invalid_whatever_its_kind_and_its_past() {
    let lab = Lab::new(On::Live);
    let slow_at_first = "rate = '2Mbit'; schedule = [{ at = '0.5s', rate = '20Gbit' }]; rtt = '50ms'";
    for (link, flow) in [("rate = '20Gbit'; rtt = '5ms'", "cc = 'c4'; rate = '15Gbit'"), (slow_at_first, "cc = 'c4'")] {
        lab.write("test.toml", dumbbell(3.0, link, &[flow]));
        let trial = lab.run_any("test.toml").trial();
        assert_eq!(trial.text("valid"), "false");
        let problem = trial.text("problem");
        assert_unless_disturbed(problem.contains("could hardly keep up"), &format!("the cause given is: {problem}"));
    }
}

#[test]
fn a_packet_that_a_full_socket_drops_makes_the_trial_invalid() {
    let lab = Lab::new(On::Live);
    let open = "use Socket; socket(S, AF_INET, SOCK_DGRAM, 0) or die;";
    let deaf = format!(
        "{open} setsockopt(S, SOL_SOCKET, SO_RCVBUF, 1); bind(S, sockaddr_in(9999, INADDR_ANY)) or die; sleep 1"
    );
    let loud = format!("{open} send(S, q(x) x 1000, 0, sockaddr_in(9999, inet_aton(q({{peer}})))) for 1..50");
    let flow = format!("[[flow]]\nsender = ['perl', '-e', '{loud}']\nreceiver = ['perl', '-e', '{deaf}']");
    lab.write("test.toml", dumbbell(3.0, "rate = '10Mbit'; rtt = '20ms'; buffer = '100p'", &[]) + &flow);
    let trial = lab.run_any("test.toml").trial();
    // The smallest buffer holds a packet or two.
    assert!(trial.assert("stray_drops", 47.0..50.0).text("problem").contains("dropped outside the configured queues"));
}

#[test]
fn an_unreachable_rate_is_invalid_everywhere_and_fails_under_strict() {
    let lab = Lab::new(On::Live);
    for (out, flow) in [("tcp", "cc = 'cubic'"), ("quic", "cc = 'c4'"), ("udp", "transport = 'udp'; rate = '100Gbit'")]
    {
        lab.write("test.toml", dumbbell(1.0, "rate = '100Gbit'; rtt = '10ms'", &[flow]));
        lab.call(&format!("run test.toml --strict --out {out}")).expect(1, "INVALID").expect(1, "Remedy");
        let folder = Folder(lab.path(out));
        assert_eq!((folder.trial().text("valid"), folder.table("summary").len()), ("false", 0));
        assert!(String::from_utf8(folder.bytes("report.html")).unwrap().contains("INVALID"));
        lab.call(&format!("report {out}")).expect(0, "left out of the statistics");
    }
}

#[test]
fn a_trial_beside_busy_loops_is_invalid_with_the_cause() {
    let lab = Lab::new(On::Live);
    let done = AtomicBool::new(false);
    lab.write("test.toml", dumbbell(2.0, "rate = '500Mbit'; rtt = '4ms'", &["cc = 'c4'"]));
    let said = std::thread::scope(|scope| {
        for _ in 0..16 * std::thread::available_parallelism().unwrap().get() {
            scope.spawn(|| {
                while !done.load(Ordering::Relaxed) {
                    std::hint::spin_loop()
                }
            });
        }
        let said = lab.call("run test.toml --strict");
        done.store(true, Ordering::Relaxed);
        said
    });
    said.expect(1, "the CPU");
}

#[test]
fn one_long_stall_makes_a_trial_invalid() {
    let lab = Lab::new(On::Live);
    let child = lab.spawn("run aqm --set duration=2s --strict --out out");
    wait_for("the trial to start", || lab.path("out/samples/aqm/.1.new/flows.csv").exists());
    let worker = descendants(child.id())[0];
    kill(worker, Signal::SIGSTOP).unwrap();
    std::thread::sleep(Duration::from_millis(300));
    kill(worker, Signal::SIGCONT).unwrap();
    crate::harness::Said::from(child.wait_with_output().unwrap()).expect(1, "ms late");
}

#[test]
fn doctor_covers_each_topic_and_gives_each_gap_a_remedy() {
    let lab = Lab::new(On::Live);
    let bare = [("PATH", ""), ("TESTBED_KERNEL", "absent")];
    let report =
        crate::harness::Said::from(lab.command("doctor").envs(bare).output().unwrap()).expect(0, "").stdout.clone();
    let finding = |topic: &str| {
        let mut lines = report.lines().skip_while(|line| !line[5..].starts_with(topic));
        (lines.next().unwrap_or_else(|| panic!("{topic} is not in:\n{report}")), lines.next().unwrap_or_default())
    };
    for topic in ["qdiscs", "TCP", "timers", "highest rate"] {
        finding(topic);
    }
    assert!(["kernel", "privileges"].iter().all(|topic| finding(topic).0.starts_with("ok")), "{report}");
    for (topic, remedy) in [("guest", "testbed kernel build"), ("QEMU", "apt-get install qemu-system-x86")] {
        let (line, next) = finding(topic);
        assert!(line.starts_with("GAP") && next.contains("Remedy: ") && next.contains(remedy), "{report}");
    }
}
