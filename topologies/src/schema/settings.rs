//! The kernel's settings: a flow's `sysctl`, and the guest's `module_parameters`.

use netem_profiles::document::{Node, Result, Table, Value};

use crate::cases::flatten;

/// A namespace has settings of its own under these, and under no others that a flow could use.
const OWN: [&str; 4] = ["net.ipv4.", "net.ipv6.", "net.core.", "net.mptcp."];
/// Often asked for, and the whole kernel's. Some kernels even let a namespace change the first two.
const SHARED: [&str; 14] = [
    "net.ipv4.tcp_allowed_congestion_control",
    "net.ipv4.tcp_available_congestion_control",
    "net.ipv4.tcp_mem",
    "net.ipv4.udp_mem",
    "net.ipv4.tcp_max_orphans",
    "net.ipv4.tcp_low_latency",
    "net.core.rmem_max",
    "net.core.wmem_max",
    "net.core.rmem_default",
    "net.core.wmem_default",
    "net.core.default_qdisc",
    "net.core.netdev_max_backlog",
    "net.core.netdev_budget",
    "net.core.busy_poll",
];
const MOST: usize = 100;

/// Each name in the table under `key`, with its value. `check` gives the cause if a name will not do.
fn read(parent: &Table<'_>, key: &str, check: impl Fn(&str) -> Option<String>) -> Result<Vec<(String, String)>> {
    let Some(node) = parent.raw(key) else { return Ok(Vec::new()) };
    if !matches!(node.value, Value::Table(_)) {
        return Err(parent.error(key, "must be a table of names and values"));
    }
    let mut settings: Vec<(String, String)> = Vec::new();
    for (name, value) in flatten("", node.clone()) {
        let name = name.trim().replace('/', ".");
        let plain =
            |part: &str| !part.is_empty() && part.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c));
        let fault = if name.split('.').all(plain) { check(&name) } else { Some("is not a setting's name".to_owned()) };
        let refuse = |cause: &str| value.error(format!("{key}: {name} {cause}"));
        fault.map_or(Ok(()), |cause| Err(refuse(&cause)))?;
        let text = text(&value).ok_or_else(|| refuse("needs a whole number, or text on one line"))?;
        // One from the command line replaces the file's.
        settings.retain(|(other, _)| *other != name);
        settings.push((name, text));
    }
    if settings.len() > MOST {
        Err(parent.error(key, format!("is over the limit of {MOST} settings")))
    } else {
        Ok(settings)
    }
}

fn text(node: &Node) -> Option<String> {
    let text = match &node.value {
        Value::Bool(flag) => u8::from(*flag).to_string(),
        Value::List(items) => items.iter().map(text).collect::<Option<Vec<_>>>()?.join(" "),
        Value::Text(_) | Value::Integer(_) => {
            node.label().split([' ', '\t']).filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ")
        }
        _ => return None,
    };
    (!text.is_empty() && text.len() <= 256 && !text.contains(char::is_control)).then_some(text)
}

/// `transport` is the flow's column of that name.
pub fn sysctl(flow: &Table<'_>, transport: &str) -> Result<Vec<(String, String)>> {
    let settings = read(flow, "sysctl", |name| {
        Some(match name {
            _ if name.contains("hystart") || name.starts_with("tcp_") && name.contains('.') => {
                "is a module's parameter, which no namespace has for itself; in the guest, set module_parameters = { \"tcp_cubic.hystart\" = 0 } at the top of the file".to_owned()
            }
            _ if !name.contains('.') => format!("needs its whole name, such as \"net.ipv4.{name}\""),
            _ if SHARED.contains(&name) || !OWN.iter().any(|start| name.starts_with(start)) => {
                "is not a setting that each namespace has for itself, and the host's are never changed".to_owned()
            }
            "net.ipv4.tcp_congestion_control" => "is set by the flow's \"cc\"".to_owned(),
            _ if name.starts_with("net.ipv4.tcp_") && ["quic", "udp"].contains(&transport) => {
                format!("is TCP's, and would have no effect on a flow over {}", transport.to_uppercase())
            }
            _ => return None,
        })
    })?;
    // With these values a host asks for ECN, and with the others at most agrees to it.
    let asks = settings
        .iter()
        .find(|(name, _)| name == "net.ipv4.tcp_ecn")
        .map(|(_, value)| ["1", "3", "4"].contains(&&**value));
    let Some(asks) = asks else { return Ok(settings) };
    match (asks, flow.get::<bool>("ecn")?.unwrap_or(false)) {
        (true, false) => {
            Err(flow.error("sysctl", "this net.ipv4.tcp_ecn turns ECN on, so the flow needs ecn = true too"))
        }
        (false, true) => {
            Err(flow.error("sysctl", "this net.ipv4.tcp_ecn turns ECN off, against the flow's ecn = true"))
        }
        _ => Ok(settings),
    }
}

pub fn module_parameters(root: &Table<'_>) -> Result<Vec<(String, String)>> {
    read(root, "module_parameters", |name| {
        (name.split('.').count() != 2)
            .then(|| "must be a module and its parameter, as in \"tcp_cubic.hystart\"".to_owned())
    })
}
