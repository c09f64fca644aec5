//! A recording of the authors' controller. `tests/vectors/README.md` has the format.

use std::io::Read;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use c4::{Ack, C4, Config, Delivery, LossCause, Remembered, Rules, v2026_10};
use serde::Deserialize;

/// The authors compute in integers.
const TOLERANCE: f64 = 0.01;

#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
enum Event {
    Seed,
    Ce,
    Rtt,
    Lost,
    Pto,
    Ack,
}

/// What their controller was told, and what it held afterwards.
#[derive(Debug, Deserialize)]
pub struct Row {
    #[serde(skip)]
    line: u64,
    time_us: u64,
    event: Event,
    number: u64,
    next_number: u64,
    lowest_unacked: u64,
    packets: u64,
    bytes: u64,
    rtt_us: u64,
    smoothed_rtt_us: u64,
    rate_estimate: f64,
    peak_rate: f64,
    delivered_since_sent: u64,
    in_flight: u64,
    ect1_total: u64,
    ce_total: u64,
    sender_busy: u8,
    mtu: u16,
    state: String,
    probe_level: u8,
    alpha_1024: f64,
    nominal_rate: f64,
    nominal_max_rtt_us: f64,
    running_min_rtt_us: f64,
    ecn_alpha_1024: f64,
    cwnd: f64,
    pacing_rate: f64,
}

pub struct Outcome {
    pub acks: usize,
    /// A line for each `ack` row that differs.
    pub differences: Vec<String>,
}

pub fn read(mut source: impl Read) -> Result<Vec<Row>> {
    let mut bytes = Vec::new();
    source.read_to_end(&mut bytes)?;
    ensure!(!bytes.starts_with(&[0x1f, 0x8b]), "it is compressed; unzip it first, with gunzip");
    let mut reader = csv::ReaderBuilder::new().trim(csv::Trim::All).from_reader(&bytes[..]);
    let header = reader.headers()?.clone();
    let mut rows = Vec::new();
    for record in reader.records() {
        let record = record?;
        let line = record.position().map_or(0, csv::Position::line);
        match record.deserialize::<Row>(Some(&header)).map_err(csv::Error::into_kind) {
            Ok(row) => rows.push(Row { line, ..row }),
            Err(csv::ErrorKind::Deserialize { err, .. }) => {
                let column = err.field().and_then(|field| header.get(field as usize));
                bail!("line {line}{}: {}", column.map(|name| format!(", {name}")).unwrap_or_default(), err.kind());
            }
            Err(other) => bail!("line {line}: {other:?}"),
        }
    }
    rows.iter().find(|row| row.event == Event::Ack).context("it has no ack row")?;
    Ok(rows)
}

/// A controller that a recording can be played to.
trait Replayed {
    fn on_sent(&mut self, number: u64);

    /// The peer's counts have risen by so much, with the event of `row`.
    fn on_ecn(&mut self, row: &Row, delta_ce: u64, delta_ect1: u64);

    fn tell(&mut self, row: &Row);

    fn held(&self) -> Held;
}

/// What a controller holds.
struct Held {
    state: &'static str,
    probe_level: u8,
    alpha: f64,
    nominal_rate: f64,
    nominal_max_rtt: Duration,
    running_min_rtt: Duration,
    ecn_alpha: f64,
    cwnd: u64,
    pacing_rate: f64,
}

fn packet_size(rows: &[Row]) -> u64 {
    rows.iter().map(|row| row.mtu).max().unwrap_or_default().into()
}

/// Plays a recording to the draft's controller.
pub fn replay(rows: &[Row], rules: Rules) -> Outcome {
    let remembered = rows.iter().find(|row| row.event == Event::Seed).map(Row::remembered);
    play(rows, C4::with_rules(Config { remembered, ..Config::new(packet_size(rows)) }, rules))
}

/// Plays a recording to the controller of October 2026.
pub fn replay_2026_10(rows: &[Row], constants: v2026_10::Constants) -> Outcome {
    play(rows, v2026_10::C4::new(packet_size(rows), constants))
}

fn play(rows: &[Row], mut c4: impl Replayed) -> Outcome {
    let mut outcome = Outcome { acks: 0, differences: Vec::new() };
    let mut next_number = 0;
    let mut ce = 0;
    let mut ect1 = 0;
    for row in rows {
        // Of a run of packets, only the first and the last matter.
        if row.next_number > next_number {
            c4.on_sent(next_number);
            c4.on_sent(row.next_number - 1);
            next_number = row.next_number;
        }
        if row.ce_total > ce || row.ect1_total > ect1 {
            c4.on_ecn(row, row.ce_total.saturating_sub(ce), row.ect1_total.saturating_sub(ect1));
            ce = ce.max(row.ce_total);
            ect1 = ect1.max(row.ect1_total);
        }
        c4.tell(row);
        if row.event == Event::Ack {
            outcome.acks += 1;
            if let Some(difference) = row.difference(&c4.held()) {
                outcome.differences.push(difference);
            }
        }
    }
    outcome
}

impl Replayed for C4 {
    fn on_sent(&mut self, number: u64) {
        self.on_sent(number);
    }

    fn on_ecn(&mut self, row: &Row, delta_ce: u64, delta_ect1: u64) {
        self.on_ecn(row.number, delta_ce, delta_ect1);
    }

    fn tell(&mut self, row: &Row) {
        let ack = row.ack();
        match row.event {
            Event::Seed | Event::Ce => {}
            Event::Rtt => self.on_rtt(row.number, ack.rtt_sample, Duration::ZERO, ack.smoothed_rtt),
            Event::Lost => self.on_lost(row.number, LossCause::Gap),
            Event::Pto => self.on_lost(row.number, LossCause::ProbeTimeout),
            Event::Ack => {
                self.on_acked(row.number);
                self.on_delivery(&ack, &row.delivery());
            }
        }
    }

    fn held(&self) -> Held {
        Held {
            state: self.state().name(),
            probe_level: self.probe_level(),
            alpha: self.alpha(),
            nominal_rate: self.nominal_rate(),
            nominal_max_rtt: self.nominal_max_rtt(),
            running_min_rtt: self.running_min_rtt(),
            ecn_alpha: self.ecn_alpha(),
            cwnd: self.cwnd(),
            pacing_rate: self.pacing_rate(),
        }
    }
}

impl Replayed for v2026_10::C4 {
    fn on_sent(&mut self, number: u64) {
        self.on_sent(number);
    }

    fn on_ecn(&mut self, _: &Row, delta_ce: u64, delta_ect1: u64) {
        self.on_ecn(delta_ce, delta_ect1);
    }

    fn tell(&mut self, row: &Row) {
        let ack = row.ack();
        match row.event {
            Event::Ce | Event::Pto => {}
            Event::Seed => self.on_remembered(row.remembered(), ack.smoothed_rtt),
            Event::Rtt => self.on_rtt(ack.rtt_sample, ack.smoothed_rtt),
            Event::Lost => self.on_lost(row.number),
            Event::Ack => self.on_delivery(Duration::from_micros(row.time_us), &ack, &row.delivery()),
        }
    }

    fn held(&self) -> Held {
        Held {
            state: self.state().name(),
            probe_level: self.probe_level(),
            alpha: self.alpha(),
            nominal_rate: self.nominal_rate() as f64,
            nominal_max_rtt: self.nominal_max_rtt(),
            running_min_rtt: self.running_min_rtt().unwrap_or_default(),
            ecn_alpha: self.ecn_alpha(),
            cwnd: self.cwnd(),
            pacing_rate: self.pacing_rate().unwrap_or_default() as f64,
        }
    }
}

impl Row {
    fn remembered(&self) -> Remembered {
        Remembered { cwnd: self.bytes, rtt: Duration::from_micros(self.smoothed_rtt_us) }
    }

    fn ack(&self) -> Ack {
        Ack {
            number: self.number,
            packets: self.packets,
            bytes: self.bytes,
            rtt_sample: Duration::from_micros(self.rtt_us),
            smoothed_rtt: Duration::from_micros(self.smoothed_rtt_us),
            rate_estimate: self.rate_estimate,
            peak_rate: self.peak_rate,
            flight_size: self.in_flight.saturating_add(self.bytes),
        }
    }

    fn delivery(&self) -> Delivery {
        let mut delivery = Delivery::default();
        delivery.lowest_outstanding = self.lowest_unacked;
        delivery.bytes_acknowledged = self.delivered_since_sent;
        delivery.plain_rate_estimate = self.rate_estimate;
        delivery.sender_busy = self.sender_busy == 1;
        delivery
    }

    /// A line that names each value in which `ours` differs from this row, if there is any.
    fn difference(&self, ours: &Held) -> Option<String> {
        let mut wrong = Vec::new();
        let state = ours.state;
        if state != self.state {
            wrong.push(format!("state is {state}, not {}", self.state));
        }
        let mut compare = |name: &str, ours: f64, theirs: f64| {
            // The windows may differ by a packet.
            let slack = if name == "cwnd" { f64::from(self.mtu) } else { 0.0 };
            if (ours - theirs).abs() > slack.max(TOLERANCE * theirs) {
                wrong.push(format!("{name} is {ours:.0}, not {theirs}"));
            }
        };
        let micros = |time: Duration| time.as_secs_f64() * 1e6;
        compare("probe_level", f64::from(ours.probe_level), f64::from(self.probe_level));
        compare("alpha_1024", ours.alpha * 1024.0, self.alpha_1024);
        compare("nominal_rate", ours.nominal_rate, self.nominal_rate);
        compare("nominal_max_rtt_us", micros(ours.nominal_max_rtt), self.nominal_max_rtt_us);
        compare("running_min_rtt_us", micros(ours.running_min_rtt), self.running_min_rtt_us);
        compare("ecn_alpha_1024", ours.ecn_alpha * 1024.0, self.ecn_alpha_1024);
        compare("cwnd", ours.cwnd as f64, self.cwnd);
        compare("pacing_rate", ours.pacing_rate, self.pacing_rate);
        if wrong.is_empty() {
            return None;
        }
        Some(format!("line {}, at {} us: {}", self.line, self.time_us, wrong.join("; ")))
    }
}
