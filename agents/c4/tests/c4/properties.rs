//! Whatever a stack reports, C4 stays usable.

use std::time::Duration;

use c4::{Ack, C4, Config, Delivery, LossCause, Remembered, Rule, Rules};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::MTU;

#[test]
fn any_sequence_of_events_leaves_a_usable_window_and_rate() {
    for seed in 0..300 {
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        let time = |random: &mut Pcg64Mcg| Duration::from_nanos(random.random::<u64>() >> random.random_range(20..64));
        let remembered =
            random.random_bool(0.3).then(|| Remembered { cwnd: random.random::<u64>() >> 20, rtt: time(&mut random) });
        let share = [0.0, 0.5, 1.0][seed as usize % 3];
        let rules = Rule::ALL.iter().fold(Rules::DRAFT, |rules, &rule| rules.with(rule, random.random_bool(share)));
        let mut c4 =
            C4::with_rules(Config { remembered, rate_limited_increase: seed % 4 == 0, ..Config::new(MTU) }, rules);
        let mut sent = 0u64;
        for _ in 0..2000 {
            let number = sent.saturating_sub(random.random_range(0..8));
            let size = random.random::<u64>() >> random.random_range(24..64);
            match random.random_range(0..8) {
                0 | 1 => {
                    sent += random.random_range(0..3);
                    c4.on_sent(sent);
                }
                2 => c4.on_blocked(),
                3 => c4.on_lost(number, if size % 4 == 0 { LossCause::ProbeTimeout } else { LossCause::Gap }),
                4 => c4.on_ecn(number, size % 3, size % 5),
                _ => {
                    let rtt_sample = time(&mut random);
                    let smoothed_rtt = time(&mut random);
                    let ack = Ack {
                        number,
                        packets: size % 50,
                        bytes: size,
                        rtt_sample,
                        smoothed_rtt,
                        rate_estimate: size as f64,
                        peak_rate: size as f64 * 3.0,
                        flight_size: size,
                    };
                    if seed % 5 == 0 {
                        c4.on_ack(&ack);
                    } else {
                        let mut delivery = Delivery::default();
                        delivery.lowest_outstanding = number + size % 2;
                        delivery.bytes_acknowledged = size;
                        delivery.plain_rate_estimate = size as f64;
                        delivery.sender_busy = size % 7 > 0;
                        c4.on_rtt(number, rtt_sample, time(&mut random), smoothed_rtt);
                        c4.on_acked(number);
                        c4.on_delivery(&ack, &delivery);
                    }
                }
            }
            assert!(c4.cwnd() >= 2 * MTU, "seed {seed}: {c4:?}");
            assert!(c4.pacing_rate().is_finite() && c4.pacing_rate() > 0.0, "seed {seed}: {c4:?}");
            assert!(c4.quantum() == 0 || (2 * MTU..=65_536).contains(&c4.quantum()), "seed {seed}: {c4:?}");
        }
    }
}
