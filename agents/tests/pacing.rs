//! What a QUIC flow puts on the wire, in virtual time.

use std::collections::VecDeque;
use std::time::Duration;

use agents::controller::Opening;
use agents::controllers::BUILT_IN;
use agents::controllers::control::Control;
use agents::controllers::noq::NoqAlgorithm;
use agents::controllers::setup::{FlowKeys, Inputs};
use agents::transports::quic::{QuicFlow, QuicSettings};
use agents::transports::{DatagramFlow, Side, ecn};
use agents::workloads::download::Download;
use agents::workloads::{AnyWorkload, Supply};
use netem_profiles::reader::Node;
use netem_profiles::units::Bytes;

const MTU: u16 = 1472;
const ONE_WAY: Duration = Duration::from_millis(20);

/// One datagram from the sender, and the pacing rate in force as it left.
struct Sent {
    at: Duration,
    bytes: f64,
    ecn: u8,
    pacing_rate: Option<f64>,
}

/// Makes the congestion control of a connection.
type Algorithm = fn(&Opening) -> anyhow::Result<Control>;

fn c4(opening: &Opening) -> anyhow::Result<Control> {
    let built_in = BUILT_IN.iter().find(|controller| controller.name == "c4").unwrap();
    let options = Node::parse("no options", "")?;
    let inputs = Inputs { name: "c4", keys: FlowKeys::default(), options: &options, opening };
    Ok(Control::Controller(inputs.make(built_in.make)?))
}

fn noq_bbr(opening: &Opening) -> anyhow::Result<Control> {
    Ok(Control::Noq(Box::new(NoqAlgorithm::bbr(opening)?)))
}

/// Runs a flow over 2.5 MB/s and a deep buffer, marking every `mark_every`th data packet.
fn run(algorithm: Algorithm, use_ecn: bool, mark_every: usize) -> (QuicFlow, Vec<Sent>, u64) {
    run_with(algorithm, use_ecn, mark_every, true)
}

fn run_with(algorithm: Algorithm, use_ecn: bool, mark_every: usize, encrypt: bool) -> (QuicFlow, Vec<Sent>, u64) {
    let download = Download::new(Some(Bytes(4_000_000)), Supply::default());
    let mut settings = QuicSettings::new(AnyWorkload::Download(download), MTU);
    settings.ecn = use_ecn;
    settings.seed = 1;
    settings.encrypt = encrypt;
    let mut flow = QuicFlow::with_control(settings, Box::new(algorithm)).unwrap();
    let mut toward: [VecDeque<(Duration, u8, Vec<u8>)>; 2] = Default::default();
    let mut log = Vec::new();
    let mut marks = 0;
    let mut link_free = Duration::ZERO;
    let mut now = Duration::ZERO;
    while !flow.is_finished() || !toward[0].is_empty() {
        for side in Side::BOTH {
            if let Some((_, codepoint, datagram)) = toward[side as usize].pop_front_if(|(due, ..)| *due <= now) {
                flow.receive(now, side, codepoint, datagram[..].into()).unwrap();
            }
            let mut buffer = Vec::new();
            while let Some(sent) = flow.poll_transmit(now, side, 1, &mut buffer).unwrap() {
                let mut leaves = now;
                let mut codepoint = sent.ecn;
                if side == Side::Sender {
                    log.push(Sent {
                        at: now,
                        bytes: buffer.len() as f64,
                        ecn: sent.ecn,
                        pacing_rate: flow.measure().pacing_rate,
                    });
                    link_free = link_free.max(now) + Duration::from_secs_f64(buffer.len() as f64 / 2.5e6);
                    leaves = link_free;
                    if log.len() % mark_every == 0 && log.len() < 2500 {
                        codepoint = ecn::CE;
                        marks += 1;
                    }
                }
                toward[1 - side as usize].push_back((leaves + ONE_WAY, codepoint, std::mem::take(&mut buffer)));
            }
        }
        let arrivals = toward.iter().filter_map(|queue| Some(queue.front()?.0));
        now = arrivals.chain(Side::BOTH.map(|side| flow.deadline(side))).min().unwrap().max(now);
    }
    (flow, log, marks)
}

#[test]
fn c4_never_sends_more_than_its_quantum_beyond_its_pacing_rate() {
    let (_, log, _) = run(c4, false, usize::MAX);
    let paced: Vec<(&Sent, f64)> =
        log.iter().filter(|sent| sent.bytes > 1000.0).filter_map(|sent| Some((sent, sent.pacing_rate?))).collect();
    assert!(paced.len() > 2500);
    for length in [3, 8, 11, 100] {
        for run in paced.windows(length) {
            let rate = run.iter().map(|(_, rate)| *rate).fold(0.0, f64::max);
            let quantum = (rate * 0.004).clamp(2.0 * f64::from(MTU), 65_536.0);
            let bytes: f64 = run.iter().map(|(sent, _)| sent.bytes).sum();
            let time = run[length - 1].0.at - run[0].0.at;
            assert!(
                bytes <= quantum + rate * time.as_secs_f64() + 1.0,
                "{bytes} bytes in {time:?} at {rate} B/s, from {:?}",
                run[0].0.at
            );
        }
    }
}

#[test]
fn only_c4_sends_ect1_and_only_a_flow_with_ecn_sends_ect0() {
    for (algorithm, use_ecn, expected) in [
        (c4 as Algorithm, true, ecn::ECT1),
        (c4, false, ecn::NOT_ECT),
        (noq_bbr, true, ecn::ECT0),
        (noq_bbr, false, ecn::NOT_ECT),
    ] {
        let (_, log, _) = run(algorithm, use_ecn, usize::MAX);
        assert!(log.len() > 2500);
        assert!(log.iter().all(|sent| sent.ecn == expected), "not every packet has the codepoint {expected}");
    }
}

#[test]
fn c4_hears_of_every_mark() {
    let (mut flow, _, marks) = run(c4, true, 97);
    assert_eq!((flow.measure().ce_marks, marks), (Some(25), 25));
}

#[test]
fn without_encryption_every_packet_has_the_same_time_and_size() {
    let [real, null] = [true, false]
        .map(|encrypt| run_with(c4, true, 97, encrypt).1.iter().map(|sent| (sent.at, sent.bytes)).collect::<Vec<_>>());
    assert!(real == null);
}
