//! A flow's transport and algorithm.

use std::time::Duration;

use agents::workloads::{self, AnyWorkload, download};
use netem_profiles::reader::{Node, Result, Table, Value, choose, suggest};
use netem_profiles::units::{Bytes, Rate};

use super::{own_stacks, quic};
use crate::catalog::Catalog;
use crate::plan::Plan;
use crate::plan::quic_cc::{C4Variant, QuicCc};
use crate::plan::registered::is_algorithm_name;
use crate::plan::released_workload::Workload;
use crate::plan::traffic::Traffic;

/// The keys that choose a transport and its algorithm.
const TRANSPORT_KEYS: &[&str] = &[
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
];
/// Those of them that kernel TCP takes.
const TCP_KEYS: &[&str] = &["stack", "transport", "cc", "ecn", "receive_window", "variant", "c4", "options"];
/// The keys of a call over RTP. Like TCP it ignores C4's variant, so that `cc` can be swept.
const RTP_KEYS: &[&str] = &["transport", "cc", "ecn", "options", "variant", "c4", "call", "on", "off"];
/// The keys that only UDP flows and outside commands have.
const OTHER_KEYS: &[&str] = &["packet_size", "probe", "sender", "receiver"];
/// Algorithms that are the kernel's unless a flow says `transport = "quic"`, though QUIC has them too.
const KERNELS_FIRST: [&str; 4] = ["cubic", "reno", "bbr", "prague"];

/// Every key of a flow that is about its traffic.
pub fn keys() -> Vec<&'static str> {
    [TRANSPORT_KEYS, &workloads::keys(), OTHER_KEYS].concat()
}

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

/// The variant that the `c4` table under `parent` names.
fn c4_table(parent: &Table<'_>) -> Result<Option<C4Variant>> {
    let Some(node) = parent.raw("c4") else { return Ok(None) };
    variant(&Table::open(node, "[c4]", &["variant"])?)
}

/// A warning, if a flow names two variants.
pub fn overruled_variant(table: &Table<'_>) -> Result<Option<&'static str>> {
    let differ = variant(table)?.zip(c4_table(table)?).is_some_and(|(own, other)| own != other);
    Ok(differ.then_some("\"variant\" and \"c4.variant\" differ, and \"variant\" is taken; keep only one"))
}

/// Refuses the traffic keys outside `allowed`, since they would be ignored.
pub fn only(table: &Table<'_>, allowed: &[&str], what: &str) -> Result<()> {
    let others: Vec<&str> = keys().into_iter().filter(|key| !allowed.contains(key)).collect();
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
    let names_transport = ["transport", "stack", "sender", "receiver"].iter().any(|key| table.raw(key).is_some());
    let chooses_transport = names_transport || workloads::needs_quic(table);
    Ok(defaults.prefer_quic && !chooses_transport && algorithm(table)?.is_some_and(|cc| cc == "bbr"))
}

/// The transport that a flow can name.
#[derive(Clone, Copy, PartialEq)]
enum Transport {
    Tcp,
    Quic,
    Rtp,
    Udp,
    Command,
}

const TRANSPORTS: [(&str, Transport); 5] = [
    ("tcp", Transport::Tcp),
    ("quic", Transport::Quic),
    ("rtp", Transport::Rtp),
    ("udp", Transport::Udp),
    ("command", Transport::Command),
];

/// The keys that TCP, QUIC and RTP flows share.
struct Connection {
    cc: String,
    receive_window: Option<Bytes>,
    workload: AnyWorkload,
    /// The flow's `ecn`, if it has that key.
    ecn: Option<bool>,
    variant: C4Variant,
}

/// The traffic and the workload of a flow that uses no outside stack, and may run for `lifetime`.
pub fn read(table: &Table<'_>, defaults: &Defaults<'_>, lifetime: Duration) -> Result<(Traffic, Option<AnyWorkload>)> {
    let cc = algorithm(table)?;
    let transport = read_transport(table, cc.as_deref(), defaults)?;
    match transport {
        Transport::Udp => return Ok((read_udp(table, defaults)?, None)),
        Transport::Command => return Ok((read_command(table, cc)?, None)),
        Transport::Quic | Transport::Rtp | Transport::Tcp => {}
    }
    let connection = read_connection(table, cc, defaults, lifetime)?;
    let workload = connection.workload.clone();
    let traffic = match transport {
        Transport::Quic => read_quic(table, connection, defaults)?,
        Transport::Rtp => read_rtp(table, connection, defaults)?,
        _ => read_tcp(table, connection)?,
    };
    Ok((traffic, Some(workload)))
}

/// The transport that the flow's stack has, or that it names, or else that its other keys imply.
fn read_transport(table: &Table<'_>, cc: Option<&str>, defaults: &Defaults<'_>) -> Result<Transport> {
    let named = table.raw("transport").map(|node| choose(node, &TRANSPORTS)).transpose()?;
    if let Some(name) = own_stacks::own_transport(table) {
        let of_stack = if name == "quic" { Transport::Quic } else { Transport::Tcp };
        if named.is_some_and(|named| named != of_stack) {
            return Err(table.error("transport", format!("this flow's stack runs over {name}; remove this key")));
        }
        return Ok(of_stack);
    }
    Ok(named.unwrap_or_else(|| implied_transport(table, cc, defaults)))
}

fn implied_transport(table: &Table<'_>, cc: Option<&str>, defaults: &Defaults<'_>) -> Transport {
    let has = |key| table.raw(key).is_some();
    if has("sender") || has("receiver") {
        Transport::Command
    } else if has("probe") {
        Transport::Udp
    } else if cc.is_some_and(|cc| defaults.catalog.is_rtp(cc)) {
        Transport::Rtp
    } else if defaults.prefer_quic
        || cc.is_some_and(|cc| implies_quic(cc, defaults.catalog))
        || workloads::needs_quic(table)
    {
        Transport::Quic
    } else {
        Transport::Tcp
    }
}

fn read_connection(
    table: &Table<'_>,
    cc: Option<String>,
    defaults: &Defaults<'_>,
    lifetime: Duration,
) -> Result<Connection> {
    let cc = cc.ok_or_else(|| {
        table.node.error("this flow needs the key \"cc\": c4, cubic, bbr, reno, or any that the kernel has")
    })?;
    Ok(Connection {
        cc,
        receive_window: table.within("receive_window", Bytes(4 * defaults.mtu)..=Bytes(1_000_000_000))?,
        workload: workloads::read(table, lifetime)?,
        ecn: table.get("ecn")?,
        variant: variant(table)?.or(c4_table(table)?).unwrap_or(defaults.variant),
    })
}

fn read_quic(table: &Table<'_>, connection: Connection, defaults: &Defaults<'_>) -> Result<Traffic> {
    let Connection { cc: name, receive_window, workload, ecn, variant } = connection;
    only(table, &[TRANSPORT_KEYS, &workloads::keys()].concat(), "a QUIC flow")?;
    if matches!(workload, AnyWorkload::Call(_)) {
        table.forbid(&["receive_window"], "a call is sent as datagrams, which have no flow control")?;
    }
    if defaults.catalog.is_rtp(&name) {
        return Err(table.error(key_of_transport(table), format!("{name} runs over RTP only; remove this key")));
    }
    let cc = quic::read_cc(table, &name, variant, defaults.catalog)?;
    let ecn = uses_ecn(table, cc, ecn, defaults)?;
    Ok(Traffic::Quic { cc, ecn, receive_window, workload: Workload::of(&workload) })
}

fn read_rtp(table: &Table<'_>, connection: Connection, defaults: &Defaults<'_>) -> Result<Traffic> {
    let Connection { cc: name, workload, ecn, .. } = connection;
    let catalog = defaults.catalog;
    let (true, Some(registered)) = (catalog.is_rtp(&name), catalog.find(&name)) else {
        let mut names = catalog.names();
        names.retain(|name| catalog.is_rtp(name));
        return Err(table.error("cc", format!("RTP has no \"{name}\"; {}", suggest(&name, &names))));
    };
    if !matches!(workload, AnyWorkload::Call(_)) {
        let cause = format!("{name} carries only an adaptive call; add call = true, or take another controller");
        return Err(table.error("cc", cause));
    }
    only(table, RTP_KEYS, "a call over RTP")?;
    let cc = QuicCc::Rtp(registered);
    let ecn = uses_ecn(table, cc, ecn, defaults)?;
    Ok(Traffic::Quic { cc, ecn, receive_window: None, workload: Workload::of(&workload) })
}

/// The key with which a flow has chosen its transport.
fn key_of_transport(table: &Table<'_>) -> &'static str {
    if own_stacks::own_transport(table).is_some() { "stack" } else { "transport" }
}

/// Whether a QUIC or RTP flow uses ECN, given its key `ecn`. This also has the controller check its options.
fn uses_ecn(table: &Table<'_>, cc: QuicCc, ecn: Option<bool>, defaults: &Defaults<'_>) -> Result<bool> {
    let can_use_ecn = check_options(table, cc, defaults)?;
    match ecn {
        Some(true) if !can_use_ecn => Err(table.error("ecn", format!("{} does not use ECN", cc.name()))),
        Some(ecn) => Ok(ecn),
        None if matches!(cc, QuicCc::Registered(_) | QuicCc::Resuming(..) | QuicCc::Rtp(_)) => Ok(can_use_ecn),
        // C4 is built around ECN.
        None => Ok(matches!(cc, QuicCc::C4 { .. })),
    }
}

fn read_tcp(table: &Table<'_>, connection: Connection) -> Result<Traffic> {
    let Connection { cc, receive_window, workload, .. } = connection;
    only(table, &[TCP_KEYS, &workloads::tcp_keys()].concat(), "kernel TCP; set transport = \"quic\"")?;
    if QuicCc::C4_NAMES.contains(&cc.as_str()) {
        return Err(table.error(key_of_transport(table), "C4 runs over QUIC only; remove this key"));
    }
    options_table(table)?;
    let ecn = tcp_ecn(table, &cc)?;
    let cc = if cc == "newreno" { "reno".to_owned() } else { cc };
    Ok(Traffic::Tcp { cc, ecn, receive_window, workload: Workload::of(&workload) })
}

/// Whether a flow with the kernel's `cc` uses ECN.
pub fn tcp_ecn(table: &Table<'_>, cc: &str) -> Result<bool> {
    let always = ["dctcp", "prague"].contains(&cc);
    let ecn = table.get("ecn")?.unwrap_or(always);
    if always && !ecn {
        return Err(table.error("ecn", format!("{cc} always uses ECN")));
    }
    Ok(ecn)
}

/// Has the controller check the flow's options. Says whether it can use ECN.
fn check_options(table: &Table<'_>, cc: QuicCc, defaults: &Defaults<'_>) -> Result<bool> {
    let none = Node { value: Value::Table(Vec::new()), place: table.raw("cc").unwrap_or(table.node).place.clone() };
    defaults.catalog.check(cc, options_table(table)?.unwrap_or(&none), defaults.mtu - defaults.headers)
}

/// The flow's `options`, if it has any.
fn options_table<'a>(table: &Table<'a>) -> Result<Option<&'a Node>> {
    match table.raw("options") {
        Some(Node { value: Value::Table(_), .. }) | None => Ok(table.raw("options")),
        Some(_) => Err(table.error("options", "must be a table, as in options = { gain = 0.125 }")),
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
    let rate = download::read_rate(table)?
        .ok_or_else(|| table.node.error("a UDP flow needs the key \"rate\", as in rate = \"5Mbit\""))?;
    Ok(Traffic::Udp {
        rate,
        packet: packet.unwrap_or(Bytes(defaults.mtu)),
        codepoint,
        size: download::read_size(table)?,
        echo: false,
    })
}

fn read_command(table: &Table<'_>, cc: Option<String>) -> Result<Traffic> {
    only(table, &["transport", "sender", "receiver", "cc", "ecn"], "outside commands")?;
    let sender = read_arguments(table, "sender")?;
    let receiver = read_arguments(table, "receiver")?;
    Ok(Traffic::Command { sender, receiver, cc, ecn: table.get("ecn")?.unwrap_or(false) })
}

/// The program and its arguments under `key`.
fn read_arguments(table: &Table<'_>, key: &str) -> Result<Vec<String>> {
    let arguments = table.get::<Vec<String>>(key)?.unwrap_or_default();
    if arguments.is_empty() || arguments.iter().any(|argument| argument.contains('\0')) {
        let cause = "needs a program and its arguments as a list, as in [\"iperf3\", \"-c\", \"{peer}\"]";
        return Err(table.error(key, cause));
    }
    Ok(arguments)
}
