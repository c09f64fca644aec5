//! The addresses that a command names in braces.

use std::net::{IpAddr, SocketAddr};

use crate::drivers::PORT;

pub const ROLES: [&str; 2] = ["sender", "receiver"];

struct Placeholder {
    /// With its braces.
    name: String,
    value: String,
    /// Whether the value is the other side's address.
    is_peer: bool,
}

pub struct Placeholders(Vec<Placeholder>);

/// Where `name` stands in `word`. After a dollar sign it is a shell's.
fn places(word: &str, name: &str) -> Vec<usize> {
    word.match_indices(name).map(|(at, _)| at).filter(|&at| !word[..at].ends_with('$')).collect()
}

impl Placeholders {
    /// Those of one `side`. In a command that is no stack's, `{host}` may well be the program's own.
    pub fn new(addresses: [IpAddr; 2], side: usize, is_stack: bool) -> Self {
        let peer = 1 - side;
        let mut names = vec![("peer", peer), (ROLES[0], 0), (ROLES[1], 1)];
        if is_stack {
            names.extend([("host", side), ("host_and_port", side), ("peer_and_port", peer)]);
        }
        let placeholder = |(name, whose): (&str, usize)| {
            let address = addresses[whose];
            let has_port = name.ends_with("_and_port");
            let value = if has_port { SocketAddr::new(address, PORT).to_string() } else { address.to_string() };
            Placeholder { name: format!("{{{name}}}"), value, is_peer: whose == peer }
        };
        Self(names.into_iter().map(placeholder).collect())
    }

    pub fn names_peer(&self, word: &str) -> bool {
        self.0.iter().any(|placeholder| placeholder.is_peer && !places(word, &placeholder.name).is_empty())
    }

    pub fn fill(&self, word: &str) -> String {
        let mut word = word.to_owned();
        for Placeholder { name, value, .. } in &self.0 {
            for at in places(&word, name).into_iter().rev() {
                word.replace_range(at..at + name.len(), value);
            }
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
