//! Lists the built-in experiments, so that adding one takes only its file.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn collect(folder: &Path, depth: usize, found: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() && depth > 0 && !path.ends_with("tests") && !path.ends_with("recipes") {
            collect(&path, depth - 1, found)?;
        } else if path.extension().is_some_and(|extension| extension == "toml") && !path.ends_with("Cargo.toml") {
            found.push(path);
        }
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let root = PathBuf::from(env::var("CARGO_MANIFEST_DIR")?);
    let mut files = Vec::new();
    collect(&root, 1, &mut files)?;
    files.sort_by_key(|path| path.with_extension(""));
    let mut code =
        String::from("/// Each file's name without `.toml`, and its text.\npub const FILES: &[(&str, &str)] = &[\n");
    for path in files {
        writeln!(code, "    ({:?}, include_str!({path:?})),", path.strip_prefix(&root)?.with_extension(""))?;
    }
    fs::write(Path::new(&env::var("OUT_DIR")?).join("builtin.rs"), code + "];\n")?;
    Ok(())
}
