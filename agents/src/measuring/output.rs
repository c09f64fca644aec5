//! Files that a flow produces while it runs.

use std::io::{self, Write};
use std::sync::{Arc, Mutex, PoisonError};

use crate::measuring::measurements::Measurements;
use crate::measuring::sample::Sample;

/// Bytes that one side writes and another takes away.
#[derive(Clone, Debug, Default)]
pub struct SharedBuffer(Arc<Mutex<Vec<u8>>>);

impl SharedBuffer {
    pub fn take(&self) -> Vec<u8> {
        std::mem::take(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

impl Write for SharedBuffer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A flow's files, each known by the end of its name.
#[derive(Debug, Default)]
pub(crate) struct Outputs(Vec<(String, SharedBuffer)>);

impl Outputs {
    pub fn count(&self) -> usize {
        self.0.len()
    }

    pub fn open(&mut self, suffix: String) -> SharedBuffer {
        let buffer = SharedBuffer::default();
        self.0.push((suffix, buffer.clone()));
        buffer
    }

    /// Hands over what has been written since the last call.
    pub fn report(&self, measured: &mut Measurements) {
        for (suffix, buffer) in &self.0 {
            let bytes = buffer.take();
            if !bytes.is_empty() {
                measured.samples.push(Sample::Output { suffix: suffix.clone(), bytes });
            }
        }
    }
}
