//! The kernel's settings: a flow's `sysctl`, and the guest's `module_parameters`.

use netem_profiles::reader::{Node, Result, Table, Value};

use crate::overrides::flatten;

/// A namespace has settings of its own under these prefixes, and under no others that a flow could use.
const OWN: [&str; 4] = ["net.ipv4.", "net.ipv6.", "net.core.", "net.mptcp."];
/// Settings that are often asked for, but belong to the whole kernel. Some kernels even let a namespace change the
/// first two.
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
        let refuse = |cause: &str| value.error(format!("{key}: {name} {cause}"));
        if !name.split('.').all(plain) {
            return Err(refuse("is not a setting's name"));
        }
        if let Some(cause) = check(&name) {
            return Err(refuse(&cause));
        }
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

/// A flow's `sysctl` settings. `transport` is the flow's column of that name.
pub fn sysctl(flow: &Table<'_>, transport: &str) -> Result<Vec<(String, String)>> {
    let settings = read(flow, "sysctl", |name| sysctl_fault(name, transport))?;
    if let Some((_, value)) = settings.iter().find(|(name, _)| name == "net.ipv4.tcp_ecn") {
        check_tcp_ecn(flow, value)?;
    }
    Ok(settings)
}

/// Why a flow over `transport` cannot have the setting `name`, if it cannot.
fn sysctl_fault(name: &str, transport: &str) -> Option<String> {
    if name.contains("hystart") || (name.starts_with("tcp_") && name.contains('.')) {
        let cause = "is a module's parameter, which applies to the whole kernel; \
                     in the guest, set module_parameters = { \"tcp_cubic.hystart\" = 0 } at the top of the file";
        return Some(cause.to_owned());
    }
    if !name.contains('.') {
        return Some(format!("needs its whole name, such as \"net.ipv4.{name}\""));
    }
    if SHARED.contains(&name) || !OWN.iter().any(|start| name.starts_with(start)) {
        return Some(
            "is not a setting that each namespace has for itself, and the host's are never changed".to_owned(),
        );
    }
    if name == "net.ipv4.tcp_congestion_control" {
        return Some("is set by the flow's \"cc\"".to_owned());
    }
    if name.starts_with("net.ipv4.tcp_") && ["quic", "rtp", "udp"].contains(&transport) {
        return Some(format!("is TCP's, and would have no effect on a flow over {}", transport.to_uppercase()));
    }
    None
}

/// Refuses a `value` of `net.ipv4.tcp_ecn` that contradicts the flow's `ecn`.
fn check_tcp_ecn(flow: &Table<'_>, value: &str) -> Result<()> {
    // With these values a host asks for ECN, and with the others at most agrees to it.
    let asks = ["1", "3", "4"].contains(&value);
    let ecn = flow.get::<bool>("ecn")?.unwrap_or(false);
    if asks && !ecn {
        return Err(flow.error("sysctl", "this net.ipv4.tcp_ecn turns ECN on, so the flow needs ecn = true too"));
    }
    if ecn && !asks {
        return Err(flow.error("sysctl", "this net.ipv4.tcp_ecn turns ECN off, but the flow has ecn = true"));
    }
    Ok(())
}

pub fn module_parameters(root: &Table<'_>) -> Result<Vec<(String, String)>> {
    read(root, "module_parameters", |name| {
        if name.split('.').count() == 2 {
            return None;
        }
        Some("must be a module and its parameter, as in \"tcp_cubic.hystart\"".to_owned())
    })
}
