//! No source file imports itself by way of others, so each crate can be read from the bottom up.
//!
//! A file and its own submodules count too. A `mod` line or a `pub use` is no import: a name that is
//! re-exported counts as an import of the file that defines it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use proc_macro2::{Delimiter, TokenStream, TokenTree};

const CRATES: [&str; 6] = ["agents", "agents/c4", "netem-profiles", "orchestrator", "reports", "topologies"];

/// The segments of a path, such as a module's from its crate's root.
type Segments = Vec<String>;

/// What one file says about other modules.
#[derive(Default)]
struct File {
    /// The paths in its code and in its private `use` items.
    paths: Vec<Segments>,
    /// Each name that any of its `use` items brings in, with the path that it stands for.
    names: BTreeMap<String, Segments>,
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
    fn parse(text: &str) -> Self {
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

/// Every file of a crate, by its module's path.
#[derive(Default)]
struct Crate(BTreeMap<Segments, File>);

impl Crate {
    fn read_folder(&mut self, folder: &Path, module: &[String]) {
        for entry in fs::read_dir(folder).unwrap() {
            let path = entry.unwrap().path();
            let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
            let child = if name == "lib" { Vec::new() } else { [module, std::slice::from_ref(&name)].concat() };
            if path.is_dir() {
                self.read_folder(&path, &child);
            } else if path.extension().is_some_and(|ending| ending == "rs")
                && !["main", "tests"].contains(&name.as_str())
            {
                self.0.insert(child, File::parse(&fs::read_to_string(path).unwrap()));
            }
        }
    }

    /// The module that defines what `path` names in `module`. `None` if that is in another crate.
    fn resolve(&self, module: &[String], path: &[String]) -> Option<Segments> {
        let Some((first, rest)) = path.split_first() else { return Some(module.to_vec()) };
        let child = [module, std::slice::from_ref(first)].concat();
        match first.as_str() {
            "crate" => self.resolve(&[], rest),
            "self" => self.resolve(module, rest),
            "super" => self.resolve(module.split_last()?.1, rest),
            _ if self.0.contains_key(&child) => self.resolve(&child, rest),
            _ => match self.0.get(module)?.names.get(first) {
                Some(origin) if origin[0] == *first => None,
                Some(origin) => self.resolve(module, &[origin, rest].concat()),
                None => Some(module.to_vec()),
            },
        }
    }

    fn imports(&self, module: &Segments) -> BTreeSet<Segments> {
        let targets = self.0[module].paths.iter().filter_map(|path| self.resolve(module, path));
        targets.filter(|target| target != module).collect()
    }

    /// Each module that is in a circle, with its imports that lead back to it.
    fn circles(&self) -> Vec<String> {
        let imports: BTreeMap<&Segments, _> = self.0.keys().map(|module| (module, self.imports(module))).collect();
        let leads_to = |start: &Segments, goal: &Segments| {
            let mut seen = BTreeSet::from([start]);
            let mut pending = vec![start];
            while let Some(module) = pending.pop() {
                pending.extend(imports[module].iter().filter(|&next| seen.insert(next)));
            }
            seen.contains(goal)
        };
        let mut circles = Vec::new();
        for (module, targets) in &imports {
            let back: Vec<String> =
                targets.iter().filter(|target| leads_to(target, module)).map(|target| target.join("::")).collect();
            if !back.is_empty() {
                circles.push(format!("{} imports {}", module.join("::"), back.join(", ")));
            }
        }
        circles
    }
}

#[test]
fn no_module_is_in_a_circle() {
    let mut circles = Vec::new();
    for name in CRATES {
        let mut source = Crate::default();
        source.read_folder(&Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(name).join("src"), &[]);
        assert!(source.0.keys().any(|module| !source.imports(module).is_empty()), "{name} has no imports");
        circles.extend(source.circles().into_iter().map(|circle| format!("{name}: {circle}")));
    }
    assert!(circles.is_empty(), "{circles:#?}");
}

#[test]
fn a_circle_is_found_through_a_re_export_and_through_a_parent() {
    let circles = |files: &[(&str, &str)]| {
        let module = |name: &str| name.split_terminator("::").map(str::to_owned).collect();
        Crate(files.iter().map(|(name, text)| (module(name), File::parse(text))).collect()).circles()
    };
    let root = ("", "mod a; mod b; pub use a::A; pub use b::{B as Other};");
    let a = ("a", "use crate::Other; pub struct A(Other);");
    assert_eq!(circles(&[root, a, ("b", "pub struct B;")]), Vec::<String>::new());
    assert_eq!(circles(&[root, a, ("b", "pub struct B(Box<crate::A>);")]), ["a imports b", "b imports a"]);

    let parent = ("a", "mod child; pub const N: u8 = 1; fn f() { child::g() }");
    let child = ("a::child", "pub fn g() { println!(\"{}\", super::N) }");
    assert_eq!(circles(&[("", "mod a;"), parent, child]), ["a imports a::child", "a::child imports a"]);
}
