//! What a controller hears, against what a path in virtual time really did.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use agents::controller::{Ack, Codepoint, Controller, Handshake, Loss, ProbeTimeout, Sent, SpuriousLoss};
use agents::controllers::control::Control;
use agents::transports::quic::{QuicFlow, QuicSettings};
use agents::transports::{DatagramFlow, Side, ecn};
use agents::workloads::download::Download;
use agents::workloads::{AnyWorkload, Supply};

const MTU: u16 = 1472;
const MS: Duration = Duration::from_millis(1);
/// Packets from this one on meet the test's fate, so that the handshake is over.
const FIRST: usize = 20;

#[derive(Default)]
struct Heard {
    handshakes: Vec<Handshake>,
    probe_timeouts: Vec<ProbeTimeout>,
    sent: Vec<Sent>,
    acks: Vec<Ack>,
    losses: Vec<Loss>,
    spurious: Vec<SpuriousLoss>,
}

#[derive(Clone)]
struct Listener {
    heard: Arc<Mutex<Heard>>,
    window: u64,
    pacing_rate: Option<f64>,
    pauses_ecn: bool,
    /// The packets of each burst, if it sends in bursts.
    burst: Option<u64>,
    holds_back: bool,
}

impl Controller for Listener {
    fn on_handshake(&mut self, handshake: &Handshake) {
        let mut heard = self.heard.lock().unwrap();
        assert!(heard.sent.is_empty());
        heard.handshakes.push(*handshake);
    }

    fn on_probe_timeout(&mut self, timeout: &ProbeTimeout) {
        self.heard.lock().unwrap().probe_timeouts.push(*timeout);
    }

    fn sends_in_bursts(&self) -> bool {
        self.burst.is_some()
    }

    fn is_holding_back(&self) -> bool {
        self.holds_back
    }

    fn on_sent(&mut self, sent: &Sent) {
        self.heard.lock().unwrap().sent.push(*sent);
    }

    fn on_ack(&mut self, ack: &Ack) {
        self.heard.lock().unwrap().acks.push(ack.clone());
    }

    fn on_loss(&mut self, loss: &Loss) {
        self.heard.lock().unwrap().losses.push(loss.clone());
    }

    fn on_spurious_loss(&mut self, spurious: &SpuriousLoss) {
        self.heard.lock().unwrap().spurious.push(spurious.clone());
    }

    fn window(&self) -> u64 {
        self.window
    }

    fn pacing_rate(&self) -> Option<f64> {
        self.pacing_rate
    }

    fn quantum(&self) -> Option<u64> {
        Some(self.burst.unwrap_or(0) * u64::from(MTU))
    }

    fn ecn(&self) -> Codepoint {
        let paused = self.pauses_ecn && (100..200).contains(&self.heard.lock().unwrap().sent.len());
        if paused { Codepoint::NotEct } else { Codepoint::Ect1 }
    }
}

enum Fate {
    Arrives,
    Marked,
    /// By so many microseconds.
    Late(u64),
    Lost,
}

/// A packet in each millisecond, with room for all.
fn steady() -> Listener {
    Listener {
        heard: Arc::default(),
        pauses_ecn: false,
        burst: None,
        holds_back: false,
        window: 1_000_000,
        pacing_rate: Some(1000.0 * f64::from(MTU)),
    }
}

fn settings(supply: Supply) -> QuicSettings {
    let mut settings = QuicSettings::new(AnyWorkload::Download(Download::new(None, supply)), MTU);
    settings.ecn = true;
    settings
}

/// Two seconds on a path of 10 ms each way. `fate` gets a side and the count of its datagrams.
fn run(
    settings: QuicSettings,
    listener: Listener,
    fate: impl Fn(Side, usize) -> Fate,
) -> anyhow::Result<(QuicFlow, Heard)> {
    let heard = listener.heard.clone();
    let mut flow =
        QuicFlow::with_control(settings, Box::new(move |_| Ok(Control::Controller(Box::new(listener.clone())))))?;
    let mut path = BTreeMap::new();
    let mut counts = [0; 2];
    let mut now = Duration::ZERO;
    while now < 2000 * MS {
        if let Some(entry) = path.first_entry().filter(|entry| matches!(entry.key(), (due, _, _) if *due <= now)) {
            let ((_, from, _), (codepoint, datagram)): ((_, usize, _), (u8, Vec<u8>)) = entry.remove_entry();
            flow.receive(now, Side::BOTH[1 - from], codepoint, datagram[..].into())?;
        }
        for side in Side::BOTH {
            let mut buffer = Vec::new();
            let count = &mut counts[side as usize];
            while let Some(sent) = flow.poll_transmit(now, side, 1, &mut buffer)? {
                *count += 1;
                let datagram = std::mem::take(&mut buffer);
                let met = if *count < FIRST { Fate::Arrives } else { fate(side, *count) };
                let (delay, codepoint) = match met {
                    Fate::Arrives => (10 * MS, sent.ecn),
                    Fate::Marked => (10 * MS, ecn::CE),
                    Fate::Late(micros) => (10 * MS + Duration::from_micros(micros), sent.ecn),
                    Fate::Lost => continue,
                };
                path.insert((now + delay, side as usize, *count), (codepoint, datagram));
            }
        }
        let arrival = path.keys().next().map(|key| key.0);
        now = arrival.into_iter().chain(Side::BOTH.map(|side| flow.deadline(side))).min().unwrap().max(now);
    }
    Ok((flow, std::mem::take(&mut heard.lock().unwrap())))
}

/// The ACKs after `time`. There must be some, or a check of each would prove nothing.
#[track_caller]
fn acks_after(heard: &Heard, time: Duration) -> Vec<&Ack> {
    let acks: Vec<&Ack> = heard.acks.iter().filter(|ack| ack.now > time).collect();
    assert!(!acks.is_empty(), "there is no ACK after {time:?}");
    acks
}

#[test]
fn the_pacer_and_the_sampler_give_the_rate_that_was_asked_for() {
    let (_, heard) = run(settings(Supply::default()), steady(), |_, _| Fate::Arrives).unwrap();
    assert!(heard.sent.len() > 1900);
    assert!(heard.sent[FIRST..].windows(2).all(|pair| (pair[1].now - pair[0].now).abs_diff(MS) < MS / 1000));
    for ack in acks_after(&heard, 200 * MS) {
        assert!((ack.delivery_rate / 1_472_000.0 - 1.0).abs() < 1e-3, "{ack:?}");
        assert_eq!((ack.rtt, ack.min_rtt, ack.app_limited), (20 * MS, 20 * MS, false));
        assert_eq!(ack.bytes, 1472 * ack.packets.len() as u64);
    }
}

#[test]
fn every_mark_is_heard_once_though_two_acks_in_three_are_lost() {
    let fate = |side, count| match side {
        Side::Sender if count < 1020 && count % 4 != 0 => Fate::Marked,
        Side::Receiver if count % 3 != 0 => Fate::Lost,
        _ => Fate::Arrives,
    };
    let (mut flow, heard) = run(settings(Supply::default()), steady(), fate).unwrap();
    assert_eq!((heard.acks.iter().map(|ack| ack.ce_packets).sum(), flow.measure().ce_marks), (750, Some(750)));
    assert!(heard.acks.iter().any(|ack| ack.ce_packets == 3) && heard.losses.is_empty());
    assert!(heard.acks.len() > FIRST);
    assert!(heard.acks[FIRST..].iter().all(|ack| ack.ce_packets + ack.ect_packets == ack.packets.len() as u64));
}

#[test]
fn a_late_packet_is_a_spurious_loss_and_a_dropped_one_is_not() {
    let fate = |side, count| match (side, count) {
        (Side::Sender, 100) => Fate::Late(15_000),
        (Side::Sender, 500) => Fate::Lost,
        _ => Fate::Arrives,
    };
    let (mut flow, heard) = run(settings(Supply::default()), steady(), fate).unwrap();
    let ([late, dropped], [spurious]) = (&heard.losses[..], &heard.spurious[..]) else { panic!("{:?}", heard.losses) };
    assert_eq!((&spurious.numbers[..], spurious.all), (&[late.number][..], true));
    // Nine eighths of the RTT are over before three later packets have been acknowledged.
    assert!((dropped.now - dropped.sent_at).abs_diff(45 * MS / 2) < MS / 1000 && !dropped.with_ack);
    assert_eq!((dropped.bytes, dropped.persistent), (1472, false));
    assert!(heard.sent.iter().any(|sent| (sent.number, sent.now) == (dropped.number, dropped.sent_at)));
    assert_eq!((flow.measure().lost_packets, flow.measure().spurious_losses), (Some(2), Some(1)));
}

#[test]
fn a_slow_application_limits_its_samples_and_its_acks_say_how_long_they_were_held() {
    let (_, heard) = run(settings(Supply { rate: Some(10e3), on_off: None }), steady(), |_, _| Fate::Arrives).unwrap();
    let acks = acks_after(&heard, 300 * MS);
    assert!(acks.len() > 5 && acks.iter().any(|ack| ack.ack_delay > 20 * MS));
    for ack in acks {
        // The delay is told in steps of 8 us.
        assert!(ack.app_limited && (ack.rtt - ack.ack_delay - 20 * MS).as_micros() < 8, "{ack:?}");
    }
}

#[test]
fn ack_frequency_sets_the_packets_of_an_ack() {
    for packets in [1, 10] {
        let mut settings = settings(Supply::default());
        settings.ack_frequency = Some(packets);
        let (_, heard) = run(settings, steady(), |_, _| Fate::Arrives).unwrap();
        // noq skips a number now and then, and the receiver reports such a gap at once.
        let gaps = heard.sent.windows(2).filter(|pair| pair[1].number > pair[0].number + 1).count();
        assert!(heard.acks.len() > FIRST);
        let others = heard.acks[FIRST..].iter().filter(|ack| ack.packets.len() != packets as usize).count();
        assert!(others <= gaps && gaps < 20, "{others} other ACKs, and {gaps} gaps");
    }
}

#[test]
fn a_controller_that_cannot_be_obeyed_is_an_error_and_not_a_silent_flow() {
    for (listener, cause) in [
        (Listener { window: 1471, ..steady() }, "its window is 1471 bytes"),
        (Listener { pacing_rate: Some(f64::NAN), ..steady() }, "its pacing rate is NaN"),
        (Listener { pacing_rate: Some(0.0), ..steady() }, "its pacing rate is 0"),
    ] {
        let error = run(settings(Supply::default()), listener, |_, _| Fate::Arrives).err().unwrap();
        assert!(format!("{error:#}").contains(cause), "{error:#}");
    }
}

/// The ACK that shows the gap is the first to, and the very next fills it.
#[test]
fn every_packet_that_is_only_just_too_late_is_a_spurious_loss() {
    let mut settings = settings(Supply::default());
    settings.packet_threshold = Some(1);
    let fate = |side, count| {
        if side == Side::Sender && count % 100 == 0 && count <= 1000 { Fate::Late(1500) } else { Fate::Arrives }
    };
    let (_, heard) = run(settings, steady(), fate).unwrap();
    assert_eq!((heard.losses.len(), heard.spurious.iter().filter(|spurious| spurious.all).count()), (10, 10));
}

#[test]
fn a_controller_can_leave_ecn_and_come_back() {
    let (_, heard) =
        run(settings(Supply::default()), Listener { pauses_ecn: true, ..steady() }, |_, _| Fate::Arrives).unwrap();
    let unmarkable: i64 = heard.acks.iter().map(|ack| ack.packets.len() as i64 - ack.ect_packets as i64).sum();
    // The counts also have the few packets that asked for no ACK, or left during the handshake.
    assert!((97..=100).contains(&unmarkable), "{unmarkable}");
}

#[test]
fn the_handshake_gives_its_rtt_once_before_any_packet() {
    let (_, heard) = run(settings(Supply::default()), steady(), |_, _| Fate::Arrives).unwrap();
    let [handshake] = heard.handshakes[..] else { panic!("{:?}", heard.handshakes) };
    assert_eq!((handshake.now, handshake.rtt), (30 * MS, Some(20 * MS)));
    assert!(heard.probe_timeouts.is_empty());
}

#[test]
fn each_probe_timeout_is_heard_once_and_waits_twice_as_long_as_the_last() {
    // A window of twenty packets is lost, and so are the two probes of each of three timeouts.
    let fate =
        |side, count| if side == Side::Sender && (100..126).contains(&count) { Fate::Lost } else { Fate::Arrives };
    let listener = Listener { window: 20 * u64::from(MTU), ..steady() };
    let (_, heard) = run(settings(Supply::default()), listener, fate).unwrap();
    let timeouts = &heard.probe_timeouts;
    assert_eq!(timeouts.iter().map(|timeout| timeout.count).collect::<Vec<_>>(), [1, 2, 3, 4]);
    assert_eq!(timeouts[3].now - timeouts[2].now, 2 * (timeouts[2].now - timeouts[1].now));
    assert!(!heard.losses.is_empty());
    assert!(heard.losses.iter().all(|loss| loss.now > timeouts[3].now));
}

#[test]
fn a_packet_says_whether_the_window_the_application_or_neither_limited_it() {
    let limits = |supply, listener| {
        let (_, heard) = run(settings(supply), listener, |_, _| Fate::Arrives).unwrap();
        let late = &heard.sent[100..];
        assert!(!late.is_empty());
        [late.iter().any(|sent| sent.window_limited), late.iter().any(|sent| sent.app_limited)]
    };
    let small_window = Listener { window: 10 * u64::from(MTU), ..steady() };
    let slow = Supply { rate: Some(200_000.0), on_off: None };
    assert_eq!(limits(Supply::default(), steady()), [false, false]);
    assert_eq!(limits(Supply::default(), small_window), [true, false]);
    assert_eq!(limits(slow, steady()), [false, true]);
    assert_eq!(limits(Supply::default(), Listener { holds_back: true, ..steady() }), [false, true]);
}

#[test]
fn a_sender_that_the_receiver_holds_back_is_not_application_limited() {
    let mut settings = settings(Supply::default());
    settings.receive_window = Some(10_000);
    let (_, heard) = run(settings, steady(), |_, _| Fate::Arrives).unwrap();
    assert!((101..1000).contains(&heard.sent.len()));
    assert!(heard.sent[100..].iter().all(|sent| !sent.app_limited));
}

#[test]
fn a_rate_sample_has_the_flight_and_the_losses_since_its_packet_left() {
    let fate = |side, count| if side == Side::Sender && count == 500 { Fate::Lost } else { Fate::Arrives };
    let (_, heard) = run(settings(Supply::default()), steady(), fate).unwrap();
    let [loss] = &heard.losses[..] else { panic!("{:?}", heard.losses) };
    let sent = |number| heard.sent.iter().find(|sent| sent.number == number).unwrap();
    let packet = loss.packets[0];
    assert_eq!((packet.sent_at, packet.tx_in_flight), (sent(packet.number).now, sent(packet.number).flight));
    assert_eq!(packet.lost, 1472);

    // A timer declares this loss, between two ACKs. The sample of the second has it.
    assert!(!loss.with_ack);
    let first_to_follow = heard.acks.iter().find(|ack| ack.now >= loss.now).unwrap();
    // A packet that left at the very moment of the loss may have left before or after it.
    let mut acks = acks_after(&heard, 200 * MS);
    acks.retain(|ack| ack.sent_at != loss.now);
    assert!(acks.iter().any(|ack| ack.now < packet.sent_at));
    for ack in acks {
        let sample = ack.rate_sample;
        let spans_loss = ack.sent_at < loss.now && loss.now <= ack.now;
        assert_eq!(sample.tx_in_flight, sent(ack.number).flight);
        assert_eq!(sample.lost, if spans_loss { 1472 } else { 0 });
        assert_eq!(sample.newly_lost, if ack.now == first_to_follow.now { 1472 } else { 0 });
        if ack.now < packet.sent_at {
            assert!((sample.delivery_rate.unwrap() / 1_472_000.0 - 1.0).abs() < 1e-3, "{sample:?}");
        }
    }
}

#[test]
fn bursts_leave_whole_and_keep_the_rate() {
    let listener = Listener { burst: Some(4), ..steady() };
    let (_, heard) = run(settings(Supply::default()), listener, |_, _| Fate::Arrives).unwrap();
    let bursts: Vec<&[Sent]> = heard.sent.chunk_by(|a, b| a.now == b.now).skip(10).collect();
    assert!(bursts.len() > 470 && bursts.iter().all(|burst| burst.len() == 4));
    assert!(bursts.windows(2).all(|pair| (pair[1][0].now - pair[0][0].now).abs_diff(4 * MS) < MS / 1000));
}
