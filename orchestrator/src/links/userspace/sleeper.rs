//! Waiting for the next packet to fall due.

use std::time::Duration;

use agents::drivers::Clock;
use anyhow::Result;
use nix::sys::epoll::EpollEvent;

use crate::links::session::Session;
use crate::sys::packet_socket::PacketSocket;
use crate::trial::Timing;
use crate::trial::alarm::Alarm;

/// The longest that the thread spins for one packet.
const LONGEST_SPIN: Duration = Duration::from_micros(250);

pub struct Sleeper {
    /// Wakes the thread early for a frame, or for the end of the trial.
    alarm: Alarm,
    /// Wakes the thread early only for the end of the trial. User-mode Linux has it, as frames can wait long there.
    end_alarm: Option<Alarm>,
    /// How long frames can be left unread, because none of them could be due yet.
    unwatched: Duration,
    /// Whether a sleep ends in a busy loop. In a guest it does not: timers are punctual, and spinning is very slow.
    spins: bool,
    /// The time spent spinning.
    spun: Duration,
}

impl Sleeper {
    pub fn new(session: &Session<'_>, socket: &PacketSocket) -> Result<Self> {
        let job = session.job;
        let alarm = alarm_for_end(session)?;
        let end_alarm = if job.timing == Timing::Instant { Some(alarm_for_end(session)?) } else { None };
        alarm.wake_for(socket)?;
        // Unless reading takes no time, a backlog of frames would make the next packet late.
        let mut unwatched = Duration::from_millis(if job.timing == Timing::Instant { 20 } else { 1 });
        for route in job.plan.routes() {
            unwatched = unwatched.min(job.plan.direction(route.hops[0]).least_delay());
        }
        Ok(Self { alarm, end_alarm, unwatched, spins: job.timing == Timing::Real, spun: Duration::ZERO })
    }

    /// Sleeps `until` then, whatever frames come meanwhile.
    pub fn ignore_frames(&mut self, clock: Clock, until: Duration) -> Result<()> {
        if let Some(end_alarm) = &mut self.end_alarm {
            end_alarm.wait(clock, until, &mut [EpollEvent::empty()])?;
        } else {
            self.alarm.sleep(clock, until);
        }
        Ok(())
    }

    /// How long the thread has had nothing to do, up to `now`.
    pub fn idle_until(&self, now: Duration) -> Duration {
        self.alarm.idle_until(now) + self.spun
    }

    /// Waits until the model next delivers at `due`, or until `latest`. All frames from before `read` are in the model.
    pub fn wait(&mut self, clock: Clock, read: Duration, due: Duration, latest: Duration) -> Result<()> {
        let wake = due.min(latest);
        let before = clock.now();
        // A sleep ends late, and later the longer it was. So it is cut short, and the rest is spun.
        let early = if self.spins && wake == due {
            (wake.saturating_sub(before) / 10).min(LONGEST_SPIN)
        } else {
            Duration::ZERO
        };
        if wake > read + self.unwatched {
            self.alarm.wait(clock, wake - early, &mut [EpollEvent::empty()])?;
        } else if wake > before {
            self.ignore_frames(clock, wake - early)?;
        }
        if early.is_zero() {
            return Ok(());
        }
        let left = wake.saturating_sub(clock.now());
        if left <= early {
            while clock.now() < wake {
                std::hint::spin_loop();
            }
            self.spun += left;
        }
        Ok(())
    }
}

/// An alarm that also wakes the thread when the trial is over.
fn alarm_for_end(session: &Session<'_>) -> Result<Alarm> {
    let alarm = Alarm::new(session.job)?;
    alarm.wake_for(session.over_fd())?;
    Ok(alarm)
}
