//! The addresses that a command names in braces.

use std::net::{IpAddr, SocketAddr};

use super::ROLES;
use crate::live::PORT;

/// Each name with its braces, its value, and whether that is the other side's address.
pub struct Placeholders(Vec<(String, String, bool)>);

/// Where `name` stands in `word`. After a dollar sign it is a shell's.
fn places(word: &str, name: &str) -> Vec<usize> {
    word.match_indices(name).map(|(at, _)| at).filter(|&at| !word[..at].ends_with('$')).collect()
}

impl Placeholders {
    /// Those of one `side`. In a command that is no stack's, `{host}` may well be the program's own.
    pub fn new(addresses: [IpAddr; 2], side: usize, is_stack: bool) -> Self {
        let peer = 1 - side;
        let plain = [("peer", peer), (ROLES[0], 0), (ROLES[1], 1)];
        let more = [("host", side), ("host_and_port", side), ("peer_and_port", peer)];
        let entry = |(name, whose): (&str, usize)| {
            let value = match name.ends_with("_and_port") {
                true => SocketAddr::new(addresses[whose], PORT).to_string(),
                false => addresses[whose].to_string(),
            };
            (format!("{{{name}}}"), value, whose == peer)
        };
        Self(plain.into_iter().chain(more.into_iter().filter(|_| is_stack)).map(entry).collect())
    }

    pub fn names_peer(&self, word: &str) -> bool {
        self.0.iter().any(|(name, _, is_peer)| *is_peer && !places(word, name).is_empty())
    }

    pub fn fill(&self, word: &str) -> String {
        let mut word = word.to_owned();
        for (name, value, _) in &self.0 {
            places(&word, name).into_iter().rev().for_each(|at| word.replace_range(at..at + name.len(), value));
        }
        word
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_shell_s_variables_and_a_program_s_own_braces_are_left_alone() {
        let of = |is_stack| super::Placeholders::new(["::1", "::2"].map(|text| text.parse().unwrap()), 0, is_stack);
        let word = "{peer} ${peer} {peer} {host} ${host} {peer_and_port}";
        assert_eq!(of(false).fill(word), "::2 ${peer} ::2 {host} ${host} {peer_and_port}");
        assert_eq!(of(true).fill(word), "::2 ${peer} ::2 ::1 ${host} [::2]:4443");
        assert_eq!(["{receiver}", "{sender}", "${peer}"].map(|word| of(true).names_peer(word)), [true, false, false]);
    }
}
