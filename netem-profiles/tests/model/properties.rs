//! What holds for any link and any traffic.

use std::collections::HashMap;

use netem_profiles::link::Jitter;
use netem_profiles::link_model::Ecn;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::{Offer, link, ms, run};

fn random_keys(random: &mut Pcg64Mcg) -> String {
    let mut pick = |choices: &[&'static str]| *choices.choose(random).unwrap();
    [
        pick(&["rate = '300kbit'", "rate = '7Mbit'", "rate = '950Mbit'"]),
        pick(&["rtt = '1ms'", "rtt = '80ms'"]),
        pick(&["buffer = '3p'", "buffer = '2bdp'", "buffer = '90kB'"]),
        pick(&[
            "queue = 'fifo'",
            "queue = 'codel'",
            "queue = 'fq_codel'",
            "queue = { kind = 'pie', ecn = true }",
            "queue = 'dualpi2'",
        ]),
        pick(&["overhead = 0", "overhead = -28", "overhead = 38"]),
        pick(&["", "loss = '5%'", "loss = { p = '2%', r = '30%' }"]),
        pick(&[
            "",
            "jitter = '4ms'",
            "jitter = { model = 'wifi', mean = '7ms' }",
            "jitter = { model = 'normal', stddev = '2ms' }",
        ]),
        pick(&[
            "",
            "schedule = [{ at = '40ms', rate = 0 }, { at = '70ms', rate = '2Mbit', rtt = '9ms' }]; period = '130ms'",
        ]),
    ]
    .join("; ")
}

#[test]
fn a_link_conserves_packets_keeps_order_and_never_beats_its_rate() {
    for seed in 0..400 {
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        let keys = random_keys(&mut random);
        let spec = link(&keys);
        let offer = |_| {
            (
                ms(random.random_range(0.0..1500.0)),
                random.random_range(40..=1500),
                random.random_range(0..4),
                Ecn::from_bits(random.random_range(0..4)),
            )
        };
        let mut offers: Vec<Offer> = (0..1500).map(offer).collect();
        offers.sort_by_key(|offer| offer.0);
        let outcome = run(&spec, offers.clone(), seed);
        let context = format!("seed {seed}: {keys}");

        assert_eq!(
            outcome.delivered.len() as u64 + outcome.counters.drops + outcome.counters.losses,
            1500,
            "{context}"
        );
        assert!(!outcome.delivered.is_empty(), "{context}");
        let mut latest = HashMap::new();
        let mut bytes = 0.0;
        let steady_delay = spec.phases.len() == 1 && spec.phases[0].jitter == Jitter::None;
        for (index, (at, packet)) in outcome.delivered.iter().enumerate() {
            let (sent, _, _, ecn) = offers[packet.payload];
            assert!(*at >= sent + spec.least_delay(), "{context}");
            assert!(packet.ecn == ecn || (packet.ecn == Ecn::Ce && ecn != Ecn::NotEct), "{context}");
            // A queue may serve its flows or its classes out of turn, but never within one.
            let class = match spec.queue.name() {
                "fq_codel" => packet.flow,
                "dualpi2" => ecn.is_l4s().into(),
                _ => 0,
            };
            assert!(latest.insert(class, packet.payload).is_none_or(|before| before < packet.payload), "{context}");
            let size = f64::from(spec.charge(packet.length));
            bytes += size;
            assert!(bytes <= spec.capacity(ms(0.0), *at).unwrap() + 1.0, "{context}");
            if steady_delay && index > 0 {
                assert!(size <= spec.capacity(outcome.delivered[index - 1].0, *at).unwrap() + 1.0, "{context}");
            }
        }
    }
}
