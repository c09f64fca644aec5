//! Each way in which the authors' implementation can differ from a plain reading of the draft.

use crate::config::Variant;

macro_rules! rules {
    ($($(#[$doc:meta])* $rule:ident $name:literal,)*) => {
        /// One behaviour of picoquic at commit 07ef7cb3, which can be switched on or off alone.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Rule {
            $($(#[$doc])* $rule,)*
        }

        impl Rule {
            /// Every rule.
            pub const ALL: &[Self] = &[$(Self::$rule),*];

            /// The rule's name in a file of settings.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$rule => $name,)*
                }
            }
        }
    };
}

rules! {
    /// 3.1: a rate is measured over no less than the time since the ACK at which its count began.
    AckInterval "ack_interval",
    /// 3.1: the bytes acknowledged leave out the AEAD tag. It is for the stack to follow this rule.
    WithoutTag "without_tag",
    /// After the first packets, one ACK comes in a quarter of the RTT or in 10 ms.
    /// It is for the stack to follow this rule.
    SparseAcks "sparse_acks",
    /// 3.2: RTT samples leave out the peer's ACK delay.
    WithoutAckDelay "without_ack_delay",
    /// 3.2: the running min RTT falls with each sample, and not only as an era ends.
    MinRttEverySample "min_rtt_every_sample",
    /// 3.2: the end of a push leaves both RTTs alone.
    PushKeepsRtts "push_keeps_rtts",
    /// 4.3: Recovery and Pushing, like any other era, last until every packet up to their first is
    /// acknowledged or lost.
    EraWaitsForGaps "era_waits_for_gaps",
    /// 4: a flow counts as application limited unless its rate rose or it delivered over a BDP, and a push waits for
    /// a busy sender. Without this rule, it counts as limited unless the window or the pacer held it back.
    LimitedByDelivery "limited_by_delivery",
    /// 4.1: the first window is 15,360 bytes.
    LargerFirstWindow "larger_first_window",
    /// 4.2: a peak delivery rate above the pacing rate pulls pacing and window up.
    FasterStart "faster_start",
    /// 4.2: each era in a row without an increase divides the window's growth by 8.
    DampedGrowth "damped_growth",
    /// 4.2: only a rise of over a quarter counts as an increase.
    GrowthOfAQuarter "growth_of_a_quarter",
    /// 4.2: loss ends Initial after 20 ACKs, and not 20 packets.
    InitialCountsAcks "initial_counts_acks",
    /// 4.2: marks end Initial only together with excess delay.
    MarksNeedDelay "marks_need_delay",
    /// 4.2: the recovery after Initial starts uncongested, even if a signal caused it.
    UncongestedAfterInitial "uncongested_after_initial",
    /// 4.2.1: Initial is re-entered with the current window, or at once with that of 4.1 if it is larger.
    ReenterWithWindow "reenter_with_window",
    /// Careful resume moves the window for the RTT sample as well as for the ACK, and stops pacing
    /// at the remembered rate once the window has passed the remembered one.
    ResumeTwice "resume_twice",
    /// 4.3: the marks and the delay of the ACK that ends an era belong to that era.
    SignalsBeforeEraEnd "signals_before_era_end",
    /// 4.3: the first signal during recovery lowers alpha to 7/8 and restarts the era.
    DeeperRecovery "deeper_recovery",
    /// 4.3: recovery ignores losses of packets sent before it, and clears the loss rate as it ends.
    ForgetLosses "forget_losses",
    /// 4.3: an ECN signal during recovery counts as excess marks for the push before it.
    LateMarksCount "late_marks_count",
    /// 4.3: the probe level is judged after every recovery, and not only after a push.
    JudgeEveryRecovery "judge_every_recovery",
    /// 4.3: a push that fails without marks leads to level 1 even from level 0.
    FailedPushToLevelOne "failed_push_to_level_one",
    /// 4.3: a push of over a sixteenth can succeed although it met delay or loss.
    LargePushDespiteCongestion "large_push_despite_congestion",
    /// 4.3: a push that fails while application limited leaves the probe level alone.
    IgnoreLimitedPush "ignore_limited_push",
    /// 4.3.1: high jitter restarts Initial after any era, but only on slow paths with long RTTs.
    JitterRestartWhenSlow "jitter_restart_when_slow",
    /// 4.4: congestion does not restart the count of eras before the next push.
    CountdownSurvives "countdown_survives",
    /// 4.5: a push adds at least one packet to the window.
    PushAPacket "push_a_packet",
    /// 4.5: in Cruising, a signal cuts the rate even if its packet was sent in a push.
    PushedPacketsCut "pushed_packets_cut",
    /// 5: the sensitivity, the thresholds, the betas and `ecn_alpha` are whole 1,024ths.
    Whole1024ths "whole_1024ths",
    /// 5.1: the sensitivity at 1 MB/s is 0.94, not 0.92.
    HigherKnee "higher_knee",
    /// 5.2: outside Initial, delay counts only while pushing, and in the recovery after a push or after Initial.
    DelayOnlyWhenProbing "delay_only_when_probing",
    /// 5.3: the loss rate changes only with a loss, and decays by the gap in numbers since the last.
    LossDecaysByGap "loss_decays_by_gap",
    /// 5.4: `ecn_alpha` changes only when the CE count rises or an era starts, and signals only at a rise.
    MarksInBatches "marks_in_batches",
    /// 5.4: `ecn_alpha` jumps to a share of a half or more only if that is higher.
    MarksOnlyJumpUp "marks_only_jump_up",
    /// 5.5.1: loss has a beta of (1 + sensitivity)/8, and shrinks the nominal max RTT by as much.
    LossShrinksRtt "loss_shrinks_rtt",
    /// 4.2: the two eras without an increase, after which delay or marks end Initial, leave out those that were
    /// application limited.
    SignalsSkipLimitedEras "signals_skip_limited_eras",
}

impl Rule {
    /// The bit that stands for this rule in [`Rules`].
    const fn bit(self) -> u64 {
        1 << self as u8
    }
}

/// The rules that are switched on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rules(u64);

impl Rules {
    /// The text of the draft, with the authors' reading where it is silent or ambiguous.
    pub const DRAFT: Self = Self(0)
        .with(Rule::WithoutTag, true)
        .with(Rule::WithoutAckDelay, true)
        .with(Rule::LimitedByDelivery, true)
        .with(Rule::ResumeTwice, true)
        .with(Rule::SignalsBeforeEraEnd, true)
        .with(Rule::LateMarksCount, true)
        .with(Rule::JudgeEveryRecovery, true);
    /// Every rule, which is the behaviour of picoquic at commit 07ef7cb3.
    pub const PICOQUIC: Self = Self((1 << Rule::ALL.len()) - 1);

    /// Whether `rule` is on.
    pub const fn has(self, rule: Rule) -> bool {
        self.0 & rule.bit() != 0
    }

    /// These rules, with `rule` switched on or off.
    #[must_use]
    pub const fn with(self, rule: Rule, on: bool) -> Self {
        if on { Self(self.0 | rule.bit()) } else { Self(self.0 & !rule.bit()) }
    }
}

impl From<Variant> for Rules {
    /// A rule that has no field in a `Variant` is set as in [`Rules::DRAFT`] or [`Rules::PICOQUIC`], whichever the
    /// variant is nearer to.
    fn from(variant: Variant) -> Self {
        let switches = [
            (Rule::FasterStart, variant.faster_start),
            (Rule::DampedGrowth, variant.damped_growth),
            (Rule::DelayOnlyWhenProbing, variant.delay_only_when_probing),
            (Rule::LossShrinksRtt, variant.loss_shrinks_rtt),
            (Rule::DeeperRecovery, variant.deeper_recovery),
            (Rule::ForgetLosses, variant.forget_losses),
            (Rule::JitterRestartWhenSlow, variant.jitter_restart_when_slow),
            (Rule::HigherKnee, variant.higher_knee),
            (Rule::PushAPacket, variant.push_a_packet),
            (Rule::IgnoreLimitedPush, variant.ignore_limited_push),
            (Rule::LateMarksCount, variant.late_marks_count),
        ];
        let distance = |rules: Self| switches.iter().filter(|&&(rule, on)| rules.has(rule) != on).count();
        let nearer = if distance(Self::PICOQUIC) < distance(Self::DRAFT) { Self::PICOQUIC } else { Self::DRAFT };
        switches.into_iter().fold(nearer, |rules, (rule, on)| rules.with(rule, on))
    }
}
