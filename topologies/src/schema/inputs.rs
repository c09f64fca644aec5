//! An experiment with copies of the files that it names, so that it runs from any folder.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use netem_profiles::reader::{Node, Result, Value};
use netem_profiles::traces::digest;

use super::paths::{Kind, references};
use crate::plan::limits;
use crate::source::read_text;

/// The folder that the copies go in, beside the experiment.
pub const INPUTS: &str = "inputs";

/// A copy of a file. Its path is `inputs/FOLDER/NAME`.
#[derive(Debug)]
#[non_exhaustive]
pub struct Input {
    /// A digest of the content, so that files of one name stay apart.
    pub folder: String,
    /// The original's name, by which results call a trace or a recipe.
    pub name: String,
    pub text: String,
}

/// An experiment that names only copies.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Portable {
    /// The experiment as TOML.
    pub toml: String,
    /// The copies. One may be listed more than once.
    pub inputs: Vec<Arc<Input>>,
    /// The files that it names and that could not be copied, such as pipes.
    pub uncopied: Vec<PathBuf>,
}

/// Makes the copies. Each file is read once, however many cases name it.
#[derive(Default)]
pub struct Copier {
    /// The copy of each file, followed by the copies of the files that it names.
    known: HashMap<(PathBuf, Kind), Vec<Arc<Input>>>,
}

fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

fn parse(path: &Path, text: &str) -> Result<Node> {
    Node::parse(&path.to_string_lossy(), text)
}

/// The file that a recipe's `script` names, unless the recipe has none or takes a built-in script.
fn script_of(recipe: &Node, recipe_path: &Path) -> Option<PathBuf> {
    let path = recipe_path.with_file_name(recipe.get("script")?.label());
    path.exists().then_some(path)
}

impl Copier {
    /// `document` must have been validated.
    pub fn portable(&mut self, document: &Node) -> Result<Portable> {
        let mut document = document.clone();
        let named = references("", &mut document).into_iter().map(|reference| reference.path);
        let uncopied = named.filter(|path| !path.is_file()).collect();
        let inputs = self.copy_named_files(&mut document, Path::new(INPUTS), 0)?;
        Ok(Portable { toml: document.to_toml(), inputs, uncopied })
    }

    /// Copies the files that `document` names, and has it name the copies. The path from it to theirs is `way`.
    fn copy_named_files(&mut self, document: &mut Node, way: &Path, depth: usize) -> Result<Vec<Arc<Input>>> {
        let mut inputs = Vec::new();
        for reference in references("", document) {
            // A pipe cannot be read again. A key that another key replaces may name a file that is not there.
            if !reference.path.is_file() || depth > limits::PROFILE_DEPTH {
                continue;
            }
            let copies = self.copy(&reference.path, reference.kind, depth)?;
            reference.point_at(&way.join(&copies[0].folder).join(&copies[0].name));
            inputs.extend(copies);
        }
        Ok(inputs)
    }

    fn copy(&mut self, path: &Path, kind: Kind, depth: usize) -> Result<Vec<Arc<Input>>> {
        let key = (path.to_owned(), kind);
        if let Some(known) = self.known.get(&key) {
            return Ok(known.clone());
        }
        let text = read_text(path, limits::TRACE_BYTES)?;
        let copies = match kind {
            Kind::Data => in_one_folder(vec![(file_name(path), text)]),
            Kind::Profile => self.copy_profile(path, text, depth)?,
            Kind::Recipe => copy_recipe(path, text)?,
        };
        self.known.insert(key, copies.clone());
        Ok(copies)
    }

    fn copy_profile(&mut self, path: &Path, mut text: String, depth: usize) -> Result<Vec<Arc<Input>>> {
        let mut profile = parse(path, &text)?;
        let named = self.copy_named_files(&mut profile, Path::new(".."), depth + 1)?;
        if !named.is_empty() {
            text = profile.to_toml();
        }
        let mut copies = in_one_folder(vec![(file_name(path), text)]);
        copies.extend(named);
        Ok(copies)
    }
}

/// Copies of a recipe and of its script. The programs that it runs are not copied.
fn copy_recipe(path: &Path, mut text: String) -> Result<Vec<Arc<Input>>> {
    let mut recipe = parse(path, &text)?;
    let Some(script) = script_of(&recipe, path) else { return Ok(in_one_folder(vec![(file_name(path), text)])) };
    let name = file_name(&script);
    if let Some(written) = recipe.remove("script")
        && written.label() != name
        && let Value::Table(entries) = &mut recipe.value
    {
        entries.push(("script".to_owned(), Node { value: Value::Text(name.clone()), ..written }));
        text = recipe.to_toml();
    }
    Ok(in_one_folder(vec![(file_name(path), text), (name, read_text(&script, limits::FILE_BYTES)?)]))
}

/// Copies of files that belong together, from each one's name and text.
fn in_one_folder(files: Vec<(String, String)>) -> Vec<Arc<Input>> {
    let folder = format!("{:016x}", digest(files.iter().flat_map(|(_, text)| text.bytes())));
    files.into_iter().map(|(name, text)| Arc::new(Input { folder: folder.clone(), name, text })).collect()
}

/// The files that `document` needs, and that are not among the copies in `folder`.
///
/// A result folder may come from anyone, so no file outside its copies is ever read.
pub fn lacking(document: &mut Node, folder: &Path, depth: usize) -> Result<Vec<PathBuf>> {
    let copies = folder.canonicalize().unwrap_or_else(|_| folder.to_owned()).join(INPUTS);
    let is_copy = |path: &Path| path.canonicalize().is_ok_and(|path| path.starts_with(&copies) && path.is_file());
    let mut paths = Vec::new();
    for reference in references("", document) {
        let path = reference.path;
        // A profile may name a file that was never there, if the experiment replaces that key.
        if depth > 0 && !path.exists() {
            continue;
        }
        if !is_copy(&path) {
            paths.push(path.strip_prefix(folder).unwrap_or(&path).to_owned());
        } else if reference.kind != Kind::Data && depth <= limits::PROFILE_DEPTH {
            let mut named = parse(&path, &read_text(&path, limits::FILE_BYTES)?)?;
            if reference.kind == Kind::Profile {
                paths.extend(lacking(&mut named, folder, depth + 1)?);
            } else {
                paths.extend(script_of(&named, &path).filter(|script| !is_copy(script)));
            }
        }
    }
    Ok(paths)
}
