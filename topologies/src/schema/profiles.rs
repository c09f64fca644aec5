//! Merging a link's keys with those of its `profile`.

use netem_profiles::reader::{Node, Result, Value};
use netem_profiles::traces::Feed;

use super::files::Files;
use crate::plan::limits;

/// A link's keys, with those of its profile filled in underneath. A profile may name another profile.
pub fn expand(link: &Node, files: &mut Files, warnings: &mut Vec<String>) -> Result<Node> {
    let mut keys = link.clone();
    for _ in 0..=limits::PROFILE_DEPTH {
        let Some(name) = keys.remove("profile") else { return Ok(keys) };
        let profile = files.profile(&name)?;
        if matches!(&profile.value, Value::Table(own) if own.is_empty()) {
            let cause = format!("the profile {} is empty", profile.place.source);
            if keys.get("rtt").is_none() || keys.get("rate").or(keys.get("trace")).is_none() {
                return Err(name.error(format!("profile: {cause}; it needs at least a rate and an rtt")));
            }
            warnings.push(cause);
        }
        warn_of_scheduled_keys(&keys, &profile, &name.label(), warnings);
        keys = overlay(profile, keys, files, warnings)?;
    }
    Err(link
        .get("profile")
        .unwrap_or(link)
        .error(format!("profiles name each other in a circle, or beyond the limit of {} deep", limits::PROFILE_DEPTH)))
}

/// Warns of each of a link's `keys` that the schedule it inherits from `profile` will change.
fn warn_of_scheduled_keys(keys: &Node, profile: &Node, profile_name: &str, warnings: &mut Vec<String>) {
    let Some(Node { value: Value::List(steps), .. }) = profile.get("schedule") else { return };
    if keys.get("schedule").is_some() {
        return;
    }
    for key in ["rate", "rtt", "delay", "buffer", "loss", "jitter"] {
        if keys.get(key).is_some() && steps.iter().any(|step| step.get(key).is_some()) {
            warnings.push(format!("\"{key}\" holds only until the schedule of the profile {profile_name} sets it"));
        }
    }
}

/// Lays the keys of `over` on top of those of `base`. The reverse direction merges key by key.
fn overlay(mut base: Node, mut over: Node, files: &mut Files, warnings: &mut Vec<String>) -> Result<Node> {
    let replaced = replaced_keys(&over, files)?;
    if over.get("rate").is_some() && over.get("trace").is_none() {
        remove_traced_rate(&mut base, files, warnings);
    }
    let (Value::Table(inherited), Value::Table(own)) = (base.value, &mut over.value) else { return Ok(over) };
    for (key, node) in inherited {
        match own.iter_mut().find(|(name, _)| *name == key) {
            Some((_, mine)) if key == "reverse" => *mine = overlay(node, mine.clone(), files, warnings)?,
            None if !replaced.contains(&key.as_str()) => own.push((key, node)),
            _ => {}
        }
    }
    Ok(over)
}

/// The keys that `over` must not inherit, because they would undo a key that was written to replace them.
fn replaced_keys(over: &Node, files: &mut Files) -> Result<Vec<&'static str>> {
    let traced = match over.get("trace") {
        Some(node) => Feed::from_key(node, |file, format| files.trace(file, format))?,
        None => Feed::default(),
    };
    let mut replaced = Vec::new();
    if traced.has_rate() {
        replaced.push("rate");
    }
    if over.get("rtt").is_some() || over.get("delay").is_some() || traced.varying.delay.is_some() {
        replaced.extend(["rtt", "delay"]);
    }
    if traced.varying.jitter.is_some() {
        replaced.push("jitter");
    }
    if traced.varying.has_buffer() {
        replaced.push("buffer");
    }
    if over.get("schedule").is_some() {
        replaced.push("period");
    }
    Ok(replaced)
}

/// Keeps only those traces of a profile's `keys` that give no rate.
fn remove_traced_rate(keys: &mut Node, files: &mut Files, warnings: &mut Vec<String>) {
    let Some(trace) = keys.remove("trace") else { return };
    let items = if let Value::List(items) = &trace.value { &items[..] } else { std::slice::from_ref(&trace) };
    let mut kept = Vec::new();
    for item in items {
        let Ok(feed) = Feed::from_key(item, |file, format| files.trace(file, format)) else { continue };
        if !feed.has_rate() {
            kept.push(item.clone());
        } else if feed.varying.delay.is_some() || feed.varying.loss.is_some() {
            warnings.push("\"rate\" replaces the profile's trace, and with it that trace's delay or loss".to_owned());
        } else if feed.varying.jitter.is_some() || feed.varying.has_buffer() {
            warnings
                .push("\"rate\" replaces the profile's trace, and with it that trace's jitter or buffer".to_owned());
        }
    }
    if !kept.is_empty()
        && let Value::Table(entries) = &mut keys.value
    {
        entries.push(("trace".to_owned(), Node { value: Value::List(kept), ..trace }));
    }
}
