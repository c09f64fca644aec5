//! How busy a program is.

use std::collections::HashMap;
use std::fs;
use std::time::Duration;

use nix::unistd::Pid;

/// More of a program's threads than this are not looked at.
const MOST_THREADS: usize = 256;

/// Programs' load is judged as the testbed's own threads' is.
const MOST_LOAD: f64 = 0.85;
/// Fewer bytes in an interval than this say nothing of what each costs.
const LEAST_BYTES: u64 = 20_000;

/// The most time that any one thread has needed in an interval.
#[derive(Clone, Copy, Debug, Default)]
pub struct Need {
    time: Duration,
    /// A thread has ended and taken its account with it, or what arrives is left over from a program that has.
    may_be_more: bool,
}

impl Need {
    pub fn greater(self, other: Self) -> Self {
        Self { time: self.time.max(other.time), may_be_more: self.may_be_more || other.may_be_more }
    }
}

/// The intervals in which a pair of programs was fully busy.
///
/// One that paces in a busy loop is so without being short of time. An interval is put down to that
/// if the flow kept its pace, and if calmer ones show that its bytes take less than all of the time.
#[derive(Debug, Default)]
pub struct Strain {
    /// The time that the busier program has needed, in all.
    pub busy: Duration,
    /// In bytes a second: the most that calm intervals show the programs could move, and the flow's last pace.
    ability: f64,
    pace: f64,
    /// The busy intervals in which it kept its pace, each with its rate; and the time of the others.
    kept_pace: Vec<(Duration, f64)>,
    fell_behind: Duration,
}

impl Strain {
    /// In a `period` the busier program `needed` so long, and so many `bytes` arrived.
    pub fn note(&mut self, period: Duration, needed: Need, bytes: u64) {
        let load = needed.time.div_duration_f64(period);
        let rate = bytes as f64 / period.as_secs_f64();
        self.busy += needed.time;
        let moved_data = bytes >= LEAST_BYTES;
        if load > MOST_LOAD {
            if !moved_data || rate < self.pace / 2.0 {
                self.fell_behind += period;
                return;
            }
            self.kept_pace.push((period, rate));
        } else if moved_data && !needed.may_be_more {
            self.ability = self.ability.max(rate * MOST_LOAD / load.max(0.05));
        }
        self.pace = rate;
    }

    /// For how long they could hardly keep up.
    pub fn saturated(&self) -> Duration {
        let beyond = self.kept_pace.iter().filter(|(_, rate)| 1.5 * rate > self.ability);
        self.fell_behind + beyond.map(|(period, _)| *period).sum::<Duration>()
    }
}

/// For each thread of a program and of all that it has started, how long it has run or waited to.
#[derive(Debug, Default)]
pub struct Load(HashMap<i32, Duration>);

impl Load {
    /// Since the last call. There is no `program` before its start or after its end.
    pub fn busiest(&mut self, program: Option<Pid>) -> Need {
        let Some(program) = program else { return Need { time: Duration::ZERO, may_be_more: !self.0.is_empty() } };
        let before = std::mem::take(&mut self.0);
        let mut processes = vec![program.as_raw()];
        while self.0.len() < MOST_THREADS
            && let Some(process) = processes.pop()
        {
            for task in fs::read_dir(format!("/proc/{process}/task")).into_iter().flatten().flatten() {
                let read = |file| fs::read_to_string(task.path().join(file)).unwrap_or_default();
                processes.extend(read("children").split_whitespace().filter_map(|child| child.parse::<i32>().ok()));
                let nanos =
                    read("schedstat").split(' ').take(2).map(|time| time.parse::<u64>().ok()).sum::<Option<u64>>();
                // A kernel without those statistics can still say how long a whole process has run.
                let (id, needed) = match (task.file_name().to_string_lossy().parse(), nanos) {
                    (Ok(thread), Some(nanos)) if nanos > 0 => (thread, Duration::from_nanos(nanos)),
                    _ => (process, processor_time(process)),
                };
                self.0.insert(id, needed);
            }
        }
        let since = |(id, needed): (&i32, &Duration)| Some(needed.saturating_sub(*before.get(id)?));
        Need {
            time: self.0.iter().filter_map(since).max().unwrap_or_default(),
            may_be_more: before.keys().any(|id| !self.0.contains_key(id)),
        }
    }
}

fn processor_time(process: i32) -> Duration {
    nix::time::clock_getcpuclockid(Pid::from_raw(process))
        .and_then(|clock| clock.now())
        .map_or(Duration::ZERO, Into::into)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Of intervals of 100 ms, each with its milliseconds of work and its kilobytes.
    fn saturated(intervals: &[(u64, u64)]) -> u128 {
        let mut strain = Strain::default();
        let ms = Duration::from_millis;
        for &(needed, kilobytes) in intervals {
            strain.note(ms(100), Need { time: ms(needed), may_be_more: false }, kilobytes * 1000);
        }
        strain.saturated().as_millis()
    }

    #[test]
    fn a_busy_interval_counts_unless_calm_ones_show_that_the_program_was_only_waiting() {
        assert_eq!(saturated(&[(100, 250), (100, 250), (15, 250)]), 0);
        assert_eq!(saturated(&[(100, 250), (100, 250)]), 200);
        assert_eq!(saturated(&[(50, 500), (100, 1000), (100, 1000)]), 200);
        assert_eq!(saturated(&[(15, 250), (100, 60), (100, 60), (100, 0)]), 300);
    }

    #[test]
    fn what_arrives_after_a_program_has_ended_shows_nothing_of_its_ability() {
        let mut strain = Strain::default();
        let mut load = Load::default();
        let period = Duration::from_millis(100);
        assert!(!load.busiest(None).may_be_more);
        load.busiest(Some(Pid::this()));
        strain.note(period, Need { time: period, may_be_more: false }, 250_000);
        strain.note(period, load.busiest(None), 250_000);
        assert_eq!(strain.saturated(), period);
    }
}
