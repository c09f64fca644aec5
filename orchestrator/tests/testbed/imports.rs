//! Reading what a source file imports.

use std::collections::BTreeMap;

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// The segments of a path, such as a module's from its crate's root.
pub type Segments = Vec<String>;

/// What one file says about other modules.
#[derive(Default)]
pub struct File {
    /// The paths in its code and in its private `use` items.
    pub paths: Vec<Segments>,
    /// Each name that any of its `use` items brings in, with the path that it stands for.
    pub names: BTreeMap<String, Segments>,
}

fn is_word(token: Option<&TokenTree>, word: &str) -> bool {
    matches!(token, Some(TokenTree::Ident(ident)) if ident == word)
}

fn is_sign(token: Option<&TokenTree>, sign: char) -> bool {
    matches!(token, Some(TokenTree::Punct(punct)) if punct.as_char() == sign)
}

/// The leaves of a `use` tree, each as the name that it brings in and its path.
fn leaves(tokens: &[TokenTree], prefix: &[String]) -> Vec<(String, Segments)> {
    let mut path = prefix.to_vec();
    for (index, token) in tokens.iter().enumerate() {
        match token {
            TokenTree::Ident(word) if word == "as" => return vec![(tokens[index + 1].to_string(), path)],
            TokenTree::Ident(word) if word == "self" && !path.is_empty() => {}
            TokenTree::Ident(word) => path.push(word.to_string()),
            TokenTree::Group(group) => {
                let inside: Vec<TokenTree> = group.stream().into_iter().collect();
                let branches = inside.split(|token| is_sign(Some(token), ',')).filter(|branch| !branch.is_empty());
                return branches.flat_map(|branch| leaves(branch, &path)).collect();
            }
            _ => {}
        }
    }
    vec![(path.last().unwrap().clone(), path)]
}

impl File {
    pub fn parse(text: &str) -> Self {
        let mut file = Self::default();
        file.scan(text.parse().unwrap());
        file
    }

    fn scan(&mut self, stream: TokenStream) {
        let tokens: Vec<TokenTree> = stream.into_iter().collect();
        let mut at = 0;
        while let Some(token) = tokens.get(at) {
            at += match token {
                TokenTree::Ident(word) if word == "use" && !is_sign(tokens.get(at + 1), '<') => {
                    self.take_use(&tokens, at)
                }
                // Unit tests may use what they like.
                TokenTree::Ident(word) if word == "mod" && is_word(tokens.get(at + 1), "tests") => 3,
                TokenTree::Ident(_) => self.take_path(&tokens[at..]),
                TokenTree::Group(group) => {
                    self.scan(group.stream());
                    1
                }
                _ => 1,
            };
        }
    }

    /// Reads the `use` item at `at`, and gives the count of its tokens.
    fn take_use(&mut self, tokens: &[TokenTree], at: usize) -> usize {
        let length = tokens[at..].iter().position(|token| is_sign(Some(token), ';')).unwrap();
        let is_reexport = match &tokens[..at] {
            [.., TokenTree::Group(scope)] if scope.delimiter() == Delimiter::Parenthesis => true,
            before => is_word(before.last(), "pub"),
        };
        for (name, path) in leaves(&tokens[at + 1..at + length], &[]) {
            if !is_reexport {
                self.paths.push(path.clone());
            }
            self.names.insert(name, path);
        }
        length
    }

    /// Reads a path such as `a::b::c`, and gives the count of its tokens. A lone word may be a re-exported name.
    fn take_path(&mut self, tokens: &[TokenTree]) -> usize {
        let mut path = vec![tokens[0].to_string()];
        let mut length = 1;
        while is_sign(tokens.get(length), ':')
            && is_sign(tokens.get(length + 1), ':')
            && let Some(TokenTree::Ident(segment)) = tokens.get(length + 2)
        {
            path.push(segment.to_string());
            length += 3;
        }
        if path.len() > 1 || path[0].starts_with(char::is_uppercase) {
            self.paths.push(path);
        }
        length
    }
}
