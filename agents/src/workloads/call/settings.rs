//! The keys of an adaptive call, and the rates that follow from them.

use std::fmt;
use std::time::Duration;

use netem_profiles::reader::{Node, Result, Table, Value};
use netem_profiles::units::{Fraction, Rate, Time};
use serde::{Deserialize, Serialize};

use crate::transports::rtp::packet::{HEADER, MOST_PAYLOAD};
use crate::workloads::download::read_on_off;
use crate::workloads::pauses::Pauses;
use crate::workloads::workload::Keys;

/// Audio is 20 kbit/s, in a packet every 20 ms (RFC 8867, section 4.3).
pub const AUDIO_FPS: f64 = 50.0;
pub const AUDIO_FRAME: u16 = 50;
/// The least size of a video frame, in bytes.
pub const LEAST_FRAME: u64 = 16;
/// At a higher rate, sequence numbers would wrap before a lost packet is given up.
const MOST_RATE: Rate = Rate(200_000_000);

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Call {
    /// The range of the video encoder, in bytes a second.
    pub(crate) min_rate: f64,
    pub(crate) max_rate: f64,
    pub(super) fps: f64,
    /// `tau_v` of RFC 8593.
    pub(super) reaction: Duration,
    /// `SCALE_B` and `SCALE_t` of RFC 8593.
    pub(super) noise: f64,
    /// The share of the controller's rate that the call leaves unused.
    pub(super) headroom: f64,
    pub(super) pauses: Pauses,
    /// The share of its flow's life in which it is not paused.
    pub(super) share_on: f64,
}

impl Call {
    pub(crate) fn frame_period(&self) -> Duration {
        Duration::from_secs_f64(1.0 / self.fps)
    }

    /// All that the call sends when its `video` has this rate, if its transport adds `overhead` to each packet.
    pub(super) fn rate_with_headers(&self, video: f64, overhead: u64) -> f64 {
        video * video_factor(overhead) + self.fixed_rate(overhead)
    }

    /// The least target of the controller at which the `video` has this rate.
    pub(crate) fn target_for(&self, video: f64, overhead: u64) -> f64 {
        self.rate_with_headers(video, overhead) / (1.0 - self.headroom)
    }

    /// The inverse of [`Self::target_for`].
    pub(super) fn video_rate(&self, target: f64, overhead: u64) -> f64 {
        (target * (1.0 - self.headroom) - self.fixed_rate(overhead)) / video_factor(overhead)
    }

    /// The audio with its headers, and the headers of the half packet by which a video frame is rounded up on average.
    fn fixed_rate(&self, overhead: u64) -> f64 {
        let headers = (HEADER + overhead) as f64;
        AUDIO_FPS * (f64::from(AUDIO_FRAME) + headers) + self.fps * headers / 2.0
    }
}

/// The size of a full video packet over that of its payload.
fn video_factor(overhead: u64) -> f64 {
    1.0 + (HEADER + overhead) as f64 / MOST_PAYLOAD as f64
}

impl Keys for Call {
    const WORDS: &str = "a call";
    const KEYS: &[&str] = &["call", "on", "off"];
    const NEEDS_QUIC: bool = true;

    fn read(flow: &Table<'_>, lifetime: Duration) -> Result<Self> {
        let given = flow.raw("call").unwrap_or(flow.node);
        if matches!(given.value, Value::Bool(false)) {
            return Err(flow.error("call", "cannot be false; remove this key for a download"));
        }
        let empty = Node { value: Value::Table(Vec::new()), place: given.place.clone() };
        let node = if matches!(given.value, Value::Bool(true)) { &empty } else { given };
        let keys = ["min_rate", "max_rate", "fps", "reaction", "noise", "headroom", "pauses"];
        let table = Table::open(node, "call", &keys)?;
        let fps = table.within("fps", 5.0..=240.0)?.unwrap_or(30.0);
        let (min_rate, max_rate) = read_rates(&table, fps)?;
        let pauses = read_pauses(flow, &table)?;
        Ok(Self {
            min_rate: min_rate.0 as f64 / 8.0,
            max_rate: max_rate.0 as f64 / 8.0,
            fps,
            reaction: table.time("reaction", Duration::ZERO..=Duration::from_secs(10))?.unwrap_or(USUAL_REACTION),
            noise: table.within("noise", 0.0..=0.3)?.unwrap_or(USUAL_NOISE),
            headroom: table.within("headroom", Fraction(0.0)..=Fraction(0.5))?.map_or(0.0, |share| share.0),
            pauses,
            share_on: pauses.time_on(lifetime).div_duration_f64(lifetime),
        })
    }
}

/// The example values of RFC 8593, figure 2.
const USUAL_REACTION: Duration = Duration::from_millis(200);
const USUAL_NOISE: f64 = 0.15;

fn read_rates(call: &Table<'_>, fps: f64) -> Result<(Rate, Rate)> {
    let min_rate = call.within("min_rate", Rate::ZERO..=MOST_RATE)?.unwrap_or(Rate(150_000));
    let max_rate = call.within("max_rate", Rate::ZERO..=MOST_RATE)?.unwrap_or(Rate(1_500_000));
    let least = Rate((LEAST_FRAME as f64 * 8.0 * fps).ceil() as u64);
    for (key, rate) in [("max_rate", max_rate), ("min_rate", min_rate)] {
        if rate < least {
            let cause = format!(
                "no frame fits {rate}: a frame has at least {LEAST_FRAME} bytes, so {fps} frames a second need {least}"
            );
            return Err(call.error(key, cause));
        }
    }
    if min_rate <= max_rate {
        return Ok((min_rate, max_rate));
    }
    if call.raw("min_rate").is_some() {
        return Err(call.error("min_rate", format!("{min_rate} is above max_rate, which is {max_rate}")));
    }
    Err(call.error("max_rate", format!("{max_rate} is below min_rate, which is {min_rate} unless it is set")))
}

fn read_pauses(flow: &Table<'_>, call: &Table<'_>) -> Result<Pauses> {
    let Some((on, off)) = read_on_off(flow)? else {
        call.forbid(&["pauses"], "counts the pauses of the flow's \"on\" and \"off\"; set those too")?;
        return Ok(Pauses::NONE);
    };
    let count = call.within::<i64>("pauses", 0..=1_000_000)?.map_or(u32::MAX, |count| count as u32);
    Ok(Pauses { on, off, count })
}

impl fmt::Display for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [min_rate, max_rate] = [self.min_rate, self.max_rate].map(|rate| Rate((rate * 8.0) as u64));
        write!(f, "a call of {min_rate} to {max_rate} at {} frames a second", self.fps)?;
        if self.reaction != USUAL_REACTION {
            write!(f, ", reacting in {}", Time(self.reaction))?;
        }
        if self.noise != USUAL_NOISE {
            write!(f, ", noise {}", self.noise)?;
        }
        if self.headroom > 0.0 {
            write!(f, ", headroom {}", Fraction(self.headroom))?;
        }
        let Pauses { on, off, count } = self.pauses;
        match count {
            0 => Ok(()),
            1 => write!(f, ", paused after {} for {}", Time(on), Time(off)),
            u32::MAX => write!(f, ", {} on and {} off", Time(on), Time(off)),
            _ => write!(f, ", {} on and {} off {count} times", Time(on), Time(off)),
        }
    }
}
