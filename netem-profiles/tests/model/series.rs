//! Traces that are time series, as people save them.

use netem_profiles::link::{Direction, Loss};
use netem_profiles::link_model::Ecn;
use netem_profiles::profiles::{self, LINK_KEYS, Profile};
use netem_profiles::reader::{Node, Result, Table, decode};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::{assert_near, fuzz_rounds, ms, run, steady};

const PLAIN: &str = "time_s,rate_mbps,rtt_ms,loss\n0,12,40,0\n0.5,1.5,80,0.01\n1,1200,40,0\n";

/// The files are named by their places, from "0".
pub fn read(keys: &str, files: &[&str]) -> Result<Profile> {
    let node = Node::parse("test", &keys.replace("; ", "\n"))?;
    profiles::read_with(&Table::open(&node, "a link", LINK_KEYS)?, 1500, |name, format| {
        format.read("t.csv", files[name.label().parse::<usize>().unwrap()])
    })
}

/// Mbit/s, milliseconds one way and loss, at each half second.
fn course(link: &Direction) -> Vec<(f64, u128, Loss)> {
    let at = |step| link.conditions(ms(500.0 * f64::from(step)));
    (0..4).map(at).map(|phase| (phase.rate.mbps().unwrap(), phase.delay.as_millis(), phase.loss)).collect()
}

#[test]
fn each_row_holds_until_the_next_and_the_whole_repeats() {
    let link = read("trace = '0'", &[PLAIN]).unwrap();
    let rows =
        [(12.0, 20, Loss::NONE), (1.5, 40, Loss::Random(0.01)), (1200.0, 20, Loss::NONE), (12.0, 20, Loss::NONE)];
    assert_eq!(course(&link.forward), rows);
    assert_eq!(course(&link.reverse), rows.map(|(rate, delay, _)| (rate, delay, Loss::NONE)));
    assert_near(link.forward.capacity(ms(250.0), ms(1750.0)).unwrap(), 1213.5 * 62_500.0, 1e-3);
}

#[test]
fn every_way_of_saving_a_table_gives_the_same_link() {
    let utf16: Vec<u8> =
        format!("\u{feff}{}", PLAIN.replace(',', "\t")).encode_utf16().flat_map(u16::to_le_bytes).collect();
    let expected = course(&read("trace = '0'", &[PLAIN]).unwrap().forward);
    for text in [
        "sep=;\n2024 bus ride: rate and RTT;;;\n;;;\nTime (s);Rate (Mbit/s);RTT (ms);Loss (%)\n0;12;40;0\n\n0,5;1,5;80;1\n1;1.200;40;0\n;;;\n",
        "\"loss\",\"RTT_MS\",note,rate_kbps,time_ms\n0%,40,\"a, b\",\"12,000.0\",7000\n1 %,80,,1500,7500\n0%,40,c,1.2E+06,8000",
        "# time_s rate_MB/s delay_us loss_pct\n1700000000.25  1.5 20000 0 # start\n1700000000.75 .1875 40000 1\n1700000001.25 150 20000 0",
        "time_s,rate_mbps,rtt_ms,loss\n0,99,40,0\n0,12,,\n\"0,5\",\"1,5\",80,\"0,01\"\n1,1 200,40,0",
        &decode("t.csv", &utf16).unwrap(),
    ] {
        assert_eq!(read("trace = '0'", &[text]).map(|link| course(&link.forward)), Ok(expected.clone()), "{text}");
    }
}

#[test]
fn a_user_names_what_a_file_does_not_and_several_files_feed_one_link() {
    let pensieve = "{ file = '0', columns = ['time_s', 'rate_mbps'] }";
    let delays = "{ file = '1', columns = ['delay_ms'], step = '500ms', offset = '1s' }";
    let link = read(&format!("trace = [{pensieve}, {delays}]"), &["0.0\t4.0\n1.0\t2.5\n", "5\n6\n7\n"]).unwrap();
    assert_eq!(
        course(&link.forward),
        [(4.0, 7), (4.0, 5), (2.5, 6), (2.5, 7)].map(|(rate, delay)| (rate, delay, Loss::NONE))
    );

    let slots =
        read(&format!("trace = ['0', {delays}]; buffer = '9p'"), &["# LTE\ntime_ms\n400.0\n800 # last", "5\n6\n7\n"]);
    assert_eq!(run(&slots.unwrap().forward, steady(3, 0.0, 0, Ecn::NotEct), 1).times_ms(), [407.0, 805.0, 1206.0]);
    let late = read("trace = { file = '0', offset = '500ms' }; rtt = 0; buffer = '9p'", &["400\n800"]);
    assert_eq!(run(&late.unwrap().forward, steady(3, 0.0, 0, Ecn::NotEct), 1).times_ms(), [300.0, 700.0, 1100.0]);
}

#[test]
fn labels_and_comments_cost_no_rows() {
    let rates = |key: &str, text: &str| course(&read(&format!("trace = {key}; rtt = '9ms'"), &[text]).unwrap().forward);
    let plain = rates("'0'", "time_s,rate_mbps\n0,4\n1,2");
    let labelled = "{ file = '0', columns = ['skip', 'time_s', 'rate_mbps'] }";
    assert_eq!(rates("'0'", "cell,time_s,rate_mbps\na,0,4\n# cell,time_s,rate_mbps\nb,1,2"), plain);
    assert_eq!(rates("'0'", "time_s,rate_mbps,cell\n0,4,a\n# time_s,rate_mbps,cell\n1,2,b"), plain);
    for label in ["a;b", "a\tb", "a|b", "mean"] {
        assert_eq!(rates("'0'", &format!("cell,time_s,rate_mbps\n{label},0,4\n{label},1,2")), plain, "{label}");
    }
    assert_eq!(rates(labelled, "bus ride\na,0,4\nb,1,2"), plain);
    let twice = read("trace = '0'; rtt = '9ms'", &["time_s,rate_mbps,cell\n0,4,a\ntime_s,rate_mbps,cell\n1,2,b"]);
    assert_eq!(twice.unwrap_err().place.line, Some(3));
    for comment in ["# a link without loss", "# rate and delay of a tram"] {
        assert!(read("trace = '0'; rtt = '9ms'", &[&format!("{comment}\n1\n2")]).unwrap().forward.trace.is_some());
    }
}

#[test]
fn a_packet_is_sent_at_the_rates_that_it_meets() {
    let link = read("trace = '0'; rtt = 0; buffer = '9p'", &["time_ms,rate_mbps\n0,12\n1.5,0\n4,6\n9,6"]).unwrap();
    assert_eq!(run(&link.forward, steady(3, 0.0, 0, Ecn::NotEct), 1).times_ms(), [1.0, 5.0, 7.0]);
}

#[test]
fn rattan_s_json_is_read_in_words_and_in_fields() {
    let rates = r#"{"RepeatedBwPatternConfig": {"count": 0, "pattern": [
        {"StaticBwConfig": {"bw": {"gbps": 1, "bps": 5000000}, "duration": {"secs": 0, "nanos": 500000000}}},
        {"RepeatedBwPatternConfig": {"count": 2, "pattern": [{"TraceBwConfig": {"pattern": [["500ms", ["2Mbps 500kbps"]]]}}]}}]}}"#;
    let delay = r#"{"StaticDelayConfig": {"delay": "10ms", "duration": "1m 5s"}}"#;
    let loss = r#"{"StaticLossConfig": {"loss": [0.25], "duration": "1s"}}"#;
    let link = read("trace = ['0', '1', '2']", &[rates, delay, loss]).unwrap();
    assert_eq!(course(&link.forward), [1005.0, 2.5, 2.5, 1005.0].map(|rate| (rate, 10, Loss::Random(0.25))));
}

#[test]
fn no_unit_is_guessed_and_each_refusal_has_its_line_and_its_remedy() {
    let one = "{ file = '0', columns = ['rate_mbps'], step = '1s' }";
    for (key, text, line, words) in [
        ("'0'", "0 4.1\n1 3.2", Some(1), r#"trace = { file = "t.csv", columns = ["time_s", "rate_mbps"] }"#),
        ("'0'", "4.1\n3.2", Some(1), r#"columns = ["rate_mbps"], step = "1s" }"#),
        ("'0'", "time_ms,cell,rate\n0,a,4", Some(1), r#"columns = ["time_ms", "skip", "rate_mbps"]"#),
        ("'0'", "time_s,rate_MBps\n0,4", Some(1), "does not say its unit"),
        ("'0'", "rate_mbps\n4\n5", None, "how long each row lasts"),
        ("'0'", "time_s\n1\n2", Some(1), "whose unit is the millisecond"),
        ("'0'", "time_s;rate_kbps\n0;1,500", Some(2), "decimal = \",\""),
        ("'0'", "time_s,rate_mbps\n0,5,1,5", Some(2), "decimal commas need quotes"),
        (one, "0,12\n1,13", Some(1), "2 cell(s), for 1 column(s)"),
        ("'0'", "time_s,rate_mbps\n1,5\n0,5", Some(3), "never decrease"),
        ("'0'", "cell,time_s,rate_mbps\na,0,5\nb,1,2\nTotal,1,7", Some(4), "the row \"Total\" seems to sum up"),
        ("'0'", "time_s,rate_mbps,note\n0,5,\n2,2,\n2,3.5,average:", Some(4), "seems to sum up"),
        ("'0'", "time_s,rate_mbps\n0,5\nTotal,5", Some(3), "\"Total\" in column 1 is not a plain number"),
        ("'0'", "time_s,rate_mbps\n0,5\n1", Some(3), "1 cell(s)"),
        ("'0'", "time_s,rate_mbps,loss\n0,5,2", Some(2), "loss_pct"),
        ("'0'", "time_s,rate_mbps\n0,NaN", Some(2), "not a plain number"),
        ("'0'", "timestamps,rate_mbps\n0,4\n100,5", Some(1), "\"timestamps\" does not say its unit"),
        ("'0'", "time_s,rtts\n0,25", Some(1), "\"rtts\" does not say its unit"),
        ("'0'", "time_s,rtt_min\n0,0.04", Some(1), "has no known name for a rate"),
        ("'0'", "TIME (S),RATE (MB/S)\n0,4", Some(1), "does not say its unit"),
        ("'0'", "time_s,rate_kBps\n0,4", Some(1), r#"["time_s", "rate_kB/s"]"#),
        ("'0'", "time_s,DL_bitrate_kbps\n0,4", Some(1), r#"["time_s", "rate_kbps"] }"#),
        ("'0'", "seconds,rate_mbps\n0,4", None, r#"["time_seconds", "rate_mbps"] }"#),
        ("'0'", "Mbit/s\n5\n10", Some(1), r#"["rate_Mbit/s"], step"#),
        ("'0'", "rtt_avg_ms\n20\n25", Some(1), r#"["rtt_ms"], step"#),
        (one, "10\n#N/A\n40", Some(2), "\"#N/A\" in column 1"),
        (one, "NaN\n10\n40", Some(1), "\"NaN\" in column 1"),
        (one, "１０\n40", Some(1), "not a plain number"),
        ("'0'", "time_s,rate_mbps\n0,5\n1,#DIV/0!", Some(3), "\"#DIV/0!\" in column 2"),
        ("['0', '0']", PLAIN, Some(1), "two of these files give the rate"),
        ("{ file = '0', offset = '2s' }", PLAIN, Some(1), "only 1.5 s long"),
        ("'0'", r#"{"NormalizedBwConfig": {}}"#, None, "\"NormalizedBwConfig\" cannot be read"),
        ("'0'", "{\n\"StaticBwConfig\":", Some(2), "not valid JSON"),
        ("'0'", "// exported\n\n# today\n{}", Some(1), "JSON has no comments"),
        ("'0'", "{\n  /* a rate */\n}", Some(2), "JSON has no comments"),
    ] {
        let error = read(&format!("trace = {key}; rtt = '10ms'"), &[text]).unwrap_err();
        assert!(error.place.line == line && error.message.contains(words), "{text:?}: {error}");
    }
}

#[test]
fn no_row_is_left_out_without_a_word() {
    let one = "{ file = '0', columns = ['rate_mbps'], step = '1s' }";
    for (key, text, words) in [
        (one, "~5\n10", "line 1, \"~5\", is taken for a title"),
        ("'0'", "12Mbps trace\n1\n2", "is read from line 2 on"),
        (one, "10\n\n40", "line 2 of t.csv has no value and takes no step"),
        (one, "# a comment\n10\n40\n\n", ""),
        ("'0'", "time_ms\n1\n2", ""),
    ] {
        let warnings = read(&format!("trace = {key}; rtt = '10ms'"), &[text]).unwrap().warnings.concat();
        assert!(warnings.contains(words) && warnings.is_empty() == words.is_empty(), "{text:?}: {warnings}");
    }
}

#[test]
fn mangled_traces_and_netem_lines_are_read_or_refused_and_what_is_read_can_run() {
    let json = r#"{"RepeatedBwPatternConfig":{"count":2,"pattern":[{"TraceBwConfig":{"pattern":[["5ms",["2Mbps","0bps"]]]}}]}}"#;
    let line = "delay 10ms 1ms loss gemodel 1% 5% duplicate 1% corrupt 1% slot 4ms rate 20mbit 14 limit 50";
    let samples = [
        PLAIN,
        "Time (s);Rate (kbit/s)\n0;1,5\n1;1.200,5",
        "ms\n1\n3.0\n7",
        "0 4\n1 2",
        json,
        line,
        "delay 5ms reorder 25%",
        "delay 500 dev lo lim 1k seed 7 rate 9mbit loss 5%",
        "duration_ms,bytes,jitter_ms,buffer_kB\n20,9000,1,30\n5,100,0,2",
        "time,rate,unit\n23:59:59.5,4,Mbits/sec\n00:00:01,800,Kbits/sec",
        "\"time\nstamp\" rate\n- kbps\n1/31/2024 11:59:59 PM 4\n2/1/2024 12:00:01 AM 8",
        "a,b,c,d,e,f,DL_bitrate\n2024-03-01T10:00:00+01:00,1,2,3,4,5,6\n2024.03.01_10.00.02,1,2,3,4,5,6",
        r#"{"uplink":{"trace_pattern":[{"duration":5,"capacity":900,"rtt":8},{"duration":1,"capacity":0,"loss":1}]}}"#,
        r#"[{"duration_ms":5,"bandwidth_kbps":900,"latency_ms":8}]"#,
    ];
    let pieces = [
        "",
        ",",
        ";",
        ".",
        "\n",
        " ",
        "\t",
        "\"",
        "-",
        "#",
        "%",
        "é",
        "0",
        "999999999999",
        "1e308",
        "1e-9",
        "e",
        "(",
        "]",
        "{",
        ":",
        "/",
        "ms",
    ];
    let keys = [
        "'0'",
        "'0'",
        "{ file = '0', columns = ['time_s', 'rate_mbps'], offset = '1ms' }",
        "{ file = '0', columns = ['loss'], step = '1ms', decimal = ',' }",
        "{ file = '0', columns = { a = 'time', DL_bitrate = 'rate_mbps' } }",
    ];
    let mut random = Pcg64Mcg::seed_from_u64(3);
    let mut accepted = 0;
    for _ in 0..fuzz_rounds() {
        let sample = *samples.choose(&mut random).unwrap();
        let mut text: Vec<String> = sample.chars().map(String::from).collect();
        for _ in 0..random.random_range(1..4) {
            let at = random.random_range(0..text.len());
            text[at] = text[at].repeat(random.random_range(0..2)) + pieces.choose(&mut random).unwrap();
        }
        let text = text.concat();
        let link = match sample.starts_with("delay") {
            true => read(&format!("netem = '''{text}'''"), &[]),
            false => {
                read(&format!("trace = {}; rtt = '10ms'; rate = '1Mbit'", keys.choose(&mut random).unwrap()), &[&text])
            }
        };
        // A link of a few bits a second would take long to step through.
        if let Some(link) = link.ok().filter(|link| link.forward.phases[0].rate.0 > 1000) {
            assert!(run(&link.forward, steady(3, 1.0, 0, Ecn::Ect0), 1).delivered.len() <= 6, "{text:?}");
            assert!(link.forward.capacity(ms(1.0), ms(9e3)).is_none_or(|bytes| bytes >= 0.0), "{text:?}");
            accepted += 1;
        }
    }
    assert!(accepted > 100);
}
