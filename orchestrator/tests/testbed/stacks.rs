//! Outside stacks: their recipes, and what is measured of them.

use crate::harness::{Engine, Folder, KERNEL, Lab, Row, assert_in, dumbbell, real_time, sum};

const LINK: &str = "rate = '20Mbit'; rtt = '40ms'; buffer = '2bdp'";

#[test]
fn a_fault_in_a_recipe_or_its_flow_is_named_at_its_line() {
    let lab = Lab::new(Engine::Sim);
    let commands = "sender = ['true', '{cc}']\nreceiver = ['true', '{peer}', '{size}']\n";
    let good = format!("{commands}algorithms = {{ a = 'A', b = 'B' }}");
    for (recipe, flow, words) in [
        ("sender = ['true']", "", "mine.toml: a stack's recipe needs the key \"receiver\""),
        ("sender = ['true']\nreceiver = ['true', '{pear}']", "", "line 2: receiver: {pear} is not a placeholder here"),
        ("sender = ['true']\nreceiver = ['true']", "", "exactly one of the two commands must be the client"),
        (commands, "", "{cc} needs this table"),
        (&good, "", "mine has a, b"),
        (&good, "cc = 'c'", "test.toml, line 8: cc: the stack mine has no \"c\""),
        (&good, "cc = 'a'; rate = '1Mbit'", "rate: does not apply to the stack mine"),
    ] {
        lab.write("mine.toml", recipe);
        lab.write("test.toml", dumbbell(1.0, LINK, &[&format!("stack = './mine.toml'; {flow}")]));
        lab.call("check test.toml").expect(2, words);
    }
    lab.call("check stacks --set flow.main.stack=ngtcp").expect(2, "did you mean \"ngtcp2\"");
    lab.call("run stacks --set flow.main.stack=ngtcp2 --engine sim").expect(2, "cannot run an outside stack");
}

#[test]
fn a_missing_program_gets_its_command_before_any_traffic() {
    let lab = Lab::new(Engine::Sim);
    lab.write("mine.toml", "install = 'make mine'\nsender = ['no-such-server']\nreceiver = ['true', '{peer}']");
    lab.write("test.toml", dumbbell(1.0, LINK, &["stack = './mine.toml'"]));
    let words = "there is no program no-such-server. To install it: make mine";
    lab.call("check test.toml").expect(0, words);
    lab.call("run test.toml --out out").expect(2, words);
    assert!(!lab.path("out").exists());
}

#[test]
fn a_copy_of_each_built_in_recipe_is_a_recipe() {
    let lab = Lab::new(Engine::Sim);
    for name in ["iperf3", "ngtcp2", "picoquic", "tquic"] {
        lab.call("list").expect(0, name);
        lab.write("mine.toml", lab.call(&format!("show stack/{name}")).stdout);
        lab.call("check stacks --set flow.main.stack=./mine.toml").expect(0, &format!("cubic in the stack {name}"));
    }
}

/// Asserts that the figures of the flow `a`, which ran alone, agree with what the link saw. Returns the flow's row.
fn assert_true_to_the_link(out: &Folder, case: &str) -> Row {
    let flow = out.flow("a");
    let link = out.link();
    let rtt = 40.0 + link.number("queue_p50_ms");
    flow.assert("rtt_min_ms", 40.0..42.0).assert("rtt_p50_ms", 0.9 * rtt..1.1 * rtt);
    flow.assert("bytes", 8e6..=8e6).assert("goodput_mbps", 16.0..19.3).assert("cwnd_mean_bytes", 1e5..4e5);
    link.assert("drops", 1.0..);
    let drops = link.number("drops");
    flow.assert("lost_packets", drops..2.0 * drops + 5.0);
    for words in ["by its qlog", "in its qlog", "fits the path only"] {
        assert!(!out.page().contains(words), "a warning says {words:?}");
    }
    assert!(flow.text("cc_version").contains(|c: char| c.is_ascii_digit()));
    assert_eq!(sum(&out.samples(case, "flows", "a", 0.0), "bytes"), 8e6);
    assert!(out.bytes("congestion.png").starts_with(b"\x89PNG"));
    flow
}

fn alone(stack: &str) -> String {
    dumbbell(10.0, LINK, &[&format!("name = 'a'; stack = '{stack}'; cc = 'cubic'; size = '8MB'")])
}

macro_rules! stack_tests {
    ($(fn $name:ident() $body:block)*) => {$(
        #[test]
        #[ignore = "needs ngtcp2, aiopquic, iperf3 and the guest's kernel: make test-stacks"]
        fn $name() $body
    )*};
}

stack_tests!(
    fn ngtcp2_and_iperf3_are_measured_truly_in_the_guest() {
        for (stack, links) in [("ngtcp2", "kernel"), ("ngtcp2", "userspace"), ("iperf3", "kernel")] {
            let lab = Lab::new(Engine::Guest(links));
            assert_true_to_the_link(&lab.run(&alone(stack), ""), "test");
        }
    }

    fn picoquic_is_measured_truly_and_agrees_with_its_own_figure() {
        let lab = Lab::new(Engine::Live);
        lab.write("test.toml", alone("picoquic"));
        let Some(out) = real_time::run_valid(&lab, "test.toml") else { return };
        let own = out.json("samples/test/1/1-a.receiver.stdout")["mbps"].as_f64().unwrap();
        assert_true_to_the_link(&out, "test").assert("goodput_mbps", 0.97 * own..1.03 * own);
    }

    fn start_stop_and_count_mean_what_they_do_elsewhere() {
        let lab = Lab::new(KERNEL);
        let flows = ["name = 'a'; stack = 'ngtcp2'; cc = 'bbr'; count = 2; start = '1s'; stop = '5s'", "cc = 'cubic'"];
        let out = lab.run(&dumbbell(6.0, LINK, &flows), "--qlog");
        assert_in("shares", sum(&out.table("flows"), "share"), 0.9999..1.0001);
        for name in ["a-1", "a-2"] {
            out.flow(name).assert("start_s", 1.0..1.01).assert("end_s", 5.0..5.01).assert("goodput_mbps", 1.0..19.3);
            assert_eq!(out.flow(name).text("completion_s"), "");
        }
        assert!(out.bytes("samples/test/1/1-a-1.sqlog").starts_with(b"\x1e"));
    }

    fn an_outside_command_s_tcp_has_its_rtt_window_and_losses() {
        let lab = Lab::new(KERNEL);
        let flow = "name = 'a'; cc = 'cubic'; sender = ['iperf3', '-c', '{peer}', '-t', '4']; receiver = ['iperf3', '-s', '-1']";
        let out = lab.run(&dumbbell(6.0, LINK, &[flow]), "");
        out.link().assert("drops", 1.0..);
        let drops = out.link().number("drops");
        let rtt = 40.0 + out.link().number("queue_p50_ms");
        out.flow("a")
            .assert("rtt_p50_ms", 0.9 * rtt..1.1 * rtt)
            .assert("lost_packets", 0.9 * drops..=1.1 * drops + 2.0);
    }

    fn a_stack_without_a_qlog_has_its_goodput_and_no_rtt() {
        let lab = Lab::new(KERNEL);
        lab.write("mine.toml", lab.call("show stack/ngtcp2").stdout.replace("\"--qlog-dir={qlog}\", ", ""));
        let without = lab.run(&alone("./mine.toml"), "").flow("a");
        let with = lab.run(&alone("ngtcp2"), "").flow("a");
        without.assert("goodput_mbps", 0.99 * with.number("goodput_mbps")..1.01 * with.number("goodput_mbps"));
        assert_eq!(["rtt_p50_ms", "lost_packets", "cwnd_mean_bytes"].map(|column| without.text(column)), [""; 3]);
    }

    fn the_receiver_s_qlog_is_never_taken_for_the_sender_s() {
        let lab = Lab::new(KERNEL);
        let both =
            lab.call("show stack/ngtcp2").stdout.replace("\"gtlsclient\",", "\"gtlsclient\", \"--qlog-dir={qlog}\",");
        lab.write("mine.toml", &both);
        let out = lab.run(&alone("./mine.toml"), "");
        assert_true_to_the_link(&out, "test");
        assert!(!out.page().contains("qlogs"));
        assert!(!out.page().contains("busy loop"));
        lab.write("mine.toml", both.replacen("\"--qlog-dir={qlog}\", ", "", 1));
        let out = lab.run(&alone("./mine.toml"), "");
        out.flow("a").assert("goodput_mbps", 16.0..19.3);
        assert_eq!(out.flow("a").text("cwnd_mean_bytes"), "");
        assert!(out.page().contains("it is the receiver"));
    }

    fn a_program_that_spins_in_the_guest_is_said_to() {
        let lab = Lab::new(KERNEL);
        let out = lab.run(&alone("picoquic"), "--set duration=700ms");
        assert!(out.page().contains("makes virtual time crawl"));
    }

    fn a_program_that_cannot_keep_up_makes_a_live_trial_invalid() {
        let cause = "hardly keep up with the programs of flow a for ";
        let run = |script: &str| {
            let lab = Lab::new(Engine::Live);
            let text = dumbbell(4.0, LINK, &["name = 'a'; receiver = ['iperf3', '-s', '-1']"]);
            lab.write("test.toml", text + &format!("sender = ['sh', '-c', '{script}']"));
            real_time::run_invalid(&lab, "test.toml", cause)
        };
        run("iperf3 -c {peer} -t 2 & timeout 2 sh -c \"while :; do :; done\"; wait");

        // This program is busy to its end, so it has no calm interval to excuse the rest.
        let busy_to_the_end = "timeout 4 sh -c \"while :; do :; done\" & iperf3 -c {peer} -t 2; kill $!";
        let Some(trial) = run(busy_to_the_end) else { return };
        let (_, after_cause) = trial.text("problem").split_once(cause).unwrap();
        let (seconds, _) = after_cause.split_once(' ').unwrap();
        assert!(seconds.parse::<f64>().unwrap() > 1.0, "{trial:?}");
    }
);

stack_tests!(
    fn the_page_on_judging_a_controller_or_a_stack_can_be_followed() {
        let lab = crate::tasks::follow("judge", KERNEL);
        for folder in ["results/first", "results/second", "results/third"] {
            assert!(Folder(lab.path(folder)).table("scorecard").iter().all(|row| row.number("pairs") >= 5.0));
        }
    }
);
