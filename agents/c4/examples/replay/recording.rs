//! A recording of the authors' controller. `tests/vectors/README.md` has the format.

use std::io::Read;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use c4::{Ack, C4, Config, Delivery, LossCause, Remembered, Rules};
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

pub fn replay(rows: &[Row], rules: Rules) -> Outcome {
    let seed = rows.iter().find(|row| row.event == Event::Seed);
    let remembered = seed.map(|row| Remembered { cwnd: row.bytes, rtt: Duration::from_micros(row.smoothed_rtt_us) });
    let mtu = rows.iter().map(|row| row.mtu).max().unwrap_or_default();
    let mut c4 = C4::with_rules(Config { remembered, ..Config::new(mtu.into()) }, rules);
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
            c4.on_ecn(row.number, row.ce_total.saturating_sub(ce), row.ect1_total.saturating_sub(ect1));
            ce = ce.max(row.ce_total);
            ect1 = ect1.max(row.ect1_total);
        }
        row.tell(&mut c4);
        if row.event == Event::Ack {
            outcome.acks += 1;
            if let Some(difference) = row.difference(&c4) {
                outcome.differences.push(difference);
            }
        }
    }
    outcome
}

impl Row {
    fn tell(&self, c4: &mut C4) {
        let rtt_sample = Duration::from_micros(self.rtt_us);
        let smoothed_rtt = Duration::from_micros(self.smoothed_rtt_us);
        match self.event {
            Event::Seed | Event::Ce => {}
            Event::Rtt => c4.on_rtt(self.number, rtt_sample, Duration::ZERO, smoothed_rtt),
            Event::Lost => c4.on_lost(self.number, LossCause::Gap),
            Event::Pto => c4.on_lost(self.number, LossCause::ProbeTimeout),
            Event::Ack => {
                let Self { number, packets, bytes, rate_estimate, peak_rate, .. } = *self;
                let flight_size = self.in_flight.saturating_add(bytes);
                let ack =
                    Ack { number, packets, bytes, rtt_sample, smoothed_rtt, rate_estimate, peak_rate, flight_size };
                let mut delivery = Delivery::default();
                delivery.lowest_outstanding = self.lowest_unacked;
                delivery.bytes_acknowledged = self.delivered_since_sent;
                delivery.plain_rate_estimate = rate_estimate;
                delivery.sender_busy = self.sender_busy == 1;
                c4.on_acked(number);
                c4.on_delivery(&ack, &delivery);
            }
        }
    }

    /// A line that names each value in which `c4` differs from this row, if there is any.
    fn difference(&self, c4: &C4) -> Option<String> {
        let mut wrong = Vec::new();
        let state = c4.state().name();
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
        compare("probe_level", f64::from(c4.probe_level()), f64::from(self.probe_level));
        compare("alpha_1024", c4.alpha() * 1024.0, self.alpha_1024);
        compare("nominal_rate", c4.nominal_rate(), self.nominal_rate);
        compare("nominal_max_rtt_us", micros(c4.nominal_max_rtt()), self.nominal_max_rtt_us);
        compare("running_min_rtt_us", micros(c4.running_min_rtt()), self.running_min_rtt_us);
        compare("ecn_alpha_1024", c4.ecn_alpha() * 1024.0, self.ecn_alpha_1024);
        compare("cwnd", c4.cwnd() as f64, self.cwnd);
        compare("pacing_rate", c4.pacing_rate(), self.pacing_rate);
        if wrong.is_empty() {
            return None;
        }
        Some(format!("line {}, at {} us: {}", self.line, self.time_us, wrong.join("; ")))
    }
}
