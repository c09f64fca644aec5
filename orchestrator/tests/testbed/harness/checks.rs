//! Assertions that all tests share.

use std::fmt::Debug;
use std::io::Write;
use std::ops::RangeBounds;

#[track_caller]
pub fn assert_in(what: &str, value: f64, range: impl RangeBounds<f64> + Debug) {
    assert!(range.contains(&value), "{what} is {value}, outside {range:?}");
}

/// Collects `items`, and fails if there are none, since a check of each item would then prove nothing.
#[track_caller]
pub fn non_empty<T>(what: &str, items: impl IntoIterator<Item = T>) -> Vec<T> {
    let items: Vec<T> = items.into_iter().collect();
    assert!(!items.is_empty(), "there are no {what}");
    items
}

/// Zips two lists, and fails if they are empty or differ in length. `zip` alone would leave the extra items unchecked.
#[track_caller]
pub fn pairs<A, B>(left: impl IntoIterator<Item = A>, right: impl IntoIterator<Item = B>) -> Vec<(A, B)> {
    let left = non_empty("items on the left", left);
    let right = non_empty("items on the right", right);
    assert_eq!(left.len(), right.len(), "the lists differ in length");
    left.into_iter().zip(right).collect()
}

/// Says what a test leaves out, and why. The test runner would hide the output of `eprintln!`.
pub fn skip(what: &str) {
    let test = std::thread::current().name().unwrap_or_default().to_owned();
    std::io::stderr().write_all(format!("SKIPPED in {test}: {what}\n").as_bytes()).unwrap();
}
