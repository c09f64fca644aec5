//! A flow's transport and algorithm.

use std::time::Duration;

use netem_profiles::document::{Node, Result, Table, Value, choose, suggest};
use netem_profiles::{Bytes, Rate};

use super::{stack, workload};
use crate::catalog::is_algorithm_name;
use crate::{Baseline, C4Variant, Catalog, Increase, Plan, QuicCc, Traffic};

pub const KEYS: &[&str] = &[
    "stack",
    "transport",
    "cc",
    "ecn",
    "receive_window",
    "increase",
    "variant",
    "c4",
    "remembered",
    "packet_threshold",
    "time_threshold",
    "ack_frequency",
    "options",
    "size",
    "rate",
    "on",
    "off",
    "arrivals",
    "media",
    "packet_size",
    "probe",
    "sender",
    "receiver",
];
const CONNECTION_KEYS: &[&str] =
    &["stack", "transport", "cc", "ecn", "receive_window", "variant", "c4", "size", "rate", "on", "off", "arrivals"];
const QUIC_KEYS: &[&str] =
    &["increase", "remembered", "media", "packet_threshold", "time_threshold", "ack_frequency", "options"];
/// These are the kernel's unless a flow says `transport = "quic"`, though QUIC has them too.
const KERNELS_FIRST: [&str; 4] = ["cubic", "reno", "bbr", "prague"];

/// What the rest of the experiment decides for every flow.
pub struct Defaults<'a> {
    catalog: &'a dyn Catalog,
    prefer_quic: bool,
    variant: C4Variant,
    mtu: u64,
    /// Bytes of IP and UDP header.
    headers: u64,
}

impl<'a> Defaults<'a> {
    pub fn read(root: &Table<'_>, plan: &Plan, prefer_quic: bool, catalog: &'a dyn Catalog) -> Result<Self> {
        let variant = c4_table(root)?.unwrap_or(C4Variant::Draft);
        Ok(Self { catalog, prefer_quic, variant, mtu: plan.mtu.into(), headers: if plan.ipv6 { 48 } else { 28 } })
    }
}

fn variant(table: &Table<'_>) -> Result<Option<C4Variant>> {
    table
        .raw("variant")
        .map(|node| choose(node, &[("draft", C4Variant::Draft), ("picoquic", C4Variant::Picoquic)]))
        .transpose()
}

fn c4_table(parent: &Table<'_>) -> Result<Option<C4Variant>> {
    parent.raw("c4").map_or(Ok(None), |node| variant(&Table::open(node, "[c4]", &["variant"])?))
}

/// A warning, if a flow names two variants.
pub fn overruled_variant(table: &Table<'_>) -> Result<Option<&'static str>> {
    let differ = variant(table)?.zip(c4_table(table)?).is_some_and(|(own, other)| own != other);
    Ok(differ.then_some("\"variant\" and \"c4.variant\" differ, and \"variant\" is taken; keep only one"))
}

/// Refuses the traffic keys outside `allowed`, since they would be ignored.
pub fn only(table: &Table<'_>, allowed: &[&str], what: &str) -> Result<()> {
    let others: Vec<&str> = KEYS.iter().copied().filter(|key| !allowed.contains(key)).collect();
    table.forbid(&others, &format!("does not apply to {what}"))
}

/// The flow's `cc`.
pub fn algorithm(table: &Table<'_>) -> Result<Option<String>> {
    let cc = table.get::<String>("cc")?.map(|cc| cc.trim().to_lowercase());
    if cc.as_deref().is_some_and(|cc| !is_algorithm_name(cc)) {
        return Err(table.error("cc", "is not the name of an algorithm; try c4, cubic, bbr or reno"));
    }
    Ok(cc)
}

/// Whether `cc` means a QUIC controller in a flow that names no transport, on an engine with a kernel.
fn implies_quic(cc: &str, catalog: &dyn Catalog) -> bool {
    match cc {
        // A program's own controller of this name comes before the kernel's, and the built-in one after.
        "bbr1" => catalog.find(cc).is_some(),
        _ => catalog.names().contains(&cc) && !KERNELS_FIRST.contains(&cc),
    }
}

/// Whether the flow is our BBRv3 only because its engine has no kernel, whose `bbr` may be another version.
pub fn replaces_kernel_bbr(table: &Table<'_>, defaults: &Defaults<'_>) -> Result<bool> {
    let chooses_transport =
        ["transport", "stack", "media", "sender", "receiver"].iter().any(|key| table.raw(key).is_some());
    Ok(defaults.prefer_quic && !chooses_transport && algorithm(table)?.is_some_and(|cc| cc == "bbr"))
}

pub fn read(table: &Table<'_>, defaults: &Defaults<'_>, lifetime: Duration) -> Result<Traffic> {
    let cc = algorithm(table)?;
    let only_quic = |cc: &str| implies_quic(cc, defaults.catalog);
    let implied = if table.raw("sender").or(table.raw("receiver")).is_some() {
        "command"
    } else if table.raw("probe").is_some() {
        "udp"
    } else if defaults.prefer_quic || cc.as_deref().is_some_and(only_quic) || table.raw("media").is_some() {
        "quic"
    } else {
        "tcp"
    };
    let named =
        table.raw("transport").map(|node| choose(node, &["tcp", "quic", "udp", "command"].map(|name| (name, name))));
    let of_stack = stack::own_transport(table);
    let transport = named.transpose()?.or(of_stack).unwrap_or(implied);
    if let Some(other) = of_stack.filter(|&other| other != transport) {
        return Err(table.error("transport", format!("this flow's stack runs over {other}; remove this key")));
    }
    match transport {
        "udp" => return read_udp(table, defaults),
        "command" => return read_command(table, cc),
        _ => {}
    }
    let cc = cc.ok_or_else(|| {
        table.node.error("this flow needs the key \"cc\": c4, cubic, bbr, reno, or any that the kernel has")
    })?;
    let receive_window = table.within("receive_window", Bytes(4 * defaults.mtu)..=Bytes(1_000_000_000))?;
    let workload = workload::read(table, lifetime)?;
    // These do not work without ECN, or are built around it.
    let ecn = table.get("ecn")?.unwrap_or(["c4", "dctcp", "prague"].contains(&cc.as_str()));
    let variant = variant(table)?.or(c4_table(table)?).unwrap_or(defaults.variant);
    if transport == "quic" {
        only(table, &[CONNECTION_KEYS, QUIC_KEYS].concat(), "a QUIC flow")?;
        let cc = read_quic_cc(table, &cc, variant, defaults.catalog)?;
        let can_mark = check_options(table, cc, defaults)?;
        let ecn = match (table.get("ecn")?, cc) {
            (Some(true), _) if !can_mark => return Err(table.error("ecn", format!("{} does not use ECN", cc.name()))),
            (None, QuicCc::Registered(_)) => can_mark,
            _ => ecn,
        };
        return Ok(Traffic::Quic { cc, ecn, receive_window, workload });
    }
    only(table, CONNECTION_KEYS, "kernel TCP; set transport = \"quic\"")?;
    match cc.as_str() {
        "c4" => Err(table
            .error(if of_stack.is_some() { "stack" } else { "transport" }, "C4 runs over QUIC only; remove this key")),
        _ => {
            let ecn = tcp_ecn(table, &cc)?;
            Ok(Traffic::Tcp { cc: if cc == "newreno" { "reno".to_owned() } else { cc }, ecn, receive_window, workload })
        }
    }
}

/// Whether a flow with the kernel's `cc` uses ECN.
pub fn tcp_ecn(table: &Table<'_>, cc: &str) -> Result<bool> {
    match (table.get("ecn")?, ["dctcp", "prague"].contains(&cc)) {
        (Some(false), true) => Err(table.error("ecn", format!("{cc} always uses ECN"))),
        (ecn, always) => Ok(ecn.unwrap_or(always)),
    }
}

/// Has the controller check the flow's options. Says whether it can use ECN.
fn check_options(table: &Table<'_>, cc: QuicCc, defaults: &Defaults<'_>) -> Result<bool> {
    let none = Node { value: Value::Table(Vec::new()), place: table.raw("cc").unwrap_or(table.node).place.clone() };
    let options = table.raw("options").unwrap_or(&none);
    if !matches!(options.value, Value::Table(_)) {
        return Err(table.error("options", "must be a table, as in options = { gain = 0.125 }"));
    }
    defaults.catalog.check(cc, options, defaults.mtu - defaults.headers)
}

fn read_quic_cc(table: &Table<'_>, cc: &str, variant: C4Variant, catalog: &dyn Catalog) -> Result<QuicCc> {
    let cc = QuicCc::ALIASES.iter().find(|&&(alias, _)| alias == cc).map_or(cc, |&(_, usual)| usual);
    let choices = [
        ("default", Increase::Default),
        ("rate-limited", Increase::RateLimited),
        ("unconstrained", Increase::Unconstrained),
    ];
    let increase = table.raw("increase").map(|node| choose(node, &choices)).transpose()?.unwrap_or(Increase::Default);
    if cc != "c4" {
        table.forbid(&["remembered"], "only C4 has careful resume")?;
    }
    let is_noq = stack::is_noq(table);
    match cc {
        "c4" => {
            let remembered = table.raw("remembered").map(|node| -> Result<_> {
                let table = Table::open(node, "remembered", &["window", "rtt"])?;
                Ok((table.require("window")?, table.require("rtt")?))
            });
            Ok(QuicCc::C4 {
                variant,
                remembered: remembered.transpose()?,
                rate_limited: increase == Increase::RateLimited,
            })
        }
        "cubic" if is_noq => Ok(QuicCc::Cubic(increase)),
        "reno" if is_noq => Ok(QuicCc::Reno(increase)),
        "cubic" => Ok(QuicCc::Baseline(Baseline::Cubic, increase)),
        "reno" => Ok(QuicCc::Baseline(Baseline::Reno, increase)),
        _ => {
            let found = other_quic_cc(table, cc, catalog)?;
            if increase != Increase::Default {
                return Err(table.error("increase", format!("applies to reno, cubic and c4, but not to {cc}")));
            }
            Ok(found)
        }
    }
}

/// A controller that takes no `increase`.
fn other_quic_cc(table: &Table<'_>, cc: &str, catalog: &dyn Catalog) -> Result<QuicCc> {
    let is_noq = stack::is_noq(table);
    match (cc, catalog.find(cc)) {
        ("bbr", _) if is_noq => Ok(QuicCc::Bbr),
        ("bbr", _) => Ok(QuicCc::Baseline(Baseline::Bbr3, Increase::Default)),
        (_, Some(registered)) => Ok(QuicCc::Registered(registered)),
        ("bbr1" | "bbrv1", None) if is_noq => {
            Err(table.error("stack", "noq has no BBRv1 of its own; for the testbed's, write stack = \"quic\""))
        }
        ("bbr1" | "bbrv1", None) => Ok(QuicCc::Baseline(Baseline::Bbr1, Increase::Default)),
        (_, None) => Err(table.error(
            "cc",
            format!(
                "QUIC has no \"{cc}\" (the kernel's algorithms need TCP, on the live or guest engine); {}",
                suggest(cc, &catalog.names())
            ),
        )),
    }
}

fn read_udp(table: &Table<'_>, defaults: &Defaults<'_>) -> Result<Traffic> {
    let codepoints =
        [("false", 0), ("not-ect", 0), ("ect1", 1), ("ect(1)", 1), ("true", 2), ("ect0", 2), ("ect(0)", 2), ("ce", 3)];
    let codepoint = table.raw("ecn").map(|node| choose(node, &codepoints)).transpose()?.unwrap_or(0);
    // The payload carries a number and a time.
    let smallest = Bytes(defaults.headers + 16);
    let packet = table.within("packet_size", smallest..=Bytes(defaults.mtu))?;
    if let Some(interval) = table.time("probe", Duration::from_micros(100)..=Duration::from_secs(10))? {
        only(table, &["transport", "ecn", "packet_size", "probe"], "a latency probe")?;
        let packet = packet.unwrap_or(smallest);
        let rate = Rate((packet.0 as f64 * 8.0 / interval.as_secs_f64()).round() as u64);
        return Ok(Traffic::Udp { rate, packet, codepoint, size: None, echo: true });
    }
    only(table, &["transport", "ecn", "packet_size", "rate", "size"], "constant-rate UDP")?;
    let rate = workload::rate(table)?
        .ok_or_else(|| table.node.error("a UDP flow needs the key \"rate\", as in rate = \"5Mbit\""))?;
    Ok(Traffic::Udp {
        rate,
        packet: packet.unwrap_or(Bytes(defaults.mtu)),
        codepoint,
        size: workload::size(table)?,
        echo: false,
    })
}

fn read_command(table: &Table<'_>, cc: Option<String>) -> Result<Traffic> {
    only(table, &["transport", "sender", "receiver", "cc", "ecn"], "outside commands")?;
    let [sender, receiver] = ["sender", "receiver"].map(|key| match table.get::<Vec<String>>(key)? {
        Some(arguments) if !arguments.is_empty() && !arguments.iter().any(|argument| argument.contains('\0')) => {
            Ok(arguments)
        }
        _ => {
            Err(table.error(key, "needs a program and its arguments as a list, as in [\"iperf3\", \"-c\", \"{peer}\"]"))
        }
    });
    Ok(Traffic::Command { sender: sender?, receiver: receiver?, cc, ecn: table.get("ecn")?.unwrap_or(false) })
}
