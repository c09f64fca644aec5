//! Adaptive calls: their frames against arithmetic, and their controllers against what is asked of them.

use std::process::Command;

use crate::harness::{
    CommandOutput, Engine, Folder, KERNEL, Lab, Row, assert_in, dumbbell, greatest, guest_tests, mean, non_empty,
    rows_where, rows_with, run_on, sum, texts, walk,
};

const PATH: &str = "rate = '1Mbit'; rtt = '100ms'; buffer = '300ms'";
const WIDE_PATH: &str = "rate = '100Mbit'; rtt = '40ms'";
/// Frames of 1,000 bytes, each in one packet, whatever the controller says.
const FIXED: &str = "call = { min_rate = '240kbit', max_rate = '240kbit', noise = 0 }";
/// One controller of each transport.
const BOTH_TRANSPORTS: [&str; 2] = ["scream", "cubic"];

run_on! {
    gcc_and_scream_settle_on_a_steady_path_without_a_long_queue_or_a_freeze: sim guest;
    gcc_and_scream_follow_each_step_of_section_5_1: sim guest;
    a_call_of_fixed_frames_has_their_bitrate_and_the_path_s_delay: sim guest;
}

fn call(cc: &str, keys: &str) -> String {
    format!("name = 'main'; cc = '{cc}'; {keys}")
}

fn track(out: &Folder, name: &str) -> Row {
    rows_with(&out.table("media"), "track", name).remove(0)
}

fn gcc_and_scream_settle_on_a_steady_path_without_a_long_queue_or_a_freeze(engine: Engine) {
    let lab = Lab::new(engine);
    for cc in ["gcc", "scream"] {
        let out = lab.run(&dumbbell(60.0, PATH, &[&call(cc, "call = true")]), "--set warmup=20s");
        assert_eq!(out.flow("main").text("transport"), "rtp");
        out.flow("main").assert("goodput_mbps", 0.7..1.0);
        out.link().assert("queue_p95_ms", ..100.0);
        track(&out, "video").assert("freezes", 0.0..=0.0).assert("frames_lost", 0.0..=0.0);
    }
}

/// In the last 5 s of each step, the call takes most of what the link and its own range allow, behind a short queue.
fn gcc_and_scream_follow_each_step_of_section_5_1(engine: Engine) {
    let lab = Lab::new(engine);
    for cc in ["gcc", "scream"] {
        let out = lab.run_named(&format!("variable-capacity --set bottleneck.rtt=100ms --set flow.main.cc={cc}"));
        let samples = out.samples("variable-capacity", "flows", "main", 0.0);
        for (end, most) in [(40.0, 1.0), (60.0, 1.52), (80.0, 0.6), (99.0, 1.0)] {
            let settled = rows_where(&samples, |row| (end - 5.0..end).contains(&row.number("time_s")));
            assert_in(&format!("{cc}'s share before {end} s"), mean(&settled, "goodput_mbps") / most, 0.6..1.03);
            assert_in(&format!("{cc}'s RTT before {end} s"), mean(&settled, "rtt_ms"), 100.0..200.0);
        }
    }
}

fn a_call_of_fixed_frames_has_their_bitrate_and_the_path_s_delay(engine: Engine) {
    let lab = Lab::new(engine);
    for cc in BOTH_TRANSPORTS {
        let out = lab.run(&dumbbell(11.0, WIDE_PATH, &[&call(cc, FIXED)]), "");
        let video = track(&out, "video");
        video.assert("frames", 299.0..=300.0).assert("bitrate_mbps", 0.2399..0.2401);
        video.assert("delay_p50_ms", 20.0..20.3).assert("frozen_share", 0.0..=0.0);
        let audio = track(&out, "audio");
        audio.assert("frames", 498.0..=499.0).assert("bitrate_mbps", 0.01999..0.02001);
        assert_eq!(audio.text("freezes"), "");
        assert_in("the target", greatest(&out.samples("test", "flows", "main", 1.0), "target_mbps"), 0.2599..0.2601);
    }
}

#[test]
fn lost_video_is_sent_again_and_lost_audio_is_not_on_either_transport() {
    let lab = Lab::new(Engine::Sim);
    for cc in BOTH_TRANSPORTS {
        let out = lab.run(&dumbbell(61.0, &format!("{WIDE_PATH}; loss = '2%'"), &[&call(cc, FIXED)]), "");
        // The next frame shows the gap after 33 ms. The request and the repair then take 40 ms, on top of the first 20.
        track(&out, "video").assert("frames_lost", 0.0..=0.0).assert("delay_max_ms", 93.0..400.0);
        // 2% of 3,000, within four standard deviations.
        track(&out, "audio").assert("frames_lost", 29.0..91.0);
    }
}

#[test]
fn an_outage_is_one_freeze_of_its_length_and_a_pause_is_none() {
    let lab = Lab::new(Engine::Sim);
    for cc in BOTH_TRANSPORTS {
        let outage = "buffer = '1MB'; schedule = [{ at = '4s', rate = 0 }, { at = '4.3s', rate = '100Mbit' }]";
        let paused = format!("{FIXED}; on = '6s'; off = '5s'");
        let out = lab.run(&dumbbell(16.0, &format!("{WIDE_PATH}; {outage}"), &[&call(cc, &paused)]), "");
        let video = track(&out, "video");
        // The last frame before the outage left up to one frame period before it. Ten seconds are measured.
        video.assert("freezes", 1.0..=1.0).assert("frozen_share", 0.03..0.034).assert("frames", 299.0..=300.0);
        assert_in("the freeze", sum(&out.samples("test", "freezes", "main", 0.0), "frozen_ms"), 300.0..340.0);
        let pause = rows_where(&out.samples("test", "flows", "main", 6.2), |row| row.number("time_s") < 11.0);
        assert_eq!((sum(&pause, "bytes"), sum(&pause, "target_mbps")), (0.0, 0.0));
    }
}

#[test]
fn a_pause_after_a_loss_is_not_part_of_a_freeze() {
    let lab = Lab::new(Engine::Sim);
    let link = format!("{WIDE_PATH}; schedule = [{{ at = '5.96s', loss = '100%' }}, {{ at = '6.1s', loss = '0%' }}]");
    let run = |cc| lab.run(&dumbbell(30.0, &link, &[&call(cc, &format!("{FIXED}; on = '6s'; off = '20s'"))]), "");
    track(&run("scream"), "video").assert("freezes", 0.0..=0.0).assert("frames_lost", 2.0..=2.0);

    // The loss leaves CUBIC a window of one packet, so the first frame after the pause is late.
    // The picture stands still for the two lost frames, one more frame period, and that lateness.
    let out = run("cubic");
    let video = track(&out, "video");
    video.assert("freezes", 1.0..=1.0).assert("frames_lost", 2.0..=2.0);
    let frozen_ms = 100.0 + video.number("delay_max_ms") - 20.0;
    out.samples("test", "freezes", "main", 0.0)[0].assert("frozen_ms", frozen_ms - 1.0..frozen_ms + 1.0);
}

#[test]
fn neither_a_fixed_rate_nor_a_long_handshake_costs_frames_on_a_wide_path() {
    let lab = Lab::new(Engine::Sim);
    let fast = call("scream", "call = { min_rate = '2Mbit', max_rate = '2Mbit' }");
    let out = lab.run(&dumbbell(20.0, "rate = '100Mbit'; rtt = '100ms'", &[&fast]), "--set warmup=10s");
    track(&out, "video").assert("bitrate_mbps", 1.9..2.1).assert("frames_lost", 0.0..=0.0);
    let far = call("cubic", &format!("{FIXED}; initial_window = 100"));
    let out = lab.run(&dumbbell(10.0, "rate = '100Mbit'; rtt = '1.2s'", &[&far]), "");
    track(&out, "video").assert("frames_lost", 0.0..=0.0);
}

#[test]
fn a_call_comes_back_from_a_long_black_hole() {
    let lab = Lab::new(Engine::Sim);
    let link = format!("{PATH}; schedule = [{{ at = '5s', loss = '100%' }}, {{ at = '20s', loss = '0%' }}]");
    for cc in ["gcc", "scream", "c4", "cubic"] {
        let out = lab.run(&dumbbell(60.0, &link, &[&call(cc, "call = true")]), "");
        let video = track(&out, "video");
        video.assert("frames", 1740.0..=1770.0).assert("frames_lost", 300.0..).assert("frozen_share", 0.25..0.9);
        let last = rows_with(&out.samples("test", "frames", "main", 55.0), "track", "video");
        assert!(texts(&last, "delay_ms").iter().filter(|delay| !delay.is_empty()).count() > 100, "{cc}");
    }
}

#[test]
fn a_call_that_never_arrives_has_lost_its_frames_and_is_frozen_throughout() {
    let lab = Lab::new(Engine::Sim);
    for cc in BOTH_TRANSPORTS {
        let out = lab.run(&dumbbell(14.0, &format!("{PATH}; loss = '100%'"), &[&call(cc, "call = true")]), "");
        // From 1 s until 3 s before the end.
        let video = track(&out, "video");
        video.assert("frames_lost", 300.0..=300.0).assert("bitrate_mbps", 0.0..=0.0).assert("frozen_share", 0.99..=1.0);
        assert!(out.page().contains("lost every frame of its track video"));
    }
}

#[test]
fn the_losses_that_feedback_reports_are_those_of_the_path_even_if_feedback_is_lost() {
    let lab = Lab::new(Engine::Sim);
    let flow = |link: &str| {
        let link = format!("rate = '100Mbit'; rtt = '40ms'; {link}");
        let keys = "call = { min_rate = '30Mbit', max_rate = '30Mbit' }";
        // 30 s of this wrap the sequence numbers.
        lab.run(&dumbbell(30.0, &link, &[&call("gcc", keys)]), "").flow("main")
    };
    // Three reports in a row are lost in 0.8% of the cases.
    let lossy = flow("loss = '1%'; reverse = { loss = '20%' }");
    assert_in("reported over dropped", lossy.number("lost_packets") / lossy.number("dropped_packets"), 0.98..=1.0);
    flow("reverse = { loss = '20%' }").assert("lost_packets", 0.0..=0.0).assert("goodput_mbps", 29.0..31.0);
}

#[test]
fn scream_keeps_a_shorter_queue_with_l4s_than_without_ecn() {
    let lab = Lab::new(Engine::Sim);
    let link = "rate = '20Mbit'; rtt = '25ms'; queue = 'dualpi2'";
    let run = |keys: &str| {
        let flow = call("scream", &format!("call = {{ max_rate = '40Mbit' }}; {keys}"));
        lab.run(&dumbbell(20.0, link, &[&flow]), "--set warmup=10s")
    };
    let (l4s, plain) = (run(""), run("ecn = false"));
    l4s.link().assert("queue_p95_ms", ..2.0).assert("drops", 0.0..=0.0).assert("utilization", 0.5..);
    assert_in("the marks heard", l4s.flow("main").number("ce_marks") / l4s.link().number("marks"), 0.95..=1.0);
    plain.link().assert("queue_p95_ms", 5.0..);
    run("options = { l4s = false }").link().assert("l4s_packets", 0.0..=0.0).assert("marks", 1.0..);
}

#[test]
fn scream_s_compensation_raises_its_delay_target_and_its_rate_beside_a_download() {
    let lab = Lab::new(Engine::Sim);
    let run = |is_on: bool| {
        let option = format!("--set flow.main.options.competing_flows={is_on}");
        let out = lab.run_named(&format!("beside-long-tcp --set bottleneck.buffer=300ms {option}"));
        let points = out.samples("beside-long-tcp", "controller", "main", 0.0);
        let target_ms = greatest(&rows_with(&points, "name", "qdelay_target_ms"), "value");
        (target_ms, track(&out, "video").number("bitrate_mbps"))
    };
    let (plain_target_ms, plain_mbps) = run(false);
    let (raised_target_ms, raised_mbps) = run(true);
    assert_in("the plain target", plain_target_ms, 60.0..=60.0);
    // Above the buffer, and no more than the draft's QDELAY_TARGET_HI.
    assert_in("the raised target", raised_target_ms, 300.0..=400.0);
    assert!(raised_mbps > plain_mbps, "{raised_mbps} Mbit/s is not above {plain_mbps}");
}

#[test]
fn a_flow_that_names_another_has_its_controller_in_a_scorecard() {
    let lab = Lab::new(Engine::Sim);
    let flags = "--suite congested-feedback --repeat 1 --set duration=5s";
    let out = lab.results_of(&format!("evaluate c4 --against scream{{l4s=false}} {flags}"), "card");
    assert_eq!(texts(&out.table("flows"), "cc"), ["c4", "c4", "scream", "scream"]);
    assert!(texts(&out.table("scorecard"), "metric").contains(&"flow.back.video.frozen_share"));
}

#[test]
fn a_delay_is_the_packets_unless_a_track_is_named_and_a_bitrate_is_the_video_s() {
    let lab = Lab::new(Engine::Sim);
    let bounds = "[[expect]]\nflow = 'main'\nmetric = 'delay_p95_ms'\nbelow = 21\n\
                  [[expect]]\nflow = 'main'\ntrack = 'video'\nmetric = 'delay_p95_ms'\nabove = 30\n\
                  [[expect]]\nflow = 'main'\nmetric = 'bitrate_mbps'\nabove = 0.5\n";
    let out = lab.run(&format!("{}\n{bounds}", dumbbell(10.0, WIDE_PATH, &[&call("gcc", "call = true")])), "");
    assert_eq!(texts(&out.table("expectations"), "passed"), ["true"; 3]);
}

#[test]
fn a_call_that_cannot_be_is_refused_with_its_cause() {
    let lab = Lab::new(Engine::Sim);
    for (flow, words) in [
        ("cc = 'gcc'; call = { min_rate = '2Mbit' }", "min_rate: 2 Mbit/s is above max_rate"),
        ("cc = 'gcc'; call = { max_rate = '100kbit' }", "max_rate: 100 kbit/s is below min_rate"),
        ("cc = 'c4'; call = { min_rate = '1kbit' }", "no frame fits 1 kbit/s"),
        ("cc = 'gcc'", "gcc carries only an adaptive call; add call = true"),
        ("cc = 'scream'; media = true", "scream carries only an adaptive call"),
        ("cc = 'gcc'; call = true; size = '1MB'", "size: does not apply to a call"),
        ("cc = 'gcc'; call = true; ecn = true", "gcc does not use ECN"),
        ("cc = 'gcc'; call = true; transport = 'quic'", "gcc runs over RTP only"),
        ("cc = 'c4'; call = true; transport = 'rtp'", "RTP has no \"c4\""),
        ("cc = 'cubic'; call = true; transport = 'tcp'", "call: does not apply to kernel TCP"),
        ("cc = 'c4'; call = true; receive_window = '1MB'", "no flow control"),
        ("cc = 'gcc'; call = true; ack_frequency = 4", "does not apply to a call over RTP"),
        ("cc = 'gcc'; call = { pauses = 1 }", "set those too"),
        ("cc = 'scream'; call = true; options = { l4 = true }", "did you mean \"l4s\""),
        ("same_cc_as = 'flow2'", "no [[flow]] is named \"flow2\""),
        ("same_cc_as = 'flow1'", "name a flow that has a cc"),
    ] {
        lab.write("test.toml", dumbbell(5.0, PATH, &[flow]));
        lab.call("check test.toml").expect(2, words);
    }
    lab.write("test.toml", dumbbell(5.0, "rate = '100kbit'; rtt = '40ms'", &["cc = 'gcc'; call = true"]));
    lab.call("check test.toml").expect(0, "its call sends at least 196 kbit/s");
}

/// At 100 Mbit/s a key frame of `video-high` takes 5 ms, and its `cancel_after` is 250 ms.
#[test]
fn fixed_media_is_warned_of_before_it_loses_a_whole_track_to_the_round_trip() {
    let lab = Lab::new(Engine::Sim);
    for (rtt, is_lost) in [("260ms", true), ("240ms", true), ("100ms", false)] {
        let experiment = dumbbell(8.0, &format!("rate = '100Mbit'; rtt = '{rtt}'"), &["cc = 'c4'; media = true"]);
        let high = track(&lab.run(&experiment, ""), "video-high");
        assert_eq!(high.number("frames_lost") == high.number("frames"), is_lost);
        lab.write("test.toml", experiment);
        assert_eq!(lab.call("check test.toml").text.contains("track video-high may lose every frame"), is_lost);
    }
}

guest_tests!(
    fn a_call_beside_the_kernel_s_tcp_has_the_same_figures_as_in_sim() {
        let [in_sim, in_guest] = [Engine::Sim, KERNEL].map(|engine| {
            let lab = Lab::new(engine);
            let video = track(&lab.run_named("beside-long-tcp --set bottleneck.buffer=300ms"), "video");
            [video.number("bitrate_mbps"), video.number("delay_p50_ms")]
        });
        assert_in("the ratio of bitrates", in_guest[0] / in_sim[0], 0.85..1.15);
        assert_in("the ratio of delays", in_guest[1] / in_sim[1], 0.85..1.15);
    }

    fn wireshark_decodes_every_packet_of_a_call() {
        let lab = Lab::new(KERNEL);
        let out = lab.run(&dumbbell(5.0, &format!("{PATH}; loss = '3%'"), &[&call("gcc", "call = true")]), "--pcap");
        let files = walk(&out.0).into_iter();
        let captures = non_empty("captures", files.filter(|file| file.extension().is_some_and(|end| end == "pcap")));
        let mut tshark = Command::new("tshark");
        tshark.args(["-d", "udp.port==4443,rtp", "-Y", "udp", "-T", "fields", "-E", "separator=;"]);
        tshark.args(["-e", "rtp.p_type", "-e", "rtcp.rtpfb.fmt", "-e", "_ws.malformed", "-r"]).arg(&captures[0]);
        let decoded = CommandOutput::of(&mut tshark).stdout;
        let mut kinds: Vec<&str> = decoded.lines().collect();
        kinds.sort_unstable();
        kinds.dedup();
        // Audio, video and retransmissions, and then the reports of RFC 8888 and NACKs.
        assert_eq!(kinds, ["111;;", "96;;", "97;;", ";11;", ";1;"]);
    }
);
