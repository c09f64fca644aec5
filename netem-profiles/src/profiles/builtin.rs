//! The link profiles that come with the program: every file in `profiles/`.

use include_dir::{Dir, include_dir};

static PROFILES: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/profiles");

/// Each profile's name and text, sorted by name.
pub fn all() -> Vec<(&'static str, &'static str)> {
    let mut profiles: Vec<_> =
        PROFILES.files().filter_map(|file| Some((file.path().file_stem()?.to_str()?, file.contents_utf8()?))).collect();
    profiles.sort_unstable();
    profiles
}

/// The text of the profile called `name`, in any letter case and with or without `.toml`.
pub fn get(name: &str) -> Option<&'static str> {
    let name = name.trim().trim_end_matches(".toml");
    all().into_iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, text)| text)
}
