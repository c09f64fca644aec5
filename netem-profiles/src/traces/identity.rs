//! How results name a trace: by its file's name, and by a digest of its content.

/// Hashes `bytes` with FNV-1a, which will give the same digest in any later version.
pub fn digest(bytes: impl IntoIterator<Item = u8>) -> u64 {
    bytes.into_iter().fold(0xcbf2_9ce4_8422_2325, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3))
}

pub(super) fn file_name(source: &str) -> String {
    source.rsplit('/').next().unwrap_or(source).to_owned()
}
