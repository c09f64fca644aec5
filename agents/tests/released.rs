//! The released way to make a QUIC flow and to read its samples. Only this test uses `compat`.
#![allow(deprecated)]

use std::collections::VecDeque;
use std::time::Duration;

use agents::quic::{Algorithm, Content, Increase, QuicFlow, Spec};
use agents::workload::{Downloads, Supply};
use agents::{DatagramFlow, Event, Gauge, Side};

const ONE_WAY: Duration = Duration::from_millis(20);
const SIZE: u64 = 1_000_000;

/// A download over a path that only delays.
fn download_with(algorithm: Algorithm) -> Gauge {
    let spec = Spec {
        start: Duration::ZERO,
        algorithm,
        content: Content::Downloads(Downloads::One { size: Some(SIZE), supply: Supply::default() }),
        ecn: false,
        mtu: 1472,
        receive_window: None,
        watch_window: false,
        seed: 1,
        qlog: false,
        encrypt: false,
    };
    let mut flow = QuicFlow::new(spec).unwrap();
    let mut path: VecDeque<(Duration, Side, Vec<u8>)> = VecDeque::new();
    let mut now = Duration::ZERO;
    while !flow.is_finished() {
        if let Some((_, side, datagram)) = path.pop_front_if(|(due, ..)| *due <= now) {
            flow.receive(now, side, 0, datagram[..].into()).unwrap();
        }
        for (side, peer) in [(Side::Sender, Side::Receiver), (Side::Receiver, Side::Sender)] {
            let mut buffer = Vec::new();
            while flow.poll_transmit(now, side, 1, &mut buffer).unwrap().is_some() {
                path.push_back((now + ONE_WAY, peer, std::mem::take(&mut buffer)));
            }
        }
        let arrival = path.front().map_or(Duration::MAX, |(due, ..)| *due);
        now = arrival.min(flow.deadline(Side::Sender)).min(flow.deadline(Side::Receiver)).max(now);
    }
    flow.gauge().clone()
}

#[test]
fn c4_s_points_come_as_events() {
    let gauge = download_with(Algorithm::C4(agents::c4::Config::new(1472)));
    assert_eq!(gauge.bytes, SIZE);
    assert!(gauge.c4.is_some());
    assert!(gauge.events.iter().any(|event| matches!(event, Event::C4(_))));
    assert!(gauge.points.is_empty());
}

#[test]
fn each_of_noq_s_algorithms_completes_a_download() {
    for algorithm in [Algorithm::Cubic(Increase::Stack), Algorithm::NewReno(Increase::Stack), Algorithm::Bbr3] {
        let gauge = download_with(algorithm);
        assert_eq!(gauge.bytes, SIZE);
        assert!(gauge.cwnd.unwrap() > 100_000, "{algorithm:?} has not left its first window");
        assert!(gauge.events.iter().any(|event| matches!(event, Event::Rtt(_))));
    }
}
