//! netem: one for the wire, and another for what happens to packets after it.

use std::sync::LazyLock;
use std::time::Duration;

use netem_profiles::{Direction, Jitter, Loss, Mishaps, Phase, Rate};
use statrs::distribution::{ContinuousCDF, Normal};

use super::options::{attribute, chance};
use super::{ETHERNET_HEADER, Options, shaper};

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
    (0..4096)
        .flat_map(|step| ((quantile((f64::from(step) + 0.5) / 4096.0) * 8192.0).round() as i16).to_ne_bytes())
        .collect()
}

static UNIFORM: LazyLock<Vec<u8>> = LazyLock::new(|| table(|share| 2.0 * share - 1.0));
static NORMAL: LazyLock<Vec<u8>> = LazyLock::new(|| table(|share| Normal::standard().inverse_cdf(share)));

fn impair(delay: Duration, jitter: Duration, random_loss: f64) -> Options {
    with_head(delay, jitter, [("loss", chance(random_loss)), ("", 0), ("", 0)])
}

/// `fields` are the loss, the gap and the duplicates.
fn with_head(delay: Duration, jitter: Duration, fields: [(&'static str, u32); 3]) -> Options {
    // The default limit of 1,000 packets would drop what a long, fast wire holds.
    let head = [&[("", 0), ("limit", i32::MAX as u32)][..], &fields, &[("", 0)]].concat();
    let nanos = |time: Duration| (time.as_nanos() as u64).to_ne_bytes();
    Options::new("netem").fields(None, &head).near("delay", TCA_NETEM_LATENCY64, &nanos(delay), 0).near(
        "jitter",
        TCA_NETEM_JITTER64,
        &nanos(jitter),
        0,
    )
}

/// A fixed delay, and nothing else.
pub fn delay(delay: Duration) -> Options {
    impair(delay, Duration::ZERO, 0.0)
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

/// Where work takes time, a packet may be held up on its way to netem. On a busy link all that follow would then stay as
/// late, so `catches_up` makes netem a hundredth faster than the shaper.
pub fn options(link: &Direction, phase: &Phase, catches_up: bool, seed: u64) -> Options {
    let mut options = match phase.loss {
        Loss::Random(loss) => impair(phase.delay, phase.jitter.scale(), loss),
        Loss::GilbertElliott { p, r, bad_loss, good_loss } => {
            let model = attribute(
                NETEM_LOSS_GE,
                &[p, r, 1.0 - bad_loss, good_loss].map(|each| chance(each).to_ne_bytes()).concat(),
            );
            let words = model.as_chunks().0.iter().map(|&word| u32::from_ne_bytes(word));
            let fields: Vec<_> = ["loss model", "p", "r", "bad_loss", "good_loss"].into_iter().zip(words).collect();
            impair(phase.delay, phase.jitter.scale(), 0.0).fields(Some(TCA_NETEM_LOSS), &fields)
        }
    };
    options = match phase.jitter {
        Jitter::Uniform(_) => options.unchecked(TCA_NETEM_DELAY_DIST, &UNIFORM),
        Jitter::Normal(_) => options.unchecked(TCA_NETEM_DELAY_DIST, &NORMAL),
        Jitter::None | Jitter::Wifi(_) => options,
    };
    let rate = if link.reorder && phase.jitter != Jitter::None {
        0
    } else {
        let Rate(rate) = serialization_rate(link, phase);
        shaper::bytes_a_second(Rate(rate.saturating_add(if catches_up { rate / 100 } else { 0 })))
    };
    let fields = [
        ("rate", rate.try_into().unwrap_or(u32::MAX)),
        ("overhead", (link.overhead - ETHERNET_HEADER) as u32),
        ("", 0),
        ("", 0),
    ];
    // Kernels before 6.6 ignore the seed.
    options
        .fields(Some(TCA_NETEM_RATE), &fields)
        .unchecked(TCA_NETEM_RATE64, &rate.to_ne_bytes())
        .unchecked(TCA_NETEM_PRNG_SEED, &seed.to_ne_bytes())
}

/// Adds aggregation. A later change without it leaves the slots running as they are.
pub fn with_slots(options: Options, period: Option<Duration>) -> Options {
    let Some(period) = period else { return options };
    let nanos = (period.as_nanos() as u64).to_ne_bytes();
    let halves = nanos.as_chunks().0.iter().map(|&word| ("slot", u32::from_ne_bytes(word)));
    // `tc_netem_slot`: the least and the most time, and no limit or distribution.
    let fields: Vec<_> = halves.clone().chain(halves).chain([("", 0); 6]).collect();
    options.fields(Some(TCA_NETEM_SLOT), &fields)
}

/// Duplicates, corrupts and holds back packets. It has no rate, for which duplicates would queue.
pub fn aftermath(mishaps: &Mishaps, seed: u64) -> Options {
    // What netem calls reordered is what it does not delay.
    let (held, delay) = mishaps.hold.unwrap_or_default();
    with_head(delay, Duration::ZERO, [("", 0), ("gap", 1), ("duplicate", chance(mishaps.duplicate))])
        .fields(Some(TCA_NETEM_REORDER), &[("reorder", chance(1.0 - held)), ("", 0)])
        .fields(Some(TCA_NETEM_CORRUPT), &[("corrupt", chance(mishaps.corrupt)), ("", 0)])
        .unchecked(TCA_NETEM_PRNG_SEED, &seed.to_ne_bytes())
}
