//! Words from a closed set.

use super::error::Result;
use super::node::Node;

/// The end of a message about an unknown word: the likely one, or all of them.
pub fn suggest<S: AsRef<str>>(word: &str, known: &[S]) -> String {
    let word = word.to_lowercase();
    let scored =
        known.iter().map(|name| (strsim::damerau_levenshtein(&word, &name.as_ref().to_lowercase()), name.as_ref()));
    match scored.min() {
        Some((distance, name)) if distance <= (name.len() / 3).max(1) => format!("did you mean \"{name}\"?"),
        Some(_) => format!("the choices are {}", known.iter().map(AsRef::as_ref).collect::<Vec<_>>().join(", ")),
        None => "there are none to choose from".to_owned(),
    }
}

/// Reads one of a closed set of words, in any letter case and with `-` and `_` alike.
pub fn choose<T: Clone>(node: &Node, choices: &[(&str, T)]) -> Result<T> {
    let word = node.label();
    let plain = |text: &str| text.trim().to_lowercase().replace('-', "_");
    let found = choices.iter().find(|(name, _)| plain(name) == plain(&word));
    found.map(|(_, value)| value.clone()).ok_or_else(|| {
        let names: Vec<&str> = choices.iter().map(|(name, _)| *name).collect();
        node.error(format!("\"{word}\" is unknown; {}", suggest(&word, &names)))
    })
}
