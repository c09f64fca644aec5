//! What one boot of a guest needs, on either machine.

use std::fs::File;

use super::image::Image;

pub struct Boot<'a> {
    pub image: &'a Image,
    pub initramfs: &'a File,
    /// Takes what the kernel and the machine say.
    pub console: &'a File,
    /// The end of the kernel's command line, which starts this program.
    pub init: String,
    /// Whether the guest may read the host's files.
    pub shares_files: bool,
    pub is_trial: bool,
    pub seed: u64,
}
