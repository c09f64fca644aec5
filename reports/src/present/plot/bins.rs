//! A time series in a bounded number of bins, however long the trial ran.

use std::ops::Range;

use super::figure::{GAP, Point};

const MOST_BINS: usize = 4000;

/// Values over time, averaged within bins of equal width.
#[derive(Clone, Debug)]
pub struct Bins {
    /// In seconds.
    width: f64,
    /// The time at which the first bin starts.
    start: f64,
    /// Later samples are left out.
    end: f64,
    /// The sum of the values before the start.
    earlier_sum: f64,
    bins: Vec<Bin>,
}

#[derive(Clone, Copy, Debug)]
struct Bin {
    time_sum: f64,
    value_sum: f64,
    count: f64,
    greatest: f64,
}

impl Bin {
    const EMPTY: Self = Self { time_sum: 0.0, value_sum: 0.0, count: 0.0, greatest: f64::MIN };
}

impl Bins {
    /// Bins that cover these `times`, and one more at either end. Their edges are multiples of `width`.
    pub fn new(width: f64, times: &Range<f64>) -> Self {
        let start = ((times.start / width).floor() - 1.0).max(0.0) * width;
        let end = ((times.end / width).ceil() + 1.0) * width + 1e-9;
        Self { width, start, end, earlier_sum: 0.0, bins: Vec::new() }
    }

    pub fn width(&self) -> f64 {
        self.width
    }

    /// Adds a sample, if it has a value.
    pub fn add(&mut self, time: f64, value: impl Into<Option<f64>>) {
        let Some(value) = value.into() else { return };
        let Some(index) = self.index(time) else {
            if time < self.end {
                self.earlier_sum += value;
            }
            return;
        };
        if self.bins.len() <= index {
            self.bins.resize(index + 1, Bin::EMPTY);
        }
        let bin = &mut self.bins[index];
        bin.time_sum += time;
        bin.value_sum += value;
        bin.count += 1.0;
        bin.greatest = bin.greatest.max(value);
    }

    /// A sample at the very end of a bin belongs to that bin, since a sample covers the time before it.
    fn index(&self, time: f64) -> Option<usize> {
        let place = (time - self.start) / self.width - 1e-6;
        let is_before = place < 0.0 && self.start > 0.0;
        if is_before || time > self.end { None } else { Some((place as usize).min(MOST_BINS)) }
    }

    /// Adds to the value of a sample that is already there.
    pub fn raise(&mut self, time: f64, value: f64) {
        if let Some(index) = self.index(time)
            && let Some(bin) = self.bins.get_mut(index)
        {
            bin.value_sum += value;
        }
    }

    /// The mean time and the mean value of a bin, if it has samples.
    pub fn mean(&self, index: usize) -> Option<Point> {
        let bin = self.bins.get(index).filter(|bin| bin.count > 0.0)?;
        Some((bin.time_sum / bin.count, bin.value_sum / bin.count))
    }

    /// The number of bins up to the last that has a sample.
    pub fn len(&self) -> usize {
        self.bins.len()
    }

    pub fn is_empty(&self) -> bool {
        self.bins.is_empty()
    }

    pub fn means(&self) -> Vec<Point> {
        (0..self.len()).filter_map(|index| self.mean(index)).collect()
    }

    /// The means, with a break in the line wherever `others` has a value and this series has none.
    pub fn means_among(&self, others: &Self) -> Vec<Point> {
        let mut line = Vec::new();
        for index in 0..self.len() {
            if let Some(mean) = self.mean(index) {
                line.push(mean);
            } else if others.mean(index).is_some() {
                line.push(GAP);
            }
        }
        line
    }

    /// The mean time and the greatest value of each bin that has samples.
    pub fn maxima(&self) -> Vec<Point> {
        self.bins.iter().filter(|bin| bin.count > 0.0).map(|bin| (bin.time_sum / bin.count, bin.greatest)).collect()
    }

    /// The mean time of each bin that has samples, and the sum of all values up to that bin's end.
    pub fn running_sums(&self) -> Vec<Point> {
        let mut sum = self.earlier_sum;
        let mut points = Vec::new();
        for bin in self.bins.iter().filter(|bin| bin.count > 0.0) {
            sum += bin.value_sum;
            points.push((bin.time_sum / bin.count, sum));
        }
        points
    }

    /// Whether `other` is within 2% of this series, wherever both have a value.
    pub fn agrees_with(&self, other: &Self) -> bool {
        let shared: Vec<(f64, f64)> =
            (0..self.len()).filter_map(|index| Some((self.mean(index)?.1, other.mean(index)?.1))).collect();
        // A flow's first and last bins cover less time than those of a flow that runs on, so they count only if
        // there are no others.
        let compared = if shared.len() > 2 { &shared[1..shared.len() - 1] } else { &shared[..] };
        compared.iter().all(|(ours, theirs)| (ours - theirs).abs() <= 0.02 * ours)
    }

    /// Takes the bins of `other` for which this series has no samples.
    pub fn fill_from(&mut self, other: &Self) {
        self.bins.resize(self.len().max(other.len()), Bin::EMPTY);
        for (ours, theirs) in self.bins.iter_mut().zip(&other.bins) {
            if ours.count == 0.0 {
                *ours = *theirs;
            }
        }
    }
}
