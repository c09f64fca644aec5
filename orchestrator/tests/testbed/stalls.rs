//! What stalls do to a trial and to its verdict. In a guest, the only stalls are the injected ones.

use crate::harness::{Engine, Folder, Lab, USERSPACE, dumbbell, guest_tests, real_time};

fn bbr(seconds: f64) -> String {
    dumbbell(seconds, "rate = '10Mbit'; rtt = '40ms'; buffer = '1000p'", &["name = 'a'; cc = 'bbr'"])
}

fn stalled(stalls: &'static str, engine: Engine) -> Lab {
    let mut lab = Lab::new(engine);
    lab.stalls = stalls;
    lab
}

#[test]
fn an_invalid_trial_is_run_again_and_every_attempt_is_counted() {
    let lab = stalled("20ms/100ms", Engine::Live);
    lab.write("test.toml", bbr(0.5));
    lab.call("run test.toml --retries 2 --repeat 2 --strict --out out")
        .expect(1, "running it again")
        .expect(1, "2 INVALID")
        .expect(1, "4 earlier attempts invalid and run again")
        .expect(1, "stalls of 20ms to 20ms are injected");
    let out = Folder(lab.path("out"));
    for trial in out.table("trials") {
        assert_eq!(trial.number("attempts"), 3.0);
        assert_eq!(trial.text("valid"), "false");
    }
    let saved = out.json("samples/test/1/trial.json");
    assert_eq!(saved["earlier_problems"].as_array().unwrap().len(), 2);
    drop(lab);
    stalled("often", Engine::Live).call("run aqm").expect(2, "TESTBED_STALLS");
}

#[test]
fn a_live_caution_gives_the_command_that_settles_it() {
    let lab = stalled("30ms/5s", Engine::Live);
    lab.write("my test.toml", dumbbell(5.0, "rate = '10Mbit'; rtt = '20ms'", &["cc = 'bbr'"]));
    let Some(out) = real_time::run_valid(&lab, "'my test.toml' --set bottleneck.buffer=100p") else { return };
    let command = "testbed run 'my test.toml' --set=bottleneck.buffer=100p --engine guest";
    let report = lab.call(&format!("report {}", out.0.display()));
    report.expect(0, "CAUTION: the delays of my test may be inflated").expect(0, command);
    assert!(out.page().contains("may be inflated"));
    out.trial().assert("stall_max_ms", 25.0..);
    assert!(out.trial().text("caution").contains("stalled"));
}

guest_tests!(
    fn stalls_that_inflate_the_queue_get_a_caution_and_then_make_the_trial_invalid() {
        let run = |stalls| {
            let lab = stalled(stalls, USERSPACE);
            lab.write("test.toml", bbr(20.0));
            let out = lab.run_allowing_invalid("test.toml");
            (out.trial(), out.link().number("queue_p50_ms"))
        };
        let (calm, queue) = run("");
        assert_eq!(calm.text("valid"), "true");
        assert_eq!(calm.text("caution"), "");
        assert_eq!(calm.number("stalls"), 0.0);
        assert_eq!(calm.number("attempts"), 1.0);

        let (rare, rare_queue) = run("1ms-5ms/3s");
        rare.assert("stalls", 4.0..=7.0);
        assert_eq!(rare.text("valid"), "true");
        assert_eq!(rare.text("caution"), "");
        assert!((rare_queue - queue).abs() < 3.0, "{rare_queue} against {queue}");

        // A stall of 3 ms is noticed from the first packet that it holds up.
        let (some, _) = run("3ms/300ms");
        some.assert("stalled_share", 0.006..0.01).assert("stall_max_ms", 2.0..3.1);
        assert_eq!(some.text("valid"), "true");
        assert!(some.text("caution").contains("stalled"));

        let (many, long_queue) = run("1ms-5ms/100ms");
        assert_eq!(many.text("valid"), "false", "{many:?}: {long_queue} against {queue}");
        assert!(long_queue > queue + 3.0, "{many:?}: {long_queue} against {queue}");
    }

    fn one_long_stall_does_not_cost_a_long_trial() {
        let lab = stalled("150ms/60s", USERSPACE);
        let trial = lab.run(&bbr(60.0), "--strict").trial();
        trial.assert("stalls", 1.0..=1.0).assert("stall_max_ms", 140.0..151.0);
        assert!(trial.text("caution").contains("ms late"));
    }
);
