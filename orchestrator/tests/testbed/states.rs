//! The log of each controller's changes of state, with their causes.

use crate::harness::{Engine, Folder, Lab, dumbbell, texts, walk};

/// The `trigger` of each change of state in the one qlog of a folder.
fn triggers(out: &Folder) -> Vec<String> {
    let path = walk(&out.0).into_iter().find(|path| path.extension().is_some_and(|ending| ending == "sqlog")).unwrap();
    let qlog = std::fs::read_to_string(path).unwrap();
    let changes = qlog.split('\u{1e}').filter(|record| record.contains("congestion_state_updated"));
    let trigger = |record| serde_json::from_str::<serde_json::Value>(record).unwrap()["data"]["trigger"].take();
    changes.map(|record| trigger(record).as_str().unwrap().to_owned()).collect()
}

#[test]
fn the_samples_the_qlog_and_the_plot_give_the_cause_of_each_change() {
    let lab = Lab::new(Engine::Sim);
    for (keys, link, state, cause) in [
        ("cc = 'c4'", "buffer = '0.5bdp'", "recovery", "loss"),
        ("cc = 'c4'", "queue = 'dualpi2'", "recovery", "ecn"),
        ("cc = 'c4-2026-10'", "buffer = '2s'", "probing", "era_end"),
        ("cc = 'cubic'", "buffer = '1bdp'", "recovery", "loss"),
        ("cc = 'reno'; ecn = true", "queue = { kind = 'codel', ecn = true }", "cwr", "ecn"),
        ("cc = 'prague'", "queue = 'dualpi2'", "congestion_avoidance", "ecn"),
        ("cc = 'bbr'", "buffer = '2s'", "drain", "no_growth"),
        ("cc = 'bbr1'", "buffer = '2s'", "probe_bw", "drained"),
    ] {
        let link = format!("rate = '5Mbit'; rtt = '40ms'; {link}");
        let out = lab.run(&dumbbell(4.0, &link, &[&format!("name = 'a'; {keys}")]), "--qlog");
        let changes = out.samples("test", "states", "a", 0.0);
        let states = texts(&changes, "state");
        let causes = texts(&changes, "cause");
        assert_eq!((changes[0].text("previous"), causes[0]), ("", "start"), "{keys}");
        assert_eq!(texts(&changes[1..], "previous"), states[..states.len() - 1], "{keys}");
        assert!(states.iter().zip(&causes).any(|pair| pair == (&state, &cause)), "{keys}: {states:?} {causes:?}");
        assert_eq!(triggers(&out), causes, "{keys}");
        let plot = out.text(if keys == "cc = 'c4'" { "c4.svg" } else { "controller.svg" });
        assert!(plot.contains("Cause of change") && plot.contains(cause), "{keys}");
    }
}

#[test]
fn a_change_that_a_timer_brings_is_logged_before_the_next_ack() {
    let lab = Lab::new(Engine::Sim);
    let link = "rate = '5Mbit'; rtt = '40ms'; schedule = [{ at = '1s', loss = '100%' }, { at = '3s', loss = '0%' }]";
    let out = lab.run(&dumbbell(5.0, link, &["name = 'a'; cc = 'cubic'"]), "");
    let changes = out.samples("test", "states", "a", 0.0);
    changes.iter().find(|change| change.text("cause") == "timeout").unwrap().assert("time_s", 1.0..3.0);
}
