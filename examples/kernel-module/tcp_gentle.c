// SPDX-License-Identifier: GPL-2.0-only OR MIT
/* Reno, which also backs off when the queue grows. */

#include <linux/module.h>
#include <net/tcp.h>

static unsigned int beta = 80;
module_param(beta, uint, 0444);
MODULE_PARM_DESC(beta, "the percentage of the window that is left after congestion");

static unsigned int target_ms = 20;
module_param(target_ms, uint, 0444);
MODULE_PARM_DESC(target_ms, "the queueing delay that counts as congestion");

struct gentle {
	u32 queue_us;
	/* Data up to this sequence number left before the last reduction. */
	u32 reduced_until;
};

static void gentle_init(struct sock *sk)
{
	struct gentle *ca = inet_csk_ca(sk);

	ca->queue_us = 0;
	ca->reduced_until = tcp_sk(sk)->snd_nxt;
}

static u32 gentle_ssthresh(struct sock *sk)
{
	return max(tcp_snd_cwnd(tcp_sk(sk)) * beta / 100, 2U);
}

static void gentle_pkts_acked(struct sock *sk, const struct ack_sample *sample)
{
	struct gentle *ca = inet_csk_ca(sk);

	if (sample->rtt_us > 0)
		ca->queue_us = max_t(s32, sample->rtt_us - tcp_min_rtt(tcp_sk(sk)), 0);
}

static void gentle_cong_avoid(struct sock *sk, u32 ack, u32 acked)
{
	struct tcp_sock *tp = tcp_sk(sk);
	struct gentle *ca = inet_csk_ca(sk);

	if (ca->queue_us <= target_ms * USEC_PER_MSEC) {
		tcp_reno_cong_avoid(sk, ack, acked);
	} else if (after(ack, ca->reduced_until)) {
		pr_info("gentle: a queue of %u us at a window of %u\n", ca->queue_us, tcp_snd_cwnd(tp));
		tp->snd_ssthresh = gentle_ssthresh(sk);
		tcp_snd_cwnd_set(tp, tp->snd_ssthresh);
		ca->reduced_until = tp->snd_nxt;
	}
}

static struct tcp_congestion_ops gentle __read_mostly = {
	.name = "gentle",
	.owner = THIS_MODULE,
	.init = gentle_init,
	.ssthresh = gentle_ssthresh,
	.pkts_acked = gentle_pkts_acked,
	.cong_avoid = gentle_cong_avoid,
	.undo_cwnd = tcp_reno_undo_cwnd,
};

static int __init gentle_register(void)
{
	BUILD_BUG_ON(sizeof(struct gentle) > ICSK_CA_PRIV_SIZE);
	return tcp_register_congestion_control(&gentle);
}

static void __exit gentle_unregister(void)
{
	tcp_unregister_congestion_control(&gentle);
}

module_init(gentle_register);
module_exit(gentle_unregister);
MODULE_DESCRIPTION("Reno with a target for the queueing delay");
MODULE_LICENSE("Dual MIT/GPL");
