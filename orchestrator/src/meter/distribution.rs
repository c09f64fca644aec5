//! Saving a histogram as a few steps, from which a plot can draw it or pool it with others.

use anyhow::Result;
use reports::analysis::stats::Histogram;
use reports::store::rows::DistributionSample;

use crate::trial::{Sample, Sink};

pub fn record(flow: &str, metric: &str, times: &Histogram, sink: &mut dyn Sink) -> Result<()> {
    for (value_ms, count) in times.steps() {
        let mut sample = DistributionSample::default();
        sample.flow = flow.to_owned();
        sample.metric = metric.to_owned();
        sample.value_ms = value_ms;
        sample.count = count;
        sink.take(Sample::Distribution(sample))?;
    }
    Ok(())
}
