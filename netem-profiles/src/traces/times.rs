//! Sorted times, in which finding one costs the same however many there are.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// A list of times that never decreases and is never empty, with an index for searching it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Times {
    all: Vec<u64>,
    /// The times fall into buckets that are each two to this power wide.
    shift: u32,
    /// How many times come before each bucket, and then how many there are.
    before: Vec<u32>,
}

impl Times {
    pub fn new(all: Vec<u64>) -> Self {
        let last = all.last().copied().unwrap_or(0);
        let shift = (last / all.len().max(1) as u64).max(1).ilog2();
        let mut before = vec![0; (last >> shift) as usize + 2];
        for &time in &all {
            let bucket = (time.min(last) >> shift) as usize;
            before[bucket + 1] += 1;
        }
        for bucket in 1..before.len() {
            before[bucket] += before[bucket - 1];
        }
        Self { all, shift, before }
    }

    pub fn all(&self) -> &[u64] {
        &self.all
    }

    /// How many times are at or before `time`.
    pub fn through(&self, time: u64) -> usize {
        let Some(&[from, to]) = self.before.get((time >> self.shift) as usize..).and_then(<[u32]>::first_chunk) else {
            return self.all.len();
        };
        from as usize + self.all[from as usize..to as usize].partition_point(|&other| other <= time)
    }
}

impl Serialize for Times {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.all.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Times {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Vec::deserialize(deserializer).map(Self::new)
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn it_counts_as_a_plain_search_does() {
        for all in [vec![0], vec![7], vec![0, 0, 3, 3, 4, 90, 91, 91, 400]] {
            let times = super::Times::new(all.clone());
            assert!((0..600).all(|time| times.through(time) == all.partition_point(|&other| other <= time)));
        }
    }
}
