//! What a controller hears, against what a path in virtual time really did.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use agents::controller::{Ack, Codepoint, Controller, Loss, Sent, SpuriousLoss};
use agents::quic::{Content, QuicFlow, Settings};
use agents::workload::{Downloads, Supply};
use agents::{DatagramFlow, Side, ecn};

const MTU: u16 = 1472;
const MS: Duration = Duration::from_millis(1);
/// Packets from this one on meet the test's fate, so that the handshake is over.
const FIRST: usize = 20;

#[derive(Default)]
struct Heard {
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
}

impl Controller for Listener {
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
        Some(0)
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
    Listener { heard: Arc::default(), pauses_ecn: false, window: 1_000_000, pacing_rate: Some(1000.0 * f64::from(MTU)) }
}

fn settings(supply: Supply) -> Settings {
    let mut settings = Settings::new(Content::Downloads(Downloads::One { size: None, supply }), MTU);
    settings.ecn = true;
    settings
}

/// Two seconds on a path of 10 ms each way. `fate` gets a side and the count of its datagrams.
fn run(
    settings: Settings,
    listener: Listener,
    fate: impl Fn(Side, usize) -> Fate,
) -> anyhow::Result<(QuicFlow, Heard)> {
    let heard = listener.heard.clone();
    let mut flow = QuicFlow::with_controller(settings, Box::new(move |_| Ok(Box::new(listener.clone()))))?;
    let (mut path, mut counts, mut now) = (BTreeMap::new(), [0; 2], Duration::ZERO);
    while now < 2000 * MS {
        if let Some(entry) = path.first_entry().filter(|entry| matches!(entry.key(), (due, _, _) if *due <= now)) {
            let ((_, from, _), (codepoint, datagram)): ((_, usize, _), (u8, Vec<u8>)) = entry.remove_entry();
            flow.receive(now, Side::BOTH[1 - from], codepoint, datagram[..].into())?;
        }
        for side in Side::BOTH {
            let (mut buffer, count) = (Vec::new(), &mut counts[side as usize]);
            while let Some(sent) = flow.poll_transmit(now, side, 1, &mut buffer)? {
                *count += 1;
                let (datagram, met) =
                    (std::mem::take(&mut buffer), if *count < FIRST { Fate::Arrives } else { fate(side, *count) });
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

#[test]
fn the_pacer_and_the_sampler_give_the_rate_that_was_asked_for() {
    let (_, heard) = run(settings(Supply::default()), steady(), |_, _| Fate::Arrives).unwrap();
    assert!(heard.sent.len() > 1900);
    assert!(heard.sent[FIRST..].windows(2).all(|pair| (pair[1].now - pair[0].now).abs_diff(MS) < MS / 1000));
    for ack in heard.acks.iter().filter(|ack| ack.now > 200 * MS) {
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
    assert_eq!((heard.acks.iter().map(|ack| ack.ce_packets).sum(), flow.gauge().ce_marks), (750, Some(750)));
    assert!(heard.acks.iter().any(|ack| ack.ce_packets == 3) && heard.losses.is_empty());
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
    assert_eq!((flow.gauge().lost_packets, flow.gauge().spurious_losses), (Some(2), Some(1)));
}

#[test]
fn a_slow_application_limits_its_samples_and_its_acks_say_how_long_they_were_held() {
    let (_, heard) = run(settings(Supply { rate: Some(10e3), on_off: None }), steady(), |_, _| Fate::Arrives).unwrap();
    let acks: Vec<&Ack> = heard.acks.iter().filter(|ack| ack.now > 300 * MS).collect();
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
