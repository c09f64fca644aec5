//! The forms in which public data sets and tools write traces. Expected values come from arithmetic.

use std::time::Duration;

use netem_profiles::link::{Direction, Jitter, Limit, Loss};
use netem_profiles::link_model::Ecn;
use netem_profiles::profiles::Profile;
use netem_profiles::reader::Error;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::series::read;
use crate::{fuzz_rounds, ms, run, steady};

const BARE: &str = "'0'";
const TIME_AND_RATE: &str = "{ file = '0', columns = ['time', 'rate_mbps'] }";

#[track_caller]
fn profile(key: &str, text: &str) -> Profile {
    match read(&format!("trace = {key}; rtt = '20ms'"), &[text]) {
        Ok(profile) => profile,
        Err(error) => panic!("{text:?}: {error}"),
    }
}

#[track_caller]
fn refusal(key: &str, text: &str) -> Error {
    read(&format!("trace = {key}; rtt = '20ms'"), &[text]).map(|_| text).unwrap_err()
}

/// The bytes that the link can carry in its first `seconds`.
#[track_caller]
fn bytes(key: &str, text: &str, seconds: f64) -> f64 {
    profile(key, text).forward.capacity(Duration::ZERO, ms(seconds * 1e3)).unwrap().round()
}

/// The value of the `trace` key that a message suggests.
#[track_caller]
fn advised(message: &str) -> String {
    let (_, line) = message.split_once("trace = ").unwrap_or_else(|| panic!("no advice in: {message}"));
    line[..=line.rfind('}').unwrap()].replace("t.csv", "0")
}

#[test]
fn a_column_of_durations_says_how_long_each_row_lasts() {
    let rows = "200,1000\n200,9000\n200,2000";
    assert_eq!(bytes(BARE, &format!("duration_ms,capacity_kbps\n{rows}"), 6.0), 3e6);
    assert_eq!(bytes(BARE, "duration_s,rate_mbps\n3,8\n0,99\n1,16\n0,99", 8.0), 10e6);
    for header in ["", "interval_ms,capacity_kbps\n", "duration,capacity\n"] {
        let text = format!("{header}{rows}");
        assert_eq!(bytes(&advised(&refusal(BARE, &text).message), &text, 6.0), 3e6, "{header}");
    }
    let flattened = profile("{ file = '0', columns = ['time_ms', 'rate_kbps'] }", rows);
    assert!(flattened.warnings.concat().contains("2 of the 3 rows of t.csv last no time"));
}

#[test]
fn a_line_is_advised_only_if_the_file_can_be_read_with_it() {
    let days = refusal(BARE, "time,rate_mbps\n45365.4166666667,4\n45365.4166782407,2");
    assert!(!days.message.contains("trace = "), "{days}");
    let message = refusal(BARE, "0,4\n1,2\n2,oops").message;
    assert!(!message.contains("trace = ") && message.contains("on line 3 \"oops\""), "{message}");
}

#[test]
fn a_unit_beside_a_number_is_read() {
    let skipped = "{ file = '0', columns = ['time_s', 'rate_mbps', 'skip'] }";
    for (key, text) in [
        (skipped, "0,4,Mbits/sec\n1,800,Kbits/sec"),
        (skipped, "0 4 Mbits/sec\n1 800 Kbits/sec"),
        (skipped, "0,4,\n1,800,Kbits/sec"),
        (skipped, "0,4Mbit/s,a\n1000ms,100 kB/s,b"),
        (BARE, "time_s,rate,unit\n0,4,Mbits/sec\n1,800,Kbits/sec"),
        (BARE, "time,rate\n0s,4 Mbps\n1s,800 kbps"),
    ] {
        assert_eq!(bytes(key, text, 2.0), 600_000.0, "{text}");
    }
    for text in ["0,4,Mbits/sec\n1,800,KBps", "0,4,Mbits/sec\n1,800,", "0,4,a\n1,800 ms,b"] {
        assert_eq!(refusal(skipped, text).place.line, Some(2), "{text}");
    }
}

#[test]
fn dates_and_times_of_day_count_from_the_first_row() {
    for [first, second] in [
        ["2024-03-01T10:00:00Z", "2024-03-01T10:00:02Z"],
        ["2024-03-01 10:00:00", "2024-03-01 10:00:02"],
        ["10:00:00.5", "10:00:02.5"],
        ["2020.02.13_13.03.24", "2020.02.13_13.03.26"],
        ["23:59:59", "00:00:01"],
        ["29-Feb-2024 23:59:59", "01-Mar-2024 00:00:01"],
        ["2024-02-29T23:59:59", "2024-03-01T00:00:01"],
        ["2024-03-31T01:59:59+01:00", "2024-03-31T03:00:01+02:00"],
        ["31.01.2024 23:59:59", "01.02.2024 00:00:01"],
        ["1/31/2024 11:59:59 PM", "2/1/2024 12:00:01 AM"],
    ] {
        for mark in [",", " ", "\t", ";"] {
            let rows = format!("{first}{mark}4\n{second}{mark}8.0");
            assert_eq!(bytes(TIME_AND_RATE, &rows, 3.0), 2e6, "{rows}");
            assert_eq!(bytes(BARE, &format!("timestamp{mark}rate_mbps\n{rows}"), 3.0), 2e6, "{rows}");
            let message = refusal(BARE, &rows).message;
            assert!(message.starts_with("the file does not name its columns"), "{message}");
            assert_eq!(bytes(&advised(&message), &rows, 3.0), 2e6, "{rows}");
        }
    }
    for (rows, cause) in [
        ("01/02/2024 23:59:59,4\n02/02/2024 00:00:01,8", "ambiguous date"),
        ("2023-02-28 10:00:00,4\n2023-02-29 10:00:00,8", "a date that does not exist"),
        ("10:00:05,4\n10:00:04,8", "never decrease"),
        ("10:00:05,4\n7,8", "not written like"),
    ] {
        let error = refusal(TIME_AND_RATE, rows);
        assert!(error.place.line == Some(2) && error.message.contains(cause), "{error}");
    }
    let one_day = profile(TIME_AND_RATE, "01/02/2024 10:00:00,4\n01/02/2024 10:00:01,8");
    assert!(one_day.warnings.concat().contains("is ambiguous"));
}

#[test]
fn a_row_of_units_and_a_header_over_two_lines_are_read() {
    for header in [
        "time,rate\nms,kbit/s",
        "time,rate\n[ms],[kbit/s]",
        "time_ms,rate\n,(kbps)",
        "time_ms,rate_kbps\n,-",
        "\"time\n(ms)\",\"rate\n(kbit/s)\"",
        "time_ms,\"Rate\nkbps\"",
    ] {
        assert_eq!(bytes(BARE, &format!("{header}\n0,4000\n1000,800"), 2.0), 600_000.0, "{header}");
        let lines = header.lines().count();
        assert_eq!(refusal(BARE, &format!("{header}\n0,4000\n1000,x")).place.line, Some(lines + 2));
    }
    assert_eq!(profile(BARE, "time,rate,loss\ns,Mbps,%\n0,4,1").forward.phases[0].loss, Loss::Random(0.01));
    assert!(refusal(BARE, "time_s,rate_mbps\ns,kbps\n0,4").message.contains("is not the unit"));
}

#[test]
fn alpha_rtc_s_and_sabre_s_json_is_read_in_their_units() {
    let alpha_rtc = r#"{"type": "video", "downlink": {}, "uplink": {"trace_pattern": [
        {"duration": 500, "capacity": 800, "rtt": 80, "jitter": 0},
        {"duration": 1500, "capacity": 4000, "loss": 0.1}]}}"#;
    let sabre = r#"[{"duration_ms": 500, "bandwidth_kbps": 800, "latency_ms": 80},
        {"duration_ms": 1500, "bandwidth_kbps": 4000, "latency_ms": 80}]"#;
    for text in [alpha_rtc, sabre] {
        assert_eq!(bytes(BARE, text, 2.0), 800_000.0);
        assert_eq!(profile(BARE, text).reverse.conditions(ms(600.0)).delay, ms(40.0));
    }
    let link = profile(BARE, alpha_rtc).forward;
    assert_eq!([0.0, 600.0].map(|time| link.conditions(ms(time)).loss), [Loss::NONE, Loss::Random(0.1)]);
    assert!(refusal(BARE, r#"[{"duration_ms": 5}]"#).message.contains("period 1 of this trace in Sabre's JSON"));
}

#[test]
fn rattan_s_defaults_and_compound_times_are_those_of_netem_trace() {
    let trace = r#"{"RepeatedBwPatternConfig": {"count": 0, "pattern": [
        {"StaticBwConfig": {"bw": "8Mbps"}},
        {"StaticBwConfig": {"bw": "800kbps", "duration": "1m30s"}},
        {"StaticBwConfig": {"bw": null, "duration": "2s"}}]}}"#;
    assert_eq!(bytes(BARE, trace, 93.0), 1e6 + 9e6 + 3e6);
    let slip = profile(BARE, r#"{"StaticBwConfig": {"bw": "8Mbps", "duraton": "5s"}}"#);
    assert!(slip.warnings.concat().contains("\"duraton\""));
}

#[test]
fn the_columns_of_a_wide_log_are_picked_by_name() {
    let others: String = (0..22).map(|index| format!("field{index},")).collect();
    let filler = "-,".repeat(22);
    let log = format!(
        "Timestamp,Speed,{others}DL_bitrate,UL_bitrate\n\
         2020.02.13_13.03.24,50,{filler}4000,80\n2020.02.13_13.03.25,51,{filler}800,160\n"
    );
    let line = advised(&refusal(BARE, &log).message);
    assert_eq!(line, r#"{ file = "0", columns = { "Timestamp" = "time", "DL_bitrate" = "rate_kbps" } }"#);
    assert_eq!(bytes(&line, &log, 2.0), 600_000.0);
    assert_eq!(profile(&line, &log).warnings, [""; 0]);
    assert_eq!(bytes(&line.replace("DL", "UL"), &log, 2.0), 30_000.0);
    assert!(refusal(&line.replace("DL_bitrate", "DL_bitrat"), &log).message.contains("did you mean \"DL_bitrate\""));
}

#[test]
fn a_header_may_have_exactly_200_lines_above_it() {
    for line in ["a remark\n", "# a remark\n", "\n"] {
        let text = |above: usize| format!("{}time_s,rate_mbps\n0,4\n1,0.8", line.repeat(above));
        assert_eq!(bytes(BARE, &text(200), 2.0), 600_000.0);
        let error = refusal(BARE, &text(201));
        assert!(error.place.line == Some(202) && error.message.contains("over the limit of 200"), "{error}");
    }
}

#[test]
fn a_huge_row_and_huge_json_are_refused_at_once() {
    let cells = "1,".repeat(4_000_000);
    for (text, limit) in
        [(cells.clone(), "limit of 100000 bytes"), (format!("[[{cells}1]]"), "limit of 3000000 values")]
    {
        let error = read("trace = '0'; rtt = '20ms'", &[&text]).map(|_| ()).unwrap_err();
        assert!(error.message.contains(limit), "{error}");
    }
}

#[test]
fn rates_that_pass_for_mahimahi_s_times_get_a_warning() {
    let rates = "2000\n4000\n6000\n8000";
    for text in [rates.to_owned(), format!("# in kbit/s\n{rates}")] {
        let warning = profile(BARE, &text).warnings.concat();
        assert_eq!(bytes(&advised(&warning), &text, 4.0), 2.5e6, "{warning}");
    }
    assert!(profile(BARE, "# Mbps\n1\n2\n3").warnings.concat().contains("[\"rate_Mbps\"]"));
    assert_eq!(profile(BARE, "# a bit of a bus ride\n1\n2\n3").warnings, [""; 0]);
    let slow = profile("{ file = '0', columns = ['time_ms'] }", rates);
    assert!(slow.forward.trace.is_some() && slow.warnings.iter().all(|warning| !warning.contains("Mahimahi")));
}

#[test]
fn jitter_and_the_buffer_follow_their_columns() {
    let link = profile(BARE, "time_s,rate_mbps,jitter_ms,buffer_packets\n0,12,0,5\n1,12,4,20");
    assert_eq!(link.warnings, [""; 0]);
    let at = |link: &Direction, time| (link.conditions(ms(time)).jitter, link.conditions(ms(time)).buffer);
    assert_eq!(at(&link.forward, 0.0), (Jitter::None, Limit::Packets(5)));
    assert_eq!(at(&link.reverse, 1000.0), (Jitter::Uniform(ms(4.0)), Limit::Packets(20)));
    // Of each burst, one packet is sent at once and a buffer's worth waits.
    let mut offers = steady(50, 0.0, 0, Ecn::NotEct);
    offers.extend([(ms(1500.0), 1500, 0, Ecn::NotEct); 50]);
    let times = run(&link.forward, offers, 1).times_ms();
    assert_eq!((&times[..6], times.len()), (&[11.0, 12.0, 13.0, 14.0, 15.0, 16.0][..], 6 + 21));
    assert!(times[6..].iter().any(|time| time.fract() != 0.0));
    let in_bytes = profile(BARE, "time_s,rate_mbps,buffer_kB\n0,12,30\n1,12,60");
    assert_eq!(in_bytes.forward.conditions(ms(1000.0)).buffer, Limit::Bytes(60_000));
}

#[test]
fn the_bytes_of_each_row_make_a_rate_and_an_empty_column_is_left_out() {
    assert_eq!(bytes(BARE, "time_s,bytes\n0,500000\n2,100000\n2,50000", 4.0), 650_000.0);
    assert_eq!(bytes(BARE, "time_s,bytes,rate_mbps\n0,1,8", 1.0), 1e6);
    assert!(profile(BARE, "t_s,bytes\n0,1e6\n1,2e6\n2,3e6\n3,4e6\n4,5e6").warnings.concat().contains("running total"));
    let link = profile(BARE, "time_s,rate_mbps,rtt_ms\n0,4,\n1,8,");
    assert_eq!(link.warnings, ["the column \"rtt_ms\" of t.csv is empty in every row, and is left out"]);
    assert_eq!(link.forward.phases[0].delay, ms(10.0));
}

/// One row of a trace whose rows all last `length_ms`.
struct Row {
    start_ms: u64,
    length_ms: u64,
    kbps: u64,
}

/// `rows` in each form that is read, with the `trace` key for it.
fn every_form(rows: &[Row]) -> Vec<(String, String)> {
    let lines = |write: &dyn Fn(&Row) -> String, mark: &str| rows.iter().map(write).collect::<Vec<_>>().join(mark);
    let table =
        |header: &str, write: &dyn Fn(&Row) -> String| (BARE.to_owned(), format!("{header}\n{}", lines(write, "\n")));
    let json = |start: &str, write: &dyn Fn(&Row) -> String, end: &str| {
        (BARE.to_owned(), [start, &lines(write, ","), end].concat())
    };
    // The clock starts two seconds before a new year.
    let clock = |row: &Row| {
        let millis = (86_398_000 + row.start_ms) % 86_400_000;
        format!("{:02}:{:02}:{:02}.{:03}", millis / 3_600_000, millis / 60_000 % 60, millis / 1000 % 60, millis % 1000)
    };
    let date = |row: &Row| if row.start_ms < 2000 { "2023-12-31" } else { "2024-01-01" };
    let slots = |row: &Row| {
        let count = row.kbps * row.length_ms / 12_000;
        format!("{}\n", row.start_ms + row.length_ms).repeat(count as usize)
    };
    let picked = "{ file = '0', columns = { when = 'time_ms', down = 'rate_kbps' } }";
    let stepped = format!("{{ file = '0', columns = ['rate_kbps'], step = '{}ms' }}", rows[0].length_ms);
    vec![
        table("time_ms,rate_kbps", &|row| format!("{},{}", row.start_ms, row.kbps)),
        table("duration_ms\tcapacity_bps", &|row| format!("{}\t{}000", row.length_ms, row.kbps)),
        table("time;rate\nms;Mbit/s", &|row| format!("{};{},{:03}0", row.start_ms, row.kbps / 1000, row.kbps % 1000)),
        table("time_ms,bytes", &|row| format!("{},{}", row.start_ms, row.kbps * row.length_ms / 8)),
        table("bytes,duration_ms", &|row| format!("{},{}", row.kbps * row.length_ms / 8, row.length_ms)),
        table("time,rate,unit", &|row| format!("{},{},Kbits/sec", clock(row), row.kbps)),
        table("timestamp rate", &|row| format!("{} {} {}kbit", date(row), clock(row), row.kbps)),
        table("\"Time\",\"Rate\n(kbit/s)\"", &|row| format!("{}T{}Z,{}", date(row), clock(row), row.kbps)),
        (picked.to_owned(), table("up,down,when", &|row| format!("7,{},{}", row.kbps, row.start_ms)).1),
        (stepped, lines(&|row| row.kbps.to_string(), "\n")),
        (BARE.to_owned(), lines(&slots, "")),
        json("[", &|row| format!(r#"{{"duration_ms":{},"bandwidth_kbps":{}}}"#, row.length_ms, row.kbps), "]"),
        json(
            r#"{"uplink":{"trace_pattern":["#,
            &|row| format!(r#"{{"duration":{},"capacity":{}}}"#, row.length_ms, row.kbps),
            "]}}",
        ),
        json(
            r#"{"RepeatedBwPatternConfig":{"pattern":["#,
            &|row| format!(r#"{{"StaticBwConfig":{{"duration":"{}ms","bw":"{}kbps"}}}}"#, row.length_ms, row.kbps),
            "]}}",
        ),
    ]
}

#[test]
fn a_trace_has_the_same_capacity_in_every_form() {
    let mut random = Pcg64Mcg::seed_from_u64(5);
    for _ in 0..fuzz_rounds() / 100 {
        let length_ms = 100 * random.random_range(1..=15);
        let mut rows = Vec::new();
        for index in 0..random.random_range(2..12) {
            // Mahimahi's format needs a whole number of packets in each row.
            rows.push(Row { start_ms: index * length_ms, length_ms, kbps: 120 * random.random_range(1..30) });
        }
        let through = random.random_range(1..3 * rows.len());
        let expected: u64 = rows.iter().cycle().take(through).map(|row| row.kbps * length_ms / 8).sum();
        for (key, text) in every_form(&rows) {
            let capacity =
                profile(&key, &text).forward.capacity(Duration::ZERO, ms((through as u64 * length_ms) as f64));
            assert!((capacity.unwrap() - expected as f64).abs() < 0.5, "{capacity:?} for {expected}: {text}");
        }
    }
}
