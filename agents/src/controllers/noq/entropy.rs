//! Seeding the thread's random generator for noq's BBRv3, which offers no other way to be seeded.
//!
//! `rand::rng()` seeds itself from the C library's `getrandom`, which it looks up so that a program
//! can stand in for it. This file does, in every program that links it. The stand-in differs from the
//! plain system call only inside [`seeded`], in that thread, while one of noq's BBRs is being made.

use std::cell::Cell;

use anyhow::{Result, ensure};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

thread_local! {
    /// The seed of the next bytes that this thread asks for.
    static SEED: Cell<Option<u64>> = const { Cell::new(None) };
}

/// # Safety
///
/// `buffer` must have room for `length` bytes, as getrandom(2) requires.
#[unsafe(no_mangle)]
unsafe extern "C" fn getrandom(buffer: *mut u8, length: usize, flags: libc::c_uint) -> isize {
    let seed = if length > 0 { SEED.take() } else { None };
    let Some(seed) = seed else {
        // SAFETY: the caller's arguments go to the kernel as they are.
        return unsafe { libc::syscall(libc::SYS_getrandom, buffer, length, flags) } as isize;
    };
    let mut bytes = vec![0; length];
    Pcg64Mcg::seed_from_u64(seed).fill_bytes(&mut bytes);
    // SAFETY: the caller has room for `length` bytes, and `bytes` is new.
    unsafe { buffer.copy_from_nonoverlapping(bytes.as_ptr(), length) };
    length as isize
}

/// Runs `work` while `rand::rng()` follows from `seed`. Afterwards it is unpredictable again.
pub fn seeded<T>(seed: u64, work: impl FnOnce() -> T) -> Result<T> {
    let mut generator = rand::rng();
    SEED.set(Some(seed));
    let reseeded = generator.reseed();
    ensure!(SEED.take().is_none(), "this build cannot seed noq's BBR, because `rand` does not use its `getrandom`");
    reseeded?;
    let outcome = work();
    generator.reseed()?;
    Ok(outcome)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_generator_follows_the_seed_inside_and_only_there() {
        let draw = || rand::rng().next_u64();
        let [first, again, other] = [1, 1, 2].map(|seed| (seeded(seed, draw).unwrap(), draw()));
        assert!(first.0 == again.0 && first.0 != other.0);
        assert_ne!(first.1, again.1);
    }
}
