//! The two machines of the guest engine, and building a kernel.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use nix::sys::signal::{Signal, kill};

use crate::harness::{
    BOTH_GUESTS, CommandOutput, Engine, Folder, KERNEL, Lab, assert_in, descendants, dumbbell, guest_tests, numbers,
    stock_kernel, wait_for,
};

/// The distinct values of one field in the texts of several `/proc/PID/status` files.
fn status_values(statuses: &[String], field: &str) -> Vec<String> {
    let mut values = Vec::new();
    for status in statuses {
        let value = status.lines().find_map(|line| line.strip_prefix(field)).unwrap();
        values.push(value.trim().to_owned());
    }
    reports::lists::distinct(values)
}

/// A TCP segment with data, in a capture.
struct Segment {
    time_s: f64,
    payload_bytes: u32,
}

fn data_segments(capture: &[u8]) -> Vec<Segment> {
    let mut reader = pcap_file::pcap::PcapReader::new(capture).unwrap();
    let mut segments = Vec::new();
    while let Some(packet) = reader.next_raw_packet() {
        let packet = packet.unwrap();
        // Data has 52 bytes of headers. The handshake's packets and the request are 60 bytes long.
        if packet.orig_len > 60 {
            let time_s = f64::from(packet.ts_sec) + f64::from(packet.ts_frac) * 1e-9;
            segments.push(Segment { time_s, payload_bytes: packet.orig_len - 52 });
        }
    }
    segments
}

fn payload_until(segments: &[Segment], time_s: f64) -> f64 {
    let arrived = segments.iter().filter(|segment| segment.time_s <= time_s);
    arrived.map(|segment| f64::from(segment.payload_bytes)).sum()
}

#[test]
fn a_kernel_or_a_source_that_will_not_do_is_refused_with_the_reason() {
    let lab = Lab::new(Engine::Sim);
    lab.write("timeless", b"\x7fELF uml_dir=<directory>");
    lab.write("linux", b"\x7fELF uml_dir=<directory> seccomp=<on> time-travel=inf-cpu");
    lab.write("vmlinuz", "a kernel");
    lab.call("run aqm --engine guest --kernel timeless").expect(2, "without time travel");
    lab.call("run aqm --engine guest --kernel linux --modules .").expect(2, "is for a distribution's kernel");
    lab.call("run aqm --engine guest --kernel vmlinuz --modules .").expect(2, "holds no kernel module");
    lab.call("run aqm --modules .").expect(2, "--modules is for --engine guest");
    lab.call("kernel build --source absent.tar.xz --out new").expect(2, "reading absent.tar.xz");
    lab.call("kernel build --source linux --out vmlinuz").expect(2, "is not a kernel built here");
    assert_eq!(fs::read(lab.path("vmlinuz")).unwrap(), b"a kernel");
}

guest_tests!(
    fn a_source_that_is_not_linux_is_refused_and_leaves_nothing() {
        let lab = Lab::new(Engine::Sim);
        lab.write("junk.tar.xz", "junk");
        lab.call("kernel build --source junk.tar.xz --out cache/linux").expect(2, "unpacking junk.tar.xz");
        assert_eq!(fs::read_dir(lab.path("cache")).unwrap().count(), 0);
    }

    fn a_source_folder_is_never_written_and_a_patch_that_does_not_apply_is_named() {
        let lab = Lab::new(Engine::Sim);
        fs::create_dir_all(lab.path("mine/net/ipv4")).unwrap();
        lab.write("mine/net/ipv4/Kconfig", "old\n");
        let patch = |old: &str| format!("--- a/net/ipv4/Kconfig\n+++ b/net/ipv4/Kconfig\n@@ -1 +1 @@\n-{old}\n+new\n");
        lab.write("fits.patch", patch("old"));
        lab.write("stale.patch", patch("older"));
        lab.call("kernel build --source mine --out mine/linux").expect(2, "which is only ever read");
        lab.call("kernel build --source mine --patch fits.patch --patch stale.patch --out linux")
            .expect(2, "--patch stale.patch does not apply");
        let read = |path: &str| fs::read_to_string(lab.path(path)).unwrap();
        assert_eq!(read("linux.build/linux/net/ipv4/Kconfig"), "new\n");
        assert_eq!(read("mine/net/ipv4/Kconfig"), "old\n");
        for folder in ["mine", "mine/net/ipv4"] {
            assert_eq!(fs::read_dir(lab.path(folder)).unwrap().count(), 1);
        }
    }

    fn the_default_guest_is_named_with_its_hz_and_has_every_tcp_algorithm() {
        let lab = Lab::new(KERNEL);
        let names =
            "bbr bic cdg cubic dctcp highspeed htcp hybla illinois lp nv reno scalable vegas veno westwood yeah";
        let flows: Vec<String> = names.split(' ').map(|cc| format!("cc = '{cc}'; size = '50kB'")).collect();
        let flows: Vec<&str> = flows.iter().map(String::as_str).collect();
        let out = lab.run(&dumbbell(5.0, "rate = '20Mbit'; rtt = '20ms'; buffer = '1MB'", &flows), "--strict");
        assert_eq!(numbers(&out.table("flows"), "bytes"), vec![50e3; flows.len()]);
        let guest = &out.json("run.json")["guest"];
        assert_eq!(guest["machine"], "user-mode Linux");
        assert_eq!(guest["hz"], 1000);
        assert_eq!(guest["release"], out.trial().text("kernel"));
    }

    fn one_seed_repeats_packet_for_packet_and_another_differs() {
        let link = "rate = '10Mbit'; rtt = '20ms'; queue = 'pie'; loss = '0.5%'; jitter = '1ms'";
        for engine in BOTH_GUESTS {
            let lab = Lab::new(engine);
            let several = lab.run(&dumbbell(3.0, link, &["cc = 'c4'", "cc = 'bbr'"]), "--pcap --repeat 3 --jobs 3");
            let third = lab.run_named("test.toml --pcap --seed 3");
            let file = |out: &Folder, trial: u32, name: &str| out.bytes(&format!("samples/test/{trial}/{name}"));
            for name in ["senders.pcap", "flows.csv", "links.csv"] {
                assert!(file(&several, 3, name) == file(&third, 1, name), "{engine:?}: {name} differs");
                assert!(file(&several, 3, name) != file(&several, 2, name), "{engine:?}: {name} ignores the seed");
            }
        }
    }

    fn the_seed_varies_a_trial_that_has_no_randomness_of_its_own() {
        let lab = Lab::new(KERNEL);
        let link = "rate = '10Mbit'; rtt = '20ms'";
        let flows = ["cc = 'reno'", "cc = 'reno'"];
        let out = lab.run(&dumbbell(5.0, link, &flows), "--repeat 4");
        let starts = numbers(&out.table("flows"), "start_s");
        for &start in &starts {
            assert_in("a start", start, 0.0..0.0024);
        }
        assert_eq!(reports::lists::distinct(starts.iter().map(|start| start.to_bits())).len(), 8);
        let share = out.table("summary").into_iter().find(|row| row.text("metric") == "share").unwrap();
        share.assert("stddev", 0.001..);
    }

    fn a_guest_is_not_root_is_confined_and_keeps_to_a_core_of_its_own() {
        // A live lab has the machine to itself, so no other test's guest takes a core.
        let lab = Lab::new(Engine::Live);
        let mut child = lab.spawn("run competition --engine guest --set duration=600s --repeat 2 --jobs 2 --out out");
        for trial in [1, 2] {
            let samples = lab.path(&format!("out/samples/competition/.{trial}.new/flows.csv"));
            wait_for("both trials", || samples.exists());
        }
        let mut statuses = Vec::new();
        for pid in descendants(child.id()) {
            statuses.push(fs::read_to_string(format!("/proc/{pid}/status")).unwrap());
        }
        child.kill().unwrap();
        child.wait().unwrap();

        assert!(statuses.len() >= 4, "{statuses:?}");
        for ids in status_values(&statuses, "Uid:") {
            assert!(ids.split('\t').all(|id| id != "0"), "{statuses:?}");
        }
        assert_eq!(status_values(&statuses, "Seccomp:"), ["2"]);
        assert_eq!(status_values(&statuses, "CapEff:"), ["0".repeat(16)]);
        let cores = status_values(&statuses, "Cpus_allowed_list:");
        assert!(cores.iter().all(|core| core.parse::<u32>().is_ok()), "{cores:?}");
        assert_eq!(cores.len(), std::thread::available_parallelism().unwrap().get().min(2));
    }

    fn commands_read_the_hosts_files_and_write_only_their_scratch_folder() {
        for flags in [String::new(), stock_kernel("6.1")] {
            let lab = Lab::new(KERNEL);
            lab.write("open", "from the host\n");
            for name in ["", "open"] {
                fs::set_permissions(lab.path(name), fs::Permissions::from_mode(0o777)).unwrap();
            }
            let script =
                "cat open && ! echo x >> open && ! touch new && ! rm open && echo kept > $TMPDIR/f && cat $TMPDIR/f";
            let flow = format!("name = 'x'; sender = ['sh', '-c', '{script}']; receiver = ['id', '-u']");
            let out = lab.run(&dumbbell(5.0, "rate = '5Mbit'; rtt = '20ms'", &[&flow]), &flags);
            assert_eq!(out.bytes("samples/test/1/1-x.sender.stdout"), b"from the host\nkept\n");
            assert_eq!(out.bytes("samples/test/1/1-x.receiver.stdout"), b"65534\n");
            assert_eq!(fs::read(lab.path("open")).unwrap(), b"from the host\n");
            assert!(!lab.path("new").exists());
        }
    }

    fn iperf3_fills_both_kinds_of_link_beside_a_probe() {
        for engine in BOTH_GUESTS {
            let lab = Lab::new(engine);
            let flow = "name = 'x'; cc = 'cubic'; sender = ['iperf3', '-c', '{peer}', '-t', '5']; receiver = ['iperf3', '-s', '-1']";
            let out = lab.run(&dumbbell(10.0, "rate = '10Mbit'; rtt = '20ms'", &[flow, "probe = '50ms'"]), "--strict");
            // Five seconds of 1,448 bytes in every 1,500 are 6.03 MB.
            out.flow("x").assert("bytes", 5.8e6..6.4e6);
        }
    }

    fn a_packet_arrives_on_its_time_whether_or_not_the_link_works_ahead() {
        for engine in BOTH_GUESTS {
            let lab = Lab::new(engine);
            // The shortest RTT leaves the link no time to work ahead.
            for rtt in [0.2, 30.0, 100.0] {
                let link = format!("rate = '1Mbit'; rtt = '{rtt}ms'; buffer = '10p'");
                let out = lab.run(&dumbbell(1.0, &link, &["name = 'a'; probe = '7ms'"]), "--strict");
                // A probe of 44 bytes takes 0.352 ms each way.
                out.flow("a").assert("rtt_min_ms", rtt + 0.69..).assert("rtt_max_ms", ..rtt + 0.73);
            }
        }
    }

    fn a_download_that_is_read_in_batches_ends_with_its_last_packet() {
        for engine in BOTH_GUESTS {
            let lab = Lab::new(engine);
            let link = "rate = '10Mbit'; rtt = '20ms'; buffer = '2MB'";
            let flow = "name = 'a'; cc = 'reno'; size = '1300001B'";
            let out = lab.run(&dumbbell(5.0, link, &[flow]), "--pcap");
            let segments = data_segments(&out.bytes("samples/test/1/receivers.pcap"));
            let end = out.flow("a").number("completion_s");
            assert_in("the wait after the last packet", end - segments.last().unwrap().time_s, -2e-5..2e-5);
            // The links stop with the trial, and count no idle time after it.
            let sent = out.link().number("sent_bytes");
            assert_in("utilization", out.link().number("utilization") * end * 1.25e6 / sent, 0.9999..1.0001);
            let mut counted = 0.0;
            for sample in out.samples("test", "flows", "a", 0.0) {
                counted += sample.number("bytes");
                let just_before = payload_until(&segments, sample.number("time_s") - 2e-5);
                let just_after = payload_until(&segments, sample.number("time_s") + 2e-5);
                assert_in("bytes so far", counted, just_before..=just_after);
            }
        }
    }

    fn a_path_without_a_rate_is_invalid_where_the_processor_has_no_limit() {
        let lab = Lab::new(KERNEL);
        lab.call("run loopback --engine guest --set flow.main.size=1MB --strict").expect(1, "infinitely fast");
        lab.write("test.toml", dumbbell(1.0, "rate = 'unlimited'; rtt = '0ms'", &["cc = 'cubic'"]));
        lab.call("run test.toml --engine guest").expect(2, "would never end");
    }

    fn a_guest_that_cannot_boot_gives_its_last_words() {
        let lab = Lab::new(KERNEL);
        lab.write("junk", "not a kernel");
        lab.call("run competition --engine guest --kernel junk")
            .expect(3, "last lines of the guest's console")
            .expect(3, "qemu");
    }

    fn a_guest_that_is_killed_or_hangs_is_an_error_with_its_last_words() {
        let lab = Lab::new(KERNEL);
        let child = lab.spawn("run competition --engine guest --set duration=600s --out out");
        wait_for("the trial to start", || lab.path("out/samples/competition/.1.new/flows.csv").exists());
        // The guest's second process is the one that runs its init.
        let init = *descendants(child.id()).last().unwrap();
        kill(init, Signal::SIGKILL).unwrap();
        CommandOutput::wait(child).expect(3, "died before it had finished").expect(3, "Kernel panic");

        let spinning = "sender = ['sh', '-c', 'while true\\ndo :\\ndone']; receiver = ['true']".replace('\'', "\"");
        lab.write("spin.toml", dumbbell(1.0, "rate = '1Mbit'; rtt = '20ms'", &[&spinning]));
        let impatient =
            CommandOutput::of(lab.command("run spin.toml --engine guest").env("TESTBED_GUEST_TIMEOUT", "2"));
        impatient.expect(3, "it said nothing for 2 s");
        let output = lab.call("run spin.toml --engine guest --out spun");
        output
            .expect(3, "the guest hung: it said nothing for 16 s")
            .expect(3, "busy loop")
            .expect(3, "runs \"sh\" and \"true\" in flow");
    }
);
