//! The text of experiment files.

/// An experiment with one bottleneck. In `link` and in each of `flows`, `; ` separates the keys.
pub fn dumbbell(seconds: f64, link: &str, flows: &[&str]) -> String {
    let flows: String = flows.iter().map(|keys| format!("[[flow]]\n{keys}\n")).collect();
    format!("duration = '{seconds}s'\n[bottleneck]\n{link}\n{flows}").replace("; ", "\n")
}
