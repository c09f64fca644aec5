//! Work on lists that every floor needs.

use std::collections::HashSet;
use std::hash::Hash;

/// Each value once, in order of first appearance.
pub fn distinct<T: Clone + Eq + Hash>(values: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut seen = HashSet::new();
    values.into_iter().filter(|value| seen.insert(value.clone())).collect()
}

/// The first `most` of the names for a message, and how many more there are.
pub fn abridged(names: &[&str], most: usize) -> String {
    if names.len() <= most {
        return names.join(", ");
    }
    format!("{} and {} more", names[..most].join(", "), names.len() - most)
}
