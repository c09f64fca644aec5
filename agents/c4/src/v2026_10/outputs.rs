//! Setting the window, the pacing rate and the quantum.

use super::arithmetic::{ONE, micros, part, volume};
use super::state::State;
use super::variables::{C4, FIRST_WINDOW, Outputs};

/// The least pacing rate in Initial, once an acknowledgement has come.
const LEAST_START_RATE: u64 = 131_072;
/// The quantum is this many 1,024ths of a second at the pacing rate.
const QUANTUM_TIME: u64 = 4;
const MAX_QUANTUM: u64 = 65_536;

impl C4 {
    pub(super) fn set_outputs(&mut self) {
        let pacing_rate = part(self.alpha, self.rate);
        let is_known = self.rate > 0 && self.max_rtt > 0;
        let window = if is_known { volume(pacing_rate, self.max_rtt) } else { FIRST_WINDOW };
        self.outputs = Outputs { window, pacing_rate, quantum: 0 };
        match self.state {
            State::Initial => self.speed_up_start(),
            State::Resuming => {
                self.outputs.window = self.resume.window;
                self.outputs.pacing_rate = self.resume.rate;
            }
            State::Recovery | State::Cruising => self.add_margin(),
            State::Probing | State::Pushing => {
                self.add_margin();
                self.add_a_packet();
            }
        }
        let quantum = part(QUANTUM_TIME, self.outputs.pacing_rate);
        self.outputs.quantum = quantum.min(MAX_QUANTUM).max(2 * self.stack.packet_size);
    }

    /// Initial has its own window, and a peak rate above the pacing rate pulls both outputs up.
    fn speed_up_start(&mut self) {
        let outputs = &mut self.outputs;
        // Before there is a rate, the start window is the first window, which the stack may have chosen.
        outputs.window = if self.rate == 0 { self.start.window } else { outputs.window.max(self.start.window) };
        if self.start.count == 0 {
            return;
        }
        outputs.pacing_rate = outputs.pacing_rate.max(LEAST_START_RATE);
        let peak_rate = self.stack.peak_rate;
        if peak_rate > outputs.pacing_rate {
            outputs.pacing_rate = outputs.pacing_rate.midpoint(peak_rate);
            outputs.window = outputs.window.max(volume(peak_rate, self.stack.smoothed_rtt) / 2);
        }
    }

    /// Allows for error in the max RTT.
    fn add_margin(&mut self) {
        let margin = micros(self.constants.limits.max_margin).min(self.max_rtt / 4);
        self.outputs.window = self.outputs.window.saturating_add(volume(self.outputs.pacing_rate, margin));
    }

    /// Makes a probe or a push add at least one packet to the window.
    fn add_a_packet(&mut self) {
        let extra = volume(part(self.alpha - ONE, self.rate), self.max_rtt);
        self.outputs.window = self.outputs.window.saturating_add(self.stack.packet_size.saturating_sub(extra));
    }
}
