//! A user's own kernel module, in the guest.

use std::fs;

use crate::harness::{Folder, KERNEL, Lab, greatest, guest_tests, median, rows_with, texts};

const EXAMPLE: &str = include_str!("../../../examples/kernel-module/tcp_gentle.c");
const RACE: &str = include_str!("../../../examples/kernel-module/race.toml");
const MODULE: &str = "--module tcp_gentle.c";

/// A lab with the example, whose reaction to a long queue starts with `statement`.
fn lab_with(statement: &str) -> Lab {
    let lab = Lab::new(KERNEL);
    lab.write("race.toml", RACE);
    edit(&lab, statement);
    lab
}

fn edit(lab: &Lab, statement: &str) {
    lab.write("tcp_gentle.c", EXAMPLE.replacen("pr_info(", &format!("{statement} pr_info("), 1));
}

/// The line of the example that [`edit`] changes.
fn edited_line() -> usize {
    EXAMPLE.lines().position(|line| line.contains("pr_info(")).unwrap() + 1
}

/// How many processes have the lab as their working folder, as a guest and its programs do.
fn processes_in(lab: &Lab) -> usize {
    let folder = lab.path("").canonicalize().unwrap();
    let processes = fs::read_dir("/proc").unwrap().flatten();
    processes.filter(|process| fs::read_link(process.path().join("cwd")).is_ok_and(|cwd| cwd == folder)).count()
}

/// Runs one case in which the module does `fault`, and then one in which it does not. Returns the problem of the first.
fn problem_with(fault: &str) -> String {
    let lab = lab_with(&format!("if (beta == 50) {{ {fault} }}"));
    let sweep = "--set 'sweep.flow.main.options.beta=[50, 85]'";
    let output = lab.call(&format!("run race.toml --engine guest {MODULE} {sweep} --out out"));
    output.expect(1, "the guest's kernel FAILED in 1 trial");
    assert_eq!(processes_in(&lab), 0);
    let out = Folder(lab.path("out"));
    assert_eq!(texts(&out.table("trials"), "valid"), ["false", "true"]);
    out.first_problem().unwrap()
}

guest_tests!(
    fn the_example_holds_its_target_and_its_log_has_the_trial_s_times() {
        let lab = lab_with("");
        let out = lab.run_named(&format!("race.toml {MODULE}"));
        assert_eq!(out.flow("main").text("cc"), "gentle");
        assert!(out.flow("main").text("cc_version").contains(", tcp_gentle #"));
        assert!(!out.flow("rival").text("cc_version").contains("tcp_gentle"));
        assert_eq!(out.trial().text("module_parameters"), "tcp_gentle.beta=85");

        // Alone, it backs off at 20 ms of queue, on a path of 40 ms with a buffer of 200 ms.
        let mut alone = out.samples("race", "flows", "main", 3.0);
        alone.retain(|row| row.number("time_s") < 10.0);
        let rtt = greatest(&alone, "rtt_ms");
        assert!((58.0..65.0).contains(&rtt), "{rtt}");

        let log = out.text("samples/race/1/kernel.log");
        let line = log.lines().find(|line| line.contains("gentle: a queue of")).unwrap();
        let time: f64 = line[1..line.find(']').unwrap()].trim().parse().unwrap();
        assert!((0.04..1.0).contains(&time), "slow start ends at {time} s");
    }

    fn an_edit_changes_the_version_and_cannot_be_resumed() {
        let lab = lab_with("");
        let run = format!("race.toml {MODULE} --set duration=11s");
        let before = lab.run_named(&run).flow("main");
        edit(&lab, "pr_info(\"edited\\n\");");
        assert_ne!(lab.run_named(&run).flow("main").text("cc_version"), before.text("cc_version"));
        lab.call(&format!("run {run} {} --out out0 --resume", KERNEL.flags())).expect(2, "module");
    }

    fn shards_merge_only_with_the_same_source_and_keep_it_for_a_rerun() {
        let lab = lab_with("");
        fs::create_dir_all(lab.path("mine/parts")).unwrap();
        lab.write("mine/parts/code.c", EXAMPLE);
        lab.write("mine/Makefile", "obj-m += tcp_mine.o\ntcp_mine-y := parts/code.o\n");
        let run = "run race.toml --engine guest --module mine --set duration=11s --repeat 2";
        lab.call(&format!("{run} --shard 1/2 --out one")).expect(0, "none invalid");
        lab.call(&format!("{run} --shard 2/2 --out two")).expect(0, "none invalid");
        lab.write("mine/parts/code.c", EXAMPLE.replace("target_ms = 20", "target_ms = 30"));
        lab.call(&format!("{run} --shard 2/2 --out edited")).expect(0, "none invalid");
        lab.call("merge one edited --out mixed").expect(2, "a module's source differs");
        lab.call("merge one two --out merged").expect(0, "2 trials");

        let refusal = lab.call("rerun merged --out again");
        refusal.expect(2, "If you trust their source, add --module=merged/inputs/module-");
        let flag = refusal.text.split_whitespace().last().unwrap();
        lab.call(&format!("rerun merged --out again {flag}")).expect(0, "byte for byte");
    }

    fn a_search_and_a_tuning_vary_a_parameter() {
        let lab = lab_with("");
        let alone = "duration = '4s'\n[bottleneck]\nrate = '5Mbit'\nrtt = '20ms'\nbuffer = '300ms'\n\
                     [[flow]]\nname = 'main'\ncc = 'gentle'\n";
        lab.write("search.toml", format!("{alone}[search]\n'flow.main.options.target_ms' = [5, 40, 80]\n"));
        let search = "search search.toml --maximize flow.main.rtt_p50_ms --budget 20";
        lab.call(&format!("{search} --engine guest {MODULE}")).expect(0, "flow.main.options.target_ms = 80");

        lab.write("alone.toml", format!("{alone}[sweep]\n'bottleneck.rtt' = ['10ms', '20ms']\n"));
        lab.write("space.toml", "[search]\ntarget_ms = [5, 80]\n[objective]\nminimize = 'flow.main.rtt_p50_ms'\n");
        let tune = "tune kernel:gentle --space space.toml --suite alone.toml --budget 40 --max-repeat 16";
        let output = lab.call(&format!("{tune} --engine guest {MODULE}"));
        output.expect(0, "evaluate 'kernel:gentle{target_ms=5}' --engine=guest --module=tcp_gentle.c");
    }

    fn a_name_that_the_kernel_has_is_refused_with_the_remedy() {
        let lab = lab_with("");
        lab.write("tcp_cubic.c", EXAMPLE);
        lab.call("run race.toml --engine guest --module tcp_cubic.c").expect(2, "give your file another name");
        lab.write("tcp_gentle.c", EXAMPLE.replace("\"gentle\",", "\"cubic\","));
        lab.call(&format!("run race.toml --engine guest {MODULE}")).expect(2, "give yours another .name");
    }

    fn a_compiler_s_error_has_its_file_and_line() {
        let lab = lab_with("undeclared = 1;");
        let place = format!("tcp_gentle.c:{}:", edited_line());
        lab.call(&format!("run race.toml --engine guest {MODULE}")).expect(2, &place).expect(2, "undeclared");
    }

    fn options_that_a_module_cannot_take_are_refused() {
        let lab = lab_with("");
        for (flags, cause) in [
            ("--set flow.main.options.betta=1", "has no parameter \"betta\"; did you mean \"beta\""),
            ("--set flow.main.options.beta=0.5", "beta has the type uint"),
            ("--set flow.rival.cc=gentle", "flows main and rival have different options"),
            ("--set flow.rival.options.gain=1", "options: does not apply to kernel TCP"),
        ] {
            lab.call(&format!("run race.toml --engine guest {MODULE} {flags}")).expect(2, cause);
        }
    }

    fn a_folder_is_built_by_its_makefile_and_is_left_as_it_was() {
        let lab = lab_with("");
        fs::create_dir(lab.path("mine")).unwrap();
        lab.write("mine/code.c", EXAMPLE);
        lab.write("mine/Makefile", "obj-m += tcp_mine.o\ntcp_mine-y := code.o\n");
        let out = lab.run_named("race.toml --module mine --set duration=11s");
        assert!(out.flow("main").text("cc_version").contains(", tcp_mine #"));
        assert_eq!(fs::read_dir(lab.path("mine")).unwrap().count(), 2);
    }

    fn results_in_a_module_s_folder_are_no_part_of_its_source() {
        let lab = lab_with("");
        lab.write("Makefile", "obj-m += tcp_gentle.o\n");
        let version =
            || lab.run_named("race.toml --module . --set duration=11s").flow("main").text("cc_version").to_owned();
        let first = version();
        assert_eq!(version(), first);
    }

    fn a_null_dereference_spoils_only_its_trial() {
        let problem = problem_with("WRITE_ONCE(*(u32 *)READ_ONCE(sk->sk_user_data), 1);");
        assert!(problem.contains("the guest's kernel failed") && problem.contains("gentle_cong_avoid"), "{problem}");
    }

    fn a_warning_spoils_only_its_trial() {
        let problem = problem_with("WARN_ON(1);");
        assert!(problem.contains(&format!("tcp_gentle.c:{}", edited_line())), "{problem}");
    }

    fn an_endless_loop_spoils_only_its_trial() {
        let problem = problem_with("for (;;) barrier();");
        assert!(problem.contains("the guest hung") && problem.contains("gentle_cong_avoid"), "{problem}");
    }

    fn the_kernel_s_bbr_shows_its_model_of_the_path() {
        let lab = lab_with("");
        let path = "duration = '8s'\n[bottleneck]\nrate = '20Mbit'\nrtt = '40ms'\n";
        let out = lab.run(&format!("{path}[[flow]]\nname = 'main'\ncc = 'bbr'\n"), "");
        let points = out.samples("test", "controller", "main", 3.0);
        let value = |name: &str| median(&rows_with(&points, "name", name), "value");
        // 1,448 of each packet's 1,500 bytes are payload.
        for name in ["bw_mbps", "delivery_rate_mbps"] {
            assert!((18.5..19.7).contains(&value(name)), "{name} is {}", value(name));
        }
        assert!((40.0..41.0).contains(&value("min_rtt_ms")));
        assert_eq!((value("pacing_gain"), value("cwnd_gain")), (1.0, 2.0));
    }
);
