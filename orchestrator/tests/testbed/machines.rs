//! The two machines of the guest engine, and building a kernel.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::faults::{descendants, wait_for};
use crate::harness::{Folder, Lab, On, Said, assert_in, dumbbell, guest_tests, stock_kernel};

const KERNEL: On = On::Guest("kernel");
const BOTH: [On; 2] = [KERNEL, On::Guest("userspace")];

fn guest_of(out: &Folder) -> serde_json::Value {
    serde_json::from_slice::<serde_json::Value>(&out.bytes("run.json")).unwrap()["guest"].take()
}

#[test]
fn a_kernel_or_a_source_that_will_not_do_is_refused_with_the_reason() {
    let lab = Lab::new(On::Sim);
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

guest_tests! {
    fn a_source_that_is_not_linux_is_refused_and_leaves_nothing() {
        let lab = Lab::new(On::Sim);
        lab.write("junk.tar.xz", "junk");
        lab.call("kernel build --source junk.tar.xz --out cache/linux").expect(2, "unpacking junk.tar.xz");
        assert_eq!(fs::read_dir(lab.path("cache")).unwrap().count(), 0);
    }

    fn the_default_guest_is_named_with_its_hz_and_has_every_tcp_algorithm() {
        let lab = Lab::new(KERNEL);
        let names = "bbr bic cdg cubic dctcp highspeed htcp hybla illinois lp nv reno scalable vegas veno westwood yeah";
        let flows: Vec<String> = names.split(' ').map(|cc| format!("cc = '{cc}'; size = '50kB'")).collect();
        let flows: Vec<&str> = flows.iter().map(String::as_str).collect();
        let out = lab.run(&dumbbell(5.0, "rate = '20Mbit'; rtt = '20ms'; buffer = '1MB'", &flows), "--strict");
        assert!(out.table("flows").iter().all(|flow| flow.get("bytes") == 50e3));
        let guest = guest_of(&out);
        assert_eq!((guest["machine"].as_str(), guest["hz"].as_u64()), (Some("user-mode Linux"), Some(1000)));
        assert_eq!(guest["release"], out.trial().text("kernel"));
    }

    fn one_seed_repeats_packet_for_packet_and_another_differs() {
        let link = "rate = '10Mbit'; rtt = '20ms'; queue = 'pie'; loss = '0.5%'; jitter = '1ms'";
        for on in BOTH {
            let lab = Lab::new(on);
            let several = lab.run(&dumbbell(3.0, link, &["cc = 'c4'", "cc = 'bbr'"]), "--pcap --repeat 3 --jobs 3");
            let third = lab.run_named("test.toml --pcap --seed 3");
            let file = |out: &Folder, trial: u32, name: &str| out.bytes(&format!("samples/test/{trial}/{name}"));
            for name in ["senders.pcap", "flows.csv", "links.csv"] {
                assert!(file(&several, 3, name) == file(&third, 1, name), "{on:?}: {name} differs");
                assert!(file(&several, 3, name) != file(&several, 2, name), "{on:?}: {name} ignores the seed");
            }
        }
    }

    fn the_seed_varies_a_trial_that_has_no_randomness_of_its_own() {
        let lab = Lab::new(KERNEL);
        let out = lab.run(&dumbbell(5.0, "rate = '10Mbit'; rtt = '20ms'", &["cc = 'reno'", "cc = 'reno'"]), "--repeat 4");
        let starts: Vec<f64> = out.table("flows").iter().map(|flow| flow.assert("start_s", 0.0..0.0024).get("start_s")).collect();
        assert_eq!(reports::lists::distinct(starts.iter().map(|start| start.to_bits())).len(), 8);
        let share = out.table("summary").into_iter().find(|row| row.text("metric") == "share").unwrap();
        share.assert("stddev", 0.001..);
    }

    fn a_guest_is_not_root_is_confined_and_keeps_to_a_core_of_its_own() {
        let lab = Lab::new(On::Live);
        let mut child = lab.spawn("run competition --engine guest --set duration=600s --repeat 2 --jobs 2 --out out");
        wait_for("both trials", || [1, 2].iter().all(|trial| lab.path(&format!("out/samples/competition/.{trial}.new/flows.csv")).exists()));
        let statuses: Vec<String> =
            descendants(child.id()).iter().map(|pid| fs::read_to_string(format!("/proc/{pid}/status")).unwrap()).collect();
        child.kill().unwrap();
        child.wait().unwrap();
        let values = |key: &str| {
            let value = |status: &String| status.lines().find_map(|line| line.strip_prefix(key)).unwrap().trim().to_owned();
            reports::lists::distinct(statuses.iter().map(value))
        };
        assert!(statuses.len() >= 4 && values("Uid:").iter().all(|ids| ids.split('\t').all(|id| id != "0")), "{statuses:?}");
        assert_eq!((values("Seccomp:"), values("CapEff:")), (vec!["2".to_owned()], vec!["0".repeat(16)]));
        let cores = values("Cpus_allowed_list:");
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
            let script = "cat open && ! echo x >> open && ! touch new && ! rm open && echo kept > $TMPDIR/f && cat $TMPDIR/f";
            let flow = format!("name = 'x'; sender = ['sh', '-c', '{script}']; receiver = ['id', '-u']");
            let out = lab.run(&dumbbell(5.0, "rate = '5Mbit'; rtt = '20ms'", &[&flow]), &flags);
            assert_eq!(out.bytes("samples/test/1/1-x.sender.stdout"), b"from the host\nkept\n");
            assert_eq!(out.bytes("samples/test/1/1-x.receiver.stdout"), b"65534\n");
            assert!(fs::read(lab.path("open")).unwrap() == b"from the host\n" && !lab.path("new").exists());
        }
    }

    fn iperf3_fills_both_kinds_of_link_beside_a_probe() {
        for on in BOTH {
            let lab = Lab::new(on);
            let flow = "name = 'x'; cc = 'cubic'; sender = ['iperf3', '-c', '{peer}', '-t', '5']; receiver = ['iperf3', '-s', '-1']";
            let out = lab.run(&dumbbell(10.0, "rate = '10Mbit'; rtt = '20ms'", &[flow, "probe = '50ms'"]), "--strict");
            // Five seconds of 1,448 bytes in every 1,500 are 6.03 MB.
            out.flow("x").assert("bytes", 5.8e6..6.4e6);
        }
    }

    fn a_packet_arrives_on_its_time_whether_or_not_the_link_works_ahead() {
        // The shorter RTT leaves no lead. A probe of 44 bytes takes 0.352 ms each way.
        for (on, rtt) in BOTH.into_iter().flat_map(|on| [(on, 0.2), (on, 30.0), (on, 100.0)]) {
            let lab = Lab::new(on);
            let out = lab.run(&dumbbell(1.0, &format!("rate = '1Mbit'; rtt = '{rtt}ms'; buffer = '10p'"), &["name = 'a'; probe = '7ms'"]), "--strict");
            out.flow("a").assert("rtt_min_ms", rtt + 0.69..).assert("rtt_max_ms", ..rtt + 0.73);
        }
    }

    fn a_download_that_is_read_in_batches_ends_with_its_last_packet() {
        for on in BOTH {
            let lab = Lab::new(on);
            let out = lab.run(&dumbbell(5.0, "rate = '10Mbit'; rtt = '20ms'; buffer = '2MB'", &["name = 'a'; cc = 'reno'; size = '1300001B'"]), "--pcap");
            let capture = out.bytes("samples/test/1/receivers.pcap");
            let (mut reader, mut arrivals) = (pcap_file::pcap::PcapReader::new(&capture[..]).unwrap(), Vec::new());
            while let Some(packet) = reader.next_raw_packet().map(Result::unwrap) {
                // Data has 52 bytes of headers. The handshake's packets and the request are 60 bytes long.
                if packet.orig_len > 60 {
                    arrivals.push((f64::from(packet.ts_sec) + f64::from(packet.ts_frac) * 1e-9, packet.orig_len - 52));
                }
            }
            assert_in("the wait after the last packet", out.flow("a").get("completion_s") - arrivals.last().unwrap().0, -2e-5..2e-5);
            // The links stop with the trial, and count no idle time after it.
            let (end, sent) = (out.flow("a").get("completion_s"), out.link().get("sent_bytes"));
            assert_in("utilization", out.link().get("utilization") * end * 1.25e6 / sent, 0.9999..1.0001);
            let mut counted = 0.0;
            for sample in out.samples("test", "flows", "a", 0.0) {
                counted += sample.get("bytes");
                let by = |slack: f64| arrivals.iter().filter(|(at, _)| *at <= sample.get("time_s") + slack).map(|(_, bytes)| f64::from(*bytes)).sum::<f64>();
                assert_in("bytes so far", counted, by(-2e-5)..=by(2e-5));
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
        lab.call("run competition --engine guest --kernel junk").expect(3, "last lines of the guest's console").expect(3, "qemu");
    }

    fn a_guest_that_is_killed_or_hangs_is_an_error_with_its_last_words() {
        let lab = Lab::new(KERNEL);
        let child = lab.spawn("run competition --engine guest --set duration=600s --out out");
        wait_for("the trial to start", || lab.path("out/samples/competition/.1.new/flows.csv").exists());
        // Its second process is the one that runs its init.
        nix::sys::signal::kill(*descendants(child.id()).last().unwrap(), nix::sys::signal::SIGKILL).unwrap();
        Said::from(child.wait_with_output().unwrap()).expect(3, "died before it had finished").expect(3, "Kernel panic");

        let spinning = "sender = ['sh', '-c', 'while true\\ndo :\\ndone']; receiver = ['true']".replace('\'', "\"");
        lab.write("spin.toml", dumbbell(1.0, "rate = '1Mbit'; rtt = '20ms'", &[&spinning]));
        let said: Said = lab.command("run spin.toml --engine guest").env("TESTBED_GUEST_TIMEOUT", "5").output().unwrap().into();
        said.expect(3, "the guest hung").expect(3, "busy loop");
    }
}
