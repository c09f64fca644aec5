//! A trial that the host shaped says so.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};

use crate::faults::{descendants, wait_for};
use crate::harness::{Folder, Lab, On, assert_in, dumbbell, sum};

#[test]
fn from_1_to_1000_mbit_a_backlogged_link_is_within_one_percent_or_the_trial_is_invalid() {
    for on in [On::Sim, On::Live] {
        let lab = Lab::new(on);
        for mbps in [1.0, 30.0, 1000.0] {
            // Small packets at the low rate, so that one more or less is not itself a percent.
            let load = if on == On::Live && mbps > 100.0 {
                "cc = 'reno'".to_owned()
            } else {
                format!(
                    "transport = 'udp'; rate = '{}Mbit'; packet_size = '{}B'",
                    mbps * 1.2,
                    if mbps < 10.0 { 200 } else { 1500 }
                )
            };
            let out =
                lab.run(&dumbbell(2.0, &format!("rate = '{mbps}Mbit'; rtt = '10ms'; buffer = '30ms'"), &[&load]), "");
            if out.trial().text("valid") == "true" {
                assert_in(
                    "rate",
                    sum(&out.samples("test", "links", "forward", 1.0), "sent_bytes") * 8e-6 / mbps,
                    0.99..1.01,
                );
                out.link().assert("queue_max_ms", 28.0..31.0);
            } else {
                assert!(on == On::Live && !out.trial().text("problem").is_empty());
            }
        }
    }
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
    let report = Lab::new(On::Live).call("doctor").expect(0, "").stdout.clone();
    for topic in ["kernel", "privileges", "qdiscs", "TCP", "guest", "QEMU", "timers", "highest rate"] {
        assert!(report.lines().any(|line| line[5..].starts_with(topic)), "{topic} is not in:\n{report}");
    }
    assert_eq!(report.matches("GAP").count(), report.matches("Remedy: ").count());
}
