//! ProbeRTT, and the restart from idle (sections 5.3.4 and 5.4).

use std::time::Duration;

use crate::controller::Ack;

use super::state::State;
use super::variables::Bbr3;
use crate::controllers::bbr::probe_rtt::ProbeRtt;

impl Bbr3 {
    /// `CheckProbeRTT`.
    pub(super) fn check_probe_rtt(&mut self, ack: &Ack, probe_rtt_expired: bool) {
        if self.state != State::ProbeRtt && probe_rtt_expired && !self.idle_restart {
            self.enter(State::ProbeRtt, "timer");
            self.save_cwnd();
            self.probe_rtt = ProbeRtt::default();
            self.probe.is_stopping = true;
            self.round.restart(self.delivered);
        }
        if self.state == State::ProbeRtt && self.probe_rtt.on_ack(ack, self.probe_rtt_cwnd(), &mut self.round) {
            self.exit_probe_rtt(ack.now);
        }
        self.idle_restart = false;
    }

    /// The end of `CheckProbeRTTDone`, and `ExitProbeRTT`.
    fn exit_probe_rtt(&mut self, now: Duration) {
        self.min_rtt.schedule_next_probe_rtt(now);
        self.restore_cwnd();
        self.reset_short_term_model();
        if self.full_bw_reached {
            self.start_probe_bw_down(now, "timer");
            self.start_probe_bw_cruise("timer");
        } else {
            self.enter(State::Startup, "timer");
        }
    }

    /// `HandleRestartFromIdle`.
    pub(super) fn handle_restart_from_idle(&mut self, now: Duration) {
        self.idle_restart = true;
        self.aggregation.restart_interval(now);
        if self.state.is_probe_bw() {
            self.pacing_rate.set(1.0, self.bw(), self.full_bw_reached);
        } else if self.state == State::ProbeRtt && self.probe_rtt.has_lasted(now) {
            self.exit_probe_rtt(now);
        }
    }
}
