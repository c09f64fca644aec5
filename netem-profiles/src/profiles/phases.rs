//! From a direction's schedule to its phases.

use std::time::Duration;

use super::buffer;
use super::schedule::Schedule;
use crate::link::direction::{Direction, Phase};
use crate::link::jitter::Jitter;
use crate::link::loss::Loss;
use crate::link_model::queue::QueueSpec;
use crate::reader::error::Result;
use crate::reader::table::Table;
use crate::units::{Rate, Time};

/// Adds a phase for each step of the direction's `own` schedule, and fits its queue to those phases.
///
/// The RTT of a BDP is the direction's delay, plus that of the `opposite` direction, plus the time for which most
/// packets are `held`. Errors point at the keys of `link`.
pub(super) fn fill(
    direction: &mut Direction,
    own: &Schedule,
    opposite: &Schedule,
    held: Duration,
    link: &Table<'_>,
    warnings: &mut Vec<String>,
) -> Result<()> {
    let working = own.steps.iter().filter_map(|(_, step)| step.rate).find(|&rate| rate != Rate::ZERO);
    // An outage keeps the buffer that the last working rate gave.
    let mut buffer_rate =
        working.ok_or_else(|| link.error("rate", "the link would never carry a packet; give it a rate above zero"))?;
    let mut slowest = buffer_rate;
    direction.period = own.period;
    for &(at, step) in &own.steps {
        let rate = step.rate.unwrap_or(Rate::ZERO);
        let delay = step.delay.unwrap_or_default();
        if rate != Rate::ZERO {
            buffer_rate = rate;
            slowest = slowest.min(rate);
        }
        let rtt = delay + opposite.delay_at(at) + held;
        let buffer = buffer::limit(direction, step.buffer, buffer_rate, rtt, warnings)
            .map_err(|message| link.error("buffer", message))?;
        let loss = step.loss.unwrap_or(Loss::NONE);
        let jitter = step.jitter.unwrap_or(Jitter::None);
        direction.phases.push(Phase { at, rate, delay, buffer, loss, jitter });
    }
    if let Some(phase) = direction.phases.iter().find(|phase| clips_jitter(phase)) {
        warnings.push(format!(
            "{} is more than the delay of {} each way. A delay cannot fall below zero, so the mean delay rises",
            phase.jitter,
            Time(phase.delay)
        ));
    }
    fit_queue(direction, slowest, link, warnings)
}

/// Whether the phase's jitter would often take its delay below zero.
fn clips_jitter(phase: &Phase) -> bool {
    !matches!(phase.jitter, Jitter::Wifi(_)) && phase.jitter.scale() > phase.delay
}

/// Settles the queue's options that depend on the direction's buffers, or on its `slowest` rate above zero.
fn fit_queue(direction: &mut Direction, slowest: Rate, link: &Table<'_>, warnings: &mut Vec<String>) -> Result<()> {
    let packet = direction.full_packet();
    if let Some(warning) = direction.queue.adapt(slowest, packet) {
        warnings.push(warning);
    }
    if let QueueSpec::Red(red) = &mut direction.queue {
        let first = direction.phases[0].buffer.bytes(packet);
        let least = direction.phases.iter().map(|phase| phase.buffer.bytes(packet)).fold(first, u64::min);
        if let Some(warning) = red.fit(first, least, packet.into()).map_err(|cause| link.error("queue", cause))? {
            warnings.push(warning);
        }
    }
    if matches!(direction.queue, QueueSpec::Cake(_)) && link.raw("buffer").is_some() {
        warnings.push("CAKE limits its memory and not its packets, so the buffer is only approximate".to_owned());
    }
    Ok(())
}
