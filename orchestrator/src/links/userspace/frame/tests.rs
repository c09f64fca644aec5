use rand::{RngExt, SeedableRng};

use super::*;

/// A TCP super-packet of 2,500 bytes in segments of 1,000, with FIN, PSH and CWR set.
fn super_packet() -> Vec<u8> {
    let vnet =
        [&[1, 0x81][..], &54u16.to_ne_bytes(), &1000u16.to_ne_bytes(), &34u16.to_ne_bytes(), &16u16.to_ne_bytes()]
            .concat();
    let ip = [0x45, 0x02, 0x09, 0xec, 0, 7, 0x40, 0, 64, 6, 0, 0, 198, 18, 0, 1, 198, 18, 0, 2];
    // The checksum field has the sum of the addresses, the protocol and the length of 2,520.
    let tcp = [0x11, 0x5b, 0x80, 0, 0xff, 0xff, 0xff, 0, 0, 0, 0, 1, 0x50, 0x99, 1, 0, 0x96, 0x06, 0, 0];
    [&vnet[..], &[0; 14], &ip, &tcp, &[1; 1000], &[2; 1000], &[3; 500]].concat()
}

/// The headers and the payload that `count` segments of a frame, from `first` on, have as a frame of their own.
fn cut(bytes: &[u8], first: u16, count: u16, ecn: Ecn) -> Option<(Vec<u8>, Vec<u8>)> {
    let frame = Rc::new(Frame::take(&mut bytes.to_vec(), bytes.len(), Duration::ZERO, &Pool::default())?);
    let packet = |index| Packet { length: 0, ecn, flow: 0, payload: Segment { frame: frame.clone(), index } };
    let mut run = Run::new(packet(first.min(frame.segments() - 1)), HostId::from_index(0), Duration::ZERO);
    for index in first + 1..(first + count).min(frame.segments()) {
        assert!(run.extend(&packet(index), Duration::ZERO));
    }
    run.seal();
    let [head, payload] = run.pieces();
    Some((head.to_vec(), payload.to_vec()))
}

#[test]
fn a_middle_segment_gets_its_own_length_number_flags_mark_and_checksums() {
    let (head, payload) = cut(&super_packet(), 1, 1, Ecn::Ce).unwrap();
    assert_eq!((head[1], payload), (0, vec![2; 1000]));
    assert_eq!(
        head[IP..IP + 20],
        [0x45, 0x03, 0x04, 0x10, 0, 8, 0x40, 0, 64, 6, 0xaa, 0xb5, 198, 18, 0, 1, 198, 18, 0, 2]
    );
    // The sequence number has wrapped, and of the flags only ACK is left.
    assert_eq!(
        head[IP + 20..],
        [0x11, 0x5b, 0x80, 0, 0, 0, 0x02, 0xe8, 0, 0, 0, 1, 0x50, 0x10, 1, 0, 0x90, 0x2a, 0, 0]
    );
}

#[test]
fn a_run_to_the_end_stays_offloaded_and_keeps_fin() {
    let (head, payload) = cut(&super_packet(), 1, 2, Ecn::Ect0).unwrap();
    assert_eq!((head[1], get(&head, IP + 2), head[IP + 33], payload.len()), (1, 1540, 0x19, 1500));
}

fn ipv6_plan() -> topologies::plan::Plan {
    topologies::cases::plan_of("ipv6 = true\n[bottleneck]\nrate = '1Mbit'\nrtt = '9ms'\n[[flow]]\ncc = 'c4'").unwrap()
}

/// `TESTBED_FUZZ` sets the number of rounds.
#[test]
fn mangled_headers_are_cut_or_refused_but_never_panic() {
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(1);
    let udp6 = [
        &[1, 5, 0, 0, 100, 0, 0, 0, 0, 0][..],
        &[0; 14],
        &crate::net::headers::for_udp(&ipv6_plan(), HostId::from_index(0), Ecn::Ect1, 450),
        &[0; 450],
    ]
    .concat();
    let mut accepted = 0;
    for round in 0..std::env::var("TESTBED_FUZZ").map_or(3000, |rounds| rounds.parse().unwrap()) * 20 {
        let mut bytes = if round % 2 == 0 { super_packet() } else { udp6.clone() };
        for _ in 0..random.random_range(0..5) {
            bytes[random.random_range(0..80)] = random.random();
        }
        if round % 7 == 0 {
            bytes.truncate(random.random_range(0..100));
        }
        if let Some((head, payload)) = cut(&bytes, random.random_range(0..4), random.random_range(1..4), Ecn::Ce) {
            assert_eq!(
                Headers::parse(&head[IP..]).map(|headers| headers.length),
                Some(head.len() - IP + payload.len())
            );
            accepted += 1;
        }
    }
    assert!(accepted > 1000);
}
