//! What a TCP algorithm says of itself through `TCP_CC_INFO`: a structure of `include/uapi/linux/inet_diag.h`.

use std::io;
use std::os::fd::AsFd;

use super::tcp_option;

/// The sizes of the structures. Vegas's and DCTCP's are equal, so only the algorithm's name tells them apart.
const VEGAS_OR_DCTCP: usize = 16;
const BBR: usize = 20;
const GOOGLES_BBR: usize = 52;
/// Linux's algorithms that fill in Vegas's structure.
const LIKE_VEGAS: [&str; 5] = ["vegas", "yeah", "westwood", "illinois", "nv"];
/// The names of the fields where the structure could be Vegas's or DCTCP's.
const WORDS: [&str; 4] = ["info_word_0", "info_word_1", "info_word_2", "info_word_3"];
/// Where Google's longer `struct tcp_bbr_info` has `bbr_phase` and `bbr_version`.
const BBR_PHASE: usize = 37;
const BBR_VERSION: usize = 39;
/// `enum tcp_bbr_phase`, from 1.
const BBR_PHASES: [&str; 7] =
    ["startup", "drain", "probe_rtt", "probe_bw_up", "probe_bw_down", "probe_bw_cruise", "probe_bw_refill"];

pub struct CcInfo(Vec<u8>);

impl CcInfo {
    /// It is empty for an algorithm that says nothing.
    pub fn read(socket: impl AsFd) -> io::Result<Self> {
        let mut buffer = [0u8; 256];
        Ok(Self(tcp_option::read(socket, libc::TCP_CC_INFO, &mut buffer)?.to_vec()))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The version, if the algorithm is BBR. A kernel with version 3 may keep version 1 beside it, which leaves the
    /// longer structure's version at zero.
    pub fn bbr_version(&self) -> Option<u8> {
        match self.0.get(BBR_VERSION) {
            Some(&version) => Some(version.max(1)),
            None if self.0.len() == BBR => Some(1),
            None => None,
        }
    }

    fn is_bbr_3(&self) -> bool {
        self.0.len() == GOOGLES_BBR && self.bbr_version() > Some(1)
    }

    /// The phase of Google's BBR, which version 1 does not give.
    pub(crate) fn bbr_phase(&self) -> Option<&'static str> {
        if !self.is_bbr_3() {
            return None;
        }
        BBR_PHASES.get(usize::from(self.0[BBR_PHASE]).checked_sub(1)?).copied()
    }

    /// The 32-bit field with this index. All ones stands for no value.
    fn word(&self, index: usize) -> Option<f64> {
        let word = u32::from_ne_bytes(*self.0.get(4 * index..)?.first_chunk()?);
        (word != u32::MAX).then_some(word.into())
    }

    /// A rate in Mbit/s, from the low and the high half of its bytes a second. A bound that is not set is huge.
    fn rate(&self, index: usize) -> Option<f64> {
        let bytes = self.word(index)? + self.word(index + 1)? * 2_f64.powi(32);
        (bytes < 1e11).then_some(bytes * 8e-6)
    }

    /// The values of `algorithm`, on a connection with segments of `mss` bytes.
    pub(crate) fn values(&self, algorithm: &str, mss: f64) -> Vec<(&'static str, f64)> {
        let scaled = |index: usize, factor: f64| self.word(index).map(|value| value * factor);
        // Vegas has the greatest signed number for an RTT that it has not yet measured.
        let rtt = |index: usize| scaled(index, 1e-3).filter(|&ms| ms > 0.0 && ms < 2e6);
        let mut values = match self.0.len() {
            VEGAS_OR_DCTCP if algorithm.contains("dctcp") => vec![("alpha", scaled(1, 1.0 / 1024.0))],
            VEGAS_OR_DCTCP if LIKE_VEGAS.contains(&algorithm) => {
                vec![("info_rtt_ms", rtt(2)), ("info_min_rtt_ms", rtt(3))]
            }
            VEGAS_OR_DCTCP => WORDS.into_iter().enumerate().map(|(index, name)| (name, self.word(index))).collect(),
            BBR | GOOGLES_BBR => vec![
                ("bw_mbps", self.rate(0)),
                ("min_rtt_ms", rtt(2)),
                ("pacing_gain", scaled(3, 1.0 / 256.0)),
                ("cwnd_gain", scaled(4, 1.0 / 256.0)),
            ],
            _ => Vec::new(),
        };
        if self.is_bbr_3() {
            values.extend([
                ("bw_hi_mbps", self.rate(5)),
                ("bw_lo_mbps", self.rate(7)),
                ("inflight_lo_bytes", scaled(10, mss)),
                ("inflight_hi_bytes", scaled(11, mss)),
                ("extra_acked_bytes", scaled(12, mss)),
            ]);
        }
        values.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_version_follows_from_the_size_of_the_information_and_its_version_byte() {
        // Nine 32-bit fields, then the mode, the phase, a spare byte and the version, then three more fields.
        let googles = |version| CcInfo([&[0xee; 36][..], &[2, 3, 0, version], &[0xff; 12]].concat());
        assert_eq!((googles(3).bbr_version(), googles(3).bbr_phase()), (Some(3), Some("probe_rtt")));
        assert_eq!((googles(0).bbr_version(), googles(0).bbr_phase()), (Some(1), None));
        assert_eq!(CcInfo(vec![0xee; 20]).bbr_version(), Some(1));
        assert_eq!(CcInfo(Vec::new()).bbr_version(), None);
    }

    #[test]
    fn sixteen_bytes_get_a_meaning_only_from_an_algorithm_that_is_known() {
        let info = CcInfo([1_u32, 512, 3000, 2000].into_iter().flat_map(u32::to_ne_bytes).collect());
        assert_eq!(info.values("dctcp", 1448.0), [("alpha", 0.5)]);
        assert_eq!(info.values("vegas", 1448.0), [("info_rtt_ms", 3.0), ("info_min_rtt_ms", 2.0)]);
        assert_eq!(info.values("mine", 1448.0)[1..3], [("info_word_1", 512.0), ("info_word_2", 3000.0)]);
    }

    #[test]
    fn bbr_s_fields_are_bytes_a_second_microseconds_and_gains_in_256ths() {
        let info = CcInfo([2_500_000_u32, 0, 40_000, 320, 512].into_iter().flat_map(u32::to_ne_bytes).collect());
        let expected = [("bw_mbps", 20.0), ("min_rtt_ms", 40.0), ("pacing_gain", 1.25), ("cwnd_gain", 2.0)];
        assert_eq!(info.values("bbr", 1448.0), expected);
    }
}
