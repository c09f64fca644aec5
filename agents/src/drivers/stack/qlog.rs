//! A QUIC sender's qlog, read back as the timeline of its flow.

mod comparison;
mod delivery;
mod dialects;
mod events;
mod records;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::measuring::sample::RTT_INTERVAL;
use crate::measuring::timeline::{FlowTimeline, Reading};
use crate::measuring::warning::Warning;
pub use comparison::Seen;
use comparison::{Comparison, Units};
use delivery::Delivery;
pub use dialects::{QlogUnits, RateUnit, RttUnit};
use events::{Event, Kind, Layout, either, frames, whole};

/// The largest log that is read, and the most that is kept of one.
const MOST_READ: u64 = 8 << 30;
const MOST_KEPT: u64 = 512 << 20;
/// Longer names of states are cut.
const LONGEST_NAME: usize = 32;
/// Further states have no name.
const MOST_STATES: usize = 32;
/// RFC 9000's default. Some stacks log the field as it is on the wire, which is not a time.
const MOST_ACK_DELAY: f64 = 25.0;

/// A request for a download, with the streams that steer it, has no more bytes than this.
const MOST_REQUESTED: u64 = 500;

/// The error for a log in which the download arrives.
#[derive(Debug)]
pub struct OfReceiver;

impl std::fmt::Display for OfReceiver {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("it is the receiver's qlog, and only the sender's tells these")
    }
}

/// How a log lies on the trial's clock.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    /// When the first packet in it left.
    pub first_sent: Duration,
    /// As in [`super::StackSpec`].
    pub base_rtt: Duration,
    pub way_back: Duration,
    pub least_rtt: Duration,
    /// When the flow was stopped.
    pub until: Duration,
}

/// What a log is read by, and compared with.
#[derive(Clone, Copy, Debug)]
pub struct Setting<'a> {
    pub timing: Timing,
    pub stated: QlogUnits,
    pub seen: &'a Seen,
}

/// Reads the log at `path`, and adds to `warnings` whatever is wrong with it.
pub fn read(path: &Path, setting: Setting<'_>, warnings: &mut Vec<Warning>) -> Result<FlowTimeline> {
    let open = || {
        let file = File::open(path)?;
        let size = file.metadata()?.len();
        ensure!(size <= MOST_READ, "its {size} bytes are over the limit of {} GiB for a qlog", MOST_READ >> 30);
        Ok(BufReader::with_capacity(1 << 16, file))
    };
    read_from(open, setting, warnings)
        .with_context(|| format!("reading {}", path.file_name().unwrap_or_default().display()))
}

/// The ending that a log's name should have, and its bytes in pieces.
pub fn content(path: &Path) -> Result<(&'static str, Vec<Vec<u8>>)> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MOST_KEPT).read_to_end(&mut bytes)?;
    Ok((
        if bytes.first() == Some(&0x1e) { "sqlog" } else { "qlog" },
        bytes.chunks(1 << 20).map(<[u8]>::to_vec).collect(),
    ))
}

fn read_from<R: BufRead>(
    open: impl Fn() -> Result<R>,
    setting: Setting<'_>,
    warnings: &mut Vec<Warning>,
) -> Result<FlowTimeline> {
    let pass = |layout: Option<Layout>| -> Result<Reader> {
        let mut reader = Reader::new(setting.timing, setting.stated, layout);
        records::split(open()?, |record| reader.take(record))?;
        Ok(reader)
    };
    let mut reader = pass(None)?;
    // A JSON document may give its units only after its events.
    if reader.last_header.is_some() && reader.last_header != reader.layout {
        reader = pass(reader.last_header)?;
    }
    let units = reader.units();
    let mut timeline = reader.finish(warnings)?;
    let Timing { base_rtt, least_rtt, .. } = setting.timing;
    let comparison = Comparison { seen: setting.seen, base_rtt, least_rtt, units };
    warnings.extend(comparison.apply(&mut timeline));
    Ok(timeline)
}

struct Reader {
    timing: Timing,
    stated: QlogUnits,
    /// The one that events are read by, and the last that the log has given.
    layout: Option<Layout>,
    last_header: Option<Layout>,
    damaged: u64,
    /// On the log's clock: the latest event, and the first packet sent or else the first event.
    time: f64,
    origin: Option<(f64, Kind)>,
    delivery: Delivery,
    /// The bytes of streams and datagrams that have come the other way.
    received: u64,
    /// The packets that loss events tell of, and how many of them the events give a number.
    lost_in_events: u64,
    lost_by_number: u64,
    /// Whether the log has a running count of its losses.
    has_loss_counter: bool,
    /// The present, whose `at` is the end of the interval that is being gathered.
    now: Reading,
    /// The last that was logged, and whether it rests on a sample and is not just a default.
    smoothed_rtt: Option<Duration>,
    sampled: bool,
    acknowledged: bool,
    states: Vec<&'static str>,
    timeline: FlowTimeline,
}

fn duration(milliseconds: f64) -> Duration {
    Duration::from_secs_f64(milliseconds.clamp(0.0, 1e12) / 1e3)
}

impl Reader {
    fn new(timing: Timing, stated: QlogUnits, layout: Option<Layout>) -> Self {
        Self {
            timing,
            stated,
            layout,
            last_header: None,
            damaged: 0,
            time: 0.0,
            origin: None,
            delivery: Delivery::default(),
            received: 0,
            lost_in_events: 0,
            lost_by_number: 0,
            has_loss_counter: false,
            now: Reading::default(),
            smoothed_rtt: None,
            sampled: false,
            acknowledged: false,
            states: Vec::new(),
            timeline: FlowTimeline::default(),
        }
    }

    /// The units that figures are read in: the recipe's, or else the header's, or else those that qlog specifies.
    fn units(&self) -> Units {
        let layout = self.layout.as_ref();
        let of_dialect = layout.and_then(|layout| layout.pacing_unit);
        Units {
            rtt: self.stated.rtt.or(layout.map(Layout::time_unit)).unwrap_or(RttUnit::Milliseconds),
            pacing_rate: self.stated.pacing_rate.or(of_dialect).unwrap_or(RateUnit::Bits),
            stated: self.stated,
        }
    }

    fn take(&mut self, record: &[u8]) {
        let record: Value = serde_json::from_slice(record).unwrap_or_default();
        if let Some(header) = Layout::of(&record) {
            self.layout.get_or_insert_with(|| header.clone());
            self.last_header = Some(header);
            return;
        }
        match self.layout.get_or_insert_default().event(record, self.time) {
            Some(event) => self.on_event(event),
            None => self.damaged += 1,
        }
    }

    fn on_event(&mut self, Event { time, kind, data }: Event) {
        self.time = time;
        if self.origin.is_none_or(|(_, first)| first != Kind::Sent && kind == Kind::Sent) {
            self.origin = Some((time, kind));
        }
        let at = self.timing.first_sent + duration(time - self.origin.map_or(time, |(origin, _)| origin));
        // An ACK that arrives just after the end tells of bytes that arrived before it.
        if at > self.timing.until + self.timing.base_rtt {
            self.timeline.last_event = self.timeline.last_event.max(self.timing.until);
            return;
        }
        self.timeline.last_event = self.timeline.last_event.max(at);
        if at > self.now.at {
            self.end_interval();
            self.now.at = RTT_INTERVAL * at.as_nanos().div_ceil(RTT_INTERVAL.as_nanos()) as u32;
        }
        match (kind, events::application_packet(&data)) {
            (Kind::Sent, Some(number)) => {
                let pieces = frames(&data, "stream").filter_map(events::stream_piece).collect();
                self.delivery.on_sent(number, pieces, events::datagram_bytes(&data));
            }
            (Kind::Received, number) => {
                let pieces = frames(&data, "stream").filter_map(events::stream_piece);
                self.received =
                    pieces.fold(self.received, |sum, (_, bytes)| sum.saturating_add(bytes.end - bytes.start));
                self.received = self.received.saturating_add(events::datagram_bytes(&data));
                for frame in events::ack_frames(&data) {
                    self.acknowledged = true;
                    if number.is_some() {
                        self.on_ack(at, frame);
                    }
                }
            }
            (Kind::Lost, number) => {
                self.lost_in_events = self.lost_in_events.saturating_add(events::lost_in_event(&data));
                self.now.lost_packets = self.now.lost_packets.max(self.lost_in_events);
                self.lost_by_number += u64::from(events::has_packet_number(&data));
                if let Some(number) = number {
                    self.delivery.on_lost(number);
                }
            }
            (Kind::Metrics, _) => self.on_metrics(&data),
            (Kind::State, _) => self.now.state = self.name_state(data["new"].as_str().unwrap_or_default()),
            _ => {}
        }
    }

    fn on_ack(&mut self, at: Duration, frame: &Value) {
        let mut has_more_data = false;
        for range in events::acked_ranges(frame) {
            has_more_data |= self.delivery.on_acked(range);
        }
        self.now.spurious_losses = self.delivery.spurious_losses;
        self.now.ce_marks = self.now.ce_marks.max(whole(either(frame, &["ce", "ecn_ce"])));
        self.now.rtt = if self.sampled { self.smoothed_rtt } else { None };
        // Behind a hole that only the log has, nothing would ever be in order again.
        let bytes = if self.damaged > 0 { self.delivery.arrived } else { self.delivery.in_order };
        let held = self.layout.as_ref().and_then(|layout| layout.milliseconds(&frame["ack_delay"])).unwrap_or(0.0);
        let way_back = self.timing.way_back + duration(if held <= MOST_ACK_DELAY { held } else { 0.0 });
        let (last, known) = self.timeline.delivered.last().copied().unwrap_or_default();
        let arrival = at.saturating_sub(way_back).max(last);
        if bytes > known {
            // One entry for each millisecond is enough.
            self.timeline.delivered.pop_if(|(last, _)| last.as_millis() == arrival.as_millis());
            self.timeline.delivered.push((arrival, bytes));
        }
        if has_more_data {
            self.timeline.last_data = Some(arrival);
        }
    }

    fn on_metrics(&mut self, data: &Value) {
        let units = self.units();
        let time = |key| {
            let time = events::number(&data[key]).filter(|&time| time > 0.0)?;
            Some(duration(time * units.rtt.milliseconds()))
        };
        let smoothed = time("smoothed_rtt");
        let least = [time("latest_rtt"), time("min_rtt")].into_iter().flatten().min();
        let changed = smoothed.zip(self.smoothed_rtt).is_some_and(|(now, before)| now != before);
        self.sampled |= smoothed.is_some() && (self.acknowledged || changed);
        self.smoothed_rtt = smoothed.or(self.smoothed_rtt);
        let now = &mut self.now;
        if self.sampled {
            now.rtt_min = now.rtt_min.into_iter().chain(least).min();
            // Stacks that log every value each time say nothing new between ACKs.
            let is_news = changed || now.rtt.is_some() || !self.delivery.has_acks();
            now.rtt = if is_news { self.smoothed_rtt } else { None };
        }
        now.cwnd = whole(either(data, &["congestion_window", "cwnd"])).or(now.cwnd);
        now.flight = whole(&data["bytes_in_flight"]).or(now.flight);
        if let Some(rate) = events::number(&data["pacing_rate"]) {
            now.pacing_rate = Some(rate * units.pacing_rate.bytes_a_second());
        }
        if let Some(lost) = events::lost_in_all(data) {
            now.lost_packets = now.lost_packets.max(lost);
            self.has_loss_counter = true;
        }
    }

    fn name_state(&mut self, name: &str) -> Option<&'static str> {
        let name: String = name.chars().filter(|c| !c.is_control()).take(LONGEST_NAME).collect();
        if !self.states.contains(&name.as_str()) && self.states.len() < MOST_STATES {
            self.states.push(name.clone().leak());
        }
        self.states.iter().copied().find(|known| *known == name)
    }

    fn end_interval(&mut self) {
        if !self.now.at.is_zero() {
            self.timeline.readings.push(self.now);
        }
        self.now.rtt = None;
    }

    fn finish(mut self, warnings: &mut Vec<Warning>) -> Result<FlowTimeline> {
        ensure!(self.origin.is_some(), "it has no qlog events, in JSON or JSON-SEQ");
        ensure!(self.received <= self.delivery.offered.saturating_mul(2).max(MOST_REQUESTED), OfReceiver);
        self.end_interval();
        if self.damaged > 0 {
            warnings.push(Warning::QlogDamaged { records: self.damaged });
        }
        if !self.sampled {
            warnings.push(Warning::QlogWithoutRtt);
        }
        let follows_packets = self.delivery.has_acks();
        let counts_losses =
            self.now.lost_packets > 0 || self.has_loss_counter || (follows_packets && !self.delivery.shows_loss());
        let names_each_loss = self.lost_by_number >= self.now.lost_packets;
        Ok(FlowTimeline {
            knows_losses: counts_losses,
            knows_spurious_losses: counts_losses && follows_packets && names_each_loss,
            offered: self.delivery.offered.saturating_sub(self.delivery.lost_datagram_bytes()),
            ..self.timeline
        })
    }
}
