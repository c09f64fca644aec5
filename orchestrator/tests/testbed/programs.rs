//! What the path tells of outside programs, in the guest. The programs are Perl, which every Debian has.

use crate::harness::{BOTH_GUESTS, Engine, KERNEL, Lab, dumbbell, guest_tests};

/// Sends 200 datagrams of 1,000 bytes to a peer's port, one each 10 ms. It then closes its socket, and lingers.
const SENDER: &str = r#"use IO::Socket::IP;
my $socket = IO::Socket::IP->new(PeerHost => $ARGV[0], PeerPort => 4443, Proto => "udp");
for (1 .. 200) { $socket->send("x" x 1000); select(undef, undef, undef, 0.01); }
close $socket;
sleep 2;"#;
/// Answers a second after the last datagram, and so gets an ICMP error.
const LATE_RECEIVER: &str = r#"use IO::Socket::IP;
my $socket = IO::Socket::IP->new(LocalHost => $ARGV[0], LocalPort => 4443, Proto => "udp");
$socket->recv(my $datagram, 2000) for 1 .. 200;
sleep 1;
$socket->send("y" x 1000);"#;
const ENDLESS_RECEIVER: &str = r#"use IO::Socket::IP;
my $socket = IO::Socket::IP->new(LocalHost => $ARGV[0], LocalPort => 4443, Proto => "udp");
$socket->recv(my $datagram, 2000) while 1;"#;

/// The keys `sender` and `receiver`. `own_address` is the placeholder for the receiver's.
fn commands(receiver: &str, own_address: &str) -> String {
    format!(
        "sender = ['perl', '-e', '''{SENDER}''', '{{peer}}']\nreceiver = ['perl', '-e', '''{receiver}''', '{own_address}']\n"
    )
}

#[test]
fn a_recipe_s_transport_and_units_are_checked_at_their_lines() {
    let lab = Lab::new(Engine::Sim);
    let commands = "sender = ['true']\nreceiver = ['true', '{peer}']";
    for (keys, flow, status, words) in [
        ("transport = 'udp'", "transport = 'udp'", 0, "over UDP"),
        ("transport = 'udp'", "transport = 'quic'", 2, "the stack mine runs over udp"),
        ("transport = 'udp'\nqlog = '{qlog}'", "", 2, "only QUIC has a qlog"),
        ("qlog = '{qlog}'\nqlog_units = { rtt = 's', pacing_rate = 'bytes/s' }", "", 0, "over QUIC"),
        ("qlog = '{qlog}'\nqlog_units.rtt = 'minutes'", "", 2, "mine.toml, line 4"),
        ("qlog_units.rtt = 's'", "", 2, "this recipe has no qlog"),
    ] {
        lab.write("mine.toml", format!("{commands}\n{keys}"));
        lab.write(
            "test.toml",
            dumbbell(1.0, "rate = '1Mbit'; rtt = '20ms'", &[&format!("stack = './mine.toml'; {flow}")]),
        );
        lab.call("check test.toml").expect(status, words);
    }
}

guest_tests!(
    fn an_icmp_error_is_no_part_of_a_command_s_bytes() {
        for engine in BOTH_GUESTS {
            for ipv6 in [false, true] {
                let lab = Lab::new(engine);
                let experiment = dumbbell(6.0, "rate = '10Mbit'; rtt = '40ms'", &["name = 'a'"]);
                let out =
                    lab.run(&(experiment + &commands(LATE_RECEIVER, "{receiver}")), &format!("--set ipv6={ipv6}"));
                // The last of 200 datagrams leaves at 1.99 s, and takes 21 ms.
                out.flow("a").assert("bytes", 200e3..=200e3).assert("goodput_mbps", 0.78..0.8);
            }
        }
    }

    fn a_server_that_outlives_its_client_does_not_lengthen_the_flow() {
        let lab = Lab::new(KERNEL);
        let experiment = dumbbell(5.0, "rate = '10Mbit'; rtt = '40ms'", &["name = 'a'"]);
        let experiment = experiment + &commands(ENDLESS_RECEIVER, "{receiver}");
        // The client exits at 4 s, so the shorter trial ends before the server's 2 s of grace do.
        for duration in ["5s", "10s"] {
            let out = lab.run(&experiment, &format!("--set duration={duration}"));
            out.flow("a").assert("goodput_mbps", 0.78..0.8).assert("completion_s", 2.0..2.05);
        }
    }

    fn a_link_is_judged_only_until_the_last_byte_of_a_program_that_is_slow_to_exit() {
        for engine in BOTH_GUESTS {
            let lab = Lab::new(engine);
            lab.write("mine.toml", format!("transport = 'udp'\n{}", commands(ENDLESS_RECEIVER, "{host}")));
            let experiment = dumbbell(6.0, "rate = '1Mbit'; rtt = '40ms'", &["stack = './mine.toml'"]);
            // 1,028 bytes each 10 ms are 82% of the link, and the last 1.4% of the flow's time is propagation.
            for warmup in ["0s", "0.55s"] {
                lab.run(&experiment, &format!("--set warmup={warmup}")).link().assert("utilization", 0.79..0.823);
            }
        }
    }

    fn a_program_over_plain_udp_has_its_goodput_share_and_losses() {
        for engine in BOTH_GUESTS {
            let lab = Lab::new(engine);
            lab.write("mine.toml", format!("transport = 'udp'\n{}", commands(ENDLESS_RECEIVER, "{host}")));
            let flows = ["name = 'a'; stack = './mine.toml'; count = 2"];
            let out = lab.run(&dumbbell(6.0, "rate = '10Mbit'; rtt = '40ms'; loss = '5%'", &flows), "");
            for flow in out.table("flows") {
                assert_eq!(flow.text("transport"), "udp");
                flow.assert("lost_packets", 2.0..25.0).assert("share", 0.46..0.54).assert("delay_p50_ms", 20.0..22.0);
                let arrived = 200e3 - 1000.0 * flow.number("lost_packets");
                flow.assert("bytes", arrived..=arrived).assert("goodput_mbps", arrived * 3.9e-6..arrived * 4e-6);
            }
        }
    }
);
