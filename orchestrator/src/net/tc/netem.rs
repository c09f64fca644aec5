//! netem: one for the wire, and another for what happens to packets after it.

use std::sync::LazyLock;
use std::time::Duration;

use netem_profiles::link::{Direction, Impairments, Jitter, Loss, Phase};
use netem_profiles::units::Rate;
use statrs::distribution::{ContinuousCDF, Normal};

use super::options::{Field, Options, attribute, chance};
use super::shaper;

const TCA_NETEM_DELAY_DIST: u16 = 2;
const TCA_NETEM_REORDER: u16 = 3;
const TCA_NETEM_CORRUPT: u16 = 4;
const TCA_NETEM_LOSS: u16 = 5;
const TCA_NETEM_RATE: u16 = 6;
const TCA_NETEM_RATE64: u16 = 8;
const TCA_NETEM_LATENCY64: u16 = 10;
const TCA_NETEM_JITTER64: u16 = 11;
const TCA_NETEM_SLOT: u16 = 12;
const TCA_NETEM_PRNG_SEED: u16 = 14;
const NETEM_LOSS_GE: u16 = 2;

/// A distribution as netem takes it: evenly spaced quantiles, in 8,192ths of the jitter.
fn table(quantile: impl Fn(f64) -> f64) -> Vec<u8> {
    let mut bytes = Vec::new();
    for step in 0..4096 {
        let share = (f64::from(step) + 0.5) / 4096.0;
        let entry = (quantile(share) * 8192.0).round() as i16;
        bytes.extend(entry.to_ne_bytes());
    }
    bytes
}

static UNIFORM: LazyLock<Vec<u8>> = LazyLock::new(|| table(|share| 2.0 * share - 1.0));
static NORMAL: LazyLock<Vec<u8>> = LazyLock::new(|| table(|share| Normal::standard().inverse_cdf(share)));

/// The fields of `struct tc_netem_qopt` that differ between the two netems.
struct Head {
    loss: Field,
    gap: Field,
    duplicate: Field,
}

/// A netem that delays packets, and loses each with the same chance.
fn wire(delay: Duration, jitter: Duration, random_loss: f64) -> Options {
    let loss = Field::checked("loss", chance(random_loss));
    netem(delay, jitter, Head { loss, gap: Field::ZERO, duplicate: Field::ZERO })
}

/// The options that every netem has.
fn netem(delay: Duration, jitter: Duration, head: Head) -> Options {
    // The default limit of 1,000 packets would drop what a long, fast wire holds.
    let limit = Field::checked("limit", i32::MAX as u32);
    // The struct's first and last fields are the delay and the jitter, which the 64-bit attributes replace.
    Options::new("netem")
        .head(&[Field::ZERO, limit, head.loss, head.gap, head.duplicate, Field::ZERO])
        .near("delay", TCA_NETEM_LATENCY64, &nanoseconds(delay), 0)
        .near("jitter", TCA_NETEM_JITTER64, &nanoseconds(jitter), 0)
}

fn nanoseconds(time: Duration) -> [u8; 8] {
    (time.as_nanos() as u64).to_ne_bytes()
}

/// The 32-bit words of `bytes` as fields that are read back, one for each name.
fn checked_words(names: &[&'static str], bytes: &[u8]) -> Vec<Field> {
    let (words, _) = bytes.as_chunks();
    names.iter().zip(words).map(|(name, &word)| Field::checked(name, u32::from_ne_bytes(word))).collect()
}

/// A fixed delay, and nothing else.
pub fn delay(delay: Duration) -> Options {
    wire(delay, Duration::ZERO, 0.0)
}

/// The rate at which netem holds each packet for its serialization, which HTB does not.
///
/// Any rate also keeps packets in order. But at the link's own rate, those that a longer delay has
/// held back could never catch up, so where the delay varies there is no serialization.
/// Nor is there any behind a token bucket.
pub fn serialization_rate(link: &Direction, phase: &Phase) -> Rate {
    let steady = link.phases.iter().all(|other| other.jitter == Jitter::None && other.delay == phase.delay);
    if steady && phase.rate != Rate::ZERO && link.bucket().is_none() { phase.rate } else { Rate::UNLIMITED }
}

/// The netem for a phase's delay, jitter and loss.
///
/// Where work takes time, a packet may be held up on its way to netem. On a busy link all that follow would then stay
/// as late, so `catches_up` makes netem a hundredth faster than the shaper.
pub fn options(link: &Direction, phase: &Phase, catches_up: bool, seed: u64) -> Options {
    let mut options = match phase.loss {
        Loss::Random(loss) => wire(phase.delay, phase.jitter.scale(), loss),
        Loss::GilbertElliott { p, r, bad_loss, good_loss } => {
            let chances = [p, r, 1.0 - bad_loss, good_loss].map(|each| chance(each).to_ne_bytes());
            let model = attribute(NETEM_LOSS_GE, &chances.concat());
            let fields = checked_words(&["loss model", "p", "r", "bad_loss", "good_loss"], &model);
            wire(phase.delay, phase.jitter.scale(), 0.0).fields(TCA_NETEM_LOSS, &fields)
        }
    };
    options = match phase.jitter {
        Jitter::Uniform(_) => options.unchecked(TCA_NETEM_DELAY_DIST, &UNIFORM),
        Jitter::Normal(_) => options.unchecked(TCA_NETEM_DELAY_DIST, &NORMAL),
        Jitter::None | Jitter::Wifi(_) => options,
    };
    let rate = if link.reorder && phase.jitter != Jitter::None {
        // Any rate would keep packets in order.
        0
    } else {
        let Rate(rate) = serialization_rate(link, phase);
        let margin = if catches_up { rate / 100 } else { 0 };
        shaper::bytes_a_second(Rate(rate.saturating_add(margin)))
    };
    // `struct tc_netem_rate`. The qdisc's size table stands in for its overhead and its cells.
    let fields = [Field::checked("rate", rate.try_into().unwrap_or(u32::MAX)), Field::ZERO, Field::ZERO, Field::ZERO];
    // Kernels before 6.6 ignore the seed.
    options
        .fields(TCA_NETEM_RATE, &fields)
        .unchecked(TCA_NETEM_RATE64, &rate.to_ne_bytes())
        .unchecked(TCA_NETEM_PRNG_SEED, &seed.to_ne_bytes())
}

/// Adds aggregation. A later change without it leaves the slots running as they are.
pub fn with_slots(options: Options, period: Option<Duration>) -> Options {
    let Some(period) = period else { return options };
    let period = checked_words(&["slot", "slot"], &nanoseconds(period));
    // `struct tc_netem_slot`: the least and the most time, and no limit or distribution.
    options.fields(TCA_NETEM_SLOT, &[&period[..], &period, &[Field::ZERO; 6]].concat())
}

/// The netem that duplicates, corrupts and holds back packets. It has no rate, for which duplicates would queue.
pub fn after_wire(impairments: &Impairments, seed: u64) -> Options {
    let (held, delay) = impairments.hold.unwrap_or_default();
    let duplicate = Field::checked("duplicate", chance(impairments.duplicate));
    // What netem calls reordered is what it does not delay.
    let reorder = Field::checked("reorder", chance(1.0 - held));
    let corrupt = Field::checked("corrupt", chance(impairments.corrupt));
    let correlation = Field::ZERO;
    netem(delay, Duration::ZERO, Head { loss: Field::ZERO, gap: Field::checked("gap", 1), duplicate })
        .fields(TCA_NETEM_REORDER, &[reorder, correlation])
        .fields(TCA_NETEM_CORRUPT, &[corrupt, correlation])
        .unchecked(TCA_NETEM_PRNG_SEED, &seed.to_ne_bytes())
}
