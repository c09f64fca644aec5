//! `evaluate`, `search` and `tune` on controllers with planted faults and planted best settings.
//!
//! Controllers are added in a program's `main`, so this test is that program too.

use std::collections::HashMap;
use std::process::{Command, ExitCode};
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use serde_json::Value;
use testbed::controller::{Ack, Controller, Loss, Result, Setup};
use testbed::rtp::{Feedback, RtpController, Start};

const AS_TESTBED: &str = "PLANTED_AS_TESTBED";

/// Keeps a megabyte in flight, whatever happens.
struct Blind;

impl Controller for Blind {
    fn on_ack(&mut self, _: &Ack) {}

    fn on_loss(&mut self, _: &Loss) {}

    fn window(&self) -> u64 {
        1_000_000
    }
}

/// Has a call send 1 Mbit/s, on either transport.
struct Steady;

impl Steady {
    const RATE: f64 = 125_000.0;
}

impl Controller for Steady {
    fn on_ack(&mut self, _: &Ack) {}

    fn on_loss(&mut self, _: &Loss) {}

    fn window(&self) -> u64 {
        1_000_000
    }

    fn media_rate(&self) -> Option<f64> {
        Some(Self::RATE)
    }
}

impl RtpController for Steady {
    fn on_start(&mut self, _: &Start) {}

    fn on_feedback(&mut self, _: &Feedback) {}

    fn target_rate(&self) -> f64 {
        Self::RATE
    }

    fn pacing_rate(&self) -> f64 {
        f64::INFINITY
    }
}

/// Its window is ten packets, and up to twenty times that on a path of between 61 and 65 ms.
struct Faulty {
    min_rtt: Duration,
}

impl Controller for Faulty {
    fn on_ack(&mut self, ack: &Ack) {
        self.min_rtt = ack.min_rtt;
    }

    fn on_loss(&mut self, _: &Loss) {}

    fn window(&self) -> u64 {
        let nearness = (1.0 - (self.min_rtt.as_secs_f64() * 1e3 - 63.0).abs() / 2.0).max(0.0);
        (15_000.0 * (1.0 + 19.0 * nearness)) as u64
    }
}

/// Reno's rule, whose goodput under random loss goes about with the square root of its increase (Mathis et al., 1997).
struct Aimd {
    window: f64,
    /// The packets that it adds in each round trip, on a path of over 50 ms. On others it adds one.
    long_increase: f64,
    recovering_until: Duration,
    min_rtt: Duration,
}

impl Aimd {
    const PACKET: f64 = 1500.0;

    fn new(long_increase: f64) -> Self {
        Self { window: 10.0 * Self::PACKET, long_increase, recovering_until: Duration::ZERO, min_rtt: Duration::ZERO }
    }
}

impl Controller for Aimd {
    fn on_ack(&mut self, ack: &Ack) {
        self.min_rtt = ack.min_rtt;
        let increase = if ack.min_rtt > Duration::from_millis(50) { self.long_increase } else { 1.0 };
        self.window += increase * Self::PACKET * ack.bytes as f64 / self.window;
    }

    fn on_loss(&mut self, loss: &Loss) {
        if loss.now >= self.recovering_until {
            self.window = (self.window / 2.0).max(2.0 * Self::PACKET);
            self.recovering_until = loss.now + self.min_rtt;
        }
    }

    fn window(&self) -> u64 {
        self.window as u64
    }
}

/// A fixed window that fills each of the paths of [`write_tuning`].
struct Fixed(u64);

impl Controller for Fixed {
    fn on_ack(&mut self, _: &Ack) {}

    fn on_loss(&mut self, _: &Loss) {}

    fn window(&self) -> u64 {
        self.0
    }
}

/// Its window is least, and so is its queue, at `x = 0.3`, `wait = "70ms"` and `mode = "b"`. The option `idle` does
/// nothing. The option `starve` empties the queue too, but only by leaving the link unused.
fn planted(setup: &Setup) -> Result<Fixed> {
    let x = setup.number("x", 0.0..=1.0, 0.9)?;
    let wait = setup.duration("wait", Duration::ZERO..=Duration::from_secs(1), Duration::from_millis(10))?;
    let mode = setup.word("mode", &[("a", 0.3), ("b", 0.0), ("c", 0.5)], "a")?;
    setup.integer("idle", 0..=100, 50)?;
    if setup.switch("starve", false)? {
        return Ok(Fixed(3000));
    }
    let distance = (x - 0.3).abs() + (wait.as_secs_f64() - 0.07).abs() * 10.0 + mode;
    Ok(Fixed((15_000.0 * (1.0 + 3.0 * distance)) as u64))
}

/// Its window is drawn for each trial. Its options change the draw, but not the distribution.
fn lucky(setup: &Setup) -> Result<Fixed> {
    let options = setup.number("x", 0.0..=1.0, 0.5)?.to_bits() ^ setup.number("y", 0.0..=1.0, 0.5)?.to_bits() << 1;
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(setup.seed() ^ options);
    Ok(Fixed(random.random_range(15_000..60_000)))
}

/// This program as `testbed` in `folder`.
fn command(folder: &tempfile::TempDir, words: &str) -> Command {
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.args(words.split(' '));
    command.env(AS_TESTBED, "").env("TESTBED_CACHE", folder.path().join("cache")).current_dir(folder);
    command
}

/// Runs this program as `testbed` in `folder`, and returns its JSON output.
fn testbed(folder: &tempfile::TempDir, words: &str) -> Value {
    let output = command(folder, words).arg("--json").output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

/// The rate counts IP packets over RTP. Over QUIC it leaves out 28 bytes for each of about 170 packets a second.
fn a_call_sends_at_the_rate_that_a_programs_own_controller_sets() {
    let folder = tempfile::tempdir().unwrap();
    let path = "duration = '60s'\nwarmup = '1s'\n[bottleneck]\nrate = '10Mbit'\nrtt = '40ms'\n[[flow]]\ncall = true\n";
    for (cc, transport, utilization) in [("steady", "quic", 0.1038), ("gcc", "rtp", 0.1)] {
        std::fs::write(folder.path().join("call.toml"), format!("{path}cc = '{cc}'")).unwrap();
        testbed(&folder, &format!("run call.toml --engine sim --out {cc}"));
        let first = |table: &str, column: &str| {
            let mut rows = csv::Reader::from_path(folder.path().join(cc).join(table)).unwrap();
            let row: HashMap<String, String> = rows.deserialize().next().unwrap().unwrap();
            row[column].clone()
        };
        assert_eq!([first("flows.csv", "transport"), first("flows.csv", "cc_version")], [transport, "steady"]);
        let measured: f64 = first("links.csv", "utilization").parse().unwrap();
        assert!((measured / utilization - 1.0).abs() < 0.02, "{cc}: {measured}");
    }
}

fn a_controller_that_ignores_congestion_is_worse_for_delay_and_harm() {
    let suites = "rfc9743/buffer-depth,rfc9743/coexistence --set duration=10s --set flow.rival.cc=cubic";
    let card =
        testbed(&tempfile::tempdir().unwrap(), &format!("evaluate blind --against bbr --suite {suites} --repeat 8"));
    for (case, metric) in [("buffer-depth_16bdp", "flow.main.delay_p95_ms"), ("coexistence", "flow.rival.harm")] {
        let row =
            card["scorecard"].as_array().unwrap().iter().find(|row| row["case"] == case && row["metric"] == metric);
        assert_eq!(row.unwrap()["outcome"], "worse", "{row:?}");
    }
}

/// The fault takes 15% of the goodput in the one scenario whose RTT is long.
fn a_regression_in_one_noisy_scenario_fails_the_gate_and_other_seeds_do_not() {
    const RUNS: u32 = 20;
    let folder = tempfile::tempdir().unwrap();
    let path = "duration = '20s'\nmetrics = ['flow.main.goodput_mbps', 'flow.main.delay_p95_ms']\n\
        [bottleneck]\nrate = '10Mbit'\nloss = '1%'\n[[flow]]\nname = 'main'\ncc = 'c4'\n\
        [sweep]\nbottleneck.rtt = ['40ms', '80ms']";
    std::fs::write(folder.path().join("lossy.toml"), path).unwrap();
    let mut caught = 0;
    let mut passed = 0;
    let mut change = 0.0;
    for run in 1..=RUNS {
        let gate = |candidate: &str| {
            let flags = format!("--suite lossy.toml --seed {run}000 --fail-on worse --json --out {candidate}{run}");
            command(&folder, &format!("evaluate {candidate} --against aimd {flags}")).output().unwrap()
        };
        passed += u32::from(gate("aimd").status.success());
        let output = gate("regressed");
        let card: Value = serde_json::from_slice(&output.stdout).unwrap();
        let planted = &card["scorecard"][2];
        change += planted["difference"].as_f64().unwrap() / planted["baseline_value"].as_f64().unwrap();
        let report = std::fs::read_to_string(folder.path().join(format!("regressed{run}/report.md"))).unwrap();
        let is_first = report.split("lossy_").nth(1).is_some_and(|rest| rest.starts_with("80ms` | `flow.main.goodput"));
        caught += u32::from(output.status.code() == Some(1) && is_first);
    }
    change /= f64::from(RUNS);
    println!(
        "  a change of {change:.3} failed the gate in {caught} of {RUNS} runs, and other seeds passed in {passed}"
    );
    assert!((-0.16..-0.13).contains(&change));
    assert!(caught >= RUNS - 1 && passed >= RUNS - 1);
}

/// The delay has its peak where the fault is deepest and the rate is least. The fault shows in under 1% of the space,
/// so whether either side touches it at all is luck, and it takes many seeds to compare them.
fn a_search_finds_more_of_a_narrow_fault_than_random_points_do() {
    const BUDGET: usize = 200;
    const SEEDS: usize = 20;
    let folder = tempfile::tempdir().unwrap();
    let path = "duration = '1s'\n[bottleneck]\nrate = '10Mbit'\nrtt = '40ms'\nbuffer = '1MB'\n[[flow]]\nname = 'main'\ncc = 'faulty'\n";
    let ranges = "[search]\nbottleneck.rtt = { from = '20ms', to = '190ms' }\nbottleneck.rate = { from = '5Mbit', to = '45Mbit' }";
    std::fs::write(folder.path().join("space.toml"), format!("{path}{ranges}")).unwrap();
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(1);
    let mut wins = 0;
    let mut searched_sum = 0.0;
    let mut sampled_sum = 0.0;
    for seed in 1..=SEEDS {
        std::fs::create_dir(folder.path().join(format!("r{seed}"))).unwrap();
        for point in 0..BUDGET {
            let rtt = random.random_range(20.0..190.0);
            let rate = random.random_range(5.0..45.0);
            let text = path.replace("40ms", &format!("{rtt:.2}ms")).replace("10Mbit", &format!("{rate:.2}Mbit"));
            std::fs::write(folder.path().join(format!("r{seed}/{point}.toml")), text).unwrap();
        }
        // The random points run as a shard of an evaluation, since a shard draws no plots.
        let sampled =
            testbed(&folder, &format!("evaluate faulty --against faulty --suite r{seed} --repeat 1 --shard 1/2"));
        let rows = sampled["cases"].as_array().unwrap().iter().flat_map(|case| case["summary"].as_array().unwrap());
        let delays: Vec<f64> =
            rows.filter(|row| row["metric"] == "rtt_inflation").map(|row| row["max"].as_f64().unwrap()).collect();
        let found = testbed(
            &folder,
            &format!("search space.toml --maximize flow.main.rtt_inflation --budget {BUDGET} --seed {seed}"),
        );
        assert_eq!(delays.len(), BUDGET);
        assert!(found["trials"].as_u64().unwrap() <= BUDGET as u64, "{found}");
        assert_eq!(found["confirmed"], true, "{found}");
        let best_sampled = delays.into_iter().fold(0.0, f64::max);
        let best_searched = found["value"].as_f64().unwrap();
        println!("  seed {seed}: the search found {best_searched:.2}, and random points {best_sampled:.2}");
        if best_searched > best_sampled {
            wins += 1;
        }
        searched_sum += best_searched;
        sampled_sum += best_sampled;
    }
    assert!(wins >= SEEDS * 4 / 5, "{wins} wins");
    assert!(searched_sum > 1.2 * sampled_sum, "sums of {searched_sum} and {sampled_sum}");
}

/// Writes six paths, and a tuning of these `ranges` for less delay at no less goodput.
fn write_tuning(folder: &tempfile::TempDir, ranges: &str) {
    let paths = "duration = '2s'\nmetrics = ['flow.main.delay_p95_ms']\n\
        [bottleneck]\nrate = '1Mbit'\nrtt = '20ms'\nbuffer = '1MB'\n[[flow]]\nname = 'main'\ncc = 'c4'\n\
        [sweep]\nbottleneck.rtt = ['20ms', '30ms', '40ms']\nbottleneck.rate = ['1Mbit', '2Mbit']";
    let goal = "[objective]\nminimize = 'flow.main.delay_p95_ms'\n\
        [[constraint]]\nmetric = 'flow.main.goodput_mbps'\nno_worse = true";
    std::fs::write(folder.path().join("paths.toml"), paths).unwrap();
    std::fs::write(folder.path().join("space.toml"), format!("[search]\n{ranges}\n{goal}")).unwrap();
}

fn a_tuning_finds_a_planted_best_setting_within_its_constraint() {
    let folder = tempfile::tempdir().unwrap();
    let ranges = "x = { from = 0.0, to = 1.0 }\nwait = { from = '0ms', to = '100ms' }\nmode = ['a', 'b', 'c']\n\
        idle = { from = 0, to = 100 }\nstarve = [false, true]";
    write_tuning(&folder, ranges);
    for seed in 1..=3 {
        let found = testbed(
            &folder,
            &format!("tune planted --space space.toml --suite paths.toml --budget 1500 --seed {seed}"),
        );
        let options = found["options"].as_object().unwrap();
        println!("  seed {seed}: the tuning found {}", found["options"]);
        assert_eq!(found["confirmed"], true, "{found}");
        assert!(found["trials"].as_u64().unwrap() <= 1500, "{found}");
        assert_eq!(options.len(), 3, "{found}");
        let number = |name: &str| options[name].as_str().unwrap().trim_end_matches("ms").parse::<f64>().unwrap();
        assert!((number("x") - 0.3).abs() < 0.05 && (number("wait") - 70.0).abs() < 5.0, "{found}");
        assert_eq!(options["mode"], "b");
    }
}

fn a_tuning_reports_no_gain_from_options_that_only_change_the_luck() {
    const RUNS: u32 = 20;
    let folder = tempfile::tempdir().unwrap();
    write_tuning(&folder, "x = { from = 0.0, to = 1.0 }\ny = { from = 0.0, to = 1.0 }");
    let mut judged = 0;
    let mut confirmed = 0;
    for run in 1..=RUNS {
        let flags = format!("--budget 200 --max-repeat 32 --seed {run}000");
        let found = testbed(&folder, &format!("tune lucky --space space.toml --suite paths.toml {flags}"));
        judged += u32::from(found["scorecard"].is_string());
        confirmed += u32::from(found["confirmed"] == true);
    }
    println!("  luck led to a judgement in {judged} of {RUNS} runs, and to a confirmed gain in {confirmed}");
    assert!(judged >= RUNS / 4 && confirmed <= 1);
}

fn a_programs_own_controller_wins_over_a_newer_built_in_of_its_name() {
    let folder = tempfile::TempDir::new().unwrap();
    let check = |flags: &[&str]| {
        let mut command = Command::new(std::env::current_exe().unwrap());
        command.args(["check", "competition"]).args(flags).env(AS_TESTBED, "").current_dir(&folder);
        let output = command.output().unwrap();
        String::from_utf8([output.stderr, output.stdout].concat()).unwrap()
    };
    // It runs over QUIC unasked, as any registered controller does.
    let own = check(&["--set", "flow.bbr.cc=bbr1"]);
    assert!(own.contains("bbr1 (older than the built-in) over QUIC"), "{own}");
    assert!(own.contains("note: \"bbr1\" is this program's own controller"), "{own}");
    assert!(check(&["--engine", "sim"]).contains("--set flow.bbr.cc=bbrv1"));
    assert!(check(&["--engine", "sim", "--set", "flow.bbr.cc=bbrv1"]).contains("(testbed BBRv1) over QUIC"));
    assert!(check(&["--set", "flow.c4.cc=c4-2026-10"]).contains("c4-2026-10 (older than the built-in)"));
    let resuming = check(&["--set", "flow.c4.cc=c4-2026-10", "--set", "flow.c4.remembered={window='1MB',rtt='80ms'}"]);
    assert!(resuming.contains("only the built-in C4 has careful resume"), "{resuming}");
}

fn main() -> ExitCode {
    if std::env::var_os(AS_TESTBED).is_some() {
        let program = testbed::Testbed::new().controller("blind", "1", |_| Ok(Blind));
        let program = program.controller("bbr1", "older than the built-in", |_| Ok(Blind));
        let program = program.controller("c4-2026-10", "older than the built-in", |_| Ok(Blind));
        let program = program.controller("planted", "1", planted).controller("lucky", "1", lucky);
        let program = program.controller("steady", "steady", |_| Ok(Steady));
        let program = program.rtp_controller("gcc", "steady", |_| Ok(Steady));
        let program = program.controller("aimd", "1", |_| Ok(Aimd::new(1.0)));
        let program = program.controller("regressed", "1", |_| Ok(Aimd::new(0.76)));
        return program.controller("faulty", "1", |_| Ok(Faulty { min_rtt: Duration::ZERO })).main();
    }
    a_call_sends_at_the_rate_that_a_programs_own_controller_sets();
    a_tuning_finds_a_planted_best_setting_within_its_constraint();
    a_tuning_reports_no_gain_from_options_that_only_change_the_luck();
    a_programs_own_controller_wins_over_a_newer_built_in_of_its_name();
    a_controller_that_ignores_congestion_is_worse_for_delay_and_harm();
    a_regression_in_one_noisy_scenario_fails_the_gate_and_other_seeds_do_not();
    a_search_finds_more_of_a_narrow_fault_than_random_points_do();
    println!("test result: ok. 7 passed");
    ExitCode::SUCCESS
}
