//! What a kernel was found to have when it was built, kept beside it to save each run a boot.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::Guest;
use crate::engine::facts::{Facts, Questions, RelayedUdp};
use crate::links::kernel::QDISCS;
use crate::sys::user;

#[derive(Serialize, Deserialize)]
struct Known {
    /// Of the guest that was asked.
    digest: String,
    facts: Facts,
}

fn file_of(image: &Path) -> PathBuf {
    image.with_added_extension("facts")
}

/// Boots `image`, and keeps its answers to every question.
pub fn learn(image: &Path) -> Result<Facts> {
    let guest = Guest::new(Some(image), None, &[])?;
    let digest = guest.digest();
    let questions =
        Questions { qdiscs: QDISCS.map(str::to_owned).into(), relayed_udp: RelayedUdp::Always, ..Questions::default() };
    let facts = guest.ask(questions)?;
    let known = Known { digest, facts };
    fs::write(file_of(image), serde_json::to_vec(&known)?)?;
    Ok(known.facts)
}

/// The answers, if they were kept for this very guest and it has all that is asked about.
pub fn recall(guest: &Guest, questions: &Questions) -> Option<Facts> {
    let bytes = user::as_caller(|| Ok(fs::read(file_of(&guest.image.path))?)).ok()?;
    let Known { digest, facts } = serde_json::from_slice(&bytes).ok()?;
    let has_all = questions.algorithms.iter().all(|name| facts.algorithms.contains(name))
        && questions.qdiscs.iter().all(|name| facts.qdiscs.contains(name));
    let has_settings = !questions.sysctl.is_empty() || !questions.module_parameters.is_empty();
    (digest == guest.digest() && has_all && !has_settings).then_some(facts)
}
