//! Sections 3.1, 6.1 and 6.2: measuring the rate, and keeping to one.

use c4::{Ack, Pacer, Sampler};

use crate::{assert_close, ms};

fn ack(sampler: &mut Sampler, now_ms: f64, numbers: std::ops::RangeInclusive<u64>) -> Ack {
    for number in numbers {
        sampler.on_acked(number);
    }
    sampler.end_ack(ms(now_ms), ms(100.0)).unwrap()
}

#[test]
fn the_estimate_is_the_bytes_acknowledged_since_the_packet_was_sent_over_its_rtt() {
    let mut sampler = Sampler::default();
    for number in 0..10 {
        sampler.on_sent(ms(0.0), number, 1000);
    }
    assert_close(ack(&mut sampler, 100.0, 0..=1).rate_estimate, 20e3);
    let second = ack(&mut sampler, 125.0, 2..=4);
    assert_close(second.rate_estimate, 40e3);
    assert_eq!(
        (second.number, second.packets, second.bytes, second.rtt_sample, second.flight_size),
        (4, 3, 3000, ms(125.0), 8000)
    );
}

#[test]
fn compressed_acks_cannot_show_more_than_the_rate_of_sending() {
    // One packet every 10 ms. The first ACK is held for 100 ms, and the rest come at once.
    let mut sampler = Sampler::default();
    for number in 0..20 {
        sampler.on_sent(ms(10.0 * number as f64), number, 1000);
    }
    ack(&mut sampler, 199.0, 0..=0);
    sampler.on_sent(ms(200.0), 20, 1000);
    assert_close(ack(&mut sampler, 210.0, 1..=20).rate_estimate, 100e3);
}

#[test]
fn a_full_link_is_never_overestimated() {
    // The link delivers two packets every 2 ms. The sender paces evenly, into a queue of 50 ms.
    let mut sampler = Sampler::default();
    let mut highest = 0.0f64;
    for now in 0..400 {
        if now >= 51 && now % 2 == 1 {
            highest =
                highest.max(ack(&mut sampler, now as f64, now - 51..=now - 50).rate_estimate * f64::from(now > 110));
        }
        sampler.on_sent(ms(now as f64 + 0.9), now, 1000);
    }
    assert_close(highest, 1e6);
}

#[test]
fn skipped_lost_and_repeated_numbers_add_no_bytes() {
    let mut sampler = Sampler::default();
    for number in [5, 6, 9] {
        sampler.on_sent(ms(0.0), number, 1000);
    }
    assert_eq!([6, 6, 7].map(|number| sampler.on_lost(number)), [true, false, false]);
    assert_eq!(ack(&mut sampler, 100.0, 0..=12).bytes, 2000);
    sampler.on_acked(9);
    assert_eq!(sampler.end_ack(ms(101.0), ms(100.0)), None);
}

#[test]
fn the_peak_rate_is_taken_over_the_longer_of_the_ack_span_and_the_send_span() {
    let mut sampler = Sampler::default();
    for (at, number) in [0.0, 0.0, 0.0, 4.0].into_iter().zip(0..) {
        sampler.on_sent(ms(at), number, 1000);
    }
    ack(&mut sampler, 100.0, 0..=0);
    assert_eq!(ack(&mut sampler, 100.5, 1..=1).peak_rate, 0.0);
    assert_close(ack(&mut sampler, 102.0, 2..=2).peak_rate, 1e6);
    // 1,000 bytes in 0.1 ms of ACKs would be 10 MB/s, but they took 4 ms to send.
    assert_close(ack(&mut sampler, 102.1, 3..=3).peak_rate, 1e6);
}

#[test]
fn the_pacer_sends_a_quantum_at_once_and_then_keeps_to_the_rate() {
    let mut pacer = Pacer::new(1e6, 4000);
    let mut now = ms(500.0);
    let mut times = Vec::new();
    while times.len() < 7 {
        pacer.update(now, 1e6, 4000);
        if pacer.allows(1000) {
            pacer.on_sent(1000);
            times.push((now - ms(500.0)).as_micros());
        } else {
            now = pacer.ready_at(1000);
        }
    }
    assert_eq!(times, [0, 0, 0, 0, 1000, 2000, 3000]);
}
