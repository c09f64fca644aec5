//! No source file imports itself by way of others, so each crate can be read from the bottom up.
//!
//! A file and its own submodules count too. A `mod` line or a `pub use` is no import: a name that is
//! re-exported counts as an import of the file that defines it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use crate::imports::{File, Segments};

const CRATES: [&str; 6] = ["agents", "agents/c4", "netem-profiles", "orchestrator", "reports", "topologies"];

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
